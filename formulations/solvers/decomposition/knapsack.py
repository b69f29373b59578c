"""The master problem of the exact finish: a multiple-choice knapsack, solved as a MILP by SCIP.

Each item takes one of its options, and equal items share an integer count for each option. An
option is one policy, or else a range of use whose cost is bounded from below by Lagrangian cuts.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from formulations.modeling.types import Array, Foreign, Index
from formulations.solvers.decomposition.column_pool import Limits
from formulations.solvers.tolerances import HUGE, TIGHT_FEASIBILITY

_NODES_AT_A_TIME = 500  # between two looks at Ctrl-C
_SETTINGS = {"numerics/feastol": TIGHT_FEASIBILITY, "misc/catchctrlc": False}


@dataclass(frozen=True)
class Options:
    """Each array has a row for each option."""

    kind: Index  # of the items that may take it, from 0 up
    cost: Array  # of its central policy
    use: Array  # of that policy
    leeway: Limits  # how far the use may move from there. Both sides are 0 for a single policy
    cuts: Array  # for each of `prices`: a move m adds at least cuts - prices @ m to the cost
    prices: Array  # with a row for each cut


@dataclass(frozen=True)
class Choice:
    counts: Index | None  # how many items take each option. None if no solution was found
    bound: float  # on the total cost
    work: int  # the nodes of SCIP's search, times the options


def solve_knapsack(
    options: Options,
    members: Index,
    limits: Limits,
    units: Array,
    cutoff: float,
    tolerance: float,
    deadline: float,
    work: float,
) -> Choice:
    """Choose the cheapest options that meet the limits, to within `tolerance` in money.

    `members` counts the items of each kind, and `units` holds one item's typical use of each limit.
    Only totals below `cutoff` are of interest. The search stops at the `deadline`, or after about
    this much `work`.
    """
    import pyscipopt

    # The MILP holds differences from each kind's first option, which keeps its digits.
    kind, first = options.kind, np.unique(options.kind, return_index=True)[1]
    base_cost, dollar = float(members @ options.cost[first]), 0.01 / tolerance
    extra_cost = (options.cost - options.cost[first][kind]) * dollar
    extra_use = (options.use - options.use[first][kind]) / units
    left = limits.less(members @ options.use[first])

    milp, total = pyscipopt.Model(), pyscipopt.quicksum
    milp.hideOutput()
    milp.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.EASYCIP)
    milp.setParams(_SETTINGS)
    sizes = zip(members[kind].tolist(), extra_cost.tolist(), strict=True)
    counts = np.array([milp.addVar(vtype="I", ub=most, obj=cost) for most, cost in sizes])
    for label, count in enumerate(members.tolist()):
        milp.addCons(total(counts[kind == label]) == count)
    uses = [total(counts[column != 0] * column[column != 0]) for column in extra_use.T]
    lower, upper = options.leeway.lower / units, options.leeway.upper / units
    for at in np.flatnonzero((lower < upper).any(axis=1)):
        cuts = options.cuts[at] * dollar, options.prices * units * dollar
        for limit, move in _add_range(milp, counts[at], lower[at], upper[at], *cuts).items():
            uses[limit] += move
    for use, low, high in zip(uses, left.lower / units, left.upper / units, strict=True):
        if low > -math.inf or high < math.inf:
            milp.addCons(max(low, -milp.infinity()) <= (use <= min(high, milp.infinity())))
    if (lower < upper).any():  # the cuts are a relaxation, so their exact optimum is of no use
        milp.setParam("limits/absgap", tolerance * dollar)
    if cutoff < math.inf:
        milp.setObjlimit((cutoff - base_cost) * dollar)

    status = _optimize(milp, tolerance * dollar, deadline, work / kind.size)
    if status not in ("optimal", "infeasible", "gaplimit", "nodelimit", "timelimit"):
        return Choice(None, -math.inf, 0)
    done = milp.getNNodes() * kind.size
    if status == "infeasible":
        return Choice(None, cutoff, done)
    bound = min(base_cost + milp.getDualbound() / dollar, cutoff)
    if not milp.getNSols():
        return Choice(None, bound, done)
    return Choice(np.rint([milp.getVal(count) for count in counts]).astype(int), bound, done)


def _add_range(
    milp: Foreign, count: Foreign, lower: Array, upper: Array, cuts: Array, prices: Array
) -> dict[int, Foreign]:
    """Let the items that take an option move their use. Returns their total move, by limit."""
    moves = {int(k): milp.addVar(lb=None) for k in np.flatnonzero(lower < upper)}
    is_taken = milp.addVar(vtype="B")
    milp.addCons(is_taken <= count)
    for k, move in moves.items():
        for sign, end in ((-1, -lower[k]), (1, upper[k])):
            if end < HUGE:
                milp.addCons(sign * move <= end * count)
            else:  # an open side has no big-M that could stop the move of an option nobody takes
                milp.addConsIndicator(sign * move <= 0, is_taken, activeone=False)
    # SCIP refuses huge numbers. Leaving a cut out only weakens the bound.
    cost, known = milp.addVar(lb=None, obj=1), np.abs(cuts) < HUGE
    for cut, price in zip(cuts[known].tolist(), prices[known].tolist(), strict=True):
        scale = max(1, 1e-5 * max(abs(price[k]) for k in moves))  # for an infeasible node's prices
        paid = sum(price[k] / scale * move for k, move in moves.items())
        milp.addCons(cost / scale + paid >= cut / scale * count)
    return moves


def _optimize(milp: Foreign, gap: float, deadline: float, most_nodes: float) -> str:
    """Run SCIP in short stretches, since Python sees Ctrl-C only between them.

    The first stretch aims at the exact optimum. After it, an absolute `gap` is good enough.
    """
    if deadline < math.inf:
        milp.setParam("limits/time", max(deadline - time.monotonic(), 0))
    nodes, status = 0, "nodelimit"
    while status == "nodelimit" and nodes < most_nodes:
        milp.setParam("limits/nodes", nodes := nodes + _NODES_AT_A_TIME)
        try:
            milp.optimize()
        except Exception:  # PySCIPOpt reports the solver's errors as plain exceptions
            return "error"
        status = milp.getStatus()
        milp.setParam("limits/absgap", gap)
    return status
