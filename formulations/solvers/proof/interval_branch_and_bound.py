"""Interval branch and bound, over every case and every variable at once.

The search keeps a list of boxes that may hold a policy which beats the incumbent, the best policy
known. In each round it bounds the most promising boxes, drops those that cannot beat the incumbent,
and bisects the rest. An empty list proves the incumbent optimal or, if there is none, the model
infeasible. IPOPT is started from promising points, to find better incumbents.

The proof needs no convexity, since `bounding.py` gives bounds that hold for every point of a box.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.enumeration.kkt_polish import descend_with_integers_relaxed, polish
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import MAX_CASES, CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.bounding import BoxBounds, CostBounder, relative_to_largest
from formulations.solvers.proof.interval_arithmetic import Interval
from formulations.solvers.proof.tape import UnsupportedByIntervals
from formulations.solvers.tolerances import (
    FARTHEST,
    IMPROVEMENT,
    OVERFLOWING,
    PRICED_GAP,
    PROOF_GAP,
    TARGET_GAP,
    THINNEST_BOX,
)

_MIN_BOXES_PER_ROUND = 140  # with fewer, a round's time would go to NumPy's overhead
_MAX_NUMBERS = 200_000  # in a round's largest array; more would not fit the processor's cache
_MAX_OPEN_BOXES = 400_000
_MAX_VARIABLES = 200  # with more, the gradients of even a few boxes are too large an array
_PRICED_ROUNDS = 40  # for so long, an item under shared limits goes on from PROOF_GAP to PRICED_GAP
_FIRST_INFEASIBLE_START = 25  # in rounds; the papers' models are proven sooner
_ROUNDS_BEYOND = 8  # of the search beyond the box
_POINT_WIDTH = 1e-9  # as `_widths` measures
_SMALLEST_UNIT = 1e-8  # FARTHEST divided by less would overflow


@dataclass(frozen=True)
class _BoxList:
    """A list of boxes that can be indexed and joined. The last axis of each array is the box."""

    ends: Interval  # the range of each free variable
    cases: Index  # positions in CostBounder.cases
    lower_bounds: Array  # on the cost
    priorities: Array  # of each free variable; the one with the highest is bisected next

    def __len__(self) -> int:
        return self.cases.size

    def __getitem__(self, which: Mask | Index) -> "_BoxList":
        return _BoxList(*(array[..., which] for array in vars(self).values()))

    def __add__(self, other: "_BoxList") -> "_BoxList":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _BoxList(*(np.concatenate(pair, axis=-1) for pair in pairs))


class IntervalBranchAndBound:
    """A search that can be run for a while, be told what another solver has found, and go on.

    Logical and SOS constraints are left out, which keeps the bounds valid. With those, another
    solver must supply the first incumbent. Raises UnsupportedByIntervals for a model that interval
    arithmetic cannot bound.
    """

    def __init__(self, problem: Problem, box: Box, incumbent: SearchResult | None = None) -> None:
        case_count = len(problem.possible_cases())
        if case_count > MAX_CASES or box.free.sum() > _MAX_VARIABLES:
            raise UnsupportedByIntervals("too many cases or variables")
        self._problem = problem
        self._box = box
        self._bounder = CostBounder(problem, box)
        self._unit = np.maximum(box.unit[self._bounder.free, None], _SMALLEST_UNIT)
        self._batch_size = max(_MAX_NUMBERS // self._bounder.numbers_per_box, 8)
        self._open = self._in_each_case(box)
        self._thin = self._open[np.zeros(0, dtype=int)]  # open too, but too thin to bisect
        self._rounds = 0
        self._next_infeasible_start = _FIRST_INFEASIBLE_START
        self.incumbent: SearchResult | None = None
        self._cutoff = np.inf  # a box whose lower bound reaches this is dropped
        self._proving_bound = np.inf  # a slightly lower bound, which still proves the incumbent
        self.offer(incumbent)
        self._has_left_box = False  # a later incumbent lies at the edge, or beyond it

    @property
    def lower_bound(self) -> float:
        """The lower bound on the cost of every policy in the box. It is inf if none is feasible."""
        of_open = self._open.lower_bounds.min(initial=self._cutoff)
        return min(of_open, self._thin.lower_bounds.min(initial=np.inf))

    @property
    def bound(self) -> float | None:
        """The lower bound in terms of the objective, or None if there is none yet."""
        return self._problem.sign * float(self.lower_bound) if self.lower_bound > -np.inf else None

    @property
    def is_open(self) -> bool:
        """Whether a gap remains that more work within this box could close."""
        return not (self.is_closed or self.has_pole or self._has_left_box)

    @property
    def is_closed(self) -> bool:
        """Whether the incumbent is proven optimal or, if there is none, the model infeasible."""
        return self.lower_bound >= self._proving_bound

    @property
    def has_pole(self) -> bool:
        """Whether the cost has no lower bound in some box that is too thin to bisect."""
        return bool((self._thin.lower_bounds == -np.inf).any())

    @property
    def can_continue(self) -> bool:
        """Whether another round is possible, and could be of use."""
        wants_smaller_gap = self._problem.is_priced and self._rounds < _PRICED_ROUNDS
        is_worthwhile = self.is_open or (wants_smaller_gap and self.is_closed)
        return is_worthwhile and 0 < len(self._open) < _MAX_OPEN_BOXES

    def run(self, deadline: float, rounds: float = np.inf) -> None:
        """Go on until the search ends, the deadline passes, or so many more rounds are done."""
        last = self._rounds + rounds
        while self.can_continue and self._rounds < last and time.monotonic() < deadline:
            self._run_round(deadline)
            self._problem.progress.bound = self._problem.sign * self.lower_bound

    def look_beyond_box(self, deadline: float) -> SearchResult | None:
        """Search briefly outside the box, as far as doubles reach, and return any better policy.

        Call it last. It proves nothing, since so far out the bounds often overflow.
        """
        inside, known = self._box, self.incumbent
        # The proof has settled the boxes that are left inside, so they are dropped.
        self._open = self._open[self._open.lower_bounds < self._proving_bound]
        rest = inside.widened(1.0, FARTHEST)
        for index in np.flatnonzero(inside.has_artificial_bound).tolist():
            low, high = inside.lower[index], inside.upper[index]
            for ends in ((rest.lower[index], low), (high, rest.upper[index])):
                if ends[0] < ends[1]:
                    self._open += self._in_each_case(rest.with_range(index, *ends))
            rest = rest.with_range(index, low, high)
        self._next_infeasible_start = self._rounds + _ROUNDS_BEYOND + 1
        self._batch_size = min(self._batch_size, 2 * _MIN_BOXES_PER_ROUND)
        for _ in range(_ROUNDS_BEYOND):
            if self.can_continue and time.monotonic() < deadline:
                self._run_round(deadline)
        if self.can_continue and time.monotonic() < deadline:
            self._try_single_moves(deadline)
        return None if self.incumbent is known else self.incumbent

    def _try_single_moves(self, deadline: float) -> None:
        """Start IPOPT from the incumbent, with one variable moved into an open box outside.

        A box's centre seldom satisfies an equation, but the incumbent does.
        """
        free, boxes = self._bounder.free, self._open
        middles = self._middles(boxes.ends)
        known = self.incumbent.x if self.incumbent else None
        start = (self._bounder.typical if known is None else known)[free, None]
        is_outside = (middles < self._box.lower[free, None]) | (
            middles > self._box.upper[free, None]
        )
        for variable in np.flatnonzero(is_outside.any(axis=1)):
            if self.can_continue and time.monotonic() < deadline:
                cases = boxes.cases[is_outside[variable]]
                points = np.tile(start, cases.size)
                points[variable] = middles[variable, is_outside[variable]]
                self._try_cheapest(cases, points, self._bounder.costs_at(points, cases), deadline)

    def offer(self, policy: SearchResult | None) -> None:
        """Make a policy the incumbent, if it is better by more than rounding noise."""
        if policy is None or policy.objective is None:
            return
        scale = self._problem.gap_scale(policy.objective)
        surely = self._bounder.highest_cost_of(policy) - TARGET_GAP * scale
        cost = max(self._problem.sign * policy.objective, surely)
        cutoff = cost - (PRICED_GAP if self._problem.is_priced else TARGET_GAP) * scale
        if cutoff < self._cutoff - IMPROVEMENT * scale:
            self.incumbent = policy
            self._cutoff = cutoff
            self._proving_bound = cost - 0.99 * PROOF_GAP * scale  # safely inside the gap
            self._bounder.use_multipliers_of(policy)
            self._has_left_box = policy.x is not None and not self._box.has_room_around(policy.x)
            self._problem.progress.objective = policy.objective

    def open_cases(self) -> Iterator[tuple[CaseKey, Box]]:
        """Yield each case that may hold a better policy, with the smallest box around such ones.

        The case with the lowest bound comes first.
        """
        boxes = self._open + self._thin
        boxes = boxes[boxes.lower_bounds < self._proving_bound]
        for case in dict.fromkeys(boxes.cases[np.argsort(boxes.lower_bounds)].tolist()):
            lows, highs = boxes.ends[..., boxes.cases == case]
            lower, upper = self._full_point(lows.min(axis=1)), self._full_point(highs.max(axis=1))
            typical = np.clip(self._box.typical, lower, upper)
            hull = replace(self._box, lower=lower, upper=upper, typical=typical)
            yield self._bounder.cases[case], hull

    def raise_lower_bound(self, case: CaseKey, lower_bound: float) -> None:
        """Accept another solver's bound on the cost within the box that `open_cases` has given."""
        position = self._bounder.cases.index(case)
        for boxes in (self._open, self._thin):
            covered = (boxes.cases == position) & (boxes.lower_bounds < self._proving_bound)
            boxes.lower_bounds[covered] = np.maximum(boxes.lower_bounds[covered], lower_bound)

    def _in_each_case(self, box: Box) -> _BoxList:
        """Return a box once for each case. An empty one is left out."""
        ends = self._bounder.ranges_in_each_case(box)
        is_empty = (ends[0] > ends[1]).any(axis=0) | (box.lower > box.upper).any()
        return _BoxList(ends, np.arange(is_empty.size), self._bounder.floors, self._widths(ends))[
            ~is_empty
        ]

    def _run_round(self, deadline: float) -> None:
        """Bound a batch of boxes, look for a better incumbent, and bisect the boxes that remain."""
        self._rounds += 1
        boxes, postponed = self._next_batch()
        middles = self._middles(boxes.ends)
        bounds = self._bounder.bound(boxes.ends, boxes.cases, middles, self._cutoff)
        lower_bounds = np.fmax(bounds.lower_bounds, boxes.lower_bounds)
        self._try_best_centre(boxes.cases, bounds, lower_bounds, deadline)

        # Bisect where the smear is large and contraction did little, and favour wide ranges.
        before, after = self._widths(boxes.ends), self._widths(bounds.contracted)
        priorities = bounds.smear * np.fmin(after / before, 1) + relative_to_largest(after) / 4
        boxes = _BoxList(bounds.contracted, boxes.cases, lower_bounds, priorities)
        is_kept = lower_bounds < self._cutoff
        is_thin = before.max(axis=0, initial=0) <= THINNEST_BOX
        self._thin += boxes[is_kept & is_thin]
        halves = self._bisected(boxes[is_kept & ~is_thin])
        self._open = halves + postponed if postponed else halves
        if self.has_pole:  # a logarithm falls so slowly that only a point very near 0 shows it
            poles = self._thin[self._thin.lower_bounds == -np.inf]
            self._try_local_solve(poles.cases[0], np.clip(1e-300, *poles.ends[..., 0]), deadline)

    def _next_batch(self) -> tuple[_BoxList, _BoxList | None]:
        """Return the open boxes with the lowest bounds, and the rest.

        If there are only a few, they are bisected until they fill a round.
        """
        boxes, postponed = self._open, None
        if len(boxes) > self._batch_size:
            order = np.argpartition(boxes.lower_bounds, self._batch_size)
            postponed = boxes[order[self._batch_size :]]
            boxes = boxes[order[: self._batch_size]]
        while len(boxes) < min(_MIN_BOXES_PER_ROUND, self._batch_size // 2):
            halves = self._bisected(boxes)
            if len(halves) == len(boxes):
                break
            boxes = halves
        return boxes, postponed

    def _try_best_centre(
        self, cases: Index, bounds: BoxBounds, lower_bounds: Array, deadline: float
    ) -> None:
        """Start IPOPT from the cheapest feasible centre, if that is below the cutoff.

        A centre seldom satisfies an equation. So, ever more rarely, IPOPT starts from the centre of
        the box with the lowest bound, feasible or not. It always does if that box is all but a
        point, as a pack makes it.
        """
        is_due = self._rounds >= self._next_infeasible_start and lower_bounds.min() < self._cutoff
        best = np.argmin(lower_bounds)
        is_pinned = (self._widths(bounds.contracted[..., [best]]) < _POINT_WIDTH).all()
        is_pinned &= lower_bounds[best] < self._cutoff
        if bounds.centre_costs.min() < self._cutoff:
            self._try_cheapest(cases, bounds.centres, bounds.centre_costs, deadline)
        elif is_due or is_pinned:
            self._try_local_solve(cases[best], bounds.centres[:, best], deadline)
        if is_due:
            self._next_infeasible_start += self._rounds // 5

    def _try_cheapest(self, cases: Index, points: Array, costs: Array, deadline: float) -> None:
        """Start IPOPT from the cheapest of some points, if that is below the cutoff.

        Near overflow the derivatives have no value, so there a milder gain serves better.
        """
        if (better := np.flatnonzero(costs < self._cutoff)).size:
            best = better[np.argmin(np.where(costs > -OVERFLOWING, costs, -costs)[better])]
            self._try_local_solve(cases[best], points[:, best], deadline)

    def _try_local_solve(self, case: int, start: Array, deadline: float) -> None:
        """Offer the policies that IPOPT reaches from these values of the free variables.

        It may move the integers before rounding the first time, and keeps them the second time.
        """
        problem, key, x = self._problem, self._bounder.cases[case], self._full_point(start)
        solver = Ipopt({}, deadline=deadline)
        if problem.has_logic or problem.sos_constraints:  # only the incumbent is known to meet them
            if (known := self.incumbent) and known.x is not None and known.case is not None:
                x = np.where(problem.in_logic_or_sos, known.x, x)
                moved = polish(problem, solver, known.case, x)
                self.offer(moved and replace(moved, booleans=known.booleans))
            return
        has_integers = self._bounder.is_integer.any()
        if has_integers and (relaxed := descend_with_integers_relaxed(problem, solver, key, x)):
            self.offer(polish(problem, solver, key, relaxed.x))
        self.offer(polish(problem, solver, key, x))

    def _bisected(self, boxes: _BoxList) -> _BoxList:
        """Return the two halves of each box, or the box itself if it is too thin to have any."""
        is_divisible = self._widths(boxes.ends) > THINNEST_BOX
        split = np.flatnonzero(is_divisible.any(axis=0))
        if not split.size:
            return boxes
        variables = np.argmax(np.where(is_divisible, boxes.priorities, -1), axis=0)[split]
        cuts = self._middles(boxes.ends)[variables, split]
        is_integer = self._bounder.is_integer[variables, 0]
        integer_cuts = np.minimum(np.floor(cuts), boxes.ends[1, variables, split] - 1)
        cuts = np.where(is_integer, integer_cuts, cuts)
        # Each lower half takes the place of its box, and the upper halves are appended.
        halves = boxes + boxes[split]
        appended = len(boxes) + np.arange(split.size)
        halves.ends[1, variables, split] = cuts
        halves.ends[0, variables, appended] = cuts + is_integer
        halves.priorities[variables, [split, appended]] /= 3  # so that the others get their turn
        return halves

    def _middles(self, ends: Interval) -> Array:
        """Return the middle of each range, on the scale that `_widths` uses."""
        low, high = ends
        in_asinh = self._unit * np.sinh(np.add(*np.arcsinh(ends / self._unit)) / 2)
        middles = np.where(low > 0, np.sqrt(low) * np.sqrt(high), in_asinh)
        return np.minimum(np.maximum(middles, low), high)

    def _widths(self, ends: Interval) -> Array:
        """Return the width of each range: in logarithms if it is positive, and else in asinh.

        asinh is linear near 0 and logarithmic far out, so both measure orders of magnitude.
        """
        scaled = np.where(ends[0] > 0, np.log(ends), np.arcsinh(ends / self._unit))
        return scaled[1] - scaled[0]

    def _full_point(self, free_values: Array) -> Array:
        """Return the values of all variables, given those of the free ones."""
        x = self._bounder.typical.copy()
        x[self._bounder.free] = free_values
        return x
