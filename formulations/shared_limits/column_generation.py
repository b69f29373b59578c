"""Column generation (Dantzig-Wolfe decomposition), which finds the prices of the shared limits.

Each round solves the restricted master LP over the known columns, whose duals are prices. Every
item then solves its pricing problem at those prices. That gives one new column for each item, and
a Lagrangian lower bound. The LP's value falls and the best bound rises. When they meet, the LP is
optimal over all policies, and no prices give a better bound.

A convex combination of policies is not a policy. But usually only a few items are still fractional
at the end. `recover_policies` solves each of those alone, within the usage of its combination. If
each has a policy there, the policies meet the limits, and are a candidate for the incumbent.

An item may be unbounded at trial prices, as when a lower limit pays it for its usage. It is then
solved again with its usage capped, and only that policy becomes a column.
"""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Generic

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.shared_limits.master_problem import (
    ColumnPool,
    MasterScales,
    MasterSolution,
    solve_restricted_master,
)
from formulations.shared_limits.pricing import (
    P,
    PricingProblem,
    PricingResult,
    PricingSolver,
    UsageBounds,
    lagrangian_bound,
    relative_gap,
)
from formulations.solvers.clock import OutOfTime
from formulations.solvers.tolerances import (
    LP_NOISE,
    PRICE_CONVERGENCE,
    ROUNDING,
    SHARED_GAP,
    VIOLATION,
)

_GRACE_SECONDS = 1.5  # past the deadline, for as long as there is no incumbent
_MAX_ROUNDS = 120
_LARGEST_USAGE = 1e3  # of one column, in sizes of the limit. More would spoil the LP's accuracy
# An unbounded item's cap, as a multiple of its largest usage so far. The smaller multiples are for
# when the item's numbers overflow within the larger.
_CAP_GROWTHS = (4, 1.5, 1.1)
_RESCALE_PENALTY = 100  # a higher penalty shows that the scales no longer fit the policies
# The limits count as infeasible if an overrun hardly shrinks although the items pay this many
# times their costs, or if any overrun remains at the last penalty.
_PROHIBITIVE_PAYMENT = 1e6
_LAST_PENALTY = 1e15
_PROHIBITIVE_BOUND = 1e9  # times the items' costs. A proven bound above this counts as infinite
_MAX_OPEN_PROOFS = 3  # each may have taken a solve's whole time, so no more are tried after these


@dataclass
class UsageNode:
    """A node of the search: the problem in which each item's usage is held within bounds.

    The root has no such bounds, so it is the whole problem.
    """

    pool: ColumnPool
    prices: Array  # those that gave `lower_bound`
    bounds: UsageBounds  # (items, limits)
    lower_bound: float = -math.inf  # the best Lagrangian bound so far. +inf if it is infeasible
    # For each round, the prices and each item's lower bound at those prices.
    rounds: list[tuple[Array, Array]] = field(default_factory=list)
    prove: bool = False  # its items get global searches, so `lower_bound` and `rounds` are proven


@dataclass(frozen=True)
class PrimalRecovery:
    """How well single policies could replace the fractional items of a master solution."""

    shares: Array  # (fractional items, limits): the usage of the item's convex combination
    spread: Array  # the same shape: the mean distance of the combined columns from that usage
    loss: Array  # for each item, the cost of its single policy less that of its combination
    # Each limit with a price has fractional items, and each of those has a policy that uses just
    # its share at next to no loss. So the total cost is smooth here, and the prices are its slopes.
    is_smooth: bool


