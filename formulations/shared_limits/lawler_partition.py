"""A partition of each item's possible usages into cells, refined by Lawler's k-best method.

A cell is a range of usage of each limit. Solving the pricing problem within a cell, at the dual
prices, gives the cell's best policy and a lower bound on its priced cost. The cell's reduced cost
is the amount by which that bound exceeds the least bound among the item's cells. No solution that
uses the cell can cost less than the Lagrangian bound plus the reduced cost.

Where packs or lists leave an item a discrete choice, its policies are listed one by one, as in
Lawler's method: cut the best policy out of a cell, and solve the parts that are left. If another
policy lies right beside the best one, the usage is continuous there, and the cell stays a range.

Identical items are of one kind, and share their cells.
"""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.modeling.types import Array, Index, Mask
from formulations.shared_limits.column_generation import ColumnGeneration
from formulations.shared_limits.master_problem import ColumnPool
from formulations.shared_limits.multiple_choice_knapsack import KnapsackOptions
from formulations.shared_limits.pricing import P, PricingResult, UsageBounds, lagrangian_bound

_CUT_OUT = 1e-6  # of a policy's usage, on each side. Well above the solvers' feasibility tolerances
_ADJOINING = 5 * _CUT_OUT  # another policy this near shows that the usage is continuous
_OUTWARD_STEP = 5**0.5  # irrational, so that a border between cells does not fall on a pack


@dataclass
class UsageCells(Batch):
    """Some cells. The first axis of each array is the cell."""

    axis = 0

    kind: Index  # of the items that the cell belongs to
    lower: Array  # (cells, limits): the cell's range of usage
    upper: Array
    cost: Array  # of its best policy at the dual prices. Infinite if the solver found none
    usage: Array  # (cells, limits), of that policy
    source: Index  # of that policy, as in a ColumnPool
    # (cells, cuts): a lower bound on the priced cost at each of the partition's `cut_prices`, or
    # -inf if none is known. The first is at the dual prices, and +inf there marks an empty cell.
    cost_bounds: Array
    limits_tested: Index  # how many of the limits, in order, have been tested for discrete usage
    is_fixed: Mask  # (cells, limits): every policy in the cell has the same usage of that limit

    @property
    def bounds(self) -> UsageBounds:
        return UsageBounds(self.lower, self.upper)

    @property
    def columns(self) -> ColumnPool:
        """The cells' best policies, as a pool with one slot. There must be a cell for each item."""
        usage = np.where(np.isfinite(self.cost), self.usage.T, 0)
        return ColumnPool(self.cost[:, None], usage[:, :, None], self.source[:, None])

    def narrowed(self, limits: Index, lower: Array, upper: Array) -> "UsageCells":
        """Return a copy in which cell `i` also keeps its usage of `limits[i]` within a range."""
        each = np.arange(self.kind.size)
        cells = self.take(each)
        cells.lower[each, limits] = np.maximum(self.lower[each, limits], lower)
        cells.upper[each, limits] = np.minimum(self.upper[each, limits], upper)
        return cells


