"""The restricted master problem of column generation, and the pool of columns that it draws on.

A column is one known policy `j` of an item `i`, with its cost `c_ij` and its usage `u_ij`. The
master problem is the LP that finds the cheapest convex combination of each item's columns:

    minimise    sum_ij c_ij w_ij  +  M . (s+ + s-)
    subject to  L <= sum_ij u_ij w_ij + s+ - s- <= U     (one constraint for each shared limit)
                sum_j w_ij = 1                           (a convexity constraint for each item)
                w, s+, s- >= 0

The slacks `s` let the LP overrun a limit at a penalty `M`, so it is feasible from the first round.
The duals of the shared limits, with their sign changed, are the prices for the next round.

An LP with a constraint for each of 100,000 items would be slow. So the items are put into about 50
groups, and the LP has one convexity constraint for each group. A column of that smaller LP chooses
a column of the pool for every item of a group. It is added when the group's cheapest choice at the
LP's prices has a negative reduced cost. Once no group has one, both LPs are at their optimum.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from formulations.modeling.types import Array, Foreign, Index, Mask
from formulations.shared_limits.pricing import UsageBounds
from formulations.solvers.tolerances import INTEGRAL_WEIGHT, LP_NOISE, TIGHT_FEASIBILITY

# The LP solver's tolerances are absolute, so each limit's size, and the penalty for overrunning a
# limit by that much, are scaled to this number.
_LP_SCALE = 1e6
_GROUPS = 48  # of items. The LP has this many, and one more for each limit
_MAX_LP_SOLVES = 200


@dataclass(frozen=True)
class ColumnPool:
    """The known columns of every item. A slot that holds no column has an infinite cost."""

    cost: Array  # (items, slots)
    usage: Array  # (limits, items, slots)
    source: Index  # (items, slots): the policy's number, counted through all pricing results

    @classmethod
    def empty(cls, items: int, limits: int) -> Self:
        return cls(np.zeros((items, 0)), np.zeros((limits, items, 0)), np.zeros((items, 0), int))

    def with_columns(self, items: Index, cost: Array, usage: Array, source: Index) -> "ColumnPool":
        """Return the pool with one more slot, which holds a new column for each of `items`.

        `usage` has shape (len(items), limits), as in a `PricingResult`.
        """
        pool = ColumnPool(
            np.pad(self.cost, [(0, 0), (0, 1)], constant_values=np.inf),
            np.pad(self.usage, [(0, 0), (0, 0), (0, 1)]),
            np.pad(self.source, [(0, 0), (0, 1)]),
        )
        pool.cost[items, -1] = cost
        pool.source[items, -1] = source
        pool.usage[:, items, -1] = np.where(np.isfinite(cost), usage.T, 0)
        return pool

    def take(self, items: Index) -> "ColumnPool":
        """Return the pool of some of the items."""
        return ColumnPool(self.cost[items], self.usage[:, items], self.source[items])

    def lacks_column(self) -> Mask:
        """Return which items have no column at all."""
        return np.isinf(self.cost.min(axis=1))

    def priced_costs(self, prices: Array) -> Array:
        """Return each column's cost plus the price of its usage, with shape (items, slots)."""
        return self.cost + np.einsum("k,kij->ij", prices, self.usage)

    def cheapest_slots(self, prices: Array) -> Index:
        """Return, for each item, the slot of the column with the least priced cost."""
        return self.priced_costs(prices).argmin(axis=1)

    def cost_and_usage(self, slots: Index) -> tuple[Array, Array]:
        """Return the cost (items,) and the usage (limits, items) in one given slot of each item."""
        flat = np.arange(slots.size) * self.cost.shape[1] + slots
        return self.cost.take(flat), self.usage.reshape(len(self.usage), -1).take(flat, axis=1)

    def select(self, slots: Index) -> "ColumnPool":
        """Return the pool that holds just the column in one given slot of each item."""
        items, slots = np.arange(slots.size)[:, None], slots[:, None]
        return ColumnPool(
            self.cost[items, slots], self.usage[:, items, slots], self.source[items, slots]
        )

    def restricted_to(self, bounds: UsageBounds) -> "ColumnPool":
        """Return the pool without the columns whose usage lies outside `bounds`.

        The bounds have shape (items, limits), or (limits,) if they are the same for all items.
        """
        usage = self.usage.transpose(2, 1, 0)
        inside = ((usage >= bounds.lower) & (usage <= bounds.upper)).all(axis=2).T
        return ColumnPool(np.where(inside, self.cost, np.inf), self.usage * inside, self.source)


@dataclass(frozen=True)
class MasterScales:
    """The typical magnitudes by which the master LP is scaled, and its penalty on an overrun."""

    cost: float  # the sum of the items' absolute costs
    usage: Array  # the size of each limit: its value, or the items' total usage if that is larger
    penalty: float = 1  # overrunning a limit by its whole size costs this many times `cost`

    @property
    def overrun_cost(self) -> float:
        """The cost in the LP of overrunning a limit by its whole size."""
        return self.cost * self.penalty


@dataclass(frozen=True)
class MasterSolution:
    """A solution of the restricted master LP."""

    weights: Array  # of each column, (items, slots). An item's weights add up to 1
    prices: Array  # of each limit: the duals that gave the best bound over the pool
    cost: float  # including the penalty on the overrun
    overrun: float  # the sum of the slacks, each as a fraction of its limit's size

    @property
    def fractional_items(self) -> Index:
        """The items whose weight is spread over more than one column."""
        return np.flatnonzero(self.weights.max(axis=1) < INTEGRAL_WEIGHT)

    @property
    def heaviest_slots(self) -> Index:
        """For each item, the slot of the column with the largest weight."""
        return self.weights.argmax(axis=1)


