"""The objective along the lot size, for the best n and some others.

Each curve runs through the best policy for its n, and holds the other decisions there. Variables
that an extension added are chosen anew at every point, since they tend to follow the lot size.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.modeling.building import build_block
from formulations.modeling.constraints import add_constraints
from formulations.modeling.declaration import Decision, Formulation, Quantity, Role
from formulations.modeling.types import Array
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.enumeration.route import enumerate_policies, obstacles
from formulations.solvers.problem.cache import CACHE
from formulations.solvers.problem.cases import Choice
from formulations.solvers.problem.region import Region
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.solvers.tolerances import WIDEST_SPAN

_REACH = 1.5  # the curves run this factor beyond the smallest and the largest best lot
_POINTS, _BORDER = 120, 1e-7  # and how closely a border is located, relative to the range
_POINTS_IF_SOLVED, _BORDER_IF_SOLVED = 20, 4e-3
_NEIGHBOURS_UP_TO = 12  # beyond this n, the curves of n and n + 1 cannot be told apart


@dataclass(frozen=True)
class Piece:
    """A stretch of a curve with no jump, no change of case and no constraint's limit in it."""

    sizes: list[float]
    objectives: list[float]
    case: str | None
    allowed: bool  # by the added constraints and the fixed values


@dataclass(frozen=True)
class Curve:
    count: int | None  # n, if the model has it
    best: tuple[float, float] | None  # the size and the objective, if this n has an optimum
    pieces: list[Piece]


@dataclass(frozen=True)
class Curves:
    axis: Quantity
    counted: Decision | None
    held: list[str]  # the decisions that stay the same along each curve
    optimal: Curve
    curves: list[Curve]  # in order of n, the optimal one among them


@dataclass(frozen=True)
class _Sample:
    lot: float
    state: tuple[object, ...] | None = None  # differs across every border; None where undefined
    size: float = math.nan
    objective: float = math.nan
    case: str | None = None
    allowed: bool = False


def _lot_decision(model: Formulation) -> Decision:
    """The decision that sets the lot size, or else the first continuous one."""
    continuous = [decision for decision in model.decisions if not decision.integer]
    lots = model.playing(Role.SHIPMENT_SIZE), model.playing(Role.CYCLE_TIME)
    named = [decision for decision in continuous if decision in lots]
    return (named + continuous)[0]


def objective_curves(item: Item, settings: Settings, solution: Solution) -> Curves:
    """The curves around a solution that has a policy."""
    model = item.model
    lot = _lot_decision(model)
    size = model.playing(Role.SHIPMENT_SIZE)
    axis = size if size and lot is model.playing(Role.CYCLE_TIME) else lot
    counted = next((decision for decision in model.decisions if decision.integer), None)
    best_count = round(solution.policy[counted.name]) if counted else None
    solutions = {best_count: solution}
    line = _Line(item, solution.fix, lot, axis)
    if counted and best_count is not None and counted.name not in line.fixed:
        plain = replace(settings, certify=False, by_n=False)
        for other in _other_counts(best_count):
            try:
                fix = {**solution.fix, counted.name: other}
                solutions[other] = solve_item(replace(item, fix=fix, today={}), plain)
            except InputError:
                continue  # outside the bounds of n

    lots = [s.policy[lot.name] for s in solutions.values() if s.policy]
    low, high = min(lots), max(lots)
    low, high = (low / _REACH, high * _REACH) if low > 0 else (2 * low, 2 * max(high, 0) or 1.0)
    curves = {}
    with CACHE.lock:
        for count, found in sorted(solutions.items(), key=lambda pair: pair[0] or 0):
            policy = found.policy or solution.policy
            if counted and count is not None:
                policy = policy | {counted.name: count}
            best = None if found.objective is None else (found.policy[axis.name], found.objective)
            curves[count] = Curve(count, best, line.pieces(policy, low, high))
    held = [d.name for d in model.decisions if d is not lot and d is not counted]
    return Curves(axis, counted, held, curves[best_count], list(curves.values()))


def _other_counts(best: int) -> list[int]:
    if best > _NEIGHBOURS_UP_TO:
        return [round(best * factor) for factor in (0.25, 0.5, 2, 4)]
    first = max(best - 2, 1)
    return [count for count in range(first, first + 5) if count != best]


