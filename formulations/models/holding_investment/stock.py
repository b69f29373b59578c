"""Hsieh, Weng, Su and Lai: the stock of 3.1 (5) and 3.2 (2), at the mean defect rate."""

from collections.abc import Collection

from formulations.closed_form import stock_shapes
from formulations.modeling.declaration import Values


def profile(p: Values, disjuncts: Collection[str]) -> stock_shapes.StockProfile:
    """Return the stock over time, for the parameters and policy in `p` and the active regions."""
    shelf = stock_shapes.removed_in_one_batch(p.Q, (p.Y_min + p.Y_max) / 2, p.T, p.x)
    note = stock_shapes.slow_screening_note(shelf)
    if p.Y_min < p.Y_max:
        note = f"Drawn at the mean defect rate. {note}".strip()
    run = stock_shapes.ProductionRun(p.n, p.Q, p.T, p.P)
    return stock_shapes.StockProfile(shelf, {stock_shapes.CREDIT: p.M}, run, note)
