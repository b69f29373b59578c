"""Branch and price: the whole search for the best policies under shared limits.

`allocate` takes these steps:

1. Column generation at the root gives prices, a Lagrangian lower bound and an incumbent. With many
   items the duality gap is tiny, and this is usually enough.
2. Unless every solve was a proof, the bound rests on each item's local optimum. If a proof is
   wanted, that bound is dropped, and a global search bounds each item at the last prices. Should it
   beat a local optimum, step 1 is repeated with a global search in every pricing problem.
3. If a gap remains, the expanding-core search closes it. It branches on the items' usage, and a
   knapsack problem, in place of a tree, chooses the next node in which to generate columns.
4. The prices are refined into the marginal value of a little more of each limit.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.shared_limits.column_generation import ColumnGeneration, UsageNode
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
from formulations.solvers.clock import OutOfTime
from formulations.solvers.status import Proof, Status, Stop
from formulations.solvers.tolerances import (
    IMPROVEMENT,
    LIMIT_RELAXATION,
    LP_NOISE,
    PROOF_GAP,
    SHARED_GAP,
)

# Without a time limit, the core search may solve this many items, and five times as many as were
# solved before it. Counting work and not seconds makes the same input give the same result.
_EXTRA_SOLVES = 3000
_EXTRA_FAST_SOLVES = 300_000
_PROOFS_PER_ITEM = 100  # in place of those five times, which may have been fast solves
_NEIGHBOURHOOD = 0.02  # of an item's usage: how far it may move while a marginal price is measured


@dataclass
class Allocation(Generic[P]):
    """The result of `allocate`. It holds policies that meet the limits if `cost` is finite.

    Its `bound`, and a status of `infeasible` or `unbounded`, never rest on local solves. So they
    can be reported as they are.
    """

    status: Status = Status.LIMIT
    stop: Stop = Stop.END  # why the search ended
    cost: float = math.inf
    bound: float | None = None  # on the total cost. There is none without policies
    proof: Proof = Proof.LOCAL  # what the bound rests on, and so a status of `optimal`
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
    def gap(self) -> float | None:
        """The relative gap between the cost and the bound, if there is a bound."""
        return None if self.bound is None else relative_gap(self.cost, self.bound)

    def lower_cost(self, cost: float) -> None:
        """Record that the policies have been improved, which may close the gap."""
        self.cost = cost
        if self.bound is not None and relative_gap(cost, self.bound) <= PROOF_GAP:
            self.status, self.bound = Status.OPTIMAL, min(self.bound, cost)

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
        can_go_on = self.proof == Proof.GLOBAL and self.stop is not Stop.INTERRUPT
        remedy = " To search for longer, give a generous time limit." if can_go_on else ""
        if math.isinf(self.cost):
            nothing_found = "before any policies were found that meet the shared limits."
            return f"{self.stop} {nothing_found}{remedy}"
        quality = "These policies meet the shared limits, but better ones may exist."
        if self.gap is not None:
            basis = "rests on each item's local optimum"
            if self.proof == Proof.GLOBAL:
                basis = "is proven by a global search"
            quality = (
                "These policies meet the shared limits, and their total is within a relative gap "
                f"of {self.gap:.2g} of the best possible. That bound {basis}."
            )
        if self.status == Status.OPTIMAL:
            return quality
        return f"{self.stop} before the best total was confirmed. {quality}{remedy}"


def allocate(
    solve_pricing: PricingSolver[P],
    item_count: int,
    limits: UsageBounds,
    deadline: float,
    prove: bool,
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
        prove: Whether the status `optimal` needs a proven bound. Without it, global searches only
            check a finding that there is no optimum, and the result has no bound.
        kinds: Returns a label for each item, from 0 up, which identical items share. It is called
            only if a duality gap remains. By default, all items differ.
        is_fast: Whether `solve_pricing` proves thousands of items in the time of one numerical
            solve. Every solve is then a proof, and the core search can afford more of them.
    """
    generation = ColumnGeneration(solve_pricing, item_count, limits, deadline)
    search = _BranchAndPrice(generation, kinds or (lambda: np.arange(item_count)))
    try:
        if is_fast:
            generation.root.prove = generation.always_prove = True
            generation.proof_margin = LP_NOISE
        search.solve_root()
        budget = 5 * generation.solve_count + (_EXTRA_FAST_SOLVES if is_fast else _EXTRA_SOLVES)
        if is_fast:
            search.close_gap_with_proofs(budget)
        else:
            if not prove:  # otherwise, the proof would repeat nearly every solve
                search.close_gap(budget if deadline == math.inf else math.inf, prove=False)
            if prove or search.finds_no_optimum():
                search.prove()
        search.refine_prices()
    except (OutOfTime, KeyboardInterrupt) as stop:
        search.allocation.stop = Stop.TIME if isinstance(stop, OutOfTime) else Stop.INTERRUPT
        search.salvage_incumbent()
    return search.result(prove or is_fast)


