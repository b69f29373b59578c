"""Pyomo expressions as CasADi expressions, with variables and mutable parameters as symbols."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

import casadi
import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes

from formulations.errors import InputError
from formulations.modeling.functions import SERIES_BELOW, series
from formulations.modeling.trees import fold
from formulations.modeling.types import Array, Component, Expression, Function, Symbolic, Term

Operation = Callable[..., Symbolic]
_TAIL_FROM, _TAIL_TERMS = 3, 48  # either formula has 13 digits where they meet


def _normal_cdf(z: Symbolic) -> Symbolic:
    """1 + erf loses the digits of the lower tail. Laplace's continued fraction keeps them."""
    in_tail = z < -_TAIL_FROM
    far = fraction = casadi.if_else(in_tail, -z, _TAIL_FROM)
    for k in range(_TAIL_TERMS, 0, -1):
        fraction = far + k / fraction
    tail = casadi.exp(-far * far / 2) / math.sqrt(2 * math.pi) / fraction
    return casadi.if_else(in_tail, tail, (1 + casadi.erf(z / math.sqrt(2))) / 2)


def _normal_loss(z: Symbolic) -> Symbolic:
    return casadi.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * _normal_cdf(-z)


def _exprel(order: int, x: Symbolic) -> Symbolic:
    small = casadi.fabs(x) < SERIES_BELOW
    large = casadi.if_else(small, 1, x)  # or the unused branch would spoil the derivatives
    first = casadi.expm1(large) / large
    return casadi.if_else(small, series(x, order), first if order == 1 else 2 * (first - 1) / large)


def _chained(compare: Operation) -> Operation:
    return lambda *parts: reduce(compare, parts)


_SMOOTH: dict[str, Operation] = {
    "sum": _chained(operator.add),
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "normal_cdf": _normal_cdf,
    "normal_loss": _normal_loss,
    "exprel": partial(_exprel, 1),
    "exprel2": partial(_exprel, 2),
}
_SMOOTH |= {
    name: getattr(casadi, name)
    for name in (
        *("log", "log10", "exp", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}
KINKED: dict[str, Operation] = {
    "abs": casadi.fabs,
    "ceil": casadi.ceil,
    "floor": casadi.floor,
    "max": _chained(casadi.fmax),
    "min": _chained(casadi.fmin),
    "Expr_if": casadi.if_else,
}
_CONDITIONS: dict[type, Operation] = {
    nodes.EqualityExpression: operator.eq,
    nodes.NotEqualExpression: operator.ne,
    nodes.AndExpression: _chained(casadi.logic_and),
    nodes.OrExpression: _chained(casadi.logic_or),
    nodes.NotExpression: casadi.logic_not,
}


class Translator:
    """Translates expressions, and collects the variables and parameters that it meets in them."""

    def __init__(self) -> None:
        self.variables: list[Expression] = []
        self.parameters: list[Expression] = []
        self.functions: set[str] = set()  # the names of all operations
        self.varying: set[str] = set()  # of those that are applied to a variable
        self.depth = 0
        self.known: dict[int, tuple[Symbolic, bool, int]] = {}  # whether it varies, and its depth
        self._roots: list[Term | Component] = []  # kept, so that no id comes round again

    def __call__(self, node: Term | Component) -> Symbolic:
        self._roots.append(node)
        result, _, depth = fold(node, self._visit, self.known)
        self.depth = max(self.depth, depth)
        return result

    def vector(self, nodes: Sequence[Component]) -> Symbolic:
        return casadi.vertcat(*map(self, nodes)) if nodes else casadi.SX(0, 1)

    def _visit(
        self, node: Expression, arguments: list[tuple[Symbolic, bool, int]]
    ) -> tuple[Symbolic, bool, int]:
        if node.__class__ in native_types or not node.is_expression_type():
            return self._leaf(node)
        if node.is_named_expression_type():
            if node.expr is None:
                raise InputError(f"The expression {node.name} is empty. Give it an `expr=`.")
            return *arguments[0][:2], arguments[0][2] + 1
        parts, varying, depths = zip(*arguments or [self._leaf(0)], strict=True)
        return self._operation(node, varying)(*parts), any(varying), max(depths) + 1

    def _leaf(self, node: Term) -> tuple[Symbolic, bool, int]:
        if isinstance(node, int | float) or node.__class__ in native_types:
            return casadi.SX(float(node or 0)), False, 0
        if varies := node.is_variable_type():
            self.variables.append(node)
        elif node.is_parameter_type() and not node.is_constant():
            self.parameters.append(node)
        else:
            return casadi.SX(float(nodes.value(node))), False, 0
        return casadi.SX.sym("s"), varies, 0

    def _operation(self, node: Expression, varying: tuple[bool, ...]) -> Operation:
        if isinstance(node, nodes.InequalityExpression):
            return operator.lt if node.strict else operator.le
        if isinstance(node, nodes.RangedExpression):
            first, second = (operator.lt if strict else operator.le for strict in node.strict)
            return lambda low, x, high: casadi.logic_and(first(low, x), second(x, high))
        if type(node) in _CONDITIONS:
            return _CONDITIONS[type(node)]
        name = node.getname()
        self.functions.add(name)
        self.varying |= {name} if any(varying) else set()
        if name in _SMOOTH:
            return _SMOOTH[name]
        if name not in KINKED:
            raise InputError(
                f"The model uses {name}(), which cannot be differentiated here. "
                "Write it with arithmetic, log, exp and sqrt."
            )
        if name != "abs" and any(varying[:1] if name == "Expr_if" else varying):
            raise InputError(
                f"The model applies {name}() to a variable, which no solver here reads. Use "
                "an integer variable, such as trucks >= q / 50, or a disjunction."
            )
        return KINKED[name]


class Evaluator:
    """A CasADi function on NumPy arrays. Its buffers save a conversion dearer than the call."""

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
