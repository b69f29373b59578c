"""Branch and bound on a decision `z` that all rows of a group share, for all groups at once.

Each row is charged an equal part of its group's common cost. Let `f_i(z)` be row i's least cost
at a given `z`. The rows are then separate, and the group's cost is the sum of the `f_i(z)`.

**The bound** on an interval is a Lagrangian decomposition. Each row chooses its own `z` there, and
pays a price `p_i` for it. If the prices add up to 0, then at any one `z` they cancel, so

    sum_i f_i(z)  >=  sum_i  min over the interval of  f_i(z_i) + p_i z_i

That holds for any such prices. These are chosen to give each row's secant over the interval the
same slope, so that the rows agree on `z`. The error then falls with the square of the width.

**A round** splits each interval that is left, solves the rows at the new ends for incumbents and
secants, and bounds the parts. Each step is one pricing problem, of all rows and intervals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from formulations.closed_form.batches import Batch, blocks_of
from formulations.modeling.types import Array, Index, Mask
from formulations.shared_limits.pricing import PricingProblem, PricingSolver, UsageBounds
from formulations.solvers.clock import Progress
from formulations.solvers.tolerances import PROOF_GAP

_FIRST_PARTS, _PARTS = 16, 6  # of an interval, in the first round and in the others
_MAX_ROUNDS = 16  # by then an interval is as narrow as rounding allows
_MAX_INTERVALS = 3000  # of one group in one round
_GAP = PROOF_GAP / 10
_ROWS_AT_A_TIME = 200_000
_STEEPEST = 10  # the most that a row pays for `z`, in times its cost. A jump has a steeper secant
_POLISH_STEPS = (1e-3, 1e-5)  # relative


class Fits(NamedTuple):
    """The only values of a group's `z` that are worth trying."""

    values: Array  # in order
    bound: float  # on the group's cost at any other


@dataclass
class _Intervals(Batch):
    group: Index
    low: Array
    high: Array
    bound: Array  # on the group's cost


