"""What all steps of the search share: the programs, the ranges searched, and the incumbents."""

import math

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.array_search.newton import Boxes, Points, evaluate
from formulations.solvers.array_search.programs import Programs
from formulations.solvers.tolerances import (
    ARRAY_GAP,
    NEAR_SPAN,
    NEARLY_ZERO,
    PRICED_GAP,
    ROUNDING,
    TARGET_GAP,
)

CHUNK = 6000  # boxes at a time: enough to outweigh NumPy's overhead, and few enough for the cache
_NEAREST_ZERO = 1e-30  # of its typical size: where the case of a variable's 0 takes over


class SearchState:
    """The search of some items, as far as it has come. The last axis of each array is the item.

    Args:
        programs: Those of all items.
        typical: The typical value of each coordinate's variable.
        covered: The two corners of a box that every proof must include, where they are finite.
        is_given_up: The items that are given up from the start.

    Attributes:
        cost, program, y, multipliers: Each item's incumbent. Without one, its cost is infinite.
        cutoff: No box that has been dropped holds a policy that costs less than this.
        runs_away: Whether the incumbent lies where following a falling cost outward has ended.
        is_given_up: The items that the search has given up.
    """

    def __init__(
        self, programs: Programs, typical: Array, covered: Array, is_given_up: Mask
    ) -> None:
        self.programs, self.form, self.is_given_up = programs, programs.form, is_given_up
        form, count = programs.form, len(is_given_up)
        self.typical = np.where(form.is_logarithmic, np.log(typical), typical)
        self._unit = np.where(form.is_logarithmic, 0, np.abs(typical))
        self._covered = np.where(np.isinf(covered), np.nan, covered)
        self._usual_cost = np.full(count, np.nan)
        self.cost, self.cutoff = np.full((2, count), np.inf)
        self.program = np.full(count, -1)
        self.y = self.typical.copy()
        self.multipliers = np.zeros((len(typical) + len(form.rows) + form.sum_count, count))
        self.runs_away = np.zeros(count, dtype=bool)

    # The ranges.

    def boxes(self, programs: Index, span: float, around: Array) -> Boxes:
        """Return a box for each of these programs, with its item's entry of `around` as the point.

        On a side that the program leaves open, the box reaches `span` times beyond 1, the typical
        value, the other side, and that point.
        """
        form, items = self.form, self.programs.item[programs]
        bounds, point = self.programs.bounds.take(programs, -1), around.take(items, -1)
        is_open = np.isinf(bounds)
        known = [self.typical.take(items, -1), point, *np.where(is_open, 0, bounds)]
        low, high = np.min(known, axis=0).clip(max=0), np.max(known, axis=0).clip(min=0)
        below = np.log(np.maximum(form.may_be_zero / _NEAREST_ZERO, span))
        widest = np.maximum(np.maximum(high, -low), 1) * span
        far = np.where(form.is_logarithmic, [low - below, high + math.log(span)], [-widest, widest])
        outer = np.fmin(far[0], self._covered[0]), np.fmax(far[1], self._covered[1])
        ends, rounded = np.where(is_open, outer, bounds), np.array([point, point])
        form.round_inward(ends)
        form.round_inward(rounded)
        y = np.minimum(np.maximum(rounded[1], ends[0]), ends[1])
        ends = np.where(self.programs.matters.take(programs, -1), ends, y)
        multipliers = np.zeros((len(self.multipliers), len(items)))
        moved = np.full(len(items), np.inf)
        return Boxes(programs, ends, y, multipliers, self._unit.take(items, -1), moved)

    def incumbent_boxes(self, items: Index, span: float) -> tuple[Programs, Boxes]:
        """Return the programs of these items' incumbents, and boxes that have those as points."""
        boxes = self.boxes(self.program[items], span, self.typical)
        boxes.y, boxes.multipliers = self.y.take(items, -1), self.multipliers.take(items, -1)
        room = np.log(NEAR_SPAN) * boxes.sizes * self.programs.matters.take(boxes.program, -1)
        wider = np.minimum(boxes.ends[0], boxes.y - room), np.maximum(boxes.ends[1], boxes.y + room)
        programs = self.programs.take(boxes.program)
        boxes.ends = np.where(np.isinf(programs.bounds), wider, boxes.ends)
        return programs, boxes

    def lies_beyond(self, items: Index, y: Array, centre: Array, span: float) -> Mask:
        """Return where `y` is `span` times beyond `centre`, on an open side of an incumbent's case.

        `y` has an entry for each of `items`, and `centre` for all items.
        """
        form, bounds = self.form, self.programs.bounds.take(self.program[items], -1)
        centre = centre.take(items, -1)
        size = np.maximum(np.abs(centre), np.maximum(self._unit.take(items, -1), 1))
        distance = np.where(form.is_logarithmic, (y - centre) / math.log(span), y / size / span)
        is_below = (distance < -1) & np.isinf(bounds[0]) & ~form.ends_at_zero
        return (is_below | ((distance > 1) & np.isinf(bounds[1]))).any(axis=0)

    def far_incumbents(self, items: Index, centre: Array, span: float) -> Index:
        """Return the items whose best policy is far from a centre, as `lies_beyond` measures it.

        Items that have no policy, are given up, or seem unbounded are left out.
        """
        items = self.with_ordinary_incumbent(items)
        return items[self.lies_beyond(items, self.y.take(items, -1), centre, span)]

    # The incumbents.

    def with_ordinary_incumbent(self, items: Index) -> Index:
        """Return the items that have a policy, are not given up, and do not seem unbounded."""
        return items[(self.program[items] >= 0) & ~self.runs_away[items] & ~self.is_given_up[items]]

    def visit(self, programs: Programs, boxes: Boxes) -> Points:
        """Evaluate the boxes' points, and keep each that is feasible and beats its incumbent."""
        points = evaluate(programs, boxes.y)
        cost, noise = points.cost, ROUNDING * points.size
        better = np.flatnonzero(points.is_feasible & (cost + noise < self.cost[programs.item]))
        if better.size:
            items = programs.item[better]
            np.minimum.at(self.cost, items, cost[better])
            tied = better[cost[better] - noise[better] <= self.cost[items]]
            self.keep(tied[::-1], boxes, points)  # reversed, so that the first case wins a tie
        return points

    def keep(self, chosen: Index, boxes: Boxes, points: Points) -> None:
        """Make the points at these positions incumbents, and set the cutoffs a gap below them."""
        items = self.programs.item[boxes.program[chosen]]
        cost, size = points.cost[chosen], points.size[chosen]
        self.cost[items], self.program[items] = cost, boxes.program[chosen]
        self.y[:, items] = boxes.y[:, chosen]
        self.multipliers[:, items] = boxes.multipliers[:, chosen]
        self.runs_away[items] = False
        # Where the terms cancel, rounding allows no smaller gap. Near 0, no relative gap closes.
        usual = self._usual_cost[items] = np.fmax(self._usual_cost[items], np.minimum(size, 1))
        gap = np.minimum(ARRAY_GAP * np.maximum(np.abs(cost), size / 10), TARGET_GAP * np.abs(cost))
        gap = np.where(np.abs(cost) > NEARLY_ZERO * usual, gap, PRICED_GAP * usual + 1e-200)
        self.cutoff[items] = np.minimum(self.cutoff[items], cost - gap)