class _Line:
    """The item's own Pyomo model, evaluated at policies that differ only in the lot size."""

    def __init__(self, item: Item, fix: Mapping[str, float], lot: Decision, axis: Quantity) -> None:
        self._model, self._lot = item.model, lot
        block = build_block(item.model, item.parameters, extensions=item.extensions)
        self.fixed = {
            *fix,
            *(d.name for d in item.model.decisions if block.component(d.symbol).fixed),
        }
        pinned = [figure for figure in (lot, *item.model.derived) if figure.name in fix]
        pins = [f"{figure.name} == {fix[figure.name]!r}" for figure in pinned]
        add_constraints(block, [*item.constraints, *pins], item.constants)
        self._problem = problem = Problem(block)
        problem.refresh()
        self._size = block.component(axis.symbol)
        self._column = list(item.model.decisions).index(lot)
        self._box = problem.box(WIDEST_SPAN)
        self._added = len(problem.variables) > len(problem.decisions)
        self._drawable = not obstacles(problem)  # they could hide a jump or a limit
        self._solver = Ipopt({}, False)
        values = problem.parameter_values()
        choices = problem.choices() if self._drawable else []
        self._regions = [Region(problem, choice, values, self._box) for choice in choices]

    def pieces(self, policy: Mapping[str, float], low: float, high: float) -> list[Piece]:
        if not self._drawable:
            return []
        held = np.array([policy[decision.name] for decision in self._model.decisions], dtype=float)
        points, border = (_POINTS, _BORDER)
        if self._added:
            points, border = _POINTS_IF_SOLVED, _BORDER_IF_SOLVED

        def at(lot: float) -> _Sample:
            x = held.copy()
            x[self._column] = lot
            return self._solve(x) if self._added else self._evaluate(x)

        spaced = np.geomspace(low, high, points) if low > 0 else np.linspace(low, high, points)
        grid = [at(lot) for lot in sorted({*spaced.tolist(), policy[self._lot.name]})]
        samples = grid[:1]
        for left, right in pairwise(grid):
            samples += [*_locate_borders(at, left, right, border * (high - low)), right]
        runs = [list(run) for state, run in groupby(samples, lambda s: s.state) if state]
        return [
            Piece([s.size for s in run], [s.objective for s in run], run[0].case, run[0].allowed)
            for run in runs
        ]

    def _within_bounds(self, x: Array) -> bool:
        box = self._box
        return bool(((box.lower[: len(x)] <= x) & (x <= box.upper[: len(x)])).all())

    def _evaluate(self, x: Array) -> _Sample:
        """The best case that holds at x, or else the one that breaks the fewest added rows."""
        found = []
        for region in self._regions:
            point = region.at(x)
            holds = region.holds(point, ~region.case.open)
            if np.isfinite(point.cost) and holds[region.case.own].all():
                found.append((int((~holds).sum()), point.cost, region.choice))
        if not found:
            return _Sample(x[self._column])
        broken, cost, choice = min(found)
        return self._sample(choice, x, cost, not broken and self._within_bounds(x))

    def _solve(self, x: Array) -> _Sample:
        if self._within_bounds(x):
            for variable, value in zip(self._problem.variables, x, strict=False):
                variable.fix(float(value), skip_validation=True)
            found = enumerate_policies(self._problem, self._solver, math.inf)
            if (
                found.status == Status.OPTIMAL
                and found.choice is not None
                and found.objective is not None
                and found.x is not None
            ):
                return self._sample(
                    found.choice, found.x, self._problem.sign * found.objective, True
                )
        return _Sample(x[self._column])

    def _sample(self, choice: Choice, x: Array, cost: float, allowed: bool) -> _Sample:
        problem = self._problem
        for variable, value in zip(problem.variables, x, strict=True):
            variable.set_value(float(value), skip_validation=True)
        problem.load(choice, x)
        active = {problem.disjuncts[position].local_name for position in choice}
        case = str(found) if (found := self._model.case_at(active)) else None
        state = (choice, allowed, *np.round(x[problem.integer]))
        size = float(pyo.value(self._size))
        return _Sample(x[self._column], state, size, problem.sign * cost, case, allowed)


def _locate_borders(
    at: Callable[[float], _Sample], left: _Sample, right: _Sample, closest: float
) -> list[_Sample]:
    """The samples, in order, that close in on each change of state between two others."""
    if left.state == right.state or right.lot - left.lot <= closest:
        return []
    middle = at((left.lot + right.lot) / 2)
    before = _locate_borders(at, left, middle, closest)
    return [*before, middle, *_locate_borders(at, middle, right, closest)]
