"""The exact finish, which closes the duality gap that column generation leaves.

Only cells whose reduced cost is within the gap can hold a better solution. A multiple-choice
knapsack picks one of them for each item, which gives a lower bound. It starts with a core of the
cells with the smallest reduced costs, and the core grows until the others are ruled out.

If the chosen cells are single policies, they are the new incumbent. Otherwise the method is outer
approximation: column generation within the chosen cells gives an incumbent and new cuts, and a cell
in which an item's cost is not convex is split.
"""

import itertools
import math
import time
from typing import Generic

import numpy as np

from formulations.modeling.types import Array, Index
from formulations.solvers.decomposition.cells import Partition
from formulations.solvers.decomposition.column_generation import AIM, Market, Node
from formulations.solvers.decomposition.column_pool import Limits, P
from formulations.solvers.decomposition.knapsack import solve_knapsack
from formulations.solvers.enumeration.relaxation import OutOfTime
from formulations.solvers.tolerances import PROOF_GAP, TIGHT_FEASIBILITY

_FIRST_CORE, _LARGEST_CORE = 64, 20_000  # cells, besides each item's best
# Without a time limit: the MILPs, and their branch-and-bound nodes times their options.
_MOST_MASTERS, _MOST_WORK = 100, 5e6
_CAPS = (4, 64, 1024)  # times a limit's size, for items that would use any amount at some price
_NO_USE = 1e-7  # of a limit's size; all items together cannot offset a cap with uses this small


