"""From an item, or a user's Pyomo model, to a Solution."""

import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.models.building import (
    build_block,
    current_parameters,
    extend,
    item_blocks,
    refresh_box,
)
from formulations.models.checks import parameter_warnings, read_parameters
from formulations.models.constraints import add_constraints, add_holder
from formulations.models.examples import example
from formulations.models.fixing import read_fix
from formulations.models.spec import Formulation
from formulations.solvers.analytic import require_published_model
from formulations.solvers.catalog import Backend, find_backend
from formulations.solvers.description import describe
from formulations.solvers.problem import Problem
from formulations.solvers.request import Item, Settings
from formulations.solvers.routing import find_outcome
from formulations.solvers.solution import Solution

_ONE_AT_A_TIME = threading.RLock()  # the kept models are shared, and IPOPT is not thread-safe
_EVERY_N_UP_TO = 100
_PAST_THE_BEST = 4


def solve_item(item: Item, settings: Settings | None = None) -> Solution:
    settings = settings or Settings()
    started = time.monotonic()
    backend = find_backend(settings.solver)
    fix = read_fix(item.model, item.fix, item.parameters)
    with _ONE_AT_A_TIME:
        problem = item_problem(item, fix)
        with _fixed(problem.model, fix):
            unedited = not (
                item.constraints or item.extensions or item.party or _derived(item, fix)
            )
            return _solve(problem, backend, settings, fix, started, unedited)


def solve_model(model: Any, constraints: Sequence[str], fix: Any, settings: Settings) -> Solution:
    """Solve a Pyomo model. Texts and fixed values given here apply to this solve alone."""
    started = time.monotonic()
    backend = find_backend(settings.solver)
    blocks = item_blocks(model)
    for block in blocks:
        parameters = read_parameters(block.jels_model, current_parameters(block))
        refresh_box(block, block.jels_model.values(parameters))
    if fix and len(blocks) != 1:
        raise InputError("fix needs a model of one item. Call .fix(value) on the variable instead.")
    home = blocks[0] if len(blocks) == 1 else model
    pinned = read_fix(home.jels_model, fix, current_parameters(home)) if fix else {}
    with _ONE_AT_A_TIME, ExitStack() as restore:
        for holder in add_constraints(home, constraints, {}) + _pin_derived(home, pinned):
            restore.callback(home.del_component, holder)
        restore.enter_context(_fixed(home, pinned))
        return _solve(Problem(model), backend, settings, pinned, started, unedited=False)


def item_problem(item: Item, fix: Mapping[str, float]) -> Problem:
    """The item's model, with everything but its fixed decisions."""
    derived = _derived(item, fix)
    # A user's code may read the parameters while it builds, so its model serves one item only.
    if item.extensions or not item.model.package:
        return _build(item, derived)
    problem = _kept(item.model, item.constraints, tuple(item.constants), derived, item.party)
    block = problem.model
    for parameter in item.model.parameters:
        block.component(parameter.symbol).set_value(item.parameters[parameter.name])
    for name, value in item.constants.items():
        block.jels_constants[name].set_value(value)
    return problem


@lru_cache(maxsize=32)
def _kept(
    model: Formulation,
    constraints: tuple[str, ...],
    constants: tuple[str, ...],
    derived: tuple[tuple[str, float], ...],
    party: str | None,
) -> Problem:
    """A model whose compiled cases serve every item of this shape."""
    shape = Item(model, example(model), constraints, {}, (), dict.fromkeys(constants, 1.0), party)
    return _build(shape, derived)


def _build(item: Item, derived: tuple[tuple[str, float], ...]) -> Problem:
    block = build_block(item.model, item.parameters)
    for extension in item.extensions:
        extend(block, extension)
    if item.party:
        for objective in block.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        block.objective.expr = block.component(item.party)
        block.objective.activate()
    names = list(item.constants)
    block.jels_constants = pyo.Param(
        names, initialize=item.constants, mutable=True, within=pyo.Reals
    )
    add_constraints(block, item.constraints, {name: block.jels_constants[name] for name in names})
    _pin_derived(block, dict(derived))
    return Problem(block)


