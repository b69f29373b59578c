"""An expanding-core search with outer approximation, which closes the duality gap.

An item's usage jumps with its number of shipments, its case or its packs. So the Lagrangian bound
can stay below the cost of the best policies, however well column generation has converged.

The possible usages of each item are partitioned into cells (`lawler_partition.py`). A solution that
uses a cell costs at least the Lagrangian bound plus that cell's reduced cost. So only cells whose
reduced cost is within the gap can improve on the incumbent, as in reduced-cost fixing. The core is
a few of those cells, with the smallest reduced costs. Each iteration does this:

1. A multiple-choice knapsack picks one cell of the core for each item. Its optimum bounds all
   solutions within the core, and the smallest reduced cost outside the core bounds all others.
2. If the chosen cells are single policies, they are a candidate for the incumbent. Otherwise,
   column generation within them gives a candidate, and its prices give new cuts for the knapsack.
   This is outer approximation. A cell in which an item's cost is not convex is split in two.
3. The core grows if the bound outside it is the weaker one, or if nothing is left to try within it.

The search ends when both bounds have reached the incumbent, or when its budget is spent.
"""

import itertools
import math
import time
from dataclasses import dataclass
from typing import Generic

import numpy as np

from formulations.modeling.types import Array, Index
from formulations.shared_limits.column_generation import ColumnGeneration, PrimalRecovery, UsageNode
from formulations.shared_limits.lawler_partition import UsageCells, UsagePartition
from formulations.shared_limits.master_problem import MasterSolution
from formulations.shared_limits.multiple_choice_knapsack import solve_knapsack
from formulations.shared_limits.pricing import P, UsageBounds, lagrangian_bound
from formulations.solvers.clock import OutOfTime
from formulations.solvers.tolerances import PROOF_GAP, SHARED_GAP, TIGHT_FEASIBILITY

# The size of the core, in cells besides the best one of each kind of item.
_FIRST_CORE = 64
_LARGEST_CORE = 20_000
# The budget without a time limit. A knapsack's work is its nodes times its options.
_MAX_KNAPSACKS = 100
_MAX_KNAPSACK_WORK = 5e6
_CAP_FACTORS = (4, 64, 1024)  # times a limit's size, for usage that is unbounded at some price
_NEGLIGIBLE_USAGE = 1e-7  # of a limit's size. All items together cannot offset a cap with so little


