"""Column generation (Dantzig-Wolfe decomposition) for the prices of the shared limits.

A column is one policy of one item. The master LP mixes the known columns, and its duals are prices.
Each item then finds its best policy at those prices, which is a new column, and the items' optima
add up to a Lagrangian lower bound. When that bound has reached the LP, only a few items are still
split between columns. Each is given the room that its mix takes, which makes an incumbent.
"""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Generic

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.decomposition.column_pool import (
    Allocation,
    Limits,
    Offers,
    Oracle,
    P,
    Pool,
    Query,
)
from formulations.solvers.decomposition.master_problem import Mix, Scales, mix
from formulations.solvers.enumeration.relaxation import OutOfTime
from formulations.solvers.tolerances import NOISE, PRICES_SETTLED, PROOF_GAP, ROUNDING, VIOLATION

AIM = PROOF_GAP / 4  # leaves room for a global solver's own gap on each item
GRACE = 1.5  # seconds past the time limit, while there is no incumbent
_MOST_ROUNDS = 120
_FAR = 1e3  # times a limit's size: the most that one column may use, for the LP's accuracy
_GROWTHS = (4, 1.5, 1.1)  # of an unbounded item's cap. The next is for when its numbers overflow
# A limit cannot be met if prices this many times the costs move no item, or if the last penalty
# leaves any overrun.
_HIGH_STAKES, _LAST_PENALTY = 1e6, 1e15


@dataclass
class Node:
    """The whole problem, or the problem in which each item keeps to a range of use."""

    pool: Pool
    prices: Array  # that gave the bound
    room: Limits  # with a row for each item
    bound: float = -math.inf
    rounds: list[tuple[Array, Array]] = field(default_factory=list)  # prices, and items' bounds


@dataclass(frozen=True)
class Fit:
    """What became of the split items of a mix. Each array has a row for each of them."""

    shares: Array  # what the item's mix uses
    spread: Array  # how far its mixed columns lie from that
    loss: Array  # the cost of its best policy within its share, less that of its mix
    is_smooth: bool  # there are such items, and each has a policy that takes just its share