class UsagePartition(Generic[P]):
    """The cells of all items. Methods refer to a cell by its position in `cells`.

    `kinds` gives each item's kind, and `prices` are the dual prices. At first each kind has one
    cell, `caps`, of shape (limits,). With `prove`, only bounds from a global search are accepted.
    """

    def __init__(
        self,
        generation: ColumnGeneration[P],
        kinds: Index,
        prices: Array,
        caps: UsageBounds,
        prove: bool,
    ) -> None:
        self._generation = generation
        self._prove = prove
        # For each kind: the item that is solved on behalf of all, and how many there are.
        _, self.representatives, self.item_counts = np.unique(
            kinds, return_index=True, return_counts=True
        )
        self.kind_count = count = self.representatives.size
        self.cut_prices = prices[None]  # (cuts, limits). The first are the dual prices
        self.typical_usage = generation.scales.usage / kinds.size  # of one item
        shape = count, prices.size
        whole = UsageCells(
            kind=np.arange(count),
            lower=np.full(shape, caps.lower),
            upper=np.full(shape, caps.upper),
            cost=np.zeros(count),
            usage=np.zeros(shape),
            source=np.zeros(count, dtype=int),
            cost_bounds=np.full((count, 1), -np.inf),
            limits_tested=np.zeros(count, dtype=int),
            is_fixed=np.zeros(shape, dtype=bool),
        )
        self.cells = self._solve_new_cells(whole)
        self._best_usage = self.cells.usage.copy()  # of each kind's best policy of all

    def price_cells(self, cells: UsageCells, prices: Array) -> tuple[PricingResult[P], Index]:
        """Solve the pricing problem within each cell. Return the result, and its sources."""
        items = self.representatives[cells.kind]
        return self._generation.price_items(items, prices, cells.bounds, self._prove)

    def _solve_new_cells(self, cells: UsageCells) -> UsageCells:
        """Fill in the best policy and the bound of each new cell at the dual prices, in place.

        A new cell is a narrowed copy of its parent. The parent's bounds still hold, and are kept.
        """
        nonempty = np.flatnonzero((cells.lower <= cells.upper).all(axis=1))
        inherited = cells.cost_bounds[nonempty, 0]
        cells.cost_bounds[:, 0] = np.inf
        cells.cost = np.full(cells.kind.size, np.inf)
        cells.usage = np.clip(cells.usage, cells.lower, cells.upper)
        if nonempty.size:
            result, sources = self.price_cells(cells.take(nonempty), self.cut_prices[0])
            cells.cost_bounds[nonempty, 0] = np.maximum(result.lower_bound, inherited)
            cells.cost[nonempty] = result.cost
            cells.source[nonempty] = sources
            has_policy = np.isfinite(result.cost)
            cells.usage[nonempty[has_policy]] = result.usage[has_policy]
        return cells

    def _kind_bounds(self) -> Array:
        """Return the least bound among each kind's cells, at the dual prices."""
        least = np.full(self.kind_count, np.inf)
        np.minimum.at(least, self.cells.kind, self.cells.cost_bounds[:, 0])
        return least

    def lower_bound(self) -> float:
        """Return the Lagrangian bound at the dual prices, over the cells that are left."""
        totals = self._kind_bounds() * self.item_counts
        return lagrangian_bound(totals, self.cut_prices[0], self._generation.limits)

    def reduced_costs(self) -> Array:
        """Return, for each cell, the least that using it adds to `lower_bound()`."""
        with np.errstate(invalid="ignore"):
            return self.cells.cost_bounds[:, 0] - self._kind_bounds()[self.cells.kind]

    def cut_out_best_policies(self, positions: Index) -> None:
        """Take one step of Lawler's method in each of these cells, along its next untested limit.

        If no other policy adjoins the cell's best one, the cell shrinks to that policy's usage, and
        the rest of it becomes up to three new cells. Otherwise the cell stays as it is.
        """
        cells, count = self.cells.take(positions), positions.size
        limits = cells.limits_tested
        usage = cells.usage[np.arange(count), limits]
        size = np.where(usage == 0, self.typical_usage[limits], np.abs(usage))
        below, above = usage - _CUT_OUT * size, usage + _CUT_OUT * size

        # On the side away from the item's best policy of all, the rest is cut in two at `border`.
        # Both parts then yield a policy, so the number that are found doubles with each step.
        distance = usage - self._best_usage[cells.kind, limits]
        outward = np.where(np.abs(distance) > _ADJOINING * size, distance * _OUTWARD_STEP, 0)
        lower, upper = (side[np.arange(count), limits] for side in (cells.lower, cells.upper))
        border = usage + np.clip(outward, (lower - usage) / 2, (upper - usage) / 2)
        lowest = np.where(outward < 0, border, -np.inf)
        highest = np.where(outward > 0, border, np.inf)
        # The part beyond the border is empty where `outward` is 0.
        far_part = np.where(outward < 0, -np.inf, highest), np.where(outward > 0, np.inf, lowest)
        ranges = np.concatenate([(lowest, below), (above, highest), far_part], axis=1)
        parts = cells.take(np.tile(np.arange(count), 3))
        parts = self._solve_new_cells(parts.narrowed(parts.limits_tested, *ranges))

        is_nonempty = (parts.cost_bounds[:, 0] < np.inf).reshape(3, count)
        part_usage = parts.usage[np.arange(3 * count), parts.limits_tested].reshape(3, count)
        adjoins = is_nonempty & (np.abs(part_usage - usage) <= _ADJOINING * size)
        is_discrete = ~adjoins.any(axis=0)
        shrunk = positions[is_discrete], limits[is_discrete]
        self.cells.lower[shrunk] = below[is_discrete]
        self.cells.upper[shrunk] = above[is_discrete]
        self.cells.is_fixed[shrunk] = True
        self.cells.limits_tested[positions] += 1
        self.cells = self.cells.joined(parts.take(np.flatnonzero(is_nonempty & is_discrete)))

    def split(self, positions: Index, limits: Index, usages: Array) -> None:
        """Replace each of these cells by two halves, which meet at `usages[i]` of `limits[i]`."""
        infinite = np.full(positions.size, np.inf)
        ranges = np.concatenate([(-infinite, usages), (usages, infinite)], axis=1)
        halves = self.cells.take(np.tile(positions, 2)).narrowed(np.tile(limits, 2), *ranges)
        halves = self._solve_new_cells(halves)
        halves.limits_tested = halves.is_fixed.argmin(axis=1)  # test again from the first range
        self.cells.cost_bounds[positions, 0] = np.inf  # the parents count as empty from here on
        self.cells = self.cells.joined(halves)

    def drop_infeasible_cells(self) -> None:
        """Drop each cell that is empty, or that breaks a limit whatever the other items use."""
        limits, sizes = self._generation.limits, self._generation.scales.usage
        cells = self.cells.take(np.flatnonzero(self.cells.cost_bounds[:, 0] < np.inf))
        fits = np.ones(cells.kind.size, dtype=bool)
        # With all signs changed, a lower limit is an upper limit too.
        for cell_least, limit in ((cells.lower, limits.upper), (-cells.upper, -limits.lower)):
            kind_least = np.full((self.kind_count, limit.size), np.inf)
            np.minimum.at(kind_least, cells.kind, cell_least)
            with np.errstate(invalid="ignore"):
                slack = limit - self.item_counts @ kind_least + _CUT_OUT * sizes
                fits &= ~(cell_least - kind_least[cells.kind] > slack).any(axis=1)
        self.cells = cells.take(np.flatnonzero(fits))

    def add_cuts(self, prices: Array, positions: Index, bounds: Array) -> None:
        """Record a lower bound on the priced cost in each of these cells, at new prices."""
        new = np.full((self.cells.kind.size, 1), -np.inf)
        new[positions, 0] = np.where(bounds < np.inf, bounds, -np.inf)
        self.cells = replace(self.cells, cost_bounds=np.hstack([self.cells.cost_bounds, new]))
        self.cut_prices = np.vstack([self.cut_prices, prices])

    def knapsack_options(self, positions: Index) -> tuple[KnapsackOptions, Mask]:
        """Return these cells as options of a knapsack, and which cells have an option of their own.

        Those cells come first, in order. A kind with only one cell has nothing to choose. All such
        items are added up into one last option, so the MILP stays small however many there are.
        """
        cells = self.cells.take(positions)
        # What each cut says of the cost without prices, at the usage of the cell's best policy.
        costs = cells.cost_bounds - cells.usage @ self.cut_prices.T
        cuts = np.where(cells.is_fixed.all(axis=1, keepdims=True), 0, costs - costs[:, :1])
        down = np.minimum(np.where(cells.is_fixed, 0, cells.lower - cells.usage), 0)
        up = np.maximum(np.where(cells.is_fixed, 0, cells.upper - cells.usage), 0)
        is_own_option = np.bincount(cells.kind)[cells.kind] > 1
        merged_counts = self.item_counts[cells.kind[~is_own_option]]

        def by_option(by_cell: Array) -> Array:
            merged = (by_cell[~is_own_option].T * merged_counts).sum(axis=-1)
            return np.concatenate([by_cell[is_own_option], [merged]])

        kinds, labels = np.unique(cells.kind[is_own_option], return_inverse=True)
        options = KnapsackOptions(
            kind=np.append(labels, kinds.size),
            cost=by_option(costs[:, 0]),
            usage=by_option(cells.usage),
            move_bounds=UsageBounds(by_option(down), by_option(up)),
            cuts=by_option(cuts),
            cut_prices=self.cut_prices,
            item_counts=np.append(self.item_counts[kinds], 1),
            typical_usage=self.typical_usage,
        )
        return options, is_own_option
