"""Compile one case of a model to CasADi functions, with exact derivatives.

The parameters and the integers stay inputs of the functions. So a case is compiled once, and serves
every item and every node of a search. Models with the same equations share the result.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from formulations.modeling.types import Array, Function, Mask, Symbolic
from formulations.runtime.interrupts import deferred_interrupt
from formulations.solvers.problem.cache import CACHED_CASES, LruCache
from formulations.solvers.problem.cases import SymbolicConstraint

# A batch evaluator is made for one number of points, and its memory grows with that number.
_SMALL_BATCH = 32
_LARGE_BATCH = 256


@dataclass(frozen=True)
class Point:
    """The cost and the constraints of a case at x, with their derivatives."""

    x: Array
    cost: float
    gradient: Array
    curvature: Array  # the diagonal of the cost's Hessian
    bodies: Array  # the value of each constraint's body
    jacobian: Array  # of the bodies, with shape (constraints, variables)


class Evaluator:
    """Calls a CasADi function on flat NumPy arrays.

    It works through buffers, since CasADi's own conversion of arrays costs more than the call.
    """

    def __init__(self, function: Function) -> None:
        self._function = function  # the buffer does not keep it alive
        self.buffer, self._run = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for position, array in enumerate(self._inputs):
            self.buffer.set_arg(position, array.data)
        for position, array in enumerate(self._outputs):
            self.buffer.set_res(position, array.data)

    def __call__(self, *arguments: Array) -> list[Array]:
        for array, argument in zip(self._inputs, arguments, strict=False):
            array[:] = argument
        self._run()
        return [array.copy() for array in self._outputs]


class CompiledCase:
    """The cost and the constraints of one case, as functions of the variables and coefficients.

    The coefficients are the parameters, and every subexpression of the parameters alone. They are
    computed once for each item, and not at every point.

    Attributes:
        key: What identifies the equations in the cache.
        solvers: The solvers that have been prepared for this case, by their settings.
        constants: A function from the parameter values to the coefficients, the constraints' lower
            limits, and their upper limits.
        incidence: Whether each constraint depends on each variable: (constraints, variables).
        is_used: For each variable, whether the cost or a constraint depends on it.
        is_multilinear: For each constraint, whether it is linear in each variable alone. Its
            extremes over a box then lie at the corners.
    """

    def __init__(self, key: Hashable, equations: Function, is_positive: Mask) -> None:
        self.key = key
        self.solvers: dict[Hashable, Any] = {}
        self._is_positive = is_positive
        x, parameters = equations.sx_in()
        outputs, lower, upper = equations(x, parameters)
        outputs, extracted, definitions = casadi.extract_parametric(outputs, parameters)
        self._x = x
        self._cost = outputs[0]
        self._bodies = outputs[1:, :]
        self._coefficients = casadi.vertcat(parameters, *extracted)
        coefficients = casadi.vertcat(parameters, *definitions)
        self.constants = _dense_evaluator([parameters], [coefficients, lower, upper])

        jacobian = casadi.jacobian(self._bodies, x)
        gradient = casadi.gradient(self._cost, x)
        curvature = casadi.diag(casadi.jacobian(gradient, x))
        inputs = [x, self._coefficients]
        self._with_derivatives = _dense_evaluator(
            inputs, [self._cost, gradient, curvature, self._bodies, jacobian.T]
        )
        self._values = casadi.Function("values", inputs, [casadi.densify(outputs)])
        self._value_count = outputs.numel()  # the cost, and each constraint's body
        self._batch_evaluators: dict[int, Evaluator] = {}

        self.incidence = _sparsity(jacobian)
        self.is_used = _sparsity(gradient).ravel() | self.incidence.any(axis=0)
        hessians = (casadi.jacobian(jacobian[k, :], x) for k in range(lower.numel()))
        self.is_multilinear = np.array([not casadi.diag(h).nnz() for h in hessians], dtype=bool)

    def evaluate(self, x: Array, coefficients: Array) -> Point:
        """Return the cost and the constraints' bodies at x, with their derivatives."""
        cost, gradient, curvature, bodies, jacobian = self._with_derivatives(x, coefficients)
        return Point(x, float(cost[0]), gradient, curvature, bodies, jacobian.reshape(-1, x.size))

    def evaluate_many(self, points: Array, coefficients: Array) -> tuple[Array, Array]:
        """Return the cost and the constraints' bodies at many points, without derivatives.

        `points` has the shape (points, variables), and the bodies (points, constraints).
        """
        size = _SMALL_BATCH if len(points) <= 3 * _SMALL_BATCH else _LARGE_BATCH
        if size not in self._batch_evaluators:
            with deferred_interrupt():
                mapped = self._values.map("batch", "serial", size, [1], [])
                self._batch_evaluators[size] = Evaluator(mapped)
        count = -(-len(points) // size)  # rounded up; the last batch is padded with repeats
        batches = np.resize(points, (count, size * points.shape[1]))
        values = [self._batch_evaluators[size](batch, coefficients)[0] for batch in batches]
        costs, *bodies = np.reshape(values, (-1, self._value_count))[: len(points)].T
        return costs, np.reshape(bodies, (len(bodies), len(points))).T

    @cached_property
    def scaled_nlp(self) -> dict[str, Symbolic]:
        """The problem that `ScaledNlp` describes, in the form that `casadi.nlpsol` takes.

        Its parameters are the coefficients, and the `origin`, `step` and `weights` of the scaling.
        """
        count = self._x.numel()
        u, origin, step = (casadi.SX.sym(name, count) for name in ("u", "origin", "step"))
        weights = casadi.SX.sym("weights", 1 + self.is_multilinear.size)
        moved = [
            origin[i] * casadi.exp(step[i] * u[i]) if is_positive else origin[i] + step[i] * u[i]
            for i, is_positive in enumerate(self._is_positive)
        ]
        # The branch keeps an infinite slope at a fixed value from spoiling the other derivatives.
        x = [casadi.if_else(step[i] == 0, origin[i], moved[i]) for i in range(count)]
        outputs = casadi.vertcat(self._cost, self._bodies)
        outputs = casadi.densify(weights * casadi.substitute(outputs, self._x, casadi.vertcat(*x)))
        # A fixed variable has a step of 0, so its u has no effect. This term holds that u at 0,
        # and keeps the Hessian from being singular.
        anchor = casadi.sumsqr((step == 0) * u) / 2
        parameters = casadi.vertcat(self._coefficients, origin, step, weights)
        return {"x": u, "p": parameters, "f": outputs[0] + anchor, "g": outputs[1:, :]}


# A cached problem may still hold a case that is dropped here, so its solvers are freed by hand.
CASE_CACHE: LruCache[CompiledCase] = LruCache(CACHED_CASES, lambda case: case.solvers.clear())


@deferred_interrupt()
def compile_case(
    x: Symbolic,
    parameters: Symbolic,
    indicators: Symbolic,
    indicator_values: list[float],
    cost: Symbolic,
    constraints: list[SymbolicConstraint],
    is_positive: Mask,
) -> CompiledCase:
    """Compile the cost and the constraints of a case, unless the same equations are in the cache.

    `x`, `parameters` and `indicators` are vectors of the symbols that occur in the expressions.
    The indicators are replaced by `indicator_values`, which are 1 for the case's disjuncts and 0
    for the others. `is_positive` marks the variables that are solved for in logarithms.
    """
    lower, bodies, upper = (
        casadi.vertcat(casadi.SX(0, 1), *(getattr(constraint, part) for constraint in constraints))
        for part in ("lower", "body", "upper")
    )
    values = casadi.SX(casadi.DM(indicator_values))
    outputs = casadi.substitute(casadi.vertcat(cost, bodies), indicators, values)
    equations = casadi.Function("case", [x, parameters], [outputs, lower, upper])
    key = (equations.serialize(), is_positive.tobytes())
    return CASE_CACHE.get(key, lambda: CompiledCase(key, equations, is_positive))


def _dense_evaluator(inputs: list[Symbolic], outputs: list[Symbolic]) -> Evaluator:
    return Evaluator(casadi.Function("f", inputs, [casadi.densify(part) for part in outputs]))


def _sparsity(matrix: Symbolic) -> Mask:
    """Return which entries of a symbolic matrix are not structurally zero."""
    pattern = np.zeros(matrix.shape, dtype=bool)
    pattern[*matrix.sparsity().get_triplet()] = True
    return pattern
