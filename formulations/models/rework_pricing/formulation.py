"""Lo and Yang (2008), sections 3.1 and 3.2, with the defect rate Z at its mean mu."""

from formulations.modeling import units as u
from formulations.modeling.declaration import Case, Decision, Quantity, Role
from formulations.modeling.types import Block
from formulations.models.rework_pricing import typical

# fmt: off
# A decision is continuous and above 0, unless `integer` or `lower` says otherwise.
DECISIONS = (
    Decision("shipments", "n", u.NUMBER, "Shipments per production run",
             integer=True, lower=1, typical=typical.shipments, owner="vendor", role=Role.SHIPMENTS),
    Decision("cycle_time", "L", u.YEARS, "Time between shipments",
             typical=typical.cycle_time, role=Role.CYCLE_TIME),
    Decision("selling_price", "p", u.PER_UNIT, "Price that customers pay the buyer",
             lower="c_B", typical=typical.selling_price, role=Role.PRICE),
)
DERIVED = (
    Quantity("shipment_size", "Q", u.UNITS, "Units in a shipment", role=Role.SHIPMENT_SIZE),
    Quantity("production_lot", "production_lot", u.UNITS, "Units in a production run",
             role=Role.PRODUCTION_LOT),
    Quantity("demand", "D", u.UNITS_PER_YEAR, "Demand at the chosen price", role=Role.DEMAND),
)
# Each case names its regions, whose borders are in `equations`.
CASES = (
    Case("1", ("within_credit",), "cycle within the credit period"),
    Case("2", ("beyond_credit",), "cycle beyond the credit period"),
)
# fmt: on


def equations(b: Block) -> None:
    # Pyomo is imported only here, since the help and the closed form do without it.
    from pyomo.gdp import Disjunction

    from formulations.modeling.vocabulary import by_case, region, symbols, term

    n, L, p = symbols(b, "n L p")
    gamma, beta, lambda_, m = symbols(b, "gamma beta lambda m")
    c_B, S_B, h_B, I_Bp, I_Be, F = symbols(b, "c_B S_B h_B I_Bp I_Be F")
    c_V, S_V, h_V, I_Vp, omega, c_R, mu = symbols(b, "c_V S_V h_V I_Vp omega c_R mu")

    b.D = D = term("Demand, assumption 2", gamma * p**-beta)
    b.Q = Q = term("Shipment size", D * L)
    b.production_lot = term("Production lot, assumption 4", n * Q)

    b.within_credit = within = region(L <= m)
    b.beyond_credit = beyond = region(L >= m)
    b.cycle_case = Disjunction(expr=[within, beyond])

    b.vendor_margin = term("Sales less production cost, 3.1 (i)", D * (c_B - c_V))
    b.setup = term("Production setups, 3.1 (ii)", S_V / (n * L))
    b.vendor_holding = term(
        "Holding and financing stock, 3.1 (iii)",
        c_V * (h_V + I_Vp) * Q / 2 * (n * (1 - 1 / lambda_) - 1 + 2 / lambda_),
    )
    b.vendor_financing = term("Waiting for payment, 3.1 (iv)", c_B * I_Vp * D * m)
    b.vendor_screening = term("Screening, (3.1)", omega * D)
    b.rework = term("Repairing defective units, 3.1 (v)", c_R * mu * D)
    b.vendor = term(
        "Vendor's expected profit, (3.1)",
        b.vendor_margin
        - b.setup - b.vendor_holding - b.vendor_financing - b.vendor_screening - b.rework,
    )  # fmt: skip

    b.buyer_margin = term("Sales less purchases, 3.2 (i)", D * (p - c_B))
    b.ordering = term("Orders, 3.2 (ii)", S_B / L)
    b.transport = term("Transport, 3.2 (iii)", F / L)
    b.buyer_holding = term("Holding stock, 3.2 (iv)", c_B * h_B * Q / 2)
    b.buyer_interest_income = term(
        "Interest on revenue until payment is due, 3.2 (v)",
        by_case((within, p * I_Be * D * (m - L / 2)), (beyond, p * I_Be * D * m**2 / (2 * L))),
    )
    b.buyer_financing = term(
        "Financing stock after payment is due, 3.2 (vi)",
        by_case((beyond, c_B * I_Bp * D * (L - m) ** 2 / (2 * L))),
    )
    b.buyer = term(
        "Buyer's profit, (3.2) and (3.3)",
        b.buyer_margin + b.buyer_interest_income
        - b.ordering - b.transport - b.buyer_holding - b.buyer_financing,
    )  # fmt: skip


# The objective is the joint profit a year, b.buyer + b.vendor.
SENSE = "maximize"
