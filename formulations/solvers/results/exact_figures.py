"""The figures that a rule settles, to their last digit: 672, and not 671.9999999."""

from decimal import Decimal

import numpy as np
import pyomo.environ as pyo

from formulations.modeling.record import model_of, multiple_of
from formulations.modeling.trees import is_named
from formulations.modeling.types import Array
from formulations.solvers.problem.cases import Choice
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import (
    ROUNDING,
    VIOLATION,
)


def exact_figures(problem: Problem, choice: Choice) -> dict[int, float]:
    """By each figure's id, at the policy that the model holds."""
    return _on_limits(problem, choice) | _exact_amounts(problem, choice)


def _exact_amounts(problem: Problem, choice: Choice) -> dict[int, float]:
    """By each figure's id, what its order rule makes it: 3 times 0.1 is 0.3, to the last digit."""
    rules = filter(None, (multiple_of(row.constraint) for row in problem.rows(choice)))
    return {
        id(rule.figure): float(
            Decimal(repr(float(pyo.value(rule.step))))
            * (1 if rule.count is None else round(rule.count.value))
        )
        for rule in rules
    }


def _on_limits(problem: Problem, choice: Choice) -> dict[int, float]:
    """The figures that differ from a limit on them by rounding alone, with that limit."""
    published = all(model_of(item).package for item in problem.items)
    rows = [r.constraint for r in problem.rows(choice) if not (r.open or (r.own and published))]
    return {
        id(row.body): float(limit)
        for row in rows
        if is_named(row.body)
        for limit in (row.lb, row.ub)
        if limit and abs(row() - limit) <= ROUNDING * abs(limit)
    }


def with_exact_multiples(problem: Problem, choice: Choice, x: Array) -> Array:
    if not any(multiple_of(row.constraint) for row in problem.rows(choice)):
        return x
    problem.load(choice, x)
    exact = _exact_amounts(problem, choice)
    wanted = np.array(
        [exact.get(id(v), value) for v, value in zip(problem.variables, x, strict=True)]
    )
    return np.where(np.abs(wanted - x) <= VIOLATION * np.abs(x), wanted, x)
