"""Find the best policy for each value of an integer decision, such as the number of shipments."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.modeling.audit import BLOCKS_AND_DISJUNCTS
from formulations.modeling.types import Block
from formulations.solvers.clock import turn_of
from formulations.solvers.problem.posing import fixed_decisions
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import BuiltModel, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.status import Status
from formulations.solvers.tolerances import WIDEST_SPAN

_EVERY_N_UP_TO = 100
_NEIGHBOURS = 4  # how many values are listed on each side of the best
_SAMPLES = 20  # of the range up to a best value that is beyond _EVERY_N_UP_TO
_KEYS = ("status", "objective", "policy", "case", "case_number", "parties")


def add_best_for_each_n(
    problem: Problem,
    solution: Solution,
    settings: Settings,
    deadline: float,
    solve: Callable[[BuiltModel, Settings], Solution],
) -> None:
    """Fill in `solution.by_n`, by calling `solve` with n fixed at one value after another.

    Of several integer decisions, n is the one with that symbol, or else the first. The others stay
    free. Afterwards the model holds the solution's own values again.
    """
    if len(problem.items) > 1:
        raise InputError("by_n is for a model of one item. Fix an item's n, and solve again.")
    integers = [i for i, (_, decision) in enumerate(problem.decisions) if decision.integer]
    if not integers:
        solution.warnings.append("The model has no integer decision, so by_n has nothing to list.")
        return
    index = next((i for i in integers if problem.decisions[i][1].symbol == "n"), integers[0])
    block, decision = problem.decisions[index]
    box = problem.box(WIDEST_SPAN)
    low, high = math.ceil(box.lower[index]), math.floor(box.upper[index])
    best = round(solution.policy.get(decision.name, min(max(_NEIGHBOURS, low), high)))
    values = _values_to_list(best, low, high)
    settings = replace(settings, by_n=False, name_conflict=False)
    with _restoring_values(problem.model):
        for done, n in enumerate(values):
            at_n = Solution(solution.model, {}, solution.solver, Status.LIMIT, "", solution.sense)
            if (seconds := turn_of(deadline, len(values) - done) - time.monotonic()) > 0:
                with fixed_decisions(block, {decision.name: n}):
                    at_n = solve(BuiltModel(problem.model), replace(settings, time_limit=seconds))
            fields = at_n.to_dict()
            solution.by_n.append({decision.name: n} | {key: fields[key] for key in _KEYS})


@contextmanager
def _restoring_values(model: Block) -> Iterator[None]:
    """Put back the values of a model's variables and its duals, after the solves in the block."""
    variables = model.component_data_objects(
        (pyo.Var, pyo.BooleanVar), descend_into=BLOCKS_AND_DISJUNCTS
    )
    values = [(variable, variable.value) for variable in variables]
    duals = [(suffix, list(suffix.items())) for suffix in model.component_objects(pyo.Suffix)]
    yield
    for variable, value in values:
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    for suffix, entries in duals:
        suffix.update(entries)


def _values_to_list(best: int, low: int, high: int) -> list[int]:
    """Return the values of n to solve for: all from `low` to a little past the best.

    Beyond 100, only evenly spaced samples and the neighbours of the best are listed.
    """
    first = low if low > -_EVERY_N_UP_TO else best - _NEIGHBOURS
    last = best + _NEIGHBOURS
    values = set(range(first, min(last, _EVERY_N_UP_TO) + 1))
    if last > _EVERY_N_UP_TO:
        values |= {round(best * step / _SAMPLES) for step in range(1, _SAMPLES)}
        values |= set(range(best - _NEIGHBOURS, last + 1))
    return sorted(n for n in values if low <= n <= high)
