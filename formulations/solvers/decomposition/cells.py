"""A partition of each item's possible uses into cells, with lower bounds on the cost in each.

A cell is a box of uses. Its best policy at the dual prices is known, and so is its reduced cost:
how much worse that policy is than the item's best of all. No solution that uses the cell can beat
the Lagrangian bound plus that reduced cost.

Where packs or lists leave an item a discrete choice, the cells become single policies. They are
listed as in Lawler's k-best method: cut the best policy out of a cell, and solve what is left.
"""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from formulations.closed_form.lots import Batch
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.decomposition.column_generation import Market
from formulations.solvers.decomposition.column_pool import Limits, Offers, P, Pool
from formulations.solvers.decomposition.knapsack import Options

_CUT_OUT = 1e-6  # of a policy's use, on each side. Well above the solvers' feasibility tolerances
_ADJOINING = 5 * _CUT_OUT  # another policy this near shows that the use is continuous
_OUTWARD = 5**0.5  # irrational, so that a border does not fall on a pack


@dataclass
class Cells(Batch):
    """Each array has a row for each cell."""

    kind: Index  # of the equal items that it belongs to
    lower: Array
    upper: Array
    cost: Array  # of its best policy at the dual prices. Infinite if the solver found none
    use: Array  # of that policy
    source: Index  # of that policy
    floors: Array  # on the priced cost, at each of the partition's prices. -inf where unknown
    tested: Index  # how many of the limits have been tested for a discrete use
    pinned: Mask  # for each limit: every policy in the cell uses the same amount

    @property
    def room(self) -> Limits:
        return Limits(self.lower, self.upper)

    @property
    def columns(self) -> Pool:
        use = np.where(np.isfinite(self.cost), self.use.T, 0)
        return Pool(self.cost[:, None], use[:, :, None], self.source[:, None])

    def narrowed(self, limit: Index, lower: Array, upper: Array) -> "Cells":
        """A copy in which each cell's use of one limit keeps to a range as well."""
        rows = np.arange(self.kind.size)
        cells = self.take(rows)
        cells.lower[rows, limit] = np.maximum(self.lower[rows, limit], lower)
        cells.upper[rows, limit] = np.minimum(self.upper[rows, limit], upper)
        return cells


