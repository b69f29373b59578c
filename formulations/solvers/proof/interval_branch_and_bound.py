"""Interval branch and bound, over every case and every variable at once.

The search keeps a list of boxes that may hold a policy which beats the incumbent, the best policy
known. In each round it bounds the most promising boxes, drops those that cannot beat the incumbent,
and bisects the rest. An empty list proves the incumbent optimal or, if there is none, the model
infeasible. IPOPT is started from promising points, to find better incumbents.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.enumeration.polishing import polish
from formulations.solvers.finding import Finding
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import MAX_CASES, Choice
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.bounding import Bounder, shares
from formulations.solvers.proof.interval_arithmetic import Interval
from formulations.solvers.proof.tape import Unsupported
from formulations.solvers.tolerances import ASKED_GAP, BETTER, PRICED_GAP, PROOF_GAP, THINNEST_BOX

_FEWEST_BOXES = 140  # in a round; with fewer, its time would go to NumPy's overhead
_MOST_NUMBERS = 200_000  # in a round's largest array; more would not fit the processor's cache
_MOST_BOXES = 400_000
_MOST_VARIABLES = 200  # with more, the gradients of even a few boxes are too large an array
_MOST_TIGHTENING = 40  # rounds, in which an item under shared limits may go on to PRICED_GAP
_FIRST_INFEASIBLE_START = 20  # rounds; the papers' models are proven sooner


@dataclass(frozen=True)
class _Boxes:
    """Boxes of policies. The last axis of each array is the box."""

    ends: Interval  # by variable
    cases: Index
    lowest: Array  # no policy in the box costs less
    priority: Array  # by variable; the highest is bisected next

    def __len__(self) -> int:
        return self.cases.size

    def __getitem__(self, which: Mask | Index) -> "_Boxes":
        return _Boxes(*(array[..., which] for array in vars(self).values()))

    def __add__(self, other: "_Boxes") -> "_Boxes":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Boxes(*(np.concatenate(pair, axis=-1) for pair in pairs))


class IntervalSearch:
    """A search that can be run for a while, be told what another solver found, and go on.

    Raises Unsupported for a model that interval arithmetic cannot bound.
    """

    def __init__(self, problem: Problem, box: Box, incumbent: Finding | None = None) -> None:
        is_small = 0 < len(problem.choices()) <= MAX_CASES and box.free.sum() <= _MOST_VARIABLES
        if not is_small or problem.has_logic or problem.special_sets:
            raise Unsupported("logic, or too many cases or variables")
        self._problem, self._box = problem, box
        self._bound = bound = Bounder(problem, box)
        self._unit = box.unit[bound.columns, None]
        self._batch = max(_MOST_NUMBERS // bound.numbers_a_box, 8)
        roots, count = bound.roots(), len(bound.choices)
        boxes = _Boxes(roots, np.arange(count), np.full(count, -np.inf), self._widths(roots))
        self._open = boxes[(roots[0] <= roots[1]).all(axis=0) & (box.lower <= box.upper).all()]
        self._thin = boxes[np.zeros(count, dtype=bool)]  # open too, but they cannot be bisected
        self._rounds, self._next_start = 0, _FIRST_INFEASIBLE_START
        self.incumbent: Finding | None = None
        self._cutoff = self._enough = np.inf
        self.offer(incumbent)

    @property
    def lower_bound(self) -> float:
        """On the cost of every policy in the box. It is inf if none is feasible."""
        return min(
            self._open.lowest.min(initial=self._cutoff), self._thin.lowest.min(initial=np.inf)
        )

    @property
    def is_closed(self) -> bool:
        return self.lower_bound >= self._enough

    @property
    def has_pole(self) -> bool:
        """Whether the cost has no lower bound in a box however thin."""
        return bool((self._thin.lowest == -np.inf).any())

    @property
    def can_go_on(self) -> bool:
        is_tightening = self._problem.is_priced and self._rounds < _MOST_TIGHTENING
        is_worthwhile = (is_tightening or not self.is_closed) and not self.has_pole
        return is_worthwhile and 0 < len(self._open) < _MOST_BOXES

    def offer(self, found: Finding | None) -> None:
        """Make a policy the incumbent, if it is better."""
        if found and found.x is not None and found.objective is not None:
            cost, size = self._problem.sign * found.objective, self._problem.size(found.objective)
            cutoff = cost - (PRICED_GAP if self._problem.is_priced else ASKED_GAP) * size
            if cutoff < self._cutoff - BETTER * size:
                self.incumbent = found
                self._cutoff, self._enough = cutoff, cost - 0.99 * PROOF_GAP * size
                self._bound.use_multipliers_of(found)

    def raise_bound(self, choice: Choice, lowest: float) -> None:
        """Take another solver's word that no policy in a case's remainder costs less."""
        for boxes in (self._open, self._thin):
            within = (boxes.cases == self._bound.choices.index(choice)) & (
                boxes.lowest < self._enough
            )
            boxes.lowest[within] = np.maximum(boxes.lowest[within], lowest)

    def remainders(self) -> Iterator[tuple[Choice, Box]]:
        """Each case that is not settled, with the smallest box around what is left of it."""
        left = self._open + self._thin
        left = left[left.lowest < self._enough]
        for case in dict.fromkeys(left.cases[np.argsort(left.lowest)].tolist()):
            ends = left.ends[..., left.cases == case]
            lower, upper = self._point(ends[0].min(axis=1)), self._point(ends[1].max(axis=1))
            typical = np.clip(self._box.typical, lower, upper)
            yield (
                self._bound.choices[case],
                replace(self._box, lower=lower, upper=upper, typical=typical),
            )

    def run(self, deadline: float, rounds: float = np.inf) -> None:
        last = self._rounds + rounds
        while self.can_go_on and self._rounds < last and time.monotonic() < deadline:
            self._round(deadline)

    def _round(self, deadline: float) -> None:
        self._rounds += 1
        boxes, later = self._open, None
        if len(boxes) > self._batch:
            order = np.argpartition(boxes.lowest, self._batch)
            boxes, later = boxes[order[: self._batch]], boxes[order[self._batch :]]
        count = 0
        while count < (count := len(boxes)) < min(_FEWEST_BOXES, self._batch // 2):
            boxes = self._bisected(boxes)
        found = self._bound(boxes.ends, boxes.cases, self._middles(boxes.ends), self._cutoff)
        lowest = np.fmax(found.lowest, boxes.lowest)

        # A centre seldom meets an equation, so now and then IPOPT starts from one that does not.
        is_due = self._rounds >= self._next_start and lowest.min() < self._cutoff
        if found.costs.min() < self._cutoff or is_due:
            best = np.argmin(found.costs if found.costs.min() < self._cutoff else lowest)
            self._descend(boxes.cases[best], found.centres[:, best], deadline)
            self._next_start += is_due * (self._rounds // 5)

        before, after = self._widths(boxes.ends), self._widths(found.boxes)
        priority = found.smear * np.fmin(after / before, 1) + shares(after) / 4
        boxes = _Boxes(found.boxes, boxes.cases, lowest, priority)
        kept, is_thin = lowest < self._cutoff, before.max(axis=0, initial=0) <= THINNEST_BOX
        self._thin += boxes[kept & is_thin]
        halves = self._bisected(boxes[kept & ~is_thin])
        self._open = halves + later if later else halves
        if self.has_pole:  # a logarithm falls so slowly that only a point far inside shows it
            pole = self._thin[self._thin.lowest == -np.inf]
            self._descend(pole.cases[0], np.clip(1e-300, *pole.ends[..., 0]), deadline)

    def _descend(self, case: int, start: Array, deadline: float) -> None:
        solver, choice = Ipopt({}, deadline=deadline), self._bound.choices[case]
        self.offer(polish(self._problem, solver, choice, self._point(start)))

    def _bisected(self, boxes: _Boxes) -> _Boxes:
        """The two halves of each box, or the box itself if it is too thin to have any."""
        divisible = self._widths(boxes.ends) > THINNEST_BOX
        if not (left := np.flatnonzero(divisible.any(axis=0))).size:
            return boxes
        columns = np.argmax(np.where(divisible, boxes.priority, -1), axis=0)[left]
        cuts, whole = self._middles(boxes.ends)[columns, left], self._bound.integer[columns, 0]
        cuts = np.where(whole, np.minimum(np.floor(cuts), boxes.ends[1, columns, left] - 1), cuts)
        halves, right = boxes + boxes[left], len(boxes) + np.arange(left.size)
        halves.ends[1, columns, left], halves.ends[0, columns, right] = cuts, cuts + whole
        halves.priority[columns, [left, right]] /= 3
        return halves

    def _middles(self, ends: Interval) -> Array:
        """In a wide range, the middle of its orders of magnitude."""
        magnitudes = self._unit * np.sinh(np.add(*np.arcsinh(ends / self._unit)) / 2)
        middles = np.where(ends[0] > 0, np.sqrt(ends[0] * ends[1]), magnitudes)
        return np.minimum(np.maximum(middles, ends[0]), ends[1])

    def _widths(self, ends: Interval) -> Array:
        """In orders of magnitude, as `_middles` measures them."""
        scaled = np.where(ends[0] > 0, np.log(ends), np.arcsinh(ends / self._unit))
        return scaled[1] - scaled[0]

    def _point(self, free: Array) -> Array:
        """The values of all variables, from those of the free ones."""
        x = self._bound.start.copy()
        x[self._bound.columns] = free
        return x
