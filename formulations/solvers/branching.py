"""Branch and bound over the cases and the integers, within one box.

A node is a case with a range for each integer. Its continuous relaxation bounds every policy in
it, so a range of n is dropped only when that bound cannot beat the best policy found.
"""

import heapq
import math
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from formulations.models.optimum import Array, Mask
from formulations.solvers.compiled import Point
from formulations.solvers.problem import Box, Choice, Problem
from formulations.solvers.region import Region
from formulations.solvers.relaxation import Relaxed, Relaxer

MAX_NODES = 5000
_MOST_SPLITS_ON_FAILURE = 12
_NEARLY_INTEGER = 0.01
_NEEDS_NO_SOLVE = 1e-8  # relative rounding of an integer that leaves the other decisions optimal
_NEAR_EDGE = 3


@dataclass(frozen=True)
class Candidate:
    region: Region
    box: Box  # with the integers pinned
    point: Point


@dataclass(frozen=True)
class Failure:
    bound: float  # on the cost of what could not be searched
    result: Relaxed
    where: str


class BranchAndBound:
    def __init__(self, problem: Problem, relaxer: Relaxer, box: Box) -> None:
        self.problem, self.relaxer, self.box = problem, relaxer, box
        self.best: Candidate | None = None
        self.touched_box = False  # whether an artificial bound may have hidden a better policy
        self._failures: list[Failure] = []
        self._queue: list[tuple[float, int, Region, Box, Point]] = []
        self._order = count()
        self._splits_on_failure = 0

    def run(self, choices: list[Choice]) -> None:
        parameters = self.problem.parameter_values()
        regions = [Region(self.problem, choice, parameters, self.box) for choice in choices]
        for region in regions:
            self._relax(region, self.box, -math.inf)
        for _ in range(MAX_NODES):
            if not self._queue:
                break
            cost, _, region, box, point = heapq.heappop(self._queue)
            if self._could_improve(cost):
                self._explore(region, box, point)
        if self._queue:
            gave_up = Relaxed("limit", f"the search took more than {MAX_NODES} nodes")
            self._failures.append(Failure(self._queue[0][0], gave_up, "the remaining ranges"))
        self.touched_box |= any(region.left_box for region in regions)

    @property
    def failures(self) -> list[Failure]:
        """The parts that could not be searched, and that no bound rules out."""
        return [failure for failure in self._failures if self._could_improve(failure.bound)]

    def _could_improve(self, cost: float) -> bool:
        return self.best is None or cost < self.best.point.cost - 1e-14 * abs(self.best.point.cost)

    def _relax(self, region: Region, wide: Box, bound: float, hint: Array | None = None) -> None:
        box = region.tighten(wide)
        if box is None:
            return
        result = self.relaxer.solve(region, box, hint)
        if result.point is not None:
            self.touched_box |= bool(near_edge(region, box, result.point.x).any())
            heapq.heappush(
                self._queue, (result.point.cost, next(self._order), region, box, result.point)
            )
        elif result.status != "infeasible":
            self._retry_in_halves(region, box, bound, result)

    def _retry_in_halves(self, region: Region, box: Box, bound: float, result: Relaxed) -> None:
        ranges = np.flatnonzero(self.problem.integer & (box.lower < box.upper))
        if not len(ranges) or self._splits_on_failure >= _MOST_SPLITS_ON_FAILURE:
            self._failures.append(Failure(bound, result, self._describe(region, box)))
            return
        self._splits_on_failure += 1
        column = ranges[0]
        self._split(region, box, column, max(box.typical[column], 2 * box.lower[column]), bound)

    def _explore(self, region: Region, box: Box, point: Point) -> None:
        free = self.problem.integer & (box.lower < box.upper)
        distance = np.abs(point.x - np.round(point.x)) * free
        if distance.max(initial=0) < _NEARLY_INTEGER:
            self._try_rounding(region, box, point)
            if not free.any():
                return
            # The relaxed point lies just inside its bounds, so rounding usually beats it.
            slack = 1e-12 * region.cost_scale(point, box.lower < box.upper)
            if not self._could_improve(point.cost + slack):
                self._check_other_integers(region, box, point, free)
                return
        column = int(np.argmax(np.where(free, distance, -1)))
        self._split(region, box, column, point.x[column], point.cost, point.x)

    def _check_other_integers(self, region: Region, box: Box, point: Point, free: Mask) -> None:
        """A user's nonlinear constraint can leave gaps in n, which a local bound cannot see past."""
        curved = region.live_rows(box) & ~region.case.own & ~region.case.multilinear
        gapped = free & region.case.depends[curved].any(axis=0)
        for column in np.flatnonzero(gapped):
            value = round(point.x[column])
            for low, high in ((box.lower[column], value - 1), (value + 1, box.upper[column])):
                self._relax(region, restrict(box, column, low, high), -math.inf)

    def _split(
        self,
        region: Region,
        box: Box,
        column: int,
        at: float,
        bound: float,
        hint: Array | None = None,
    ) -> None:
        below = min(max(math.floor(at), box.lower[column]), box.upper[column] - 1)
        for low, high in ((box.lower[column], below), (below + 1, box.upper[column])):
            self._relax(region, restrict(box, column, low, high), bound, hint)

    def _try_rounding(self, region: Region, wide: Box, relaxed: Point) -> None:
        box = region.tighten(wide.pinned(self.problem.integer, np.round(relaxed.x)))
        if box is None:
            return
        point = region.at(np.clip(relaxed.x, box.lower, box.upper))
        moved = np.abs(point.x - relaxed.x) > _NEEDS_NO_SOLVE * region.steps(relaxed.x)
        if moved.any() or not region.accepts(point, box):
            result = self.relaxer.solve(region, box, point.x)
            if result.point is None:
                if result.status != "infeasible":
                    where = self._describe(region, box)
                    self._failures.append(Failure(relaxed.cost, result, where))
                return
            point = result.point
        if self._could_improve(point.cost):
            self.best = Candidate(region, box, point)

    def _describe(self, region: Region, box: Box) -> str:
        parts = [self.problem.disjuncts[position].name for position in region.choice]
        parts += [
            f"{self.problem.label(column)} from {box.lower[column]:g} to {box.upper[column]:g}"
            for column in np.flatnonzero(self.problem.integer)
        ]
        return ", ".join(parts) or "the model"


def restrict(box: Box, column: int, low: float, high: float) -> Box:
    lower, upper = box.lower.copy(), box.upper.copy()
    lower[column], upper[column] = low, high
    return replace(
        box,
        lower=lower,
        upper=upper,
        artificial_lower=box.artificial_lower & (lower == box.lower) & (low <= high),
        artificial_upper=box.artificial_upper & (upper == box.upper) & (low <= high),
    )


def near_edge(region: Region, box: Box, x: Array) -> Array:
    """-1 or +1 for each variable that is near an artificial lower or upper bound, otherwise 0."""
    near_lower = np.where(region.case.logarithmic, box.lower * _NEAR_EDGE, box.lower / _NEAR_EDGE)
    low = box.artificial_lower & (x <= near_lower)
    high = box.artificial_upper & (x >= box.upper / _NEAR_EDGE)
    return high.astype(float) - low
