"""The data for the objective plot: the objective along the lot size, for the best n and others.

Each curve runs through the best policy for its n, and holds the other decisions at their values
there. Variables that an extension added tend to follow the lot size, so they are optimised again
at every point. A curve is sampled on a grid, and each jump or change of case between two samples
is located by bisection.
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
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.enumeration.route import enumerate_policies
from formulations.solvers.problem.cache import SOLVE_LOCK
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.solvers.tolerances import WIDEST_SPAN

_REACH = 1.5  # The curves run this factor beyond the smallest and the largest best lot.
_NEIGHBOURS_UP_TO = 12  # Beyond this n, the curves of n and n + 1 cannot be told apart.
# The points of the grid, and the part of its range to within which a border is located.
_FINE_GRID = 120, 1e-7
_COARSE_GRID = 20, 4e-3  # for when each sample takes a solve


@dataclass(frozen=True)
class Segment:
    """A stretch of a curve that has no jump, change of case or constraint's limit in it."""

    sizes: list[float]
    objectives: list[float]
    case: str | None
    allowed: bool  # by the added constraints and the fixed values


@dataclass(frozen=True)
class ObjectiveCurve:
    """The objective against the lot size, for one value of the integer decision."""

    n: int | None  # None if the model has no integer decision
    best: tuple[float, float] | None  # the size and the objective, if this n has an optimum
    segments: list[Segment]


@dataclass(frozen=True)
class ObjectiveCurves:
    """All that the objective plot shows."""

    axis: Quantity  # the figure on the x axis
    integer_decision: Decision | None
    constant_decisions: list[str]  # those that keep one value along each curve
    optimal: ObjectiveCurve
    curves: list[ObjectiveCurve]  # in order of n, the optimal one among them


@dataclass(frozen=True)
class _Sample:
    """The objective at one value of the lot decision."""

    lot: float
    # Two samples are on one segment if their states are equal. None where there is no objective.
    state: tuple[object, ...] | None = None
    size: float = math.nan  # the value on the x axis
    objective: float = math.nan
    case: str | None = None
    allowed: bool = False


def objective_curves(item: Item, settings: Settings, solution: Solution) -> ObjectiveCurves:
    """Compute the curves around a solution that has a policy."""
    model = item.model
    lot = _lot_decision(model)
    size = model.figure_with_role(Role.SHIPMENT_SIZE)
    axis = size if size and lot is model.figure_with_role(Role.CYCLE_TIME) else lot
    integer = next((decision for decision in model.decisions if decision.integer), None)
    best_n = round(solution.policy[integer.name]) if integer else None
    sampler = _CurveSampler(item, solution.fix, lot, axis)
    solutions = {best_n: solution}
    if integer and integer.name not in sampler.fixed:
        solutions.update(_solve_for_other_n(item, settings, solution, integer))

    low, high = _plotted_range([s.policy[lot.name] for s in solutions.values() if s.policy])
    curves = {}
    with SOLVE_LOCK:
        for n in sorted(solutions, key=lambda n: n or 0):
            found = solutions[n]
            policy = found.policy or solution.policy
            if integer and n is not None:
                policy = policy | {integer.name: n}
            best = None if found.objective is None else (found.policy[axis.name], found.objective)
            curves[n] = ObjectiveCurve(n, best, sampler.segments(policy, low, high))
    constant = [d.name for d in model.decisions if d is not lot and d is not integer]
    return ObjectiveCurves(axis, integer, constant, curves[best_n], list(curves.values()))


def _lot_decision(model: Formulation) -> Decision:
    """Return the decision that sets the lot size, or else the first continuous one."""
    continuous = [decision for decision in model.decisions if not decision.integer]
    lots = model.figure_with_role(Role.SHIPMENT_SIZE), model.figure_with_role(Role.CYCLE_TIME)
    return next((decision for decision in continuous if decision in lots), continuous[0])


def _solve_for_other_n(
    item: Item, settings: Settings, solution: Solution, integer: Decision
) -> list[tuple[int, Solution]]:
    """Solve the item with n fixed at four values around the best, as far as its bounds allow."""
    best = round(solution.policy[integer.name])
    if best > _NEIGHBOURS_UP_TO:
        others = [round(best * factor) for factor in (0.25, 0.5, 2, 4)]
    else:
        first = max(best - 2, 1)
        others = [n for n in range(first, first + 5) if n != best]
    unproven = replace(settings, certify=False, by_n=False)
    solutions = []
    for n in others:
        try:
            fix = {**solution.fix, integer.name: n}
            solutions.append((n, solve_item(replace(item, fix=fix, today={}), unproven)))
        except InputError:  # This n lies outside the decision's bounds.
            continue
    return solutions


def _plotted_range(best_lots: list[float]) -> tuple[float, float]:
    """Return a range of the lot decision that holds every curve's optimum, with a margin."""
    low, high = min(best_lots), max(best_lots)
    if low > 0:
        return low / _REACH, high * _REACH
    return 2 * low, 2 * max(high, 0) or 1.0


