"""Lo and Yang's own algorithm 1.

For n = 1, 2, ... it takes the most profitable price at which the profit is stationary, and stops
when the profit falls. It never considers a price at the end of the allowed range.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from formulations.closed_form.batches import cheapest_per_group, repeat_item
from formulations.closed_form.interface import (
    MAX_PROCEDURE_STEPS,
    Decisions,
    refuse_other_fixed,
    step_through_shipments,
)
from formulations.closed_form.lots import diverges
from formulations.closed_form.third_decision import local_minima
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array
from formulations.models.rework_pricing import closed_form
from formulations.models.rework_pricing.parameters import MODEL


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> Decisions | None:
    """Return the algorithm's policy for one item, or None if it ends without one."""
    refuse_other_fixed(MODEL, fixed, "n")
    solve_for = partial(_best_stationary_price, p)
    if "n" in fixed:
        decisions, loss = solve_for(fixed["n"])
        return decisions if loss < 0 else None
    # Steps 1 and 6 to 8: raise n until the profit falls.
    found = step_through_shipments(solve_for, range(1, MAX_PROCEDURE_STEPS), np.greater)
    return found[0] if found else None


def _best_stationary_price(p: Values, n: Array) -> tuple[Decisions, Array]:
    """Run steps 2 to 5 for each n: return the best peak of profit and its loss, which is 0 if none.

    By (4.18) a price is below p_0 just when its cycle is below m. So `PricePieces.slope` is 0 at
    (4.20) on one side of p_0, and at (4.22) on the other. Only the prices that assumption 7 allows
    are searched. A peak that makes a loss counts as none.
    """
    pieces = closed_form.bracketed_pieces(repeat_item(p, n.size), {"n": n})
    peaks = local_minima(pieces)
    stationary = (peaks.z > pieces.z_min[peaks.piece]) & (peaks.z < pieces.z_max[peaks.piece])
    peaks.cost = np.where(stationary & ~diverges(peaks.T), np.fmin(peaks.cost, 0), 0)
    best = peaks.take(cheapest_per_group(peaks.piece, peaks.cost, peaks.n, n.size))
    return {"n": n, "L": best.T, "p": pieces.price_at(best.z)}, best.cost