def _derived(item: Item, fix: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
    return tuple((q.name, fix[q.name]) for q in item.model.derived if q.name in fix)


def _pin_derived(block: Any, fix: Mapping[str, float]) -> list[Any]:
    holders = []
    for figure in block.jels_model.derived if fix else ():
        if figure.name in fix:
            holders.append(holder := add_holder(block, f"{figure.name} == {fix[figure.name]:.15g}"))
            holder.pin = pyo.Constraint(expr=block.component(figure.symbol) == fix[figure.name])
    return holders


@contextmanager
def _fixed(block: Any, fix: Mapping[str, float]) -> Iterator[None]:
    with ExitStack() as restore:
        for decision in block.jels_model.decisions if fix else ():
            if decision.name in fix:
                variable = block.component(decision.symbol)
                if variable.fixed:
                    restore.callback(variable.fix, variable.value, skip_validation=True)
                else:
                    restore.callback(variable.unfix)
                variable.fix(fix[decision.name], skip_validation=True)
        yield


def _solve(
    problem: Problem,
    backend: Backend,
    settings: Settings,
    fix: dict[str, float],
    started: float,
    unedited: bool,
) -> Solution:
    problem.check_limits()
    if backend.kind == "formula":
        require_published_model(problem, backend.name, unedited)
    deadline = started + (settings.time_limit or math.inf)
    built = time.monotonic()
    outcome = find_outcome(problem, backend, settings, deadline)
    solution = _blank_solution(problem, settings, fix)
    if settings.by_n:
        solution.by_n = _by_n(problem, backend, settings, deadline, outcome.x)
    describe(problem, outcome, solution)
    solution._statistics |= {
        "build_seconds": built - started,
        "solve_seconds": time.monotonic() - built,
        "subproblems": outcome.subproblems,
    }
    return solution


def _blank_solution(problem: Problem, settings: Settings, fix: dict[str, float]) -> Solution:
    solution = Solution(
        problem.model.name, {}, settings.solver, "error", "", problem.sense, fix=fix
    )
    solution.options = {
        "certify": settings.certify,
        "time_limit": settings.time_limit,
        "solver_options": dict(settings.options),
    }
    for block in problem.items:
        model, parameters = block.jels_model, current_parameters(block)
        warnings = parameter_warnings(model, model.values(parameters))
        if len(problem.items) == 1:
            solution.model, solution.parameters, solution.warnings = (
                model.name,
                parameters,
                warnings,
            )
        else:
            solution.warnings += [f"{block.name}: {warning}" for warning in warnings]
    return solution


def _by_n(
    problem: Problem, backend: Backend, settings: Settings, deadline: float, best: Any
) -> list[dict[str, Any]]:
    """The best policy for each value of the integer decision, to a little past the best one."""
    columns = [i for i, (_, decision) in enumerate(problem.decisions) if decision.integer]
    if len(columns) != 1:
        return []
    block, decision = problem.decisions[columns[0]]
    variable = problem.variables[columns[0]]
    best_n = _PAST_THE_BEST if best is None else round(best[columns[0]])
    values = [best_n] if variable.fixed else _counts_to_show(best_n, problem, columns[0])
    rows = []
    for n in values:
        with _fixed(block, {decision.name: n}):
            row = _blank_solution(problem, settings, {})
            outcome = find_outcome(problem, backend, replace(settings, certify=False), deadline,
                                   name_conflict=False)  # fmt: skip
            describe(problem, outcome, row)
        keys = ("status", "objective", "policy", "case", "case_number", "parties")
        rows.append({decision.name: n} | {key: getattr(row, key) for key in keys})
    return rows


def _counts_to_show(best: int, problem: Problem, column: int) -> list[int]:
    last = best + _PAST_THE_BEST
    counts = (
        set(range(1, last + 1))
        if last <= _EVERY_N_UP_TO
        else {
            *range(1, 11),
            *(round(best ** (step / 20)) for step in range(20)),
            *range(best - _PAST_THE_BEST, last + 1),
        }
    )
    box = problem.box(_EVERY_N_UP_TO * best)
    return sorted(n for n in counts if box.lower[column] <= n <= box.upper[column])
