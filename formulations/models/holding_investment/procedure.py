"""Hsieh, Weng, Su and Lai's own algorithm, with the inequality of step 3.2 turned round.

For a given n, it alternates between the best Q for the current K and the best K for that Q. It
starts from an estimate of n, and steps down or up to the first n whose neighbour costs more.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from formulations.closed_form.batches import repeat_item
from formulations.closed_form.interface import (
    MAX_PROCEDURE_STEPS,
    Decisions,
    refuse_other_fixed,
    step_through_shipments,
)
from formulations.closed_form.lots import diverges
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array
from formulations.models.holding_investment import closed_form
from formulations.models.holding_investment.parameters import MODEL

_SPENDING_TOLERANCE = 1e-4  # the change in K at which step 1.4 stops
_MAX_ALTERNATIONS = 200


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> Decisions | None:
    """Return the algorithm's policy for one item, or None if it ends without one."""
    refuse_other_fixed(MODEL, fixed, "n", "K")
    # The paper's K_init puts the carrying rate midway between its limits.
    K = fixed.get("K", np.where(p.a > 0, np.log(2) / p.a, 0))
    solve_for = partial(_alternate, p, K, "K" in fixed)
    if "n" in fixed:
        decisions, _ = solve_for(fixed["n"])
    else:
        # Step 2 lowers n until the cost rises. If it rises at once, step 3 raises n instead.
        start = _initial_shipments(p, K)
        downwards = range(start, -1, -1)[:MAX_PROCEDURE_STEPS]
        upwards = range(start, start + MAX_PROCEDURE_STEPS)
        found = step_through_shipments(solve_for, downwards, np.greater)
        if found and found[0]["n"] == start:
            found = step_through_shipments(solve_for, upwards, np.greater)
        if found is None:
            return None
        decisions, _ = found
    return None if diverges(decisions["Q"]) else decisions


def _initial_shipments(p: Values, K: Array) -> int:
    """Return step 1's n: the smallest of the cases' roots (4.2) that are real, rounded up."""
    cases = closed_form.case_costs(p, {"K": K})
    holding = cases.holding - cases.growth
    roots = np.sqrt(cases.per_run * holding / (cases.per_shipment * cases.growth))
    roots = np.where(holding > 0, roots, 1)
    return max(1, int(np.ceil(min(roots[np.isfinite(roots)], default=1))))


def _alternate(p: Values, K: Array, K_is_fixed: bool, n: Array) -> tuple[Decisions, Array]:
    """Run steps 1.1 to 1.4 for each n: Q from propositions 1 to 3, K from (4.1), and so on in turn.

    Returns the policies and their costs. That of n = 0 is infinite, so that the search downwards
    stops at n = 1.
    """
    is_possible = n >= 1
    n = np.maximum(n, 1)
    any_case = closed_form.case_costs(p, {}).take(np.zeros(1, dtype=np.intp))  # all share (4.1)
    p = repeat_item(p, n.size)
    K = np.full(n.size, K)
    moving = np.full(n.size, not K_is_fixed)
    for _ in range(_MAX_ALTERNATIONS):
        Q = closed_form.solve(p, {"n": n, "K": K}).decisions["Q"]
        if not moving.any():
            break
        previous = K
        K = np.where(moving, any_case.best_spending(Q), K)
        moving &= np.abs(K - previous) >= _SPENDING_TOLERANCE
    decisions = {"n": n, "Q": Q, "K": K}
    return decisions, np.where(is_possible, closed_form.objective(p, decisions), np.inf)
