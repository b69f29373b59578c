"""The typical values of many items' variables, from which the search starts and measures."""

from typing import Any

import numpy as np

from formulations.modeling.declaration import Decision, Values, limit_value
from formulations.modeling.record import model_of, multiple_of, record_of
from formulations.modeling.types import Array
from formulations.solvers.array_search.columns import Columns
from formulations.solvers.problem.structure import ADDED_VARIABLE_SPAN, Problem
from formulations.solvers.tolerances import WIDEST_SPAN


@np.errstate(all="ignore")
def typical_values(problem: Problem, columns: Columns, start: Array | None = None) -> Array:
    """Return each variable's typical value for each item, by the rules of `Problem`.

    A count of packs gets the count at the typical decisions. So it does in `start`, which is
    changed.
    """
    typical = np.empty((len(problem.variables), columns.count))
    for row, (block, decision) in zip(typical, problem.decisions, strict=False):
        parameters = record_of(block).parameters
        values = model_of(block).values({name: columns.full(p) for name, p in parameters.items()})
        row[:] = _declared_typical(decision, values, columns.count)
        size = np.abs(row) if model_of(block).may_be_negative(decision) else row
        row[~((size > 0) & (size < np.inf))] = 1
    for index in np.flatnonzero(~problem.is_decision).tolist():
        typical[index] = max(abs(problem.variables[index].value or 0), 1) * ADDED_VARIABLE_SPAN**0.5
    indicators = {id(d.binary_indicator_var): np.zeros(columns.count) for d in problem.disjuncts}
    indices = {id(variable): index for index, variable in enumerate(problem.variables)}
    for x in [typical] if start is None else [typical, start]:
        at_x = columns.given_also(indicators | {key: x[index] for key, index in indices.items()})
        for constraint in problem.constraints:
            if (rule := multiple_of(constraint.component)) and rule.count is not None:
                counts = np.abs(at_x(rule.figure) / at_x(rule.step)).round().clip(min=1)
                x[indices[id(rule.count)]] = np.where(np.isfinite(counts) | (x is start), counts, 1)
    return typical


def runaway_directions(problem: Problem, x: Array, typical: Array) -> Array:
    """Return 1 for each variable that has run far up in `x`, -1 for far down, and else 0."""
    is_far, is_tiny = (
        np.abs(x) > WIDEST_SPAN * np.abs(typical),
        (x > 0) & (x < typical / WIDEST_SPAN),
    )
    return np.where(is_far, np.sign(x), 0) - (is_tiny & problem.is_positive[:, None])


def _declared_typical(decision: Decision, values: Values, count: int) -> Array:
    """Evaluate a decision's `typical` on whole columns, or item by item if it takes no arrays."""

    def at(p: Values) -> Any:
        typical = decision.typical
        return typical(p) if callable(typical) else limit_value(typical, p)

    try:
        return np.zeros(count) + at(values)
    except Exception:
        results = np.ones(count)
        for item in range(count):
            try:
                results[item] = at(Values({symbol: x[item] for symbol, x in vars(values).items()}))
            except Exception:
                results[item] = 1  # only the start and the range depend on it
        return results
