"""Branch and price: the whole search for the best policies under shared limits.

`allocate` takes these steps:

1. Column generation at the root gives prices, a Lagrangian lower bound and an incumbent. With many
   items the duality gap is tiny, and this is usually enough.
2. If a gap remains, the expanding-core search closes it. It branches on the items' usage, and a
   knapsack problem, in place of a tree, chooses the next node in which to generate columns.
3. The prices are refined into the marginal value of a little more of each limit.
4. So far the bound rests on each item's local optimum. If a proof is wanted, a global search bounds
   each item at the last prices. Should it beat a local optimum, the search starts again.
5. If those prices leave a gap, step 2 can be repeated with proven bounds only.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.shared_limits.column_generation import (
    ColumnGeneration,
    UsageNode,
)
from formulations.shared_limits.expanding_core import ExpandingCore
from formulations.shared_limits.master_problem import MasterSolution
from formulations.shared_limits.pricing import (
    P,
    PricingResult,
    PricingSolver,
    UsageBounds,
    lagrangian_bound,
    relative_gap,
)
from formulations.solvers.enumeration.relaxation import OutOfTime
from formulations.solvers.status import Status, Stop
from formulations.solvers.tolerances import IMPROVEMENT, LIMIT_RELAXATION, PROOF_GAP, SHARED_GAP

# Without a time limit, the core search may solve this many items, and five times as many as were
# solved before it. Counting work and not seconds makes the same input give the same result.
_EXTRA_SOLVES = 3000
_EXTRA_FAST_SOLVES = 300_000
_NEIGHBOURHOOD = 0.02  # of an item's usage: how far it may move while a marginal price is measured


@dataclass
class Allocation(Generic[P]):
    """The result of `allocate`. It holds policies that meet the limits if `cost` is finite."""

    status: Status = Status.LIMIT
    stop: Stop = Stop.END  # why the search ended
    cost: float = math.inf
    lower_bound: float = -math.inf
    proven: bool = False  # the lower bound comes from global searches
    bound_prices: Array | None = None  # the prices that gave the best Lagrangian bound
    items_proven: bool = False  # every item's bound at those prices is proven. A gap may remain
    # In groups: some items, the pricing result with their policies, and their positions in it.
    policies: list[tuple[Index, PricingResult[P], Index]] = field(default_factory=list)
    # The next four have an entry for each limit. The last three are empty unless the master LP was
    # solved. A price is the fall in cost for one more unit of the limit.
    usage: Array = field(default_factory=lambda: np.zeros(0))
    prices: Array = field(default_factory=lambda: np.zeros(0))
    binding: Mask = field(default_factory=lambda: np.zeros(0, bool))  # the LP's dual is not 0
    is_average: Mask = field(default_factory=lambda: np.zeros(0, bool))  # a mean slope over steps
    # The items that have no optimum at any price. If there are any, nothing else is solved.
    failed_items: Index = field(default_factory=lambda: np.zeros(0, int))
    # If the limits cannot be met: the closest total usage reached, for each limit at fault.
    closest_usages: dict[int, float] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        """The relative gap. It is infinite without policies, or without a lower bound."""
        return relative_gap(self.cost, self.lower_bound)

    def update_status(self) -> None:
        """Set the status from the gap, after lowering a bound that has passed the cost."""
        self.lower_bound = min(self.lower_bound, self.cost)
        if self.gap <= PROOF_GAP:
            self.status = Status.OPTIMAL
        elif self.lower_bound == math.inf:
            self.status = Status.INFEASIBLE
        else:
            self.status = Status.LIMIT

    def message(self, names: Sequence[str], offsets: Sequence[float]) -> str:
        """Describe the outcome for the user.

        `names` says what to call each limit. `offsets` holds the constant part of each limit's
        sum, which the user counts as used and the search does not.
        """
        if self.status == Status.INFEASIBLE:
            at_fault = "; ".join(names[k] for k in self.closest_usages or range(len(names)))
            totals = [f"{usage + offsets[k]:,.10g}" for k, usage in self.closest_usages.items()]
            sentences = [f"No policies meet {at_fault}."]
            if len(totals) == 1:
                sentences.append(f"The closest total that the search reached is {totals[0]}.")
            elif totals:
                sentences.append(f"The search reached totals of {' and '.join(totals)}.")
            return " ".join([*sentences, "Relax a shared limit or an order rule."])
        if math.isinf(self.cost):
            return f"{self.stop} before any policies were found that meet the shared limits."
        unfinished = f"{self.stop} before the best total was confirmed. "
        if math.isinf(self.gap):
            return f"{unfinished}These policies meet the shared limits, but better ones may exist."
        basis = (
            "is proven by a global search" if self.proven else "rests on each item's local optimum"
        )
        quality = (
            "These policies meet the shared limits, and their total is within a relative gap of "
            f"{self.gap:.2g} of the best possible. That bound {basis}."
        )
        return quality if self.status == Status.OPTIMAL else unfinished + quality


def allocate(
    solve_pricing: PricingSolver[P],
    item_count: int,
    limits: UsageBounds,
    deadline: float,
    certify: bool | None = False,
    kinds: Callable[[], Index] | None = None,
    is_fast: bool = False,
) -> Allocation[P]:
    """Find the cheapest policies of `item_count` items that together meet the `limits`.

    At the deadline or on Ctrl-C, it returns the best policies so far.

    Args:
        solve_pricing: Solves items at given prices, within given usage bounds.
        item_count: The number of items, which are numbered from 0.
        limits: The bounds on the items' total usage, with shape (limits,).
        deadline: When to stop, by time.monotonic(). If it is infinite, the work is limited instead.
        certify: False trusts the items' local optima. None has a global search bound the items at
            the last prices. True also proves every bound of the core search.
        kinds: Returns a label for each item, from 0 up, which identical items share. It is called
            only if a duality gap remains. By default, all items differ.
        is_fast: Whether `solve_pricing` handles thousands of items in the time of one numerical
            solve, so that the core search can afford more of them.
    """
    search = _BranchAndPrice(
        ColumnGeneration(solve_pricing, item_count, limits, deadline),
        kinds or (lambda: np.arange(item_count)),
        _EXTRA_FAST_SOLVES if is_fast else _EXTRA_SOLVES,
    )
    try:
        search.solve()
        if certify is not False:
            search.prove_at_last_prices()
        if certify:
            search.prove_remaining_gap()
    except (OutOfTime, KeyboardInterrupt) as stop:
        search.allocation.stop = Stop.TIME if isinstance(stop, OutOfTime) else Stop.INTERRUPT
        search.salvage_incumbent()
    return search.result()


@dataclass
class _BranchAndPrice(Generic[P]):
    """The steps of `allocate`, which fill in `allocation` as they go."""

    generation: ColumnGeneration[P]
    kinds: Callable[[], Index]
    extra_solves: int  # the fixed part of the core search's budget
    allocation: Allocation[P] = field(default_factory=Allocation)
    _core: ExpandingCore[P] | None = None  # if column generation has left a gap
    _proven_bound: float = -math.inf  # the Lagrangian bound from global searches

    def solve(self) -> None:
        """Solve the problem from the start, trusting the pricing solver's bounds."""
        generation, root = self.generation, self.generation.root
        self._core = None
        root.lower_bound = -math.inf
        root.rounds = []
        free = generation.start()
        if (lacking := root.pool.lacks_column()).any():
            self._record_failed_items(lacking, free)
        elif (master := generation.solve_master(root)) is None:
            if root.lower_bound == math.inf:
                self.allocation.closest_usages = generation.closest_usages()
        elif not generation.has_optimum.all():
            self._record_failed_items(~generation.has_optimum, free)
        else:
            self._close_gap(master)

    def _record_failed_items(self, failed: Mask, free: PricingResult[P]) -> None:
        """Record the items without an optimum. Their result `free`, at prices of 0, says why."""
        allocation = self.allocation
        if (free.lower_bound == math.inf).any():
            allocation.status = Status.INFEASIBLE
        elif free.unbounded[failed].all():
            allocation.status = Status.UNBOUNDED
        else:
            allocation.status = Status.ERROR
        allocation.failed_items = items = np.flatnonzero(failed)
        allocation.policies = [(items, free, items)]

    def _close_gap(self, master: MasterSolution) -> None:
        """Go from the root's master solution to the best policies, and the limits' prices."""
        generation, root, allocation = self.generation, self.generation.root, self.allocation
        allocation.prices = master.prices
        allocation.binding = master.prices != 0
        allocation.is_average = allocation.binding.copy()
        recovery = generation.recover_policies(root, master)
        if generation.unbounded_usage.any() and not generation.can_prune(root.lower_bound):
            # The duals may lie just where an item turns unbounded. Just short of them, none is.
            generation.price_all_items(root, master.prices * (1 - SHARED_GAP))
        if not generation.can_prune(root.lower_bound):
            self._core = self._new_core(master.prices, prove=False)
            self._core.run()
        if recovery.is_smooth and not self._core:
            allocation.is_average[:] = False
        elif master.prices.any() and generation.can_prune(self._local_bound(), PROOF_GAP):
            self._find_marginal_prices()

    def _new_core(self, prices: Array, prove: bool) -> ExpandingCore[P]:
        """Set up a core search at these prices, with a budget if there is no time limit."""
        max_solves = math.inf
        if math.isinf(self.generation.deadline):
            max_solves = 6 * self.generation.solve_count + self.extra_solves
        return ExpandingCore(self.generation, self.kinds(), prices, max_solves, prove)

    def _local_bound(self) -> float:
        """Return the best lower bound that rests on the items' local optima."""
        core_bound = self._core.lower_bound if self._core else -math.inf
        return max(self.generation.root.lower_bound, core_bound)

    def _find_marginal_prices(self) -> None:
        """Replace the master's duals by the marginal value of each limit, where it has one.

        The duals are slopes of the convex hull of the total cost. Where an item's usage jumps, they
        are averages over the jump. Where a limit is at its smallest feasible value, they are not
        unique. So the master is solved again near the incumbent, with the limits relaxed a little.
        A limit keeps its average price if no item can respond smoothly to that relaxation.
        """
        generation, allocation = self.generation, self.allocation
        if not generation.has_incumbent or (self._core and self._core.is_discrete):
            return
        usage = generation.incumbent.usage[:, :, 0].T
        relaxation = LIMIT_RELAXATION * generation.scales.usage
        radius = np.where(usage == 0, 2 * relaxation, _NEIGHBOURHOOD * np.abs(usage))
        nearby = UsageBounds(usage - radius, usage + radius)
        node = UsageNode(generation.incumbent, allocation.prices, nearby)
        with generation.relaxed_limits(relaxation):
            # Such high prices move every item that can move at all.
            generation.add_columns(node, generation.items, 100 * allocation.prices, nearby)
            if (master := generation.solve_master(node)) is None:
                return
            moved = np.abs(node.pool.usage - usage.T[:, :, None]) > 1e-6 * radius.T[:, :, None]
            responds = (moved & np.isfinite(node.pool.cost)).any(axis=(1, 2))
            is_smooth = generation.recover_policies(node, master).is_smooth
            is_marginal = responds & ((master.prices == 0) | is_smooth)
            allocation.prices = np.where(is_marginal, master.prices, allocation.prices)
            allocation.is_average &= ~is_marginal

    def prove_at_last_prices(self) -> None:
        """Bound each item by a global search, at the prices that gave the best Lagrangian bound.

        If that finds better policies than the local solves did, those have misled the search. It
        then starts again, with a global search in every pricing problem.
        """
        generation, root, allocation = self.generation, self.generation.root, self.allocation
        if not generation.has_incumbent:
            return
        result, _ = generation.price_items(generation.items, root.prices, root.bounds, prove=True)
        priced_costs = result.cost + result.usage @ root.prices
        attained = lagrangian_bound(priced_costs, root.prices, generation.limits)
        was_misled = (
            attained + IMPROVEMENT * np.abs(priced_costs).sum() < root.lower_bound < math.inf
        )
        if was_misled and not generation.always_prove:
            generation.always_prove = True
            self.solve()
            self.prove_at_last_prices()
            return
        allocation.items_proven = bool(result.proven.all())
        if allocation.items_proven:
            bound = lagrangian_bound(result.lower_bound, root.prices, generation.limits)
            self._proven_bound = bound
            if generation.can_prune(bound, PROOF_GAP):
                allocation.lower_bound, allocation.proven = bound, True

    def prove_remaining_gap(self) -> None:
        """Where the last prices leave a gap, repeat the core search with proven bounds only."""
        allocation = self.allocation
        if allocation.proven or math.isinf(self._proven_bound):
            return
        allocation.lower_bound, allocation.proven = self._proven_bound, True
        if self._core:
            proof = self._new_core(self._core.prices, prove=True)
            try:
                proof.run()
            finally:  # the bound so far also holds after a time limit or Ctrl-C
                allocation.lower_bound = max(allocation.lower_bound, proof.lower_bound)

    def salvage_incumbent(self) -> None:
        """After an early stop without an incumbent, try to make one with the fewest solves."""
        generation = self.generation
        if not generation.has_incumbent and 0 < generation.scales.cost < math.inf:
            generation.deadline = min(generation.deadline, time.monotonic())
            with suppress(OutOfTime):
                if master := generation.solve_master(generation.root, gap=math.inf):
                    generation.recover_policies(generation.root, master)

    def result(self) -> Allocation[P]:
        """Complete the allocation with the incumbent, the lower bound and the status."""
        generation, allocation = self.generation, self.allocation
        allocation.cost = generation.incumbent_cost
        allocation.usage = generation.incumbent.usage.sum(axis=(1, 2))
        if allocation.failed_items.size:
            return allocation
        if not allocation.proven:
            allocation.lower_bound = self._local_bound()
        allocation.update_status()
        allocation.bound_prices = generation.root.prices
        allocation.policies = list(generation.incumbent_policies())
        return allocation
