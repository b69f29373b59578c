"""The multiple-choice knapsack problem of the core search, solved as a MILP by SCIP.

Each item takes one of its options. Identical items are of one kind, and an integer `n_o` counts how
many of them take option `o`. An option is a single policy, with cost `c_o` and usage `u_o`, or a
range of usage around such a policy. In a range, the items may move their usage by `m_o` in all,
which adds `t_o` to the cost. Lagrangian cuts at several prices `p` bound `t_o` from below:

    minimise    sum_o c_o n_o + t_o
    subject to  L <= sum_o u_o n_o + m_o <= U
                sum of n_o over the options of a kind = the number of items of that kind
                n_o lower_o <= m_o <= n_o upper_o
                t_o >= n_o cut_op - p . m_o,   for each p

The cuts never overestimate a cost, so the optimum is a lower bound on all that the options allow.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from formulations.modeling.types import Array, Foreign, Index
from formulations.shared_limits.pricing import UsageBounds
from formulations.solvers.tolerances import HUGE, TIGHT_FEASIBILITY

_NODES_AT_A_TIME = 500  # between two checks for Ctrl-C
_SCIP_SETTINGS = {"numerics/feastol": TIGHT_FEASIBILITY, "misc/catchctrlc": False}


@dataclass(frozen=True)
class KnapsackOptions:
    """The options that the items choose from."""

    kind: Index  # (options,): the kind of item that may take the option, from 0 up
    cost: Array  # (options,), of the option's own policy
    usage: Array  # (options, limits), of that policy
    move_bounds: UsageBounds  # how far one item's usage may move from there. 0 for a single policy
    cuts: Array  # (options, cuts): a move m adds at least cuts - cut_prices @ m to an item's cost
    cut_prices: Array  # (cuts, limits)
    item_counts: Index  # (kinds,): how many items there are of each kind
    typical_usage: Array  # (limits,), of one item. The MILP measures usage in these units


@dataclass(frozen=True)
class KnapsackSolution:
    """The result of `solve_knapsack`."""

    counts: Index | None  # how many items take each option. None if no solution was found
    lower_bound: float  # on the total cost
    work: int  # the nodes of SCIP's search, times the options


def solve_knapsack(
    options: KnapsackOptions,
    limits: UsageBounds,
    cutoff: float,
    tolerance: float,
    deadline: float,
    max_work: float,
) -> KnapsackSolution:
    """Choose the cheapest options that meet the limits, to within an absolute `tolerance` in cost.

    Only totals below `cutoff` are of interest. If there is none, the lower bound is `cutoff`. The
    search stops at the `deadline`, or after about `max_work`, which is nodes times options.
    """
    cost_factor = 0.01 / tolerance
    milp, counts, base_cost = _build_milp(options, limits, cost_factor)
    if (options.move_bounds.lower < options.move_bounds.upper).any():
        # The cuts are only a relaxation, so their exact optimum is of no use.
        milp.setParam("limits/absgap", tolerance * cost_factor)
    if cutoff < math.inf:
        milp.setObjlimit((cutoff - base_cost) * cost_factor)

    status = _optimize(milp, tolerance * cost_factor, deadline, max_work / counts.size)
    if status not in ("optimal", "infeasible", "gaplimit", "nodelimit", "timelimit"):
        return KnapsackSolution(None, -math.inf, 0)
    work = milp.getNNodes() * counts.size
    if status == "infeasible":
        return KnapsackSolution(None, cutoff, work)
    bound = min(base_cost + milp.getDualbound() / cost_factor, cutoff)
    if not milp.getNSols():
        return KnapsackSolution(None, bound, work)
    return KnapsackSolution(np.rint([milp.getVal(n) for n in counts]).astype(int), bound, work)


def _build_milp(
    options: KnapsackOptions, limits: UsageBounds, cost_factor: float
) -> tuple[Foreign, np.ndarray, float]:
    """Return SCIP's model, its variable `n_o` for each option, and a base cost.

    The model holds differences from each kind's first option, so that large totals cost no digits.
    Its objective is `(total cost - base cost) * cost_factor`.
    """
    import pyscipopt

    kind, item_counts, units = options.kind, options.item_counts, options.typical_usage
    _, first = np.unique(kind, return_index=True)
    base_cost = float(item_counts @ options.cost[first])
    extra_cost = (options.cost - options.cost[first][kind]) * cost_factor
    extra_usage = (options.usage - options.usage[first][kind]) / units
    remaining = limits.minus(item_counts @ options.usage[first])

    milp = pyscipopt.Model()
    milp.hideOutput()
    milp.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.EASYCIP)
    milp.setParams(_SCIP_SETTINGS)
    each_option = zip(item_counts[kind].tolist(), extra_cost.tolist(), strict=True)
    counts = np.array([milp.addVar(vtype="I", ub=most, obj=cost) for most, cost in each_option])
    for label, item_count in enumerate(item_counts.tolist()):
        milp.addCons(pyscipopt.quicksum(counts[kind == label]) == item_count)

    totals = [pyscipopt.quicksum(counts[u != 0] * u[u != 0]) for u in extra_usage.T]
    lower, upper = options.move_bounds.lower / units, options.move_bounds.upper / units
    cut_prices = options.cut_prices * units * cost_factor
    for option in np.flatnonzero((lower < upper).any(axis=1)):
        moves = _add_moves(milp, counts[option], lower[option], upper[option])
        _add_cuts(milp, counts[option], moves, options.cuts[option] * cost_factor, cut_prices)
        for limit, move in moves.items():
            totals[limit] += move
    sides = remaining.lower / units, remaining.upper / units
    for total, low, high in zip(totals, *sides, strict=True):
        if low > -math.inf or high < math.inf:
            milp.addCons(max(low, -milp.infinity()) <= (total <= min(high, milp.infinity())))
    return milp, counts, base_cost


def _add_moves(milp: Foreign, count: Foreign, lower: Array, upper: Array) -> dict[int, Foreign]:
    """Let the `count` items that take an option each move their usage from `lower` to `upper`.

    Returns the variable `m_o` for their total move, by limit.
    """
    moves = {int(limit): milp.addVar(lb=None) for limit in np.flatnonzero(lower < upper)}
    is_taken = milp.addVar(vtype="B")
    milp.addCons(is_taken <= count)
    for limit, move in moves.items():
        for sign, reach in ((-1, -lower[limit]), (1, upper[limit])):
            if reach < HUGE:
                milp.addCons(sign * move <= reach * count)
            else:  # an open side has no big-M that could stop the move of an option nobody takes
                milp.addConsIndicator(sign * move <= 0, is_taken, activeone=False)
    return moves


def _add_cuts(
    milp: Foreign, count: Foreign, moves: dict[int, Foreign], cuts: Array, prices: Array
) -> None:
    """Add the cost `t_o` of an option's moves to the objective, bounded from below by its cuts."""
    move_cost = milp.addVar(lb=None, obj=1)
    usable = np.abs(cuts) < HUGE  # SCIP refuses more. Leaving a cut out only weakens the bound
    for cut, price in zip(cuts[usable].tolist(), prices[usable].tolist(), strict=True):
        # The prices of an infeasible node are enormous, so such a cut is scaled down.
        scale = max(1, 1e-5 * max(abs(price[limit]) for limit in moves))
        payment = sum(price[limit] / scale * move for limit, move in moves.items())
        milp.addCons(move_cost / scale + payment >= cut / scale * count)


def _optimize(milp: Foreign, gap: float, deadline: float, max_nodes: float) -> str:
    """Run SCIP and return its status, or "error".

    It runs in short stretches, since Python sees Ctrl-C only between them. After the first
    stretch, an absolute `gap` is good enough.
    """
    if deadline < math.inf:
        milp.setParam("limits/time", max(deadline - time.monotonic(), 0))
    nodes, status = 0, "nodelimit"
    while status == "nodelimit" and nodes < max_nodes:
        nodes += _NODES_AT_A_TIME
        milp.setParam("limits/nodes", nodes)
        try:
            milp.optimize()
        except Exception:  # PySCIPOpt reports the solver's errors as plain exceptions
            return "error"
        status = milp.getStatus()
        milp.setParam("limits/absgap", gap)
    return status