class CommonSearch:
    """The search for some groups, whose items are numbered as `solve_pricing` numbers them.

    Its first usage is `z`, and its second, if there is one, is the common cost.

    Args:
        solve_pricing: Solves and proves items at given prices, within given usage bounds.
        groups: The items of each group.
        has_cost: Whether there is a common cost.
        deadline: When to raise OutOfTime, by time.monotonic().

    Attributes:
        cost, z: Each group's incumbent. Without one, the cost is infinite.
        bound: For each group, a cost that no `z` can beat.
    """

    def __init__(
        self,
        solve_pricing: PricingSolver[Any],
        groups: Sequence[Index],
        has_cost: bool,
        deadline: float,
    ) -> None:
        self._solve_pricing, self._has_cost, self._deadline = solve_pricing, has_cost, deadline
        self._items, self._sizes = np.concatenate(groups), np.array(list(map(len, groups)))
        self.cost, self.bound = np.full(len(groups), np.inf), np.full(len(groups), -np.inf)
        self.z = np.full(len(groups), np.nan)

    def problem(
        self, group: Index, low: Array, high: Array, prices: Array | float = 0
    ) -> PricingProblem:
        """Return the pricing problem of these groups' rows, each with `z` from `low` to `high`."""
        sizes = self._sizes[group]
        shape = sizes.sum(), 1 + self._has_cost
        bounds, charges = UsageBounds.unlimited(*shape), np.empty(shape)
        bounds.lower[:, 0], bounds.upper[:, 0] = low.repeat(sizes), high.repeat(sizes)
        charges[:, 0], charges[:, 1:] = prices, 1 / sizes.repeat(sizes)[:, None]
        items = self._items[_runs(_starts(self._sizes)[group], sizes)]
        return PricingProblem(items, charges, bounds, self._deadline, prove=True)

    def run(
        self, groups: Index, low: float, high: float, fits: Mapping[int, Fits], progress: Progress
    ) -> None:
        """Search these groups over a range, and keep `progress` up to date, in costs.

        `fits` is for the groups whose `z` can take only isolated values.
        """
        ends = np.full(len(groups), low), np.full(len(groups), high)
        left = _Intervals(groups, *ends, self.bound[groups])
        dropped = np.full(len(self.cost), np.inf)  # the least bound of each group's other intervals
        dropped[list(fits)] = [each.bound for each in fits.values()]
        for parts in (_FIRST_PARTS, *[_PARTS] * _MAX_ROUNDS):
            left = self._split_and_bound(left, parts, fits)
            cutoff = self.cost - _GAP * np.abs(np.nan_to_num(self.cost))
            goes_on = (left.bound < cutoff[left.group]) & (left.low < left.high)
            goes_on &= np.bincount(left.group, goes_on)[left.group] * _PARTS <= _MAX_INTERVALS
            np.minimum.at(dropped, left.group[~goes_on], left.bound[~goes_on])
            left = left.take(np.flatnonzero(goes_on))
            self.bound[groups] = np.minimum(dropped, self.cost)[groups]
            np.minimum.at(self.bound, left.group, left.bound)
            progress.objective, progress.bound = self.cost[groups].sum(), self.bound[groups].sum()
            if not left.group.size:
                break
        solved = groups[np.isfinite(self.cost[groups]) & ~np.isin(groups, list(fits))]
        self._polish(solved, low, high)

    def _split_and_bound(
        self, whole: _Intervals, parts: int, fits: Mapping[int, Fits]
    ) -> _Intervals:
        """Return the parts of some intervals with their bounds, and improve the incumbents."""
        spaced = np.geomspace if (whole.low > 0).all() else np.linspace
        ends = spaced(whole.low, whole.high, parts + 1, axis=1)
        group, low, high = whole.group.repeat(parts), ends[:, :-1].ravel(), ends[:, 1:].ravel()
        at_ends = whole.group.repeat(parts + 1)
        costs = np.full(self._sizes[at_ends].sum(), np.inf)
        is_tried = ~np.isin(at_ends, list(fits))
        tried = self._try(at_ends[is_tried], ends.ravel()[is_tried])
        costs[is_tried.repeat(self._sizes[at_ends])] = tried

        # From here on, an array has an entry for each part, or for each row in each part.
        sizes, starts = self._sizes[group], _starts(self._sizes[group])
        first = _runs(_starts(self._sizes[at_ends]).reshape(ends.shape)[:, :-1].ravel(), sizes)
        at_low, at_high = costs[first], costs[first + sizes.repeat(sizes)]
        slopes = (at_high - at_low) / (high - low).repeat(sizes)
        steepest = _STEEPEST * np.abs(at_low) / np.maximum(high, -low).repeat(sizes)
        usable = np.where(np.isfinite(slopes), slopes.clip(-steepest, steepest), 0)
        prices = (np.add.reduceat(usable, starts) / sizes).repeat(sizes) - usable
        low, high, has_values = _narrowed(group, low, high, fits)
        bounds, own_z = np.full((2, len(prices)), np.inf)
        theirs = group[has_values], low[has_values], high[has_values]
        is_solved = has_values.repeat(sizes)
        _, bounds[is_solved], own_z[is_solved] = self._solve(*theirs, prices[is_solved])
        is_empty = np.maximum.reduceat(bounds, starts) == np.inf
        bound = np.where(is_empty, np.inf, np.add.reduceat(bounds, starts))
        result = _Intervals(group, low, high, np.fmax(bound, whole.bound.repeat(parts)))

        # An optimum may lie at a jump, or where the policies end. The row that has one finds it.
        by_steepness = np.lexsort((-np.fmin(np.abs(slopes), np.inf), starts.repeat(sizes)))
        trial = np.where(np.isin(group, list(fits)), low, own_z[by_steepness[starts]])
        is_new = (low <= trial) & (trial <= high) & (result.bound < self.cost[group])
        self._try(group[is_new], trial[is_new])
        return result

    def _polish(self, groups: Index, low: float, high: float) -> None:
        """Give the incumbents more digits than the gap does, by parabolic interpolation."""
        for fraction in _POLISH_STEPS:
            z, middle = self.z[groups], self.cost[groups]
            step = np.minimum(fraction * np.abs(z), np.minimum(z - low, high - z))
            both = np.tile(groups, 2)
            costs = self._try(both, np.concatenate([z - step, z + step]))
            before, after = np.add.reduceat(costs, _starts(self._sizes[both])).reshape(2, -1)
            move = step * (before - after) / (2 * (before - 2 * middle + after))
            self._try(
                groups[is_near := np.abs(move) < 10 * step], (z + move).clip(low, high)[is_near]
            )

    def _try(self, group: Index, z: Array) -> Array:
        """Solve groups at these values, keep any better incumbent, and return the rows' costs."""
        costs, _, _ = self._solve(group, z, z, np.zeros(self._sizes[group].sum()))
        totals = np.add.reduceat(costs, _starts(self._sizes[group]))
        better = np.flatnonzero(totals < self.cost[group])
        better = better[np.argsort(-totals[better])]  # so that a group's best is written last
        self.cost[group[better]], self.z[group[better]] = totals[better], z[better]
        return costs

    def _solve(self, group: Index, low: Array, high: Array, prices: Array) -> Array:
        """Return each row's priced cost, a proven bound on that, and its own `z`."""
        whole = self.problem(group, low, high, prices)
        found = np.empty((3, len(whole.items)))
        for at in blocks_of(np.arange(len(whole.items)), _ROWS_AT_A_TIME):
            part = whole.items[at], whole.prices[at], whole.bounds.take(at)
            result = self._solve_pricing(PricingProblem(*part, self._deadline, prove=True))
            found[0, at] = result.cost + (result.usage * whole.prices[at]).sum(axis=1)
            found[1, at] = np.where(result.proven, result.lower_bound, -np.inf)
            found[2, at] = np.where(np.isfinite(result.cost), result.usage[:, 0], np.nan)
        return found


def _narrowed(
    group: Index, low: Array, high: Array, fits: Mapping[int, Fits]
) -> tuple[Array, Array, Mask]:
    """Return the ends of some intervals, moved in to the values that fit, and which hold any."""
    low, high, has_values = low.copy(), high.copy(), np.ones(len(group), dtype=bool)
    for each, (values, _) in fits.items():
        own = group == each
        first, last = values.searchsorted(low[own]), values.searchsorted(high[own], "right") - 1
        has_values[own] = first <= last
        low[own], high[own] = values.take(first, mode="clip"), values[last]
    return low, high, has_values


def _starts(sizes: Index) -> Index:
    """Return where each of some runs starts, if they are laid end to end."""
    return np.cumsum(sizes) - sizes


def _runs(starts: Index, sizes: Index) -> Index:
    """Return the positions in some runs, one run after the other."""
    return np.arange(sizes.sum()) + (starts - _starts(sizes)).repeat(sizes)
