"""How Lo and Yang get the figures of their tables."""

from formulations.modeling.units import DAYS_PER_YEAR
from formulations.models.common import PrintedFigure, PrintedPolicy, PrintedSetting


def threshold_price(solved: PrintedSetting) -> float:
    """Find p_0 of (4.16) by bisection: the price above which the best cycle is longer than m."""
    p, n = solved.parameters, solved["shipments"]
    vendor_stock = n * (1 - 1 / p.lambda_) - 1 + 2 / p.lambda_
    holding = p.c_B * p.h_B + p.c_V * (p.h_V + p.I_Vp) * vendor_stock

    def psi(price: float) -> float:  # (4.14), which falls as the price rises
        return p.gamma * price**-p.beta * p.m**2 / 2 * (holding + price * p.I_Be)

    low, high = 1e-9, 1e9
    for _ in range(60):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if psi(middle) > p.S_V / n + p.S_B + p.F else (low, middle)
    return low


def rounded_price(solved: PrintedSetting) -> PrintedSetting:
    """Return the policy at the printed price, or if none is, at the best to four decimals."""
    price = solved.printed.get("p") or round(solved["selling_price"], 4)
    return solved.fixing(selling_price=float(price))


def _improvement(figure: str, quoted: str) -> PrintedFigure:
    """Make the figure that is the percent by which ours exceeds that in the column `quoted`."""
    return lambda solved: 100 * (solved[figure] / float(solved.printed[quoted]) - 1)


FIGURES: dict[str, PrintedFigure] = {
    "threshold_price": threshold_price,
    "cycle_days": lambda solved: solved["cycle_time"] * DAYS_PER_YEAR,
    "joint_improvement": _improvement("objective", "joint_ouyang"),
    "vendor_improvement": _improvement("vendor", "vendor_ouyang"),
    "buyer_improvement": _improvement("buyer", "buyer_ouyang"),
}
POLICIES: dict[str, PrintedPolicy] = {"rounded_price": rounded_price}
