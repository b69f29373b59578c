"""NLP-based branch and bound over the cases and the integers, within one box.

A node is a case with a range for each integer. The optimum of its continuous relaxation is a lower
bound on the cost of every policy in it. The node with the lowest bound is taken first, and split at
its most fractional integer. A node is pruned when its bound cannot beat the incumbent, the best
policy found so far. Incumbents come from rounding a relaxed optimum, and from diving.

The relaxations are solved locally, from several starts. So the bounds, and with them the answer,
are right only if those solves have found the best local optimum of each node.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.enumeration.relaxation import RelaxationSolver
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.cases import MAX_CASES, CaseKey
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpResult
from formulations.solvers.status import Status
from formulations.solvers.tolerances import NEARLY_INTEGER, NEGLIGIBLE_MOVE, ROUNDING, TIE

MAX_NODES = 5000
_MAX_SPLITS_ON_FAILURE = 12
_ROUND_EVERY = 5  # branchings
_DIVE_EVERY = 25  # branchings
# With more cases or more free integers than this, the search may be long, and diving pays.
_FEW_CASES = 16
_FEW_INTEGERS = 2


def unsupported_features(problem: Problem) -> list[str]:
    """Return, in words, whatever in the model keeps the enumeration from solving it."""
    features = list(problem.nonsmooth_features)
    if problem.has_logic:
        features.append("a logical constraint")
    if len(problem.possible_cases()) > MAX_CASES:
        features.append(f"more than {MAX_CASES} combinations of cases")
    return features


@dataclass(frozen=True)
class SolvedNode:
    """A case within a box, and the best point that was found there.

    If the box fixes every integer, the point is a policy. Otherwise its cost is a lower bound.
    """

    nlp: CaseNlp
    box: Box
    point: Point
    is_only_optimum: bool = False  # multistart has seen no sign of another local optimum

    @property
    def cost_scale(self) -> float:
        return self.nlp.cost_scale(self.point, self.box.free)


@dataclass(frozen=True)
class FailedNode:
    """A part of the search that could not be solved."""

    lower_bound: float  # on the cost of its policies
    result: NlpResult
    description: str  # its case and ranges, in words


class IntegerBranchAndBound:
    """One search of a box. Iterate over `search` to run it, and then read `incumbent`."""

    def __init__(self, problem: Problem, relaxations: RelaxationSolver, box: Box) -> None:
        self.problem = problem
        self.relaxations = relaxations
        self.box = box
        self.incumbent: SolvedNode | None = None
        self._opened: list[CaseNlp] = []
        self._failures: list[FailedNode] = []
        self._queue: list[tuple[float, int, SolvedNode]] = []  # a heap, by lower bound
        self._tie_breaker = count()
        self._splits_on_failure = 0
        self._branchings = 0

    def search(self, cases: list[CaseKey]) -> Iterator[SolvedNode]:
        """Run the search, and yield each node before it is branched on, so that a caller may stop.

        Raises OutOfTime at the deadline of the relaxation solver.
        """
        free_integers = (self.problem.is_integer & self.box.free).sum()
        if len(cases) > _FEW_CASES or free_integers > _FEW_INTEGERS:
            self.find_first_policy(cases)  # in case a time limit ends the search
        for case in cases[len(self._opened) :]:
            self._open_case(case)
        for _ in range(MAX_NODES):
            if not self._queue:
                return
            lower_bound, _, node = heapq.heappop(self._queue)
            if self.beats_incumbent(lower_bound + TIE * node.cost_scale):
                yield node
                self._branch(node)
        if self._queue:
            gave_up = NlpResult(Status.LIMIT, f"the search took more than {MAX_NODES} nodes")
            self._failures.append(FailedNode(self._queue[0][0], gave_up, "the remaining ranges"))

    def find_first_policy(self, cases: Iterable[CaseKey]) -> None:
        """Open one case after another and dive in it, until there is an incumbent."""
        for case in cases:
            if node := self._open_case(case):
                self._dive(node)
            if self.incumbent:
                return

    @property
    def touched_box(self) -> bool:
        """Whether an artificial bound may have hidden a better policy."""
        return any(nlp.touched_box for nlp in self._opened)

    @property
    def failures(self) -> list[FailedNode]:
        """The nodes that could not be solved, and that may hold a better policy."""
        return [failure for failure in self._failures if self.beats_incumbent(failure.lower_bound)]

    def beats_incumbent(self, cost: float) -> bool:
        """Return whether a cost is below the incumbent's by more than rounding, if there is one."""
        if self.incumbent is None:
            return True
        return cost < self.incumbent.point.cost - ROUNDING * abs(self.incumbent.point.cost)

    def try_rounding(self, node: SolvedNode) -> None:
        """Fix the integers at their nearest whole values, and offer the best policy there."""
        nlp, relaxed = node.nlp, node.point
        box = nlp.tighten(node.box.with_fixed(self.problem.is_integer, np.round(relaxed.x)))
        if box is None:
            return
        point = nlp.evaluate(box.clip(relaxed.x))
        has_moved = np.abs(point.x - relaxed.x) > NEGLIGIBLE_MOVE * nlp.natural_steps(relaxed.x)
        if has_moved.any() or not nlp.is_feasible(point, box):
            result = self.relaxations.solve(nlp, box, point.x)
            if result.point is None:
                if result.status != Status.INFEASIBLE:
                    self._record_failure(nlp, box, relaxed.cost, result)
                return
            point = result.point
        self._offer_policy(nlp, box, point)

    def _offer_policy(self, nlp: CaseNlp, box: Box, point: Point) -> None:
        """Make a policy the incumbent, if it is better."""
        if self.beats_incumbent(point.cost):
            self.incumbent = SolvedNode(nlp, box, point)

    def _open_case(self, case: CaseKey) -> SolvedNode | None:
        """Solve and queue the root node of a case."""
        self.relaxations.check_deadline()
        nlp = CaseNlp(self.problem, case, self.box)
        self._opened.append(nlp)
        return self._add_node(nlp, self.box, -math.inf)

    def _add_node(
        self, nlp: CaseNlp, ranges: Box, parent_bound: float, hint: Array | None = None
    ) -> SolvedNode | None:
        """Solve a node's relaxation and queue the node. Returns None if it is empty, or fails."""
        box = nlp.tighten(ranges)
        if box is None:
            return None
        result = self.relaxations.solve(nlp, box, hint)
        if result.point is not None:
            nlp.touched_box |= bool(nlp.outward_direction(box, result.point).any())
            node = SolvedNode(nlp, box, result.point, result.is_only_optimum)
            heapq.heappush(self._queue, (result.point.cost, next(self._tie_breaker), node))
            return node
        if result.status != Status.INFEASIBLE:
            self._retry_in_halves(nlp, box, parent_bound, result)
        return None

    def _retry_in_halves(self, nlp: CaseNlp, box: Box, bound: float, result: NlpResult) -> None:
        """Split a node whose relaxation has failed, since a smaller range is easier to solve."""
        free_integers = np.flatnonzero(self.problem.is_integer & box.free)
        if not len(free_integers) or self._splits_on_failure >= _MAX_SPLITS_ON_FAILURE:
            self._record_failure(nlp, box, bound, result)
            return
        self._splits_on_failure += 1
        index = free_integers[0]
        self._split(nlp, box, index, max(box.typical[index], 2 * box.lower[index]), bound)

    def _record_failure(self, nlp: CaseNlp, box: Box, bound: float, result: NlpResult) -> None:
        """Note a node that could not be solved. `bound` is a lower bound on its cost."""
        parts = [self.problem.disjuncts[position].name for position in nlp.case]
        parts += [
            f"{self.problem.label(index)} from {box.lower[index]:g} to {box.upper[index]:g}"
            for index in np.flatnonzero(self.problem.is_integer).tolist()
        ]
        self._failures.append(FailedNode(bound, result, ", ".join(parts) or "the model"))

    def _branch(self, node: SolvedNode) -> None:
        """Try to get a policy from a node, and split the node unless that closes it."""
        point, scale = node.point, node.cost_scale
        free = self.problem.is_integer & node.box.free
        distance = np.abs(point.x - np.round(point.x)) * free
        # Where the cost is flat in an integer, no branch would ever bring it to a whole number.
        rounding_cost = np.abs(point.gradient * distance) + np.abs(point.curvature * distance**2)
        if ((distance < NEARLY_INTEGER) | (rounding_cost < TIE * scale)).all():
            self.try_rounding(node)
            if not (free.any() and self.beats_incumbent(point.cost + TIE * scale)):
                return
        index = int(np.argmax(np.where(free, distance, -1)))
        self._branchings += 1
        if self._branchings % _ROUND_EVERY == 0:
            self.try_rounding(node)  # among tied bounds, only an incumbent lets the search prune
        if free.sum() > _FEW_INTEGERS and self._branchings % _DIVE_EVERY == 0:
            self._dive(node)
        if node.is_only_optimum and free.sum() == 1 and self._try_floor_and_ceiling(node, index):
            return
        self._split(node.nlp, node.box, index, point.x[index], point.cost, point.x)

    def _split(
        self,
        nlp: CaseNlp,
        box: Box,
        index: int,
        at: float,
        bound: float,
        hint: Array | None = None,
    ) -> None:
        """Add the two nodes in which integer `index` is at most `at`, and is above it."""
        below = min(max(math.floor(at), box.lower[index]), box.upper[index] - 1)
        for low, high in ((box.lower[index], below), (below + 1, box.upper[index])):
            self._add_node(nlp, box.with_range(index, low, high), bound, hint)

    def _try_floor_and_ceiling(self, node: SolvedNode, index: int) -> bool:
        """Close a node by the two integers around its relaxed optimum. Returns whether that worked.

        The node must have one free integer and one local optimum. The best point of the range on
        either side then lies at the nearest integer: anywhere else, it would be a second local
        optimum of the node.
        """
        nlp, x = node.nlp, node.point.x
        for value in sorted({math.floor(x[index]), math.ceil(x[index])}):
            box = nlp.tighten(node.box.with_range(index, value, value))
            if box is None or not box.free.any():
                return False
            point = self.relaxations.descend(nlp, box, x).point
            if point is None or nlp.outward_direction(box, point).any():
                return False
            self._offer_policy(nlp, box, point)
        return True

    def _dive(self, node: SolvedNode) -> None:
        """Look for a policy by rounding the least fractional integer and re-solving, until done.

        If the nearest whole value leaves nothing feasible, the one on the other side is tried.
        """
        nlp, box, point = node.nlp, node.box, node.point
        while (free := self.problem.is_integer & box.free).any():
            if not self.beats_incumbent(point.cost):
                return
            index = int(np.argmin(np.where(free, np.abs(point.x - np.round(point.x)), np.inf)))
            nearest = round(point.x[index])
            other = nearest + 1 if point.x[index] > nearest else nearest - 1
            for value in (nearest, other):
                low, high = max(value, box.lower[index]), min(value, box.upper[index])
                rounded = nlp.tighten(box.with_range(index, low, high))
                if rounded and (found := self.relaxations.local_optimum(nlp, rounded, point.x)):
                    box, point = rounded, found
                    break
            else:
                return
        self._offer_policy(nlp, box, point)