class Partition(Generic[P]):
    """The cells of all items. Equal items share theirs.

    It starts with one cell for each kind of item, `room`. With `check`, it accepts only the bounds
    that a global solver has proven.
    """

    def __init__(
        self, market: Market[P], kinds: Index, prices: Array, room: Limits, check: bool
    ) -> None:
        self.market, self.check = market, check
        _, self.example, self.members = np.unique(kinds, return_index=True, return_counts=True)
        self.prices = prices[None]  # a row for each cut. The first has the dual prices
        self.units = market.scales.sizes / kinds.size  # one item's typical use
        count = self.example.size
        nothing, zeros = np.zeros((count, prices.size)), np.zeros(count, dtype=int)
        whole = Cells(
            kind=np.arange(count), lower=nothing + room.lower, upper=nothing + room.upper,
            cost=np.zeros(count), use=nothing, source=zeros, floors=np.full((count, 1), -np.inf),
            tested=zeros.copy(), pinned=nothing != 0,
        )  # fmt: skip
        self.cells = self._solved(whole)
        self.centre = self.cells.use.copy()  # the use of each kind's best policy

    def floors_of(self, cells: Cells, prices: Array) -> tuple[Array, Offers[P], Index]:
        """Solve the cells at these prices. Returns their bounds, their answers and the sources."""
        items = self.example[cells.kind]
        offers, sources = self.market.query(items, prices, cells.room, self.check)
        return offers.lower_bounds(self.check), offers, sources

    def _solved(self, cells: Cells) -> Cells:
        """New cells with their best policies. Each keeps the bounds of the cell that held it."""
        rows = np.flatnonzero((cells.lower <= cells.upper).all(axis=1))
        cells.cost = np.full(cells.kind.size, np.inf)
        cells.use = np.clip(cells.use, cells.lower, cells.upper)
        inherited, cells.floors[:, 0] = cells.floors[rows, 0], np.inf
        if rows.size:
            floors, offers, sources = self.floors_of(cells.take(rows), self.prices[0])
            cells.floors[rows, 0] = np.maximum(floors, inherited)
            cells.cost[rows], cells.source[rows] = offers.cost, sources
            found = np.isfinite(offers.cost)
            cells.use[rows[found]] = offers.use[found]
        return cells

    def reduced_costs(self) -> tuple[Array, float]:
        """The reduced cost of each cell, and the Lagrangian bound that they are measured from."""
        floors, least = self.cells.floors[:, 0], np.full(self.example.size, np.inf)
        np.minimum.at(least, self.cells.kind, floors)
        bound = self.market.bound(least * self.members, self.prices[0])
        with np.errstate(invalid="ignore"):
            return floors - least[self.cells.kind], bound

    def list_policies(self, rows: Index) -> None:
        """Cut out the best policy of each of these cells, if no other adjoins it.

        One call tests the use of one limit. On the side away from the item's best policy, what is
        left is cut in two, so that the number of policies found doubles with each call.
        """
        cells, count = self.cells.take(rows), rows.size
        at = np.arange(count), cells.tested
        use = cells.use[at]
        size = np.where(use == 0, self.units[cells.tested], np.abs(use))
        low, high = use - _CUT_OUT * size, use + _CUT_OUT * size
        away = use - self.centre[cells.kind, cells.tested]
        away *= _OUTWARD * (np.abs(away) > _ADJOINING * size)
        border = use + np.clip(away, (cells.lower[at] - use) / 2, (cells.upper[at] - use) / 2)
        lowest, highest = np.where(away < 0, border, -np.inf), np.where(away > 0, border, np.inf)
        ends = [
            (lowest, low),
            (high, highest),
            (np.where(away < 0, -np.inf, highest), np.where(away > 0, np.inf, lowest)),
        ]
        rest = cells.take(np.tile(at[0], 3))
        rest = self._solved(rest.narrowed(rest.tested, *np.concatenate(ends, axis=1)))

        holds_any = (rest.floors[:, 0] < np.inf).reshape(3, count)
        distance = np.abs(rest.use[np.arange(3 * count), rest.tested].reshape(3, count) - use)
        is_discrete = ~(holds_any & (distance <= _ADJOINING * size)).any(axis=0)
        at = rows[is_discrete], cells.tested[is_discrete]
        self.cells.lower[at], self.cells.upper[at] = low[is_discrete], high[is_discrete]
        self.cells.pinned[at] = True
        self.cells.tested[rows] += 1
        self.cells = self.cells.joined(rest.take(np.flatnonzero(holds_any & is_discrete)))

    def split(self, rows: Index, limit: Index, use: Array) -> None:
        """Cut each of these cells in two, at this use of a limit."""
        both, endless = self.cells.take(np.tile(rows, 2)), np.full(rows.size, np.inf)
        ends = np.concatenate([(-endless, use), (use, endless)], axis=1)
        halves = self._solved(both.narrowed(np.tile(limit, 2), *ends))
        halves.tested = halves.pinned.argmin(axis=1)
        self.cells.floors[rows, 0] = np.inf
        self.cells = self.cells.joined(halves)

    def drop_infeasible(self, limits: Limits) -> None:
        """Drop each cell that is empty, or breaks a limit whatever the other items use."""
        cells = self.cells.take(np.flatnonzero(self.cells.floors[:, 0] < np.inf))
        fits = np.ones(cells.kind.size, dtype=bool)
        for ends, limit in ((cells.lower, limits.upper), (-cells.upper, -limits.lower)):
            least = np.full((self.example.size, limit.size), np.inf)
            np.minimum.at(least, cells.kind, ends)
            with np.errstate(invalid="ignore"):
                spare = limit - self.members @ least + _CUT_OUT * self.market.scales.sizes
                fits &= ~(ends - least[cells.kind] > spare).any(axis=1)
        self.cells = cells.take(np.flatnonzero(fits))

    def add_cut(self, prices: Array, rows: Index, floors: Array) -> None:
        """Note lower bounds on the priced cost in these cells."""
        column = np.full((self.cells.kind.size, 1), -np.inf)
        column[rows, 0] = np.where(floors < np.inf, floors, -np.inf)
        self.cells = replace(self.cells, floors=np.hstack([self.cells.floors, column]))
        self.prices = np.vstack([self.prices, prices])

    def options(self, rows: Index) -> tuple[Options, Index, Mask]:
        """These cells as options of the knapsack, and how many items of each kind it has.

        The items with only one cell are added up into the last option, so that the MILP stays small
        however many there are. The mask marks the other cells, which come first and in order.
        """
        cells = self.cells.take(rows)
        costs = cells.floors - cells.use @ self.prices.T
        cuts = np.where(cells.pinned.all(axis=1, keepdims=True), 0, costs - costs[:, :1])
        sides = [np.where(cells.pinned, 0, side - cells.use) for side in (cells.lower, cells.upper)]
        is_choice = np.bincount(cells.kind)[cells.kind] > 1
        weights = self.members[cells.kind[~is_choice]]
        cost, use, lower, upper, cuts = (
            np.concatenate([part[is_choice], [(part[~is_choice].T * weights).sum(axis=-1)]])
            for part in (
                costs[:, 0],
                cells.use,
                np.minimum(sides[0], 0),
                np.maximum(sides[1], 0),
                cuts,
            )
        )
        kinds, labels = np.unique(cells.kind[is_choice], return_inverse=True)
        leeway = Limits(lower, upper)
        options = Options(np.append(labels, kinds.size), cost, use, leeway, cuts, self.prices)
        return options, np.append(self.members[kinds], 1), is_choice
