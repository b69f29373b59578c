"""Branch and bound over the cases and the integers, within one box.

A node is a case with a range for each integer. Its continuous relaxation bounds every policy in
it, so a range of n is dropped only when that bound cannot beat the best policy found.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.enumeration.relaxation import Relaxed, Relaxer
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import Choice
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.region import Region
from formulations.solvers.problem.structure import Problem
from formulations.solvers.status import Status
from formulations.solvers.tolerances import NEARLY_INTEGER, NEEDS_NO_SOLVE, ROUNDING, TIE

MAX_NODES = 5000
_MOST_SPLITS_ON_FAILURE = 12
_DIVE_EVERY = 5
_MANY_CASES = 16


@dataclass(frozen=True)
class Node:
    region: Region
    box: Box  # of a policy, with the integers pinned
    point: Point
    sole: bool = False  # the point is the only local optimum


@dataclass(frozen=True)
class Failure:
    bound: float  # on the cost of what could not be searched
    result: Relaxed
    where: str


class BranchAndBound:
    def __init__(self, problem: Problem, relaxer: Relaxer, box: Box) -> None:
        self.problem, self.relaxer, self.box = problem, relaxer, box
        self.best: Node | None = None
        self._parameters = problem.parameter_values()
        self._regions: list[Region] = []
        self._failures: list[Failure] = []
        self._queue: list[tuple[float, int, Node]] = []
        self._order = count()
        self._splits_on_failure = self._branchings = 0

    def nodes(self, choices: list[Choice]) -> Iterator[Node]:
        """Runs the search, and yields the node with the best bound before each branching."""
        # Where the search could be long, a policy comes first: a time limit may end it.
        if len(choices) > _MANY_CASES or (self.problem.integer & self.box.free).sum() > 2:
            self.find_any(choices)
        for choice in choices[len(self._regions) :]:
            self._open(choice)
        for _ in range(MAX_NODES):
            if not self._queue:
                return
            cost, _, node = heapq.heappop(self._queue)
            if self.could_improve(cost + TIE * node.region.cost_scale(node.point, node.box.free)):
                yield node
                self._explore(node)
        if self._queue:
            gave_up = Relaxed(Status.LIMIT, f"the search took more than {MAX_NODES} nodes")
            self._failures.append(Failure(self._queue[0][0], gave_up, "the remaining ranges"))

    def find_any(self, choices: Iterable[Choice]) -> None:
        """Open cases until one of them yields a policy."""
        for choice in choices:
            if node := self._open(choice):
                self._dive(node)
            if self.best:
                return

    @property
    def touched_box(self) -> bool:
        """Whether an artificial bound may have hidden a better policy."""
        return any(region.left_box for region in self._regions)

    @property
    def failures(self) -> list[Failure]:
        """The parts that could not be searched, and that no bound rules out."""
        return [failure for failure in self._failures if self.could_improve(failure.bound)]

    def could_improve(self, cost: float) -> bool:
        return self.best is None or cost < self.best.point.cost - ROUNDING * abs(
            self.best.point.cost
        )

    def _open(self, choice: Choice) -> Node | None:
        self.relaxer.check_clock()
        self._regions.append(region := Region(self.problem, choice, self._parameters, self.box))
        return self._relax(region, self.box, -math.inf)

    def _relax(
        self, region: Region, wide: Box, bound: float, hint: Array | None = None
    ) -> Node | None:
        box = region.tighten(wide)
        if box is None:
            return None
        result = self.relaxer.solve(region, box, hint)
        if result.point is not None:
            region.left_box |= bool(region.pressing(box, result.point).any())
            node = Node(region, box, result.point, result.sole)
            heapq.heappush(self._queue, (result.point.cost, next(self._order), node))
            return node
        if result.status != Status.INFEASIBLE:
            self._retry_in_halves(region, box, bound, result)
        return None

    def _dive(self, node: Node) -> None:
        """Round one integer after another, the other way where that leaves nothing feasible."""
        region, box, point = node.region, node.box, node.point
        while (free := self.problem.integer & box.free).any():
            if not self.could_improve(point.cost):
                return
            column = int(np.argmin(np.where(free, np.abs(point.x - np.round(point.x)), np.inf)))
            value = point.x[column]
            nearest = round(value)
            for whole in (nearest, nearest + (1 if value > nearest else -1)):
                low, high = max(whole, box.lower[column]), min(whole, box.upper[column])
                tight = region.tighten(box.restricted(column, low, high))
                if tight and (found := self.relaxer.lowest(region, tight, point.x)):
                    box, point = tight, found
                    break
            else:
                return
        if self.could_improve(point.cost):
            self.best = Node(region, box, point)

    def _retry_in_halves(self, region: Region, box: Box, bound: float, result: Relaxed) -> None:
        ranges = np.flatnonzero(self.problem.integer & box.free)
        if not len(ranges) or self._splits_on_failure >= _MOST_SPLITS_ON_FAILURE:
            self._failures.append(Failure(bound, result, self._describe(region, box)))
            return
        self._splits_on_failure += 1
        column = ranges[0]
        self._split(region, box, column, max(box.typical[column], 2 * box.lower[column]), bound)

    def _explore(self, node: Node) -> None:
        region, box, point = node.region, node.box, node.point
        free = self.problem.integer & box.free
        distance = np.abs(point.x - np.round(point.x)) * free
        scale = region.cost_scale(point, box.free)
        # Where the cost is flat in an integer, no branch would ever bring it to a whole number.
        effect = np.abs(point.gradient * distance) + np.abs(point.curvature * distance**2)
        if ((distance < NEARLY_INTEGER) | (effect < TIE * scale)).all():
            self.try_rounding(node)
            if not (free.any() and self.could_improve(point.cost + TIE * scale)):
                return
        column = int(np.argmax(np.where(free, distance, -1)))
        self._branchings += 1
        if self._branchings % _DIVE_EVERY == 0:
            self.try_rounding(node)  # among tied bounds, only a policy lets the search prune
        if free.sum() > 2 and self._branchings % _DIVE_EVERY**2 == 0:
            self._dive(node)
        if node.sole and free.sum() == 1 and self._try_neighbours(node, column):
            return
        self._split(region, box, column, point.x[column], point.cost, point.x)

    def _try_neighbours(self, node: Node, column: int) -> bool:
        """Settle a node by the two integers around its relaxed optimum. False if that fails.

        The best point of the range on either side lies at that integer: anywhere else, it would
        be a second local optimum of the node.
        """
        region, x = node.region, node.point.x
        for value in sorted({math.floor(x[column]), math.ceil(x[column])}):
            box = region.tighten(node.box.restricted(column, value, value))
            point = self.relaxer.descend(region, box, x).point if box and box.free.any() else None
            if box is None or point is None or region.pressing(box, point).any():
                return False
            if self.could_improve(point.cost):
                self.best = Node(region, box, point)
        return True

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
            self._relax(region, box.restricted(column, low, high), bound, hint)

    def try_rounding(self, node: Node) -> None:
        region, relaxed = node.region, node.point
        box = region.tighten(node.box.pinned(self.problem.integer, np.round(relaxed.x)))
        if box is None:
            return
        point = region.at(np.clip(relaxed.x, box.lower, box.upper))
        moved = np.abs(point.x - relaxed.x) > NEEDS_NO_SOLVE * region.steps(relaxed.x)
        if moved.any() or not region.accepts(point, box):
            result = self.relaxer.solve(region, box, point.x)
            if result.point is None:
                if result.status != Status.INFEASIBLE:
                    where = self._describe(region, box)
                    self._failures.append(Failure(relaxed.cost, result, where))
                return
            point = result.point
        if self.could_improve(point.cost):
            self.best = Node(region, box, point)

    def _describe(self, region: Region, box: Box) -> str:
        parts = [self.problem.disjuncts[position].name for position in region.choice]
        parts += [
            f"{self.problem.label(column)} from {box.lower[column]:g} to {box.upper[column]:g}"
            for column in np.flatnonzero(self.problem.integer).tolist()
        ]
        return ", ".join(parts) or "the model"
