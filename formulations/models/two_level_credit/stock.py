"""Kumar, Kaanodiya and Pachauri (2011): the stock of assumption 4 and of (3)."""

from collections.abc import Collection

from formulations.closed_form import stock_shapes
from formulations.modeling.declaration import Values


def profile(p: Values, disjuncts: Collection[str]) -> stock_shapes.StockProfile:
    """Return the stock over time, for the parameters and policy in `p` and the active regions."""
    shelf = stock_shapes.removed_in_one_batch(p.q, p.Y, p.T, p.x)
    payments = {stock_shapes.CREDIT: p.M, "last customer pays": p.T + p.N}
    return stock_shapes.StockProfile(shelf, payments, note=stock_shapes.slow_screening_note(shelf))