class _CurveSampler:
    """Evaluates an item's Pyomo model at policies that differ only in the lot decision."""

    def __init__(self, item: Item, fix: Mapping[str, float], lot: Decision, axis: Quantity) -> None:
        self._model = model = item.model
        self._lot = lot
        block = build_block(model, item.parameters, extensions=item.extensions)
        self.fixed = {*fix, *(d.name for d in model.decisions if block.component(d.symbol).fixed)}
        # A fixed lot size or derived figure is added as a constraint, so that the curve can go on
        # through the sizes that it rules out.
        pinned = [figure for figure in (lot, *model.derived) if figure.name in fix]
        pins = [f"{figure.name} == {fix[figure.name]!r}" for figure in pinned]
        add_constraints(block, [*item.constraints, *pins], item.constants)
        self._problem = problem = Problem(block)
        problem.refresh()
        self._axis = block.component(axis.symbol)
        self._lot_position = list(model.decisions).index(lot)
        self._box = problem.box(WIDEST_SPAN)
        self._has_added_variables = len(problem.variables) > len(problem.decisions)
        # Logical and other constraints that IPOPT cannot take could hide a jump or a limit.
        self._is_drawable = not unsupported_features(problem)
        self._solver = Ipopt({}, False)
        cases = problem.possible_cases() if self._is_drawable else []
        self._cases = [CaseNlp(problem, case, self._box) for case in cases]

    def segments(self, policy: Mapping[str, float], low: float, high: float) -> list[Segment]:
        """Return the curve through `policy`, as the lot decision runs from `low` to `high`."""
        if not self._is_drawable:
            return []
        start = np.array([policy[decision.name] for decision in self._model.decisions], dtype=float)
        points, resolution = _COARSE_GRID if self._has_added_variables else _FINE_GRID

        def sample_at(lot: float) -> _Sample:
            x = start.copy()
            x[self._lot_position] = lot
            sample = self._solve(x) if self._has_added_variables else self._evaluate(x)
            return sample or _Sample(lot)

        spaced = np.geomspace(low, high, points) if low > 0 else np.linspace(low, high, points)
        grid = [sample_at(lot) for lot in sorted({*spaced.tolist(), policy[self._lot.name]})]
        samples = grid[:1]
        for left, right in pairwise(grid):
            samples += [*_bisect_borders(sample_at, left, right, resolution * (high - low)), right]
        runs = [list(run) for state, run in groupby(samples, lambda s: s.state) if state]
        return [
            Segment([s.size for s in run], [s.objective for s in run], run[0].case, run[0].allowed)
            for run in runs
        ]

    def _within_bounds(self, x: Array) -> bool:
        box = self._box
        return bool(((box.lower[: len(x)] <= x) & (x <= box.upper[: len(x)])).all())

    def _evaluate(self, x: Array) -> _Sample | None:
        """Sample the policy x, or return None if no case of the model holds there.

        Of the cases that hold, the one that breaks the fewest added constraints is taken, and of
        those the cheapest.
        """
        candidates = []
        for nlp in self._cases:
            point = nlp.evaluate(x)
            holds = nlp.is_satisfied(point, ~nlp.is_strict)
            if np.isfinite(point.cost) and holds[nlp.is_own].all():
                candidates.append((int((~holds).sum()), point.cost, nlp.case))
        if not candidates:
            return None
        broken, cost, case = min(candidates)
        allowed = not broken and self._within_bounds(x)
        return self._sample(case, x, self._problem.sign * cost, allowed)

    def _solve(self, x: Array) -> _Sample | None:
        """Sample the decisions x with the added variables at their best, or return None."""
        if not self._within_bounds(x):
            return None
        for variable, value in zip(self._problem.variables, x, strict=False):
            variable.fix(float(value), skip_validation=True)
        found = enumerate_policies(self._problem, self._solver, math.inf)
        if found.status != Status.OPTIMAL:
            return None
        assert found.case is not None and found.x is not None and found.objective is not None
        return self._sample(found.case, found.x, found.objective, allowed=True)

    def _sample(self, case: CaseKey, x: Array, objective: float, allowed: bool) -> _Sample:
        """Load the point into the Pyomo model, to read its size and the name of its case."""
        problem = self._problem
        for variable, value in zip(problem.variables, x, strict=True):
            variable.set_value(float(value), skip_validation=True)
        problem.load(case, x)
        named_case = self._model.case_at({problem.disjuncts[at].local_name for at in case})
        words = str(named_case) if named_case else None
        state = (case, allowed, *np.round(x[problem.is_integer]))
        size = float(pyo.value(self._axis))
        return _Sample(x[self._lot_position], state, size, objective, words, allowed)


def _bisect_borders(
    sample_at: Callable[[float], _Sample], left: _Sample, right: _Sample, resolution: float
) -> list[_Sample]:
    """Locate each change of state between two samples by bisection. Return the new samples."""
    if left.state == right.state or right.lot - left.lot <= resolution:
        return []
    middle = sample_at((left.lot + right.lot) / 2)
    before = _bisect_borders(sample_at, left, middle, resolution)
    return [*before, middle, *_bisect_borders(sample_at, middle, right, resolution)]
