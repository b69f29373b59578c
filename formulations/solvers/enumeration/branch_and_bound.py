"""The enumeration of the cases and of the integers such as n, with an NLP solver at every node.

This is NLP-based branch and bound. A node is a case with a range for each integer. The optimum of
its continuous relaxation is a lower bound on the cost of every policy in it. The node with the
lowest bound is taken first, and split at its most fractional integer. A node is pruned when its
bound cannot beat the incumbent, the best policy found so far. Incumbents come from rounding a
relaxed optimum.

The relaxations are solved locally. So the bounds, and with them the answer, are right only if those
solves have found the best local optimum of each node. It is the proof that settles this.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.enumeration.relaxation import RelaxationSolver
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.cases import MAX_CASES
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpResult
from formulations.solvers.status import Status
from formulations.solvers.tolerances import NEARLY_INTEGER, NEGLIGIBLE_MOVE, ROUNDING, TIE

MAX_NODES = 5000
_MAX_SPLITS_ON_FAILURE = 12
_ROUND_EVERY = 5  # nodes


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

    @property
    def lower_bound(self) -> float:
        """The point's cost, raised by a local solver's error, so that a tie prunes the node."""
        return self.point.cost + self.tie

    @property
    def tie(self) -> float:
        """The difference in cost that is too small for a local solver to resolve here."""
        return TIE * self.nlp.cost_scale(self.point, self.box.free)


@dataclass(frozen=True)
class FailedNode:
    """A part of the search that could not be solved."""

    lower_bound: float  # on the cost of its policies
    result: NlpResult
    description: str  # its case and ranges, in words


class IntegerBranchAndBound:
    """Iterate over `search` to run it, and then read `incumbent`, which a later search keeps."""

    def __init__(self, problem: Problem, relaxations: RelaxationSolver) -> None:
        self.problem = problem
        self.relaxations = relaxations
        self.incumbent: SolvedNode | None = None
        self._tie_breaker = count()
        self._forget_nodes()

    def search(self, box: Box) -> Iterator[SolvedNode]:
        """Search a box, and yield each node before it is branched on, so that a caller may stop.

        Raises OutOfTime at the deadline of the relaxation solver.
        """
        self._forget_nodes()

        # Solve each case with the integers relaxed.
        for case in self.problem.possible_cases():
            self.relaxations.check_deadline()
            self._add_node(CaseNlp(self.problem, case, box), box, -math.inf)

        # Split the range of n in the most promising node, until no node can beat the incumbent.
        for taken in range(1, MAX_NODES):
            if not self._queue:
                return
            *_, node = heapq.heappop(self._queue)
            if not self.beats_incumbent(node.lower_bound):
                continue
            yield node
            if self._is_nearly_whole(node) or taken % _ROUND_EVERY == 0:
                self.try_rounding(node)
            free = self.problem.is_integer & node.box.free
            if free.any() and self.beats_incumbent(node.lower_bound):
                x = node.point.x
                n = int(np.argmax(np.where(free, np.abs(x - np.round(x)), -1)))
                for half in node.box.halves(n, x[n]):
                    self._add_node(node.nlp, half, node.point.cost, hint=x)

        if self._queue:
            gave_up = NlpResult(Status.LIMIT, f"the search took more than {MAX_NODES} nodes")
            lowest, *_ = self._queue[0]
            self._failures.append(FailedNode(lowest, gave_up, "the remaining ranges"))

    @property
    def failures(self) -> list[FailedNode]:
        """The last search's nodes that could not be solved, and that may hold a better policy."""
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
        if self.beats_incumbent(point.cost):
            self.incumbent = SolvedNode(nlp, box, point)
            self.problem.progress.objective = self.problem.sign * point.cost

    def _forget_nodes(self) -> None:
        self._failures: list[FailedNode] = []
        self._queue: list[tuple[float, int, SolvedNode]] = []  # a heap, by lower bound
        self._splits_on_failure = 0

    def _is_nearly_whole(self, node: SolvedNode) -> bool:
        """Return whether rounding would hardly move a node's integers, or hardly change its cost.

        Where the cost is flat in an integer, no branch would ever bring it to a whole number.
        """
        point = node.point
        distance = np.abs(point.x - np.round(point.x)) * self.problem.is_integer
        rounding_cost = np.abs(point.gradient * distance) + np.abs(point.curvature * distance**2)
        return bool(((distance < NEARLY_INTEGER) | (rounding_cost < node.tie)).all())

    def _add_node(self, nlp: CaseNlp, ranges: Box, floor: float, hint: Array | None = None) -> None:
        """Solve a node's relaxation and queue the node, unless it is empty.

        `floor` is its parent's bound. If the relaxation fails, as that of `x**n` does for a
        negative x, the node is split.
        """
        box = nlp.tighten(ranges)
        if box is None:
            return
        result = self.relaxations.solve(nlp, box, hint)
        free = self.problem.is_integer & box.free
        if result.point is not None:
            node = SolvedNode(nlp, box, result.point)
            heapq.heappush(self._queue, (result.point.cost, next(self._tie_breaker), node))
        elif result.status == Status.INFEASIBLE:
            return
        elif free.any() and self._splits_on_failure < _MAX_SPLITS_ON_FAILURE:
            self._splits_on_failure += 1
            n = int(np.argmax(free))
            for half in box.halves(n, max(box.typical[n], 2 * box.lower[n])):
                self._add_node(nlp, half, floor)
        else:
            self._record_failure(nlp, box, floor, result)

    def _record_failure(self, nlp: CaseNlp, box: Box, bound: float, result: NlpResult) -> None:
        """Note a node that could not be solved. `bound` is a lower bound on its cost."""
        parts = [self.problem.disjuncts[position].name for position in nlp.case]
        parts += [
            f"{self.problem.label(index)} from {box.lower[index]:g} to {box.upper[index]:g}"
            for index in np.flatnonzero(self.problem.is_integer).tolist()
        ]
        self._failures.append(FailedNode(bound, result, ", ".join(parts) or "the model"))
