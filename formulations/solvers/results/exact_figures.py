"""Report a figure that a constraint determines as the user wrote it: 672, and not 671.9999999."""

from decimal import Decimal

import numpy as np
import pyomo.environ as pyo

from formulations.modeling.record import model_of, multiple_of
from formulations.modeling.trees import is_named
from formulations.modeling.types import Array
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import ROUNDING, VIOLATION


def exact_figures(problem: Problem, case: CaseKey) -> dict[int, float]:
    """Return the exact value of each figure that is on a limit, or is set by a pack or a list.

    The keys are the ids of the figures' Pyomo components. The model must hold the policy.
    """
    return _figures_on_limits(problem, case) | _multiples(problem, case)


def with_exact_multiples(problem: Problem, case: CaseKey, x: Array) -> Array:
    """Return x with each decision that a pack or a list sets moved onto its exact value.

    A decision that is further from that value than a solver's tolerance stays where it is.
    """
    if not any(multiple_of(c.component) for c in problem.tree.constraints_in(case)):
        return x
    problem.load(case, x)
    multiples = _multiples(problem, case)
    pairs = zip(problem.variables, x, strict=True)
    exact = np.array([multiples.get(id(variable), value) for variable, value in pairs])
    return np.where(np.abs(exact - x) <= VIOLATION * np.abs(x), exact, x)


def _multiples(problem: Problem, case: CaseKey) -> dict[int, float]:
    """Return count times pack size for each such figure, in decimals, so that 3 * 0.1 is 0.3."""
    values = {}
    for constraint in problem.tree.constraints_in(case):
        if rule := multiple_of(constraint.component):
            count = 1 if rule.count is None else round(rule.count.value)
            values[id(rule.figure)] = float(Decimal(repr(float(pyo.value(rule.step)))) * count)
    return values


def _figures_on_limits(problem: Problem, case: CaseKey) -> dict[int, float]:
    """Return the limit of each named figure that differs from it by rounding alone.

    Strict limits are left out, and so are the constraints of a built-in model's own cases.
    """
    is_built_in = all(model_of(item).is_built_in for item in problem.items)
    constraints = [
        c.component
        for c in problem.tree.constraints_in(case)
        if not (c.is_strict or (c.is_own and is_built_in))
    ]
    return {
        id(constraint.body): float(limit)
        for constraint in constraints
        if is_named(constraint.body)
        for limit in (constraint.lb, constraint.ub)
        if limit and abs(constraint() - limit) <= ROUNDING * abs(limit)
    }
