"""The best policy for each value of an integer decision."""

import math
from collections.abc import Callable

import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.modeling.audit import EVERYWHERE
from formulations.solvers.problem.posing import fixed
from formulations.solvers.problem.structure import Problem
from formulations.solvers.solution import Solution, is_only_local
from formulations.solvers.tolerances import WIDEST_SPAN

_EVERY_N_UP_TO = 100
_PAST_THE_BEST = 4
_KEYS = ("status", "objective", "policy", "case", "case_number", "parties")


def for_each_n(problem: Problem, solution: Solution, solve: Callable[[], Solution]) -> None:
    """Fill in `by_n`, to a little past the best n. The model keeps the solution's own values.

    Of several integers, n is the one with that symbol, or else the first. The rest are free.
    """
    if len(problem.items) > 1:
        raise InputError("by_n is for a model of one item. Fix an item's n, and solve again.")
    columns = [i for i, (_, decision) in enumerate(problem.decisions) if decision.integer]
    if not columns:
        solution.warnings.append("The model has no integer decision, so by_n has nothing to list.")
        return
    column = min(columns, key=lambda i: problem.decisions[i][1].symbol != "n")
    block, decision = problem.decisions[column]
    variables = problem.model.component_data_objects(
        (pyo.Var, pyo.BooleanVar), descend_into=EVERYWHERE
    )
    held = [(variable, variable.value) for variable in variables]
    duals = [
        (suffix, list(suffix.items())) for suffix in problem.model.component_objects(pyo.Suffix)
    ]
    box = problem.box(WIDEST_SPAN)
    low, high = math.ceil(box.lower[column]), math.floor(box.upper[column])
    best = round(solution.policy.get(decision.name, min(max(_PAST_THE_BEST, low), high)))
    doubted = False
    for n in _counts_to_show(best, low, high):
        with fixed(block, {decision.name: n}):
            row = solve()
        doubted |= is_only_local(row)
        solution.by_n.append({decision.name: n} | {key: row.to_dict()[key] for key in _KEYS})
    if doubted:
        solution.warnings.append(f"The policy for some other {decision.symbol} may be only local.")
    for variable, value in held:
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    for suffix, entries in duals:
        suffix.update(entries)


def _counts_to_show(best: int, low: int, high: int) -> list[int]:
    first = low if low > -_EVERY_N_UP_TO else best - _PAST_THE_BEST
    last = best + _PAST_THE_BEST
    counts = set(range(first, min(last, _EVERY_N_UP_TO) + 1))
    if last > _EVERY_N_UP_TO:
        counts |= {round(best * step / 20) for step in range(1, 20)}
        counts |= set(range(best - _PAST_THE_BEST, last + 1))
    return sorted(n for n in counts if low <= n <= high)