class ExactFinish(Generic[P]):
    """Improves the market's incumbent, and raises `bound` until the two meet.

    `prices` are the master LP's duals, and equal items share a label in `kinds`. It gives up once
    the oracle has given `solves` answers. With `check`, the bound is a global solver's.
    """

    def __init__(
        self, market: Market[P], kinds: Index, prices: Array, solves: float, check: bool
    ) -> None:
        self.market, self.kinds, self.prices = market, kinds, prices
        self.solves, self.check = solves, check
        self.bound = -math.inf
        self._work = _MOST_WORK if solves < math.inf else math.inf  # that is left for the MILPs
        self.is_discrete = False  # every cell of the last core was a single policy
        self._limits = market.limits  # as the MILP has them
        self._tried: set[int] = set()  # the choices of cells

    def _is_closed(self, bound: float) -> bool:
        return self.market.is_closed(bound, 0.999 * PROOF_GAP if self.check else 2 * AIM)

    def run(self) -> None:
        """Solve with each unbounded use capped, and raise the caps if they keep the gap open.

        The lower bound must also cover the solutions beyond the caps. Theirs rises with the caps.
        """
        for times in _CAPS:
            room, beyond_caps = self._cap_runaways(times)
            is_too_low = self.market.best.cost < math.inf and not self._is_closed(beyond_caps)
            if times == _CAPS[-1] or not is_too_low:
                self._search(room, beyond_caps)
                if self.bound < beyond_caps or self._is_closed(self.bound):
                    return

    def _search(self, room: Limits, beyond_caps: float) -> None:
        market, core = self.market, _FIRST_CORE
        self._tried.clear()
        partition = Partition(market, self.kinds, self.prices, room, self.check)
        if partition.reduced_costs()[1] == -math.inf:  # some item has no bound at these prices
            return
        for prices, floors in () if self.check else market.root.rounds:
            partition.add_cut(prices, partition.cells.kind, floors[partition.example])
        for _ in range(_MOST_MASTERS) if self.solves < math.inf else itertools.count():
            if time.monotonic() > market.deadline:
                raise OutOfTime
            rows, beyond_core = self._find_core(partition, core)
            cells, in_core = self._choose(partition, rows) if rows.size else (None, math.inf)
            self.bound = max(self.bound, min(in_core, beyond_core, beyond_caps))
            has_changed = cells is not None and self._try(partition, cells, rows, in_core)
            is_core_done = not has_changed or self._is_closed(in_core)
            can_grow = core <= _LARGEST_CORE and not self._is_closed(beyond_core)
            if (is_core_done and not can_grow) or market.answered >= self.solves or self._work <= 0:
                return
            if can_grow and (is_core_done or beyond_core <= in_core):
                core *= 4

    def _cap_runaways(self, times: float) -> tuple[Limits, float]:
        """Cap each use that some price has made endless, and bound the solutions beyond the caps.

        Under a floor, an item is paid for its use, and may have no best policy at the dual prices.
        Within a cap it has one. Beyond the cap it is bounded at prices that leave that limit out.
        """
        market = self.market
        caps, beyond = np.where(market.runs_away, times * market.scales.sizes, np.inf), math.inf
        for side, limit in np.argwhere(market.runs_away).tolist():
            prices = market.root.prices * (np.arange(caps.shape[1]) != limit)
            outside = self._floors(prices, self._beyond(side, limit, caps[side, limit]))
            if (outside == math.inf).all() or self._limit_forbids(side, limit):
                continue
            anywhere = self._floors(prices, market.root.room)
            if (bound := market.bound(anywhere, prices)) > -math.inf:
                bound += max((outside - anywhere).min(), 0)
            beyond = min(beyond, bound)
        return Limits(-caps[0], caps[1]), beyond

    def _limit_forbids(self, side: int, limit: int) -> bool:
        """Whether the shared limit alone keeps every item's use within the caps.

        It does if it is finite on that side, and no item can offset a large use with one of the
        opposite sign. `side` is 1 for large positive uses, and 0 for large negative ones.
        """
        market = self.market
        if math.isinf((market.limits.lower, market.limits.upper)[side][limit]):
            return False
        least = _NO_USE * market.scales.sizes[limit]
        opposite = self._beyond(1 - side, limit, least)
        return bool((self._floors(0 * self.prices, opposite) == math.inf).all())

    def _beyond(self, side: int, limit: int, amount: float) -> Limits:
        """The room in which each item uses at least `amount` or, on side 0, at most minus that."""
        room = self.market.root.room.of(self.market.items)
        (room.upper, room.lower)[side][:, limit] = amount if side else -amount
        return room

    def _floors(self, prices: Array, room: Limits) -> Array:
        offers = self.market.query(self.market.items, prices, room, self.check)[0]
        return offers.lower_bounds(self.check)

    def _find_core(self, partition: Partition[P], size: int) -> tuple[Index, float]:
        """List policies until the core is known: the `size` cheapest cells that are within the gap.

        Returns their rows, and a lower bound on every solution that uses another cell.
        """
        market = self.market
        while True:
            partition.drop_infeasible(market.limits)
            cells, (reduced, bound) = partition.cells, partition.reduced_costs()
            if bound == math.inf:
                return np.zeros(0, dtype=int), bound
            place = min(partition.example.size + size, reduced.size) - 1
            gap = max(market.best.cost - bound, 0)
            inside = reduced <= min(np.partition(reduced, place)[place], gap)
            untested = inside & (cells.tested < self.prices.size) & np.isfinite(cells.cost)
            if not untested.any() or market.answered >= self.solves:
                self.is_discrete = bool(cells.pinned[inside].all())
                return np.flatnonzero(inside), bound + reduced[~inside].min(initial=np.inf)
            if time.monotonic() > market.deadline and market.best.cost < math.inf:
                raise OutOfTime
            partition.list_policies(np.flatnonzero(untested))

    def _choose(self, partition: Partition[P], rows: Index) -> tuple[Index | None, float]:
        """Solve the knapsack over these cells. Returns each item's cell, and the lower bound."""
        market = self.market
        options, members, is_choice = partition.options(rows)
        total = min(abs(market.best.cost), abs(partition.reduced_costs()[1])) or market.scales.money
        tolerance, cutoff = AIM * total, market.best.cost
        choice = solve_knapsack(
            options,
            members,
            self._limits,
            partition.units,
            cutoff,
            tolerance,
            market.deadline,
            self._work,
        )
        self._work -= choice.work
        if choice.counts is None:
            return None, choice.bound
        counts = partition.members[partition.cells.kind[rows]]
        counts[is_choice] = choice.counts[:-1]
        taken, cells = np.repeat(rows, counts), np.zeros_like(self.kinds)
        by_kind = np.argsort(partition.cells.kind[taken], kind="stable")
        cells[np.argsort(self.kinds, kind="stable")] = taken[by_kind]
        return cells, choice.bound

    def _try(self, partition: Partition[P], rows: Index, core: Index, bound: float) -> bool:
        """Find the best policies in each item's chosen cell, given the knapsack's lower bound.

        Returns True if that has changed the knapsack, so that it is worth solving again.
        """
        market, cells = self.market, partition.cells.take(rows)
        market.consider(cells.columns)
        if self._is_closed(bound):
            return False
        if cells.pinned.all():
            # SCIP accepts an overrun within its tolerance. Tighten the limit, to be rid of it.
            excess = market.excess(cells.columns)
            margin = np.sign(excess) * 100 * TIGHT_FEASIBILITY * partition.units
            inward = np.where(self._limits.lower < self._limits.upper, margin, 0)
            self._limits = self._limits.within(
                self._limits.lower - inward, self._limits.upper - inward
            )
            return bool(inward.any())
        if (key := hash(np.array([cells.lower, cells.upper]).tobytes())) in self._tried:
            return False
        self._tried.add(key)

        known = market.root.pool.within(cells.room)
        pool = known.plus(market.items, cells.cost, cells.use, cells.source)
        if np.isinf(pool.cost.min(axis=1)).any():
            return False
        node, scales = Node(pool, self.prices, cells.room), market.scales
        found = market.settle(node, gap=AIM / 8)
        fit = market.fit(node, found) if found else None
        market.scales = scales
        ranges = core[~partition.cells.pinned[core].all(axis=1)]
        floors = partition.floors_of(partition.cells.take(ranges), node.prices)[0]
        partition.add_cut(node.prices, ranges, floors)
        if found and fit and not self._is_closed(node.bound):
            stakes = fit.spread * (np.abs(found.prices) + PROOF_GAP * scales.money / scales.sizes)
            worst = np.argsort(-fit.loss, kind="stable")
            worst = worst[fit.loss[worst] > AIM * abs(found.cost) / max(worst.size, 2)]
            split, first = np.unique(rows[found.split[worst]], return_index=True)
            limit = stakes[worst[first]].argmax(axis=1)
            partition.split(split, limit, fit.shares[worst[first], limit])
        return True