@dataclass
class _BranchAndPrice(Generic[P]):
    """The steps of `allocate`, which fill in `allocation` as they go."""

    generation: ColumnGeneration[P]
    kinds: Callable[[], Index]
    allocation: Allocation[P] = field(default_factory=Allocation)
    _master: MasterSolution | None = None  # the root's, if it meets the limits and no item failed
    _is_smooth: bool = False  # the total cost is smooth at that solution
    _core: ExpandingCore[P] | None = None  # if column generation has left a gap

    def solve_root(self) -> None:
        """Generate columns at the root, and make an incumbent of them. Or record why that fails."""
        generation, root = self.generation, self.generation.root
        self._master = None
        self.allocation = Allocation()
        free = generation.start()
        if (lacking := root.pool.lacks_column()).any():
            self._record_failed_items(lacking, free)
        elif (master := generation.solve_master(root)) is None:
            if root.prove:
                generation.prove_infeasible(root.prices)
            if root.lower_bound == math.inf:
                self.allocation.closest_usages = generation.closest_usages()
        elif (unbounded := generation.unbounded_items(master)).any():
            self._record_failed_items(unbounded, free)
        else:
            self._master = master
            self.allocation.prices = master.prices
            self.allocation.binding = master.prices != 0
            self.allocation.is_average = master.prices != 0
            self._is_smooth = generation.recover_policies(root, master).is_smooth
            if generation.unbounded_usage.any() and not generation.can_prune(root.lower_bound):
                # The duals may lie just where an item turns unbounded. Just short of them, none is.
                generation.price_all_items(root, master.prices * (1 - SHARED_GAP))

    def _record_failed_items(self, failed: Mask, free: PricingResult[P]) -> None:
        """Record the items without an optimum. Their result `free`, at prices of 0, says why."""
        allocation = self.allocation
        if (free.lower_bound == math.inf).any():
            allocation.status = Status.INFEASIBLE
        elif free.unbounded[failed].all():
            allocation.status = Status.UNBOUNDED if self.generation.can_prove else Status.LIMIT
        else:
            allocation.status = Status.ERROR
        allocation.failed_items = items = np.flatnonzero(failed)
        allocation.policies = [(items, free, items)]

    def finds_no_optimum(self) -> bool:
        """Return whether the search so far says that the problem is infeasible or unbounded."""
        if self.allocation.failed_items.size:
            return self.allocation.status != Status.ERROR
        return self._lower_bound() == math.inf and not self.generation.has_incumbent

    def _lower_bound(self) -> float:
        """Return the best lower bound. Once `prove` has begun, only proven ones count."""
        root, core = self.generation.root, self._core
        if core and core.prove == root.prove:
            return max(root.lower_bound, core.lower_bound)
        return root.lower_bound

    def close_gap(self, budget: float, prove: bool) -> None:
        """Run the core search if a gap remains. It may solve about `budget` more items."""
        generation, gap = self.generation, PROOF_GAP if prove else SHARED_GAP
        if self._master and not generation.can_prune(self._lower_bound(), gap):
            max_solves = generation.solve_count + budget
            core = ExpandingCore(generation, self.kinds(), self._master.prices, max_solves, prove)
            if prove or not self._core:  # a proven bound is not given up for a local one
                self._core = core
            core.run()

    def prove(self) -> None:
        """Drop every conclusion of the local solves, and reach it again by global searches."""
        generation, root = self.generation, self.generation.root
        local_bound, prices = root.lower_bound, root.prices
        root.lower_bound, root.rounds, root.prove = -math.inf, [], True
        generation.has_optimum[:] = False
        if self._master:
            is_in_doubt = self._beats_local_optima(prices, local_bound)
        else:
            has_failed_items = self.allocation.failed_items.size > 0
            is_in_doubt = has_failed_items or not generation.prove_infeasible(prices)
        if is_in_doubt and not generation.can_prune(root.lower_bound, PROOF_GAP):
            generation.always_prove = True
            self.solve_root()
        self.close_gap_with_proofs(_PROOFS_PER_ITEM * generation.items.size + _EXTRA_SOLVES)

    def close_gap_with_proofs(self, budget: float) -> None:
        """Run the core search from a proven root. Without a deadline, it has this `budget`."""
        generation, root = self.generation, self.generation.root
        # Cuts at one price alone leave the knapsack all but unbounded, so add some on each side.
        if self._master and not generation.can_prune(root.lower_bound, PROOF_GAP):
            for factor in (0.9, 1.1):
                generation.price_all_items(root, factor * self._master.prices)
        self.close_gap(budget if generation.deadline == math.inf else math.inf, prove=True)
        if not generation.can_prove:  # local solves may still find better policies
            self.close_gap(budget, prove=False)

    def _beats_local_optima(self, prices: Array, local_bound: float) -> bool:
        """Bound each item by a global search. Return whether that refutes `local_bound`."""
        generation = self.generation
        result = generation.price_all_items(generation.root, prices)
        priced_costs = generation.root.pool.priced_costs(prices).min(axis=1)
        attained = lagrangian_bound(priced_costs, prices, generation.limits)
        margin = IMPROVEMENT * np.abs(priced_costs).sum()
        return bool(attained + margin < local_bound or result.unbounded.any())

    def refine_prices(self) -> None:
        """Find out which of the master's duals are marginal values, and correct the others."""
        is_solved = self.generation.can_prune(self._lower_bound(), PROOF_GAP)
        if self._is_smooth and not self._core:
            self.allocation.is_average[:] = False
        elif self.allocation.prices.any() and is_solved:
            self._find_marginal_prices()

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

    def salvage_incumbent(self) -> None:
        """After an early stop without an incumbent, try to make one with the fewest solves."""
        generation = self.generation
        if not generation.has_incumbent and 0 < generation.scales.cost < math.inf:
            generation.deadline = min(generation.deadline, time.monotonic())
            with suppress(OutOfTime):
                if master := generation.solve_master(generation.root, gap=math.inf):
                    generation.recover_policies(generation.root, master)

    def result(self, needs_proof: bool) -> Allocation[P]:
        """Complete the allocation with the incumbent, the status, and any bound that holds."""
        generation, root, allocation = self.generation, self.generation.root, self.allocation
        if allocation.failed_items.size:
            return allocation
        allocation.cost = cost = generation.incumbent_cost
        allocation.usage = generation.incumbent.usage.sum(axis=(1, 2))
        allocation.policies = list(generation.incumbent_policies())
        allocation.proof = Proof.GLOBAL if needs_proof else Proof.LOCAL
        bound = min(self._lower_bound(), cost)
        if bound == math.inf and root.prove:
            allocation.status = Status.INFEASIBLE
        if relative_gap(cost, bound) <= PROOF_GAP and (root.prove or not needs_proof):
            allocation.status = Status.OPTIMAL
        if math.isfinite(cost - bound) and needs_proof and root.prove:
            allocation.bound = bound
        return allocation