class ColumnGeneration(Generic[P]):
    """Column generation for `item_count` items under shared `limits`.

    It holds all that the nodes have in common: the scales, every pricing result so far, and the
    incumbent. `solve_pricing` solves the items, and `deadline` is by time.monotonic().
    """

    def __init__(
        self, solve_pricing: PricingSolver[P], item_count: int, limits: UsageBounds, deadline: float
    ) -> None:
        limit_count = len(limits.lower)
        self._solve_pricing = solve_pricing
        self.items = np.arange(item_count)
        self.limits = limits
        self.deadline = deadline
        self.always_prove = False  # whether every pricing problem gets a global search
        # A global search cannot rule out a pack that is nearer than this to a bound on its usage.
        self.proof_margin = 10 * VIOLATION
        self._open_proof_count = 0
        no_columns = ColumnPool.empty(item_count, limit_count)
        no_bounds = UsageBounds.unlimited(item_count, limit_count)
        self.root = UsageNode(no_columns, np.zeros(limit_count), no_bounds)
        self.incumbent = no_columns  # one column for each item, once the limits have been met
        self.incumbent_cost = math.inf
        self.solve_count = 0  # of single items, in all pricing results
        self.has_optimum = np.zeros(item_count, dtype=bool)  # at any of the prices so far
        # For each limit, whether a price may have driven some usage to -inf ([0]) or +inf ([1]).
        self.unbounded_usage = np.zeros((2, limit_count), dtype=bool)
        self._results: list[PricingResult[P]] = []
        # Each item's usage at prices of 0. NaN where that is 0, or the item has no optimum.
        self._free_usage = np.full((item_count, limit_count), np.nan)
        finite_sides = np.nan_to_num([limits.lower, limits.upper], posinf=0, neginf=0)
        self._limit_values = np.abs(finite_sides).max(axis=0)
        self.scales = MasterScales(0, self._limit_values)

    # The pricing problem

    def start(self) -> PricingResult[P]:
        """Solve every item at prices of 0, which gives the root its first columns and the scales.

        Returns the result at those prices.
        """
        root, limits = self.root, self.limits
        free = self.price_all_items(root, 0 * root.prices)
        usage = np.where(np.isfinite(free.cost)[:, None], free.usage, 0)
        self._free_usage = np.where(np.abs(usage) > 0, usage, np.nan)
        self._set_scales(free.cost[np.isfinite(free.cost)], usage.T)
        if (lacking := free.unbounded & root.pool.lacks_column()).any():
            # Even the capped policies overflowed. A price may keep them at a moderate size.
            signs = np.select([np.isfinite(limits.upper), np.isfinite(limits.lower)], [1, -1])
            prices = signs * self.scales.cost / self.scales.usage
            self.add_columns(root, self.items[lacking], prices, root.bounds.take(lacking))
        self._set_scales(root.pool.cost.min(axis=1), usage.T)
        return free

    @property
    def can_prove(self) -> bool:
        """Whether global searches are still worth trying."""
        return self._open_proof_count < _MAX_OPEN_PROOFS

    def price_items(
        self, items: Index, prices: Array, bounds: UsageBounds, prove: bool = False
    ) -> tuple[PricingResult[P], Index]:
        """Solve the pricing problem of some items, without adding columns to any pool.

        Returns the result, and each policy's `source`, by which it can be found again. With
        `prove`, a lower bound that is not proven becomes -inf.
        """
        deadline = self.deadline + (0 if self.has_incumbent else _GRACE_SECONDS)
        searches_globally = (prove or self.always_prove) and self.can_prove
        progress = self.incumbent_cost, self.root.lower_bound if self.root.prove else -math.inf
        problem = PricingProblem(items, prices, bounds, deadline, searches_globally, *progress)
        result = self._solve_pricing(problem)
        result.proven &= searches_globally
        if searches_globally:
            self._open_proof_count += int(result.unfinished.sum())
        if prove:
            result.lower_bound[~result.proven] = -np.inf
        # Where an item is unbounded, the point at which its solver stopped is not a policy.
        result.cost[result.unbounded] = np.inf
        self._results.append(result)
        self.solve_count += len(items)
        return result, np.arange(self.solve_count - len(items), self.solve_count)

    def add_columns(
        self, node: UsageNode, items: Index, prices: Array, bounds: UsageBounds
    ) -> PricingResult[P]:
        """Solve the pricing problem of some items, and add their policies to the node's pool.

        An item whose usage is unbounded or huge gets its column from another solve, with its usage
        capped. The result that is returned is that of the first solve, without caps.
        """
        result, sources = self.price_items(items, prices, bounds, node.prove)
        sizes = np.where(self.scales.usage == 0, 1, self.scales.usage)
        needs_cap = result.unbounded & ~self._pays_for_all_usage(items, prices)
        self.unbounded_usage |= np.array([prices > 0, prices < 0]) & needs_cap.any()
        if prices.any():
            is_huge = (np.abs(result.usage) > _LARGEST_USAGE * sizes).any(axis=1)
            needs_cap |= np.isfinite(result.cost) & is_huge
        cost = np.where(needs_cap, np.inf, result.cost)
        node.pool = node.pool.with_columns(items, cost, result.usage, sources)
        for growth in _CAP_GROWTHS:
            if not needs_cap.any():
                break
            again = items[needs_cap]
            caps = self._usage_caps(node.pool.take(again), growth, sizes)
            capped_bounds = bounds.take(needs_cap).intersect(-caps, caps)
            capped, sources = self.price_items(again, prices, capped_bounds, node.prove)
            node.pool = node.pool.with_columns(again, capped.cost, capped.usage, sources)
            needs_cap[needs_cap] = capped.unbounded
        return result

    def _pays_for_all_usage(self, items: Index, prices: Array) -> Mask:
        """Return which items use every limit when it is free, and are paid for none at `prices`.

        If such an item is unbounded, the prices have made it unprofitable. Its sales tend to 0,
        so a cap on its usage would not give it an optimum.
        """
        return np.asarray((self._free_usage[items] * prices >= 0).all(axis=1))

    def _usage_caps(self, pool: ColumnPool, growth: float, sizes: Array) -> Array:
        """Return caps (items, limits) that are `growth` times each item's largest usage in `pool`.

        An item's usage counts as at least an equal share of the limit's size. An item without a
        column gets the largest cap that the LP can take.
        """
        is_column = np.isfinite(pool.cost)
        largest = np.where(is_column, np.abs(pool.usage), 0).max(axis=2).T
        caps = growth * np.maximum(largest, sizes / len(self.items))
        has_column = is_column.any(axis=1, keepdims=True)
        return np.minimum(np.where(has_column, caps, np.inf), _LARGEST_USAGE * sizes)

    def price_all_items(self, node: UsageNode, prices: Array) -> PricingResult[P]:
        """Add a column for every item at these prices, and update the node's lower bound."""
        result = self.add_columns(node, self.items, prices, node.bounds)
        self.has_optimum |= np.isfinite(result.cost)
        node.rounds.append((prices, result.lower_bound))
        bound = lagrangian_bound(result.lower_bound, prices, self.limits)
        if bound >= node.lower_bound:
            node.lower_bound, node.prices = bound, prices
        return result

    # The master problem

    def solve_master(self, node: UsageNode, gap: float = 0) -> MasterSolution | None:
        """Generate columns until the node's master LP is optimal, or within a relative `gap`.

        Returns a solution without an overrun, or None if none was found. If the node is
        infeasible, a lower bound that need not be proven becomes +inf. With a finite `gap` above 0,
        the result is also None as soon as the node can be pruned. Raises OutOfTime after the
        deadline, but only once the LP meets the limits, so that an incumbent can still be made.
        """
        prices, last_overrun = node.prices, math.inf
        # The Lagrangian bound as the pool's columns give it. Unlike the node's own bound, it is
        # finite where an item's bound is unknown, so it is the one that decides when to stop.
        estimate = node.lower_bound
        self._set_penalty_above(prices)
        for rounds_left in reversed(range(_MAX_ROUNDS)):
            master = solve_restricted_master(node.pool, self.limits, self.scales, prices, estimate)
            if master is None:
                return None
            prices, overrun_cost = master.prices, self.scales.overrun_cost
            if not master.overrun:
                if master.cost - estimate <= self._tolerance(master, gap) or not rounds_left:
                    return master
                if time.monotonic() > self.deadline:
                    raise OutOfTime
                if self.scales.penalty > _RESCALE_PENALTY:
                    self._rescale_to(node, master)
            elif master.cost - estimate <= 0.1 * master.overrun * overrun_cost:
                # More columns would not end the overrun at this penalty.
                if self._is_overrun_final(node, master, last_overrun):
                    if not node.prove and node.lower_bound >= estimate - LP_NOISE * overrun_cost:
                        node.lower_bound = math.inf
                    return None
                last_overrun = self._raise_penalty(node, master)
                continue
            before = self._pool_bound(node, prices)
            any_unbounded = self.price_all_items(node, prices).unbounded.any()
            if 0 < gap < math.inf and self.can_prune(node.lower_bound):
                return None
            after = self._pool_bound(node, prices)
            # If a capped column has lowered the bound, a larger cap may lower it further.
            if not (any_unbounded and after < before - LP_NOISE * overrun_cost):
                estimate = max(estimate, after)
        return None

    def _pool_bound(self, node: UsageNode, prices: Array) -> float:
        """Return what the Lagrangian bound would be if the items had no policies but the pool's."""
        return lagrangian_bound(node.pool.priced_costs(prices).min(axis=1), prices, self.limits)

    def _tolerance(self, master: MasterSolution, gap: float) -> float:
        """Return how far the master's cost may lie above the bound, for it to count as optimal."""
        value_of_limits = min(float(np.abs(master.prices) @ self.scales.usage), abs(master.cost))
        noise = 10 * LP_NOISE * self.scales.overrun_cost
        return max(PRICE_CONVERGENCE * value_of_limits, noise, gap * abs(master.cost))

    def _is_overrun_final(
        self, node: UsageNode, master: MasterSolution, last_overrun: float
    ) -> bool:
        """Return whether to give up raising the penalty. `last_overrun` is at the one before."""
        _, usage = node.pool.cost_and_usage(master.heaviest_slots)
        payment = np.abs(master.prices) @ np.abs(usage).sum(axis=1)
        is_prohibitive = payment > _PROHIBITIVE_PAYMENT * self.scales.cost
        has_stalled = master.overrun > 0.9 * last_overrun
        return (is_prohibitive and has_stalled) or self.scales.penalty > _LAST_PENALTY

    def _raise_penalty(self, node: UsageNode, master: MasterSolution) -> float:
        """Raise the penalty on an overrun by a factor of 8 to 1,000.

        The scales may change too, so this returns the master's overrun in the new scales.
        """
        old, overrun = self.scales, master.overrun
        # Under a limit of 0, the scales would shrink with the usage for ever.
        if old.penalty > _RESCALE_PENALTY and self._limit_values.all():
            self._rescale_to(node, master)
            overrun *= (old.usage / self.scales.usage).max()
        factor = min(max(old.penalty, 8), 1e3)
        self.scales = replace(self.scales, penalty=self.scales.penalty * factor)
        return overrun

    def _set_penalty_above(self, prices: Array) -> None:
        """Set the penalty so that overrunning a limit costs at least twice its price."""
        break_even = (np.abs(prices) * self.scales.usage).max() / self.scales.cost
        self.scales = replace(self.scales, penalty=max(1, 2 * break_even))

    def _set_scales(self, costs: Array, usages: Array) -> None:
        """Take the scales from the costs (items,) and usages (limits, items) of some policies."""
        sizes = np.maximum(self._limit_values, np.abs(usages).sum(axis=1))
        self.scales = MasterScales(float(np.abs(costs).sum()) or 1, np.where(sizes > 0, sizes, 1))

    def _rescale_to(self, node: UsageNode, master: MasterSolution) -> None:
        """Take the scales from the master's columns, and drop the columns that are huge in them.

        This is needed where a tight limit has moved the policies far from those at prices of 0.
        """
        self._set_scales(*node.pool.cost_and_usage(master.heaviest_slots))
        self._set_penalty_above(master.prices)
        largest = _LARGEST_USAGE * self.scales.usage
        node.pool = node.pool.restricted_to(UsageBounds(-largest, largest))

    def _usages_at(self, prices: Array) -> Array:
        """Return the usage (items, limits) of the root's cheapest columns at these prices."""
        return self.root.pool.cost_and_usage(self.root.pool.cheapest_slots(prices))[1].T

    def prove_infeasible(self, prices: Array) -> bool:
        """Try to prove that no policies meet the limits, from prices at which they stay overrun.

        One limit cannot be met if no item can give up an equal part of its overrun. Otherwise the
        prices serve as a dual ray, as in Farkas' lemma: the Lagrangian bound grows in proportion to
        them, so they are scaled up until it should be prohibitive.
        """
        root, usages = self.root, self._usages_at(prices)
        overrun = self.limits.violation(usages.sum(axis=0))
        excess = prices @ usages.sum(axis=0) - self.limits.value_at(prices)
        if self.has_incumbent or excess <= 0:
            return False
        targets = usages - overrun / len(self.items)
        worst = overrun * (np.arange(overrun.size) == np.argmax(prices * overrun))
        lower, upper = np.where(worst < 0, targets, -np.inf), np.where(worst > 0, targets, np.inf)
        result, _ = self.price_items(self.items, 0 * prices, UsageBounds(lower, upper), prove=True)
        prohibitive = _PROHIBITIVE_BOUND * self.scales.cost
        if (result.lower_bound < math.inf).any():
            self.price_all_items(root, prices * 2 * prohibitive / excess)
            if root.lower_bound <= prohibitive:
                return False
        root.lower_bound = math.inf
        return True

    def closest_usages(self) -> dict[int, float]:
        """For an infeasible root, return the closest total usage reached, by limit at fault.

        The limits at fault are those that cannot be met even alone. If there are none, they are
        all that have a significant price, since those cannot be met together.
        """
        root = self.root
        values = np.abs(root.prices) * self.scales.usage
        involved = np.flatnonzero(values > 1e-3 * values.max()).tolist()
        together = self._usages_at(root.prices).sum(axis=0)
        infeasible_alone = {}
        if len(involved) > 1:
            for limit in involved:
                one_price = root.prices * (np.arange(len(values)) == limit)
                self.add_columns(root, self.items, one_price, root.bounds)
                usage = self._usages_at(one_price).sum(axis=0)
                if self.limits.violation(usage) @ one_price > 0:
                    infeasible_alone[limit] = float(usage[limit])
        return infeasible_alone or {limit: float(together[limit]) for limit in involved}

    def unbounded_items(self, master: MasterSolution) -> Mask:
        """Return which items have had no optimum at any price.

        No price holds back a cost that falls faster than linearly, and yet a limit does. So a proof
        also needs the item to be unbounded within what the others leave of the limits.
        """
        unbounded = ~self.has_optimum
        if self.root.prove and unbounded.any():
            usage = (self.root.pool.usage * master.weights).sum(axis=2).T
            room = self.limits.minus(usage.sum(axis=0) - usage[unbounded])
            result, _ = self.price_items(self.items[unbounded], 0 * master.prices, room, prove=True)
            unbounded[unbounded] = result.unbounded
            self.unbounded_usage[:] = True  # so that the core search caps what no price bounds
        return unbounded

    # The incumbent

    @property
    def has_incumbent(self) -> bool:
        return math.isfinite(self.incumbent_cost)

    def can_prune(self, lower_bound: float, gap: float = SHARED_GAP) -> bool:
        """Return whether a lower bound rules out beating the incumbent by more than `gap`."""
        return lower_bound == math.inf or relative_gap(self.incumbent_cost, lower_bound) <= gap

    def recover_policies(self, node: UsageNode, master: MasterSolution) -> PrimalRecovery:
        """Turn a master solution into one policy for each item, and try those as the incumbent.

        The first try is each item's heaviest column. For the second, each fractional item is solved
        at prices of 0, within the usage of its convex combination. Whatever the master leaves
        unused of a limit is divided equally among the items whose columns differ in that usage.

        A usage in which an item's columns agree is at first left without a bound, since a bound
        with no room is hard on a solver. But it may be only the price that kept that usage down, as
        for an item that invests nothing. If a limit then breaks, a third try bounds those too.
        """
        fractional, slots = master.fractional_items, master.heaviest_slots
        columns, weights = node.pool.take(fractional), master.weights[fractional]
        shares = (columns.usage * weights).sum(axis=2).T
        spread = (np.abs(columns.usage - shares.T[:, :, None]) * weights).sum(axis=2).T
        self.update_incumbent(node.pool.select(slots))
        if not fractional.size:
            return PrimalRecovery(shares, spread, np.zeros(0), is_smooth=False)

        _, usages = node.pool.cost_and_usage(slots)
        total = np.delete(usages, fractional, axis=1).sum(axis=1) + shares.sum(axis=0)
        unused = self.limits.minus(total)
        # The margin keeps rounding from breaking an inequality. An equation can have none.
        noise = self.proof_margin if node.prove or self.always_prove else LP_NOISE
        margin = np.where(unused.lower < unused.upper, noise * np.abs(total), 0)
        varies = spread > ROUNDING * np.abs(shares)
        sharers = np.maximum(varies.sum(axis=0), 1)
        lower = shares + np.where(varies, (unused.lower + margin) / sharers, 0)
        upper = shares + np.where(varies, (unused.upper - margin) / sharers, 0)
        for is_bounded in (varies, np.ones_like(varies)):
            bounds = node.bounds.take(fractional).intersect(
                np.where(is_bounded & np.isfinite(unused.lower), lower, -np.inf),
                np.where(is_bounded & np.isfinite(unused.upper), upper, np.inf),
            )
            slots[fractional] = node.pool.cost.shape[1]  # the slot that is added next
            result = self.add_columns(node, fractional, 0 * node.prices, bounds)
            self.update_incumbent(candidate := node.pool.select(slots))
            if is_bounded.all() or not self.violation(candidate).any():
                break

        loss = result.cost - (np.where(weights > 0, columns.cost, 0) * weights).sum(axis=1)
        misses_share = np.abs(result.usage - shares) > 0.01 * spread + 10 * margin
        # A usage that no item can vary, such as a count of shipments, moves in steps too.
        has_steps = (misses_share & varies).any(axis=0) | ~varies.any(axis=0)
        loses_little = loss.sum() <= SHARED_GAP * abs(master.cost)
        is_smooth = loses_little and not has_steps[master.prices != 0].any()
        return PrimalRecovery(shares, spread, loss, is_smooth)

    def violation(self, candidate: ColumnPool) -> Array:
        """Return by how much one column for each item breaks each limit. Rounding counts as 0."""
        usages = candidate.usage[:, :, 0]
        violation = self.limits.violation(usages.sum(axis=1))
        tolerance = np.where(self.limits.lower == self.limits.upper, VIOLATION, ROUNDING)
        return np.where(np.abs(violation) <= tolerance * np.abs(usages).sum(axis=1), 0, violation)

    def update_incumbent(self, candidate: ColumnPool) -> None:
        """Make one column for each item the incumbent, if they meet the limits and cost less."""
        cost = float(candidate.cost.sum())
        if cost < self.incumbent_cost and not self.violation(candidate).any():
            self.incumbent, self.incumbent_cost = candidate, cost

    @contextmanager
    def relaxed_limits(self, amounts: Array) -> Iterator[None]:
        """Widen each limit by its amount within the `with` block, and keep the incumbent as is."""
        saved = self.limits, self.scales, self.incumbent_cost
        self.limits = UsageBounds(self.limits.lower - amounts, self.limits.upper + amounts)
        self.incumbent_cost = -sys.float_info.max  # no policies of the relaxed problem beat this
        try:
            yield
        finally:
            self.limits, self.scales, self.incumbent_cost = saved

    def incumbent_policies(self) -> Iterator[tuple[Index, PricingResult[P], Index]]:
        """Yield the incumbent's policies, grouped by the pricing result that holds them.

        Each group is some items, that result, and the position of each item's policy in it.
        """
        sources = self.incumbent.source.ravel()
        starts = np.cumsum([0, *(len(result.cost) for result in self._results)])
        numbers = np.searchsorted(starts, sources, side="right") - 1
        for number in np.unique(numbers):
            items = np.flatnonzero(numbers == number)
            yield items, self._results[number], sources[items] - starts[number]
