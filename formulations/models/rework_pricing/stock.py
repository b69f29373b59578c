"""Lo and Yang (2008): the stock of assumptions 3 to 5. Rework takes no time, by assumption 10."""

from collections.abc import Collection

from formulations.closed_form import stock_shapes
from formulations.modeling.declaration import Values


def profile(p: Values, disjuncts: Collection[str]) -> stock_shapes.StockProfile:
    """Return the stock over time, for the parameters and policy in `p` and the active regions."""
    run = stock_shapes.ProductionRun(p.n, p.Q, p.L, p.lambda_ * p.D)
    return stock_shapes.StockProfile(
        stock_shapes.without_defects(p.Q, p.L), {stock_shapes.CREDIT: p.m}, run
    )
