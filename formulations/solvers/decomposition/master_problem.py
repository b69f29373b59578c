"""The master problem of column generation: an LP that mixes the known policies."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from formulations.modeling.types import Array, Foreign, Index
from formulations.solvers.decomposition.column_pool import Limits, Pool
from formulations.solvers.tolerances import NOISE, TIGHT_FEASIBILITY, WHOLE_WEIGHT

_UNITS = 1e6  # the money and each limit's size in the LP, whose tolerances are absolute
_GROUPS = 48  # of items, which the LP treats as one each
_MOST_STEPS = 200


@dataclass(frozen=True)
class Scales:
    money: float
    sizes: Array  # of the limits
    penalty: float = 1  # overrunning a limit by its whole size costs this many times the money


@dataclass(frozen=True)
class Mix:
    weights: Array  # of each policy in the pool. An item's add up to 1
    prices: Array
    cost: float  # with the penalty
    overrun: float  # as a share of the limits' sizes

    @property
    def split(self) -> Index:
        """The items with more than one policy."""
        return np.flatnonzero(self.weights.max(axis=1) < WHOLE_WEIGHT)


def mix(
    pool: Pool, limits: Limits, scales: Scales, prices: Array, floor: float | None = None
) -> Mix | None:
    """Solve the restricted master LP, starting from `prices`. Returns None if its solver fails.

    Given a lower bound `floor`, it stops once 90% of the gap to that is closed.

    An LP with a row for each item would be slow. This one has a row for each group of items, and
    gains a column whenever a group would choose otherwise at the LP's prices.
    """
    import pyscipopt

    count, size = len(pool.cost), len(prices)
    groups = min(count, _GROUPS + size)
    edges = np.linspace(0, count, groups + 1).astype(int)
    dollar, unit = _UNITS / (scales.money * scales.penalty), _UNITS / scales.sizes
    base_cost, base_use = pool.at(pool.priced(prices).argmin(axis=1))
    left = limits.less(base_use.sum(axis=1))  # the LP holds differences, which keeps its digits

    lp = pyscipopt.LP()
    lp.setRealParam(pyscipopt.SCIP_LPPARAM.FEASTOL, TIGHT_FEASIBILITY)  # it applies to weights too
    sides = (np.clip(s * unit, -lp.infinity(), lp.infinity()) for s in (left.lower, left.upper))
    lp.addRows([[]] * (size + groups), *([*side, *[1.0] * groups] for side in sides))
    lp.addCols([[(k, sign)] for k in range(size) for sign in (1, -1)], [1.0] * 2 * size)
    columns: list[tuple[slice, Index]] = []
    best, best_prices, rents, cost = -np.inf, prices, np.full(groups, np.inf), np.inf
    amounts = np.zeros(0)  # of the LP's columns, in its last optimal solution
    for _ in range(_MOST_STEPS):
        choice = pool.priced(prices).argmin(axis=1)
        costs, uses = pool.at(choice)
        costs = np.add.reduceat(costs - base_cost, edges[:-1])
        uses = np.add.reduceat(uses - base_use, edges[:-1], axis=1)
        priced = costs + prices @ uses
        if (bound := priced.sum() - left.worth(prices)) > best:
            best, best_prices = bound, prices
        new = np.flatnonzero(priced < rents - NOISE * _UNITS / dollar / groups).tolist()
        is_near = floor is not None and cost - best < 0.1 * (cost + base_cost.sum() - floor)
        if not new or is_near:
            break
        entries = [[*enumerate((uses[:, g] * unit).tolist()), (size + g, 1.0)] for g in new]
        lp.addCols(entries, (costs[new] * dollar).tolist())
        columns += [(slice(edges[g], edges[g + 1]), choice) for g in new]
        if (objective := _solve(lp)) is None:
            break
        cost, before, amounts = objective / dollar, prices, np.array(lp.getPrimal())
        duals = np.array(lp.getDual()) / dollar
        prices, rents = -duals[:size] * unit, duals[size:]
        prices[np.isinf(np.where(prices > 0, limits.upper, limits.lower))] = 0
        if np.array_equal(prices, before) and len(columns) > groups:
            break

    if not amounts.size:
        return None
    weights = np.zeros(pool.cost.shape)
    for column in np.flatnonzero(amounts[2 * size :] > 0):
        group, choice = columns[column]
        weights[np.arange(group.start, group.stop), choice[group]] += amounts[2 * size + column]
    overrun = amounts[: 2 * size].sum() / _UNITS
    return Mix(weights, best_prices, cost + base_cost.sum(), overrun * (overrun > NOISE))


def _solve(lp: Foreign) -> float | None:
    """The LP's optimal value, by the primal simplex method or else the dual. None if both fail."""
    for dual in (False, True):
        with suppress(Exception):  # PySCIPOpt reports the solver's errors as plain exceptions
            objective = float(lp.solve(dual=dual))
            if lp.isOptimal():
                return objective
    return None
