"""Ritha and Vinoline (2014): the stock of assumptions 3 and 5, and the payments of 6."""

from collections.abc import Collection

from formulations.closed_form import stock_shapes
from formulations.modeling.declaration import Values


def profile(p: Values, disjuncts: Collection[str]) -> stock_shapes.StockProfile:
    """Return the stock over time, for the parameters and policy in `p` and the active regions."""
    shelf = stock_shapes.set_aside_as_found(p.q, p.theta, p.T, p.x)
    payments = {stock_shapes.CREDIT: p.M}
    if "partial_credit" in disjuncts:
        parts = ((1 - p.beta, "on delivery", 0.0), (p.beta, "on credit", p.M))
        payments = stock_shapes.payments_by_share(*parts)
    run = stock_shapes.ProductionRun(p.n, p.q, p.T, p.P)
    return stock_shapes.StockProfile(shelf, payments, run, stock_shapes.slow_screening_note(shelf))