def solve_restricted_master(
    pool: ColumnPool, limits: UsageBounds, scales: MasterScales, prices: Array, lower_bound: float
) -> MasterSolution | None:
    """Solve the restricted master LP, starting from `prices`. Return None if the LP solver fails.

    `lower_bound` is the best known bound over all policies, in the pool or not. While that is far
    below the LP's value, an exact optimum would be wasted. So the solve stops once its own gap is
    less than a tenth of the gap to `lower_bound`.
    """
    group_count = min(len(pool.cost), _GROUPS + len(prices))
    edges = np.linspace(0, len(pool.cost), group_count + 1).astype(int)
    # The LP holds differences from each item's first choice, so that large totals cost no digits.
    base_cost, base_usage = pool.cost_and_usage(pool.cheapest_slots(prices))
    remaining = limits.minus(base_usage.sum(axis=1))
    lp = _GroupLP(remaining, scales, group_count)
    noise = LP_NOISE * _LP_SCALE / lp.cost_factor / group_count

    columns: list[tuple[slice, Index]] = []  # of the LP: a group, and a slot for every item
    # Until the LP has been solved, its duals are infinite, so that every group gets a column.
    solution = _GroupSolution(np.inf, np.zeros(0), 0, prices, np.full(group_count, np.inf))
    best_bound, best_prices = -np.inf, prices
    for _ in range(_MAX_LP_SOLVES):
        slots = pool.cheapest_slots(prices)
        costs, usages = pool.cost_and_usage(slots)
        group_costs = np.add.reduceat(costs - base_cost, edges[:-1])
        group_usages = np.add.reduceat(usages - base_usage, edges[:-1], axis=1)
        priced_costs = group_costs + prices @ group_usages
        if (bound := priced_costs.sum() - remaining.value_at(prices)) > best_bound:
            best_bound, best_prices = bound, prices
        entering = np.flatnonzero(priced_costs < solution.convexity_duals - noise).tolist()
        outer_gap = solution.cost + base_cost.sum() - lower_bound
        if not entering or solution.cost - best_bound < 0.1 * outer_gap:
            break
        lp.add_columns(entering, group_costs, group_usages)
        columns += [(slice(edges[group], edges[group + 1]), slots) for group in entering]
        if (improved := lp.solve()) is None:
            break
        solution = improved
        if np.array_equal(solution.prices, prices) and len(columns) > group_count:
            break
        prices = solution.prices

    if not solution.weights.size:
        return None
    weights = np.zeros(pool.cost.shape)
    for column in np.flatnonzero(solution.weights > 0):
        group, slots = columns[column]
        weights[np.arange(group.start, group.stop), slots[group]] += solution.weights[column]
    return MasterSolution(weights, best_prices, solution.cost + base_cost.sum(), solution.overrun)


class _GroupSolution(NamedTuple):
    """An optimum of the LP over groups, in the problem's own units."""

    cost: float
    weights: Array  # of the LP's columns, in the order in which they were added
    overrun: float
    prices: Array
    convexity_duals: Array  # a group's column improves the LP if its priced cost is below this


class _GroupLP:
    """The master LP over groups of items, scaled for SCIP's LP solver.

    Its constraints are the limits and then the groups. Its first variables are the slacks.
    """

    def __init__(self, limits: UsageBounds, scales: MasterScales, group_count: int) -> None:
        import pyscipopt

        self.cost_factor = _LP_SCALE / scales.overrun_cost
        self._usage_factor = _LP_SCALE / scales.usage
        self._limits = limits
        self._limit_count = count = len(scales.usage)
        self._lp = lp = pyscipopt.LP()
        # The feasibility tolerance also applies to the weights, which are at most 1.
        lp.setRealParam(pyscipopt.SCIP_LPPARAM.FEASTOL, TIGHT_FEASIBILITY)
        lower, upper = (
            [*np.clip(side * self._usage_factor, -lp.infinity(), lp.infinity())]
            for side in (limits.lower, limits.upper)
        )
        ones = [1.0] * group_count
        lp.addRows([[]] * (count + group_count), lower + ones, upper + ones)
        slacks = [[(limit, sign)] for limit in range(count) for sign in (1, -1)]
        lp.addCols(slacks, [1.0] * len(slacks))

    def add_columns(self, groups: list[int], costs: Array, usages: Array) -> None:
        """Add a column for each of `groups`. `costs` and `usages` (limits, groups) cover all."""
        entries = [
            [*enumerate((usages[:, g] * self._usage_factor).tolist()), (self._limit_count + g, 1.0)]
            for g in groups
        ]
        self._lp.addCols(entries, (costs[groups] * self.cost_factor).tolist())

    def solve(self) -> _GroupSolution | None:
        """Return the optimum over the columns added so far, or None if the LP solver fails."""
        if (objective := _run_simplex(self._lp)) is None:
            return None
        count = self._limit_count
        slacks, weights = np.split(np.array(self._lp.getPrimal()), [2 * count])
        duals = np.array(self._lp.getDual()) / self.cost_factor
        prices = -duals[:count] * self._usage_factor
        # A price on an open side is rounding error, and would make the Lagrangian bound -inf.
        prices[np.isinf(np.where(prices > 0, self._limits.upper, self._limits.lower))] = 0
        overrun = slacks.sum() / _LP_SCALE
        if overrun <= LP_NOISE:
            overrun = 0
        return _GroupSolution(objective / self.cost_factor, weights, overrun, prices, duals[count:])


def _run_simplex(lp: Foreign) -> float | None:
    """Return the LP's optimal value by the primal simplex method, or else the dual, or None."""
    for dual in (False, True):
        with suppress(Exception):  # PySCIPOpt reports the solver's errors as plain exceptions
            objective = float(lp.solve(dual=dual))
            if lp.isOptimal():
                return objective
    return None
