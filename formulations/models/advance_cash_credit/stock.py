"""Yang, Huang and Ouyang: the stock of 3.2 (f) and (g), and of 3.3 (f)."""

from collections.abc import Collection

from formulations.closed_form import stock_shapes
from formulations.modeling.declaration import Values


def profile(p: Values, disjuncts: Collection[str]) -> stock_shapes.StockProfile:
    """Return the stock over time, for the parameters and policy in `p` and the active regions."""
    if "inspection" in disjuncts:
        shelf = stock_shapes.set_aside_as_found(p.q, p.lambda_, p.T, p.x)
    else:
        shelf = stock_shapes.returned_by_customers(p.q, p.lambda_, p.T)
    payments = stock_shapes.payments_by_share(
        (p.alpha, "in advance", -p.l), (p.beta, "on delivery", 0.0), (p.gamma, "on credit", p.M)
    )
    run = stock_shapes.ProductionRun(p.n, p.q, p.T, p.P)
    return stock_shapes.StockProfile(shelf, payments, run, stock_shapes.slow_screening_note(shelf))
