"""Ritha and Vinoline (2014), section "Mathematical model". The paper numbers no equations."""

from formulations.modeling import units as u
from formulations.modeling.declaration import Case, Decision, Quantity, Role
from formulations.modeling.types import Block
from formulations.models.partial_credit import typical

# fmt: off
# A decision is continuous and above 0, unless `integer` or `lower` says otherwise.
DECISIONS = (
    Decision("shipments", "n", u.NUMBER, "Shipments per production run",
             integer=True, lower=1, typical=typical.shipments, owner="vendor", role=Role.SHIPMENTS),
    Decision("cycle_time", "T", u.YEARS, "Time between shipments",
             typical=typical.cycle_time, role=Role.CYCLE_TIME),
    Decision("defect_rate", "theta", u.FRACTION, "Defect rate after the investment",
             upper="theta_0", typical=typical.defect_rate, owner="vendor",
             without_investment="theta_0", role=Role.DEFECT_RATE),
)
DERIVED = (
    Quantity("shipment_size", "q", u.UNITS, "Units in a shipment, defective ones included",
             role=Role.SHIPMENT_SIZE),
    Quantity("order_quantity", "Q", u.UNITS, "Good units in an order of n shipments",
             role=Role.ORDER),
    Quantity("investment", "investment", u.MONEY, "Capital invested in quality",
             role=Role.QUALITY_INVESTMENT),
)
# Each case names its regions, whose borders are in `equations`.
CASES = (
    Case("1.1/1.2", ("partial_credit", "within_credit"),
         "order below the threshold, cycle within the credit period"),
    Case("1.3", ("partial_credit", "beyond_credit"),
         "order below the threshold, cycle beyond the credit period"),
    Case("2.1", ("full_credit", "within_credit"),
         "order at or above the threshold, cycle within the credit period"),
    Case("2.2/2.3", ("full_credit", "beyond_credit"),
         "order at or above the threshold, cycle beyond the credit period"),
)
# fmt: on


def equations(b: Block) -> None:
    # Pyomo is imported only here, since the help and the closed form do without it.
    from pyomo.gdp import Disjunction

    from formulations.modeling.vocabulary import by_case, quality_investment, region, symbols, term

    n, T, theta = symbols(b, "n T theta")
    D, P, x, M, Q_d, beta = symbols(b, "D P x M Q_d beta")
    A, K, F, c, v, p, h_v, h_b1, h_b2 = symbols(b, "A K F c v p h_v h_b1 h_b2")
    w, s, C_p, C_s, t, zeta = symbols(b, "w s C_p C_s t zeta")
    f_vc, I_vp, I_Be, I_Bp = symbols(b, "f_vc I_vp I_Be I_Bp")
    delta, alpha, theta_0 = symbols(b, "delta alpha theta_0")

    b.q = term("Shipment size, assumption 5", D * T / (1 - theta))
    b.Q = term("Order quantity, assumption 5", n * D * T)
    b.investment = term("Investment, assumption 7", quality_investment(theta_0, theta, delta))

    b.partial_credit = partial = region(b.Q < Q_d)
    b.full_credit = full = region(b.Q >= Q_d)
    b.order_size_case = Disjunction(expr=[partial, full])
    b.within_credit = within = region(T <= M)
    b.beyond_credit = beyond = region(T >= M)
    b.cycle_case = Disjunction(expr=[within, beyond])

    b.vendor_margin = term("Sales less production cost", D * (v - c))
    b.setup = term("Production setups", K / (n * T))
    b.vendor_holding = term(
        "Holding stock",
        h_v * D * T / (1 - theta)
        * (D / (P * (1 - theta)) + (n - 1) / 2 - n * D / (2 * P * (1 - theta))),
    )  # fmt: skip
    b.defect_treatment = term("Treating returned units", w * theta * D / (1 - theta))
    b.vendor_capital = term("Capital invested in quality", alpha * b.investment)
    b.vendor_interest_income = term(
        "Interest on the part paid on delivery", by_case((partial, (1 - beta) * D * v * f_vc * M))
    )
    b.vendor_financing = term(
        "Waiting for the part on credit (misprinted in the paper's list)",
        by_case((partial, beta * D * v * I_vp * M), (full, D * v * I_vp * M)),
    )
    b.vendor_screening = term("Screening", D * C_s)
    b.prevention = term("Prevention (per order, as printed)", b.Q * C_p)
    b.maintenance = term("Upkeep of transport (per order, as printed)", n * t)
    b.vendor = term(
        "Vendor's profit, STP",
        b.vendor_margin + b.vendor_interest_income
        - b.setup - b.vendor_holding - b.defect_treatment - b.vendor_capital
        - b.vendor_financing - b.vendor_screening - b.prevention - b.maintenance,
    )  # fmt: skip

    b.buyer_margin = term("Sales less purchases", D * (p - v))
    b.ordering = term("Orders", A / (n * T))
    b.transport = term("Transport", F / T)
    b.buyer_holding = term(
        "Holding good units, and defective ones until they are found",
        h_b1 * D * T / 2 * (1 + theta * D / (x * (1 - theta) ** 2)),
    )
    b.defective_holding = term(
        "Holding defective units once found",
        h_b2 * theta * D * T / (1 - theta) * (1 - D / (2 * x * (1 - theta))),
    )
    b.screening = term("Screening (misprinted in the paper's list)", s * D / (1 - theta))
    b.preservation = term("Preservation", zeta / T)
    b.buyer_interest_income = term(
        "Interest on revenue until payment is due",
        by_case((within, D * p * I_Be * (M - T / 2)), (beyond, D * p * I_Be * M**2 / (2 * T))),
    )
    b.cash_financing = term(
        "Financing the part paid on delivery", by_case((partial, (1 - beta) * D * v * I_Bp * M))
    )
    b.buyer_financing = term(
        "Financing stock after payment is due",
        by_case((beyond, D * v * I_Bp * (T - M) ** 2 / (2 * T))),
    )
    b.buyer = term(
        "Buyer's profit, RTP",
        b.buyer_margin + b.buyer_interest_income
        - b.ordering - b.transport - b.buyer_holding - b.defective_holding
        - b.screening - b.preservation - b.cash_financing - b.buyer_financing,
    )  # fmt: skip


# The objective is the joint profit a year, b.buyer + b.vendor.
SENSE = "maximize"