class Market(Generic[P]):
    """Generates columns, and keeps the items' answers and the incumbent."""

    def __init__(self, oracle: Oracle[P], count: int, limits: Limits, deadline: float) -> None:
        self.oracle, self.limits, self.deadline = oracle, limits, deadline
        self.items, self.best = np.arange(count), Allocation[P]()
        size = len(limits.lower)
        self.root = Node(Pool.empty(count, size), np.zeros(size), Limits.unlimited(count, size))
        self.incumbent = Pool.empty(count, size)  # one column for each item, once there is one
        self.asked: list[Offers[P]] = []
        self.answered = 0  # a column's source is its position among all answers
        self.has_optimum = np.zeros(count, dtype=bool)  # at some price
        self.runs_away = np.zeros((2, size), dtype=bool)  # a price has sent a use to -inf, or +inf
        self.check = False  # every answer by a global solver
        self._free_use = np.full((count, size), np.nan)  # if it has an optimum then
        stated = np.nan_to_num([limits.lower, limits.upper], posinf=0, neginf=0)
        self._stated = np.abs(stated).max(axis=0)
        self.scales = Scales(0, self._stated)

    def open(self) -> Offers[P]:
        """Solve the items at prices of 0, which sets the scales."""
        root = self.root
        free = self.price_all(root, 0 * root.prices)
        use = np.where(np.isfinite(free.cost)[:, None], free.use, 0)
        self._free_use = np.where(np.abs(use) > 0, use, np.nan)
        self._rescale(free.cost[np.isfinite(free.cost)], use.T)
        if (lost := free.unbounded & np.isinf(root.pool.cost.min(axis=1))).any():
            # So far out, a policy's numbers can overflow. A price may keep it nearer.
            signs = np.where(np.isfinite(self.limits.upper), 1, -1 * np.isfinite(self.limits.lower))
            prices = signs * self.scales.money / self.scales.sizes
            self.ask(root, self.items[lost], prices, root.room.of(lost))
        self._rescale(root.pool.cost.min(axis=1), use.T)
        return free

    def _rescale(self, costs: Array, uses: Array) -> None:
        sizes = np.maximum(self._stated, np.abs(uses).sum(axis=1))
        self.scales = Scales(float(np.abs(costs).sum()) or 1, np.where(sizes > 0, sizes, 1))

    def _rescale_to(self, node: Node, found: Mix) -> None:
        """Take the scales from a mix that a tight limit has moved far from the free policies."""
        self._rescale(*node.pool.at(found.weights.argmax(axis=1)))
        self._allow(found.prices)
        node.pool = node.pool.within(Limits(-_FAR * self.scales.sizes, _FAR * self.scales.sizes))

    def _allow(self, prices: Array) -> None:
        """Make the master's penalty on an overrun high enough for these prices."""
        needed = (np.abs(prices) * self.scales.sizes).max() / self.scales.money
        self.scales = replace(self.scales, penalty=max(1, 2 * needed))

    def query(
        self, items: Index, prices: Array, room: Limits, check: bool = False
    ) -> tuple[Offers[P], Index]:
        """Solve the pricing problem of some items. Returns the answers and their sources."""
        until = self.deadline + GRACE * math.isinf(self.best.cost)
        offers = self.oracle(Query(items, prices, room, until, check or self.check))
        # Where an item is unbounded, the point at which its solver stopped is not a policy.
        offers.cost[offers.unbounded] = np.inf
        self.asked.append(offers)
        self.answered += len(items)
        return offers, np.arange(self.answered - len(items), self.answered)

    def _only_pays(self, items: Index, prices: Array) -> Mask:
        """The items that have an optimum when all is free, and earn nothing at these prices.

        If one is unbounded, it is priced out: it tends to no sales, and no cap on its use stops it.
        """
        return np.asarray((self._free_use[items] * prices >= 0).all(axis=1))

    def ask(self, node: Node, items: Index, prices: Array, room: Limits) -> Offers[P]:
        """Add the items' best policies to the node's pool.

        An item that would use any amount is asked again, within a cap beyond its furthest column.
        """
        offers, sources = self.query(items, prices, room)
        sizes = self.scales.sizes + (self.scales.sizes == 0)
        lost = offers.unbounded & ~self._only_pays(items, prices)
        self.runs_away |= np.array([prices > 0, prices < 0]) & lost.any()
        if prices.any():
            lost |= np.isfinite(offers.cost) & (np.abs(offers.use) > _FAR * sizes).any(axis=1)
        node.pool = node.pool.plus(items, np.where(lost, np.inf, offers.cost), offers.use, sources)
        for growth in _GROWTHS:
            if not lost.any():
                break
            known = node.pool.of(items[lost])
            reached = np.where(np.isfinite(known.cost), np.abs(known.use), 0).max(axis=2).T
            further = growth * np.maximum(reached, sizes / len(self.items))
            has_any = np.isfinite(known.cost).any(axis=1, keepdims=True)
            far = np.minimum(np.where(has_any, further, np.inf), _FAR * sizes)
            capped, sources = self.query(items[lost], prices, room.of(lost).within(-far, far))
            node.pool = node.pool.plus(items[lost], capped.cost, capped.use, sources)
            lost[lost] = capped.unbounded
        return offers

    def price_all(self, node: Node, prices: Array) -> Offers[P]:
        """One round of column generation, which may raise the node's lower bound."""
        offers = self.ask(node, self.items, prices, node.room)
        self.has_optimum |= np.isfinite(offers.cost)
        node.rounds.append((prices, offers.floor))
        if (bound := self.bound(offers.floor, prices)) >= node.bound:
            node.bound, node.prices = bound, prices
        return offers

    def bound(self, floors: Array, prices: Array) -> float:
        """The Lagrangian lower bound, from each item's bound at these prices."""
        if (floors == math.inf).any():
            return math.inf
        return float(floors.sum()) - self.limits.worth(prices)

    def is_closed(self, bound: float, gap: float = AIM) -> bool:
        """Whether a lower bound leaves no room to improve on the incumbent by more than `gap`."""
        cost = self.best.cost
        return bound == math.inf or (cost < math.inf and bound >= cost - gap * abs(cost))

    def settle(self, node: Node, gap: float = 0) -> Mix | None:
        """Generate columns until the master LP is optimal, or within a relative `gap` of that.

        Returns its solution, or None if it has none. Given a finite `gap` above 0, it also returns
        None as soon as the node's lower bound rules out a better incumbent.
        """
        prices, overrun = node.prices, math.inf
        reached = node.bound  # as the known columns have it, should an item's bound be unknown
        self._allow(prices)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            scales, penalty = self.scales, self.scales.penalty
            if (found := mix(node.pool, self.limits, scales, prices, reached)) is None:
                return None
            prices, money, left = found.prices, scales.money * penalty, found.cost - reached
            if not found.overrun:
                worth = min(float(np.abs(prices) @ scales.sizes), abs(found.cost))
                enough = max(PRICES_SETTLED * worth, 10 * NOISE * money, gap * abs(found.cost))
                if left <= enough or not rounds_left:
                    return found
                if time.monotonic() > self.deadline:
                    raise OutOfTime
                if penalty > 100:
                    self._rescale_to(node, found)
            elif left <= 0.1 * found.overrun * money:  # these prices are too low to end the overrun
                uses = np.abs(node.pool.at(found.weights.argmax(axis=1))[1]).sum(axis=1)
                is_high = np.abs(prices) @ uses > _HIGH_STAKES * scales.money
                if (is_high and found.overrun > 0.9 * overrun) or penalty > _LAST_PENALTY:
                    if node.bound >= reached - NOISE * money:
                        node.bound = math.inf
                    return None
                overrun = found.overrun
                if penalty > 100 and self._stated.all():  # a limit of 0 gives no scale to end at
                    self._rescale_to(node, found)
                    overrun *= (scales.sizes / self.scales.sizes).max()
                raised = self.scales.penalty * min(max(penalty, 8), 1e3)
                self.scales = replace(self.scales, penalty=raised)
                continue
            before = self._known(node, prices)
            is_open_ended = self.price_all(node, prices).unbounded.any()
            if 0 < gap < math.inf and self.is_closed(node.bound):
                return None
            known = self._known(node, prices)
            if not (is_open_ended and known < before - NOISE * money):  # or it may go further
                reached = max(reached, known)
        return None

    def _known(self, node: Node, prices: Array) -> float:
        return self.bound(node.pool.priced(prices).min(axis=1), prices)

    def fit(self, node: Node, found: Mix) -> Fit:
        """Solve each split item within its share of the limits, and of what is left over."""
        split, choice = found.split, found.weights.argmax(axis=1)
        mixed, weights = node.pool.of(split), found.weights[split]
        shares = (mixed.use * weights).sum(axis=2).T
        spread = (np.abs(mixed.use - shares.T[:, :, None]) * weights).sum(axis=2).T
        self.consider(node.pool.pick(choice))
        if not split.size:
            return Fit(shares, spread, np.zeros(0), is_smooth=False)
        used = np.delete(node.pool.at(choice)[1], split, axis=1).sum(axis=1) + shares.sum(axis=0)
        left = self.limits.less(used)
        margin = NOISE * np.abs(used) * (left.lower < left.upper)
        moves = spread > ROUNDING * np.abs(shares)
        takers = np.maximum(moves.sum(axis=0), 1)
        lower = np.where(moves, shares + (left.lower + margin) / takers, -np.inf)
        upper = np.where(moves, shares + (left.upper - margin) / takers, np.inf)
        choice[split] = node.pool.cost.shape[1]
        offers = self.ask(node, split, 0 * node.prices, node.room.of(split).within(lower, upper))
        self.consider(node.pool.pick(choice))
        loss = offers.cost - (np.where(weights > 0, mixed.cost, 0) * weights).sum(axis=1)
        missed = np.abs(offers.use - shares) > 0.01 * spread + 10 * margin
        is_smooth = not (missed & moves & (found.prices != 0)).any()
        return Fit(shares, spread, loss, is_smooth and loss.sum() <= AIM * abs(found.cost))

    def excess(self, chosen: Pool) -> Array:
        """How far one column for each item misses each limit, beyond rounding."""
        uses = chosen.use[:, :, 0]
        excess = self.limits.excess(uses.sum(axis=1))
        rounding = np.where(self.limits.lower == self.limits.upper, VIOLATION, ROUNDING)
        return np.where(np.abs(excess) <= rounding * np.abs(uses).sum(axis=1), 0, excess)

    def consider(self, chosen: Pool) -> None:
        """Make one column for each item the incumbent, if they meet the limits and cost less."""
        if (cost := float(chosen.cost.sum())) < self.best.cost and not self.excess(chosen).any():
            self.incumbent, self.best.cost = chosen, cost
            self.best.used = chosen.use.sum(axis=(1, 2))

    def reachable(self) -> dict[int, float]:
        """The nearest use of each limit that fails by itself, or else of those that clash."""
        root = self.root

        def used(prices: Array) -> Array:
            return root.pool.at(root.pool.priced(prices).argmin(axis=1))[1].sum(axis=1)

        stakes = np.abs(root.prices) * self.scales.sizes
        involved = np.flatnonzero(stakes > 1e-3 * stakes.max()).tolist()
        together, alone = used(root.prices), {}
        for limit in involved if len(involved) > 1 else ():
            prices = root.prices * (np.arange(len(stakes)) == limit)
            self.ask(root, self.items, prices, root.room)
            if self.limits.excess(least := used(prices)) @ prices > 0:
                alone[limit] = float(least[limit])
        return alone or {limit: float(together[limit]) for limit in involved}
