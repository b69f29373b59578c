"""Yang, Huang and Ouyang's own algorithm: a grid search over the defect rate, for each n in turn.

It runs once with inspection and once without. For n = 1, 2, ... it tries m = 500 evenly spaced
defect rates, each with its best shipment size, and stops when the profit no longer rises. The
better of the two results wins.
"""

from collections.abc import Mapping
from functools import partial
from itertools import compress

import numpy as np

from formulations.closed_form.interface import Decisions, refuse_other_fixed, step_through_shipments
from formulations.closed_form.lots import diverges
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array
from formulations.models.advance_cash_credit import closed_form
from formulations.models.advance_cash_credit.parameters import MODEL

_GRID_STEPS = 500
_MAX_SHIPMENTS = 5_000  # fewer than in the other procedures, since each n takes a whole grid


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> Decisions | None:
    """Return the algorithm's policy for one item, or None if it ends without one."""
    refuse_other_fixed(MODEL, fixed, "n", "lambda")
    results = []
    possible = closed_form.possible_situations(p, fixed)
    for inspects in compress((True, False), possible):
        rates = fixed["lambda"] if "lambda" in fixed else _grid_of_rates(p, inspects)
        solve_for = partial(_best_on_grid, p, inspects, rates)
        if "n" in fixed:
            decisions, loss = solve_for(fixed["n"])
            results.append((decisions, loss.item()))
        # Steps 2.5, 2.6 and their counterparts: raise n until the profit stops rising.
        elif last := step_through_shipments(solve_for, range(1, _MAX_SHIPMENTS), np.greater_equal):
            results.append(last)
        else:
            return None
    decisions, _ = min(results, key=lambda result: result[1])  # steps 4 and 7
    return None if diverges(decisions["q"]) else decisions


def _grid_of_rates(p: Values, inspects: bool) -> Array:
    """Return the defect rates of step 2.1, with inspection, or of step 3.1, without."""
    low, high = (p.lambda_L, p.lambda_U) if inspects else (0, np.minimum(p.lambda_L, p.lambda_U))
    return np.linspace(low, high, _GRID_STEPS + 1)[1:].ravel()


def _best_on_grid(p: Values, inspects: bool, rates: Array, n: Array) -> tuple[Decisions, Array]:
    """Return each n's best policy on the grid, and its loss: steps 2.2 to 2.4 and counterparts.

    Of the two sizes that the lemmas give for N <= M, one lies in its own case. The paper counts the
    other as q = 0 with a profit of 0, which therefore beats any loss.
    """
    only_item = np.zeros(1, dtype=np.intp)
    piece = closed_form.situation_pieces(p, {"n": n}, only_item, np.array([inspects]))
    # From here on, the arrays have the shape (values of n, defect rates).
    _, T = piece.with_lot(shipments=n[:, None]).lot_at(rates).minimize()
    q = p.D * T / (1 - inspects * rates)
    profit = closed_form.objective(p, {"n": n[:, None], "q": q, "lambda": rates})
    counts = ~diverges(q) & ((profit > 0) | (p.N > p.M))
    q, profit = np.where(counts, q, 0), np.where(counts, profit, 0)
    best_rate = profit.argmax(axis=1)
    best = np.arange(n.size), best_rate
    return {"n": n, "q": q[best], "lambda": rates[best_rate]}, -profit[best]