@dataclass
class ExpandingCore(Generic[P]):
    """Improves the incumbent of `generation`, and raises `lower_bound` until the two meet."""

    generation: ColumnGeneration[P]
    kinds: Index  # a label for each item, which identical items share
    prices: Array  # the duals of the root's master LP
    max_solves: float  # the search gives up once `generation` has solved this many items in all
    prove: bool  # whether to accept only proven bounds. Those of the root must then be proven too
    lower_bound: float = -math.inf
    is_discrete: bool = False  # every cell of the last core was a single policy

    def __post_init__(self) -> None:
        self._work_left = _MAX_KNAPSACK_WORK if self.max_solves < math.inf else math.inf
        self._knapsack_limits = self.generation.limits  # tightened if SCIP's solutions overrun them
        self._explored: set[int] = set()  # a hash of each choice of cells that has been solved

    def run(self) -> None:
        """Search with each unbounded usage capped, and raise the caps while they keep a gap open.

        The lower bound must also cover the solutions beyond the caps. Their bound rises with the
        caps, so caps that are too low for it to reach the incumbent are skipped.
        """
        for factor in _CAP_FACTORS:
            caps, bound_beyond_caps = self._cap_unbounded_usage(factor)
            are_too_low = self.generation.has_incumbent and not self._can_prune(bound_beyond_caps)
            if are_too_low and factor != _CAP_FACTORS[-1]:
                continue
            self._search_within(caps, bound_beyond_caps)
            if self.lower_bound < bound_beyond_caps or self._can_prune(self.lower_bound):
                return

    def _can_prune(self, lower_bound: float) -> bool:
        """Return whether a bound is near enough to the incumbent. A proven one may be further."""
        gap = 0.999 * PROOF_GAP if self.prove else 2 * SHARED_GAP
        return self.generation.can_prune(lower_bound, gap)

    def _search_within(self, caps: UsageBounds, bound_beyond_caps: float) -> None:
        """Run the iterations that the module describes, with each item's usage within `caps`."""
        generation = self.generation
        self._explored.clear()
        partition = UsagePartition(generation, self.kinds, self.prices, caps, self.prove)
        if partition.lower_bound() == -math.inf:  # some item has no bound at these prices
            return
        for prices, item_bounds in generation.root.rounds:  # these give cuts for free
            partition.add_cuts(prices, partition.cells.kind, item_bounds[partition.representatives])

        core_size = _FIRST_CORE
        for _ in range(_MAX_KNAPSACKS) if self.max_solves < math.inf else itertools.count():
            if time.monotonic() > generation.deadline:
                raise OutOfTime
            core, bound_outside = self._find_core(partition, core_size)
            chosen, core_bound = self._choose_cells(partition, core)
            bound = min(core_bound, bound_outside, bound_beyond_caps)
            self.lower_bound = max(self.lower_bound, bound)
            has_changed = chosen is not None and self._explore(partition, chosen, core, core_bound)
            is_core_done = not has_changed or self._can_prune(core_bound)
            can_grow = core_size <= _LARGEST_CORE and not self._can_prune(bound_outside)
            is_spent = generation.solve_count >= self.max_solves or self._work_left <= 0
            is_spent |= self.prove and not generation.can_prove
            if is_spent or (is_core_done and not can_grow):
                return
            if can_grow and (is_core_done or bound_outside <= core_bound):
                core_size *= 4

    def _find_core(self, partition: UsagePartition[P], size: int) -> tuple[Index, float]:
        """Return the cells of the core, and a lower bound on each solution that uses another cell.

        The core holds each kind's best cell, and up to `size` more whose reduced cost is within the
        gap. Each of them is first tested for an isolated best policy, such as a whole number of
        packs, which then gets a cell of its own.
        """
        generation = self.generation
        while True:
            partition.drop_infeasible_cells()
            if (bound := partition.lower_bound()) == math.inf:
                return np.zeros(0, dtype=int), bound
            cells, reduced_costs = partition.cells, partition.reduced_costs()
            last = min(partition.kind_count + size, reduced_costs.size) - 1
            gap = max(generation.incumbent_cost - bound, 0)
            in_core = reduced_costs <= min(np.partition(reduced_costs, last)[last], gap)
            untested = in_core & (cells.limits_tested < self.prices.size) & np.isfinite(cells.cost)
            if not untested.any() or generation.solve_count >= self.max_solves:
                self.is_discrete = bool(cells.is_fixed[in_core].all())
                return np.flatnonzero(in_core), bound + reduced_costs[~in_core].min(initial=np.inf)
            if time.monotonic() > generation.deadline and generation.has_incumbent:
                raise OutOfTime
            partition.cut_out_best_policies(np.flatnonzero(untested))

    def _choose_cells(
        self, partition: UsagePartition[P], core: Index
    ) -> tuple[Index | None, float]:
        """Solve the knapsack over the cells of the core.

        Returns the cell that each item takes, or None if no choice was found that could beat the
        incumbent. The second result is a lower bound on every solution within the core.
        """
        if not core.size:
            return None, math.inf
        generation = self.generation
        options, is_own_option = partition.knapsack_options(core)
        total = min(abs(generation.incumbent_cost), abs(partition.lower_bound()))
        solution = solve_knapsack(
            options,
            self._knapsack_limits,
            cutoff=generation.incumbent_cost,
            tolerance=SHARED_GAP * (total or generation.scales.cost),
            deadline=generation.deadline,
            max_work=self._work_left,
        )
        self._work_left -= solution.work
        if solution.counts is None:
            return None, solution.lower_bound
        # A kind's only cell takes all its items. The knapsack has one last option for all of those.
        counts = partition.item_counts[partition.cells.kind[core]]
        counts[is_own_option] = solution.counts[:-1]
        taken = np.repeat(core, counts)
        # Sorting both the items and the taken cells by kind pairs each item with a cell of its own.
        chosen = np.zeros_like(self.kinds)
        by_kind = np.argsort(partition.cells.kind[taken], kind="stable")
        chosen[np.argsort(self.kinds, kind="stable")] = taken[by_kind]
        return chosen, solution.lower_bound

    def _explore(
        self, partition: UsagePartition[P], chosen: Index, core: Index, knapsack_bound: float
    ) -> bool:
        """Find the best policies within each item's `chosen` cell, and try them as the incumbent.

        Returns True if that has changed the knapsack problem, by cuts, split cells or tighter
        limits, so that it is worth solving again.
        """
        generation, cells = self.generation, partition.cells.take(chosen)
        generation.update_incumbent(cells.columns)
        if self._can_prune(knapsack_bound):
            return False
        if cells.is_fixed.all():
            return self._tighten_broken_limits(cells, partition.typical_usage)
        if (key := hash(np.array([cells.lower, cells.upper]).tobytes())) in self._explored:
            if generation.always_prove or not self.prove:
                return False
            # Proven cuts have not ruled these cells out, so local solves have missed something.
            generation.always_prove = True
            self._explored.clear()
        self._explored.add(key)

        pool = generation.root.pool.restricted_to(cells.bounds)
        pool = pool.with_columns(generation.items, cells.cost, cells.usage, cells.source)
        if pool.lacks_column().any():
            return False
        node = UsageNode(pool, self.prices, cells.bounds)
        root_scales = generation.scales
        master = generation.solve_master(node, gap=SHARED_GAP / 8)
        recovery = generation.recover_policies(node, master) if master else None
        generation.scales = root_scales

        continuous = core[~partition.cells.is_fixed[core].all(axis=1)]
        result, _ = partition.price_cells(partition.cells.take(continuous), node.prices)
        partition.add_cuts(node.prices, continuous, result.lower_bound)
        if master and recovery and not self._can_prune(node.lower_bound):
            self._branch(partition, chosen, master, recovery)
        return True

    def _tighten_broken_limits(self, cells: UsageCells, typical_usage: Array) -> bool:
        """Tighten each inequality that the cells' policies break. Return whether there was one.

        SCIP accepts an overrun within its tolerance, and would choose the same policies again.
        """
        limits = self._knapsack_limits
        violation = self.generation.violation(cells.columns)
        margin = np.sign(violation) * 100 * TIGHT_FEASIBILITY * typical_usage
        shift = np.where(limits.lower < limits.upper, margin, 0)
        self._knapsack_limits = limits.intersect(limits.lower - shift, limits.upper - shift)
        return bool(shift.any())

    def _branch(
        self,
        partition: UsagePartition[P],
        chosen: Index,
        master: MasterSolution,
        recovery: PrimalRecovery,
    ) -> None:
        """Split the cell of each fractional item that no single policy could replace cheaply.

        The item's cost is not convex in that cell. The split is at its usage in the master
        solution, along the limit on which its columns differ most in value.
        """
        scales = self.generation.scales
        # The small addition lets a limit without a price be chosen too.
        values = recovery.spread * (np.abs(master.prices) + PROOF_GAP * scales.cost / scales.usage)
        worst_first = np.argsort(-recovery.loss, kind="stable")
        tolerable_loss = SHARED_GAP * abs(master.cost) / max(worst_first.size, 2)
        lossy = worst_first[recovery.loss[worst_first] > tolerable_loss]
        # Identical items may share a cell. It is split once, for the item that loses most.
        cells, first = np.unique(chosen[master.fractional_items[lossy]], return_index=True)
        limits = values[lossy[first]].argmax(axis=1)
        partition.split(cells, limits, recovery.shares[lossy[first], limits])

    # Caps on unbounded usage. `side` is 0 for large negative usage, and 1 for large positive usage.

    def _cap_unbounded_usage(self, factor: float) -> tuple[UsageBounds, float]:
        """Cap each usage that some price has made unbounded, at `factor` times the limit's size.

        Under a lower limit an item is paid for its usage, and may have no best policy at the dual
        prices. Within a cap it has one. Returns the caps, and a lower bound on every solution in
        which some item passes a cap. That is the Lagrangian bound with the limit's price set to 0,
        plus the least that passing the cap would add to any item's priced cost.
        """
        generation = self.generation
        caps = np.where(generation.unbounded_usage, factor * generation.scales.usage, np.inf)
        bound_beyond_caps = math.inf
        for side, limit in np.argwhere(generation.unbounded_usage).tolist():
            prices = generation.root.prices * (np.arange(caps.shape[1]) != limit)
            beyond = self._item_bounds(prices, self._usage_beyond(side, limit, caps[side, limit]))
            if (beyond == math.inf).all() or self._limit_implies_cap(side, limit):
                continue
            anywhere = self._item_bounds(prices, generation.root.bounds)
            if (bound := lagrangian_bound(anywhere, prices, generation.limits)) > -math.inf:
                bound += max((beyond - anywhere).min(), 0)
            bound_beyond_caps = min(bound_beyond_caps, bound)
        return UsageBounds(-caps[0], caps[1]), bound_beyond_caps

    def _limit_implies_cap(self, side: int, limit: int) -> bool:
        """Return whether the shared limit itself keeps every item's usage within the cap.

        It does if it is finite on that side, and no item can offset a large usage with one of the
        opposite sign.
        """
        limits, sizes = self.generation.limits, self.generation.scales.usage
        if math.isinf(limits.upper[limit] if side else limits.lower[limit]):
            return False
        opposite = self._usage_beyond(1 - side, limit, _NEGLIGIBLE_USAGE * sizes[limit])
        return bool((self._item_bounds(0 * self.prices, opposite) == math.inf).all())

    def _usage_beyond(self, side: int, limit: int, amount: float) -> UsageBounds:
        """Return bounds that make each item use `amount` or more, or on side 0, -amount or less."""
        bounds = UsageBounds.unlimited(self.kinds.size, self.prices.size)
        if side:
            bounds.lower[:, limit] = amount
        else:
            bounds.upper[:, limit] = -amount
        return bounds

    def _item_bounds(self, prices: Array, bounds: UsageBounds) -> Array:
        """Return a lower bound on each item's priced cost, within these usage bounds."""
        generation = self.generation
        result, _ = generation.price_items(generation.items, prices, bounds, self.prove)
        return result.lower_bound
