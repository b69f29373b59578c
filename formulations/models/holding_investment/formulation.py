"""Hsieh, Weng, Su and Lai: the terms of sections 3.1 and 3.2, whose sums the paper misprints."""

from formulations.modeling import units as u
from formulations.modeling.declaration import Case, Decision, Quantity, Role
from formulations.modeling.types import Block
from formulations.models.holding_investment import typical

# fmt: off
# A decision is continuous and above 0, unless `integer` or `lower` says otherwise.
DECISIONS = (
    Decision("shipments", "n", u.NUMBER, "Shipments per production run",
             integer=True, lower=1, typical=typical.shipments, owner="vendor", role=Role.SHIPMENTS),
    Decision("shipment_size", "Q", u.UNITS, "Units in a shipment, defective ones included",
             typical=typical.shipment_size, role=Role.SHIPMENT_SIZE),
    Decision("capital_expenditure", "K", u.PER_YEAR, "Buyer's spending to lower its holding cost",
             lower=0, typical=typical.capital_expenditure, without_investment=0,
             role=Role.HOLDING_INVESTMENT),
)
DERIVED = (
    Quantity("cycle_time", "T", u.YEARS, "Expected time between shipments", role=Role.CYCLE_TIME),
    Quantity("production_lot", "production_lot", u.UNITS, "Units in a production run",
             role=Role.PRODUCTION_LOT),
    Quantity("screening_time", "t", u.YEARS, "Time to screen a shipment"),
    Quantity("carrying_rate", "i", u.RATE, "Buyer's holding cost per dollar of stock"),
)
# Each case names its regions, whose borders are in `equations`.
CASES = (
    Case("1", ("due_in_screening",), "payment is due before screening ends"),
    Case("2", ("due_in_cycle",), "payment is due after screening, before the cycle ends"),
    Case("3", ("due_after_cycle",), "payment is due after the cycle ends"),
)
# fmt: on


def equations(b: Block) -> None:
    # Pyomo is imported only here, since the help and the closed form do without it.
    import pyomo.environ as pyo
    from pyomo.gdp import Disjunction

    from formulations.modeling.vocabulary import applies, by_case, region, symbols, term

    n, Q, K = symbols(b, "n Q K")
    D, P, x, M, Y_min, Y_max = symbols(b, "D P x M Y_min Y_max")
    A, F, S_v, c, s, v, c_s, h_v = symbols(b, "A F S_v c s v c_s h_v")
    I_Bk, I_Be, I_Vp, i_L, i_U, a = symbols(b, "I_Bk I_Be I_Vp i_L i_U a")

    b.E_1 = E_1 = term("E(1 - Y), for Y uniform", 1 - (Y_min + Y_max) / 2)
    b.E_2 = E_2 = term("E((1 - Y)^2), for Y uniform", E_1**2 + (Y_max - Y_min) ** 2 / 12)
    b.T = T = term("Expected cycle time, E(T)", E_1 * Q / D)
    b.t = t = term("Screening time", Q / x)
    b.i = term("Carrying rate, section 5.1", i_L + (i_U - i_L) * pyo.exp(-a * K))
    b.production_lot = term("Production lot", n * Q)
    b.defective = defective = term("Defective units a year", D * (1 - E_1) / E_1)

    b.due_in_screening = case_1 = region(t >= M)
    b.due_in_cycle = case_2 = region(t <= M, T >= M)
    b.due_after_cycle = case_3 = region(T <= M)
    b.payment_case = Disjunction(expr=[case_1, case_2, case_3])

    b.ordering = term("Orders, 3.1 (1)", A / T)
    b.transport = term("Transport, 3.1 (2)", F / T)
    b.expenditure = term("Spending to lower the holding cost, 3.1 (3)", K)
    b.screening = term("Screening, 3.1 (4)", c_s * D / E_1)
    b.buyer_holding = term(
        "Holding stock, 3.1 (5)", c * b.i * (Q * E_2 / (2 * E_1) + defective * t)
    )
    b.buyer_interest_income = term(
        "Interest on revenue until payment is due, 3.1 (6)",
        s * I_Be * (
            (1 - applies(case_3)) * D * M**2 / (2 * T)
            + applies(case_3) * (D * M - Q * E_2 / (2 * E_1))
        ),
    )  # fmt: skip
    b.buyer_financing = term(
        "Financing good units after payment is due, 3.1 (6)",
        (1 - applies(case_3)) * c * I_Bk
        * (E_2 * Q**2 - 2 * E_1 * Q * D * M + (D * M) ** 2) / (2 * Q * E_1),
    )  # fmt: skip
    b.defective_interest_income = term(
        "Interest on the sale of defective units, 3.1 (6)",
        (1 - applies(case_1)) * v * I_Be * defective * (M - t),
    )
    b.defective_financing = term(
        "Financing defective units after payment is due, 3.1 (6)",
        by_case((case_1, v * I_Bk * defective * (t - M))),
    )
    b.buyer = term(
        "Buyer's expected cost, (3.1) to (3.3)",
        b.ordering + b.transport + b.expenditure + b.screening + b.buyer_holding
        + b.buyer_financing + b.defective_financing
        - b.buyer_interest_income - b.defective_interest_income,
    )  # fmt: skip

    b.setup = term("Production setups, 3.2 (1)", S_v / (n * T))
    b.vendor_holding = term(
        "Holding stock, 3.2 (2)", h_v * Q / 2 * ((n - 1) * (1 - D / (P * E_1)) + D / (P * E_1))
    )
    b.vendor_financing = term("Waiting for payment, 3.2 (3)", c * I_Vp * D * M / E_1)
    b.vendor = term(
        "Vendor's expected cost, (3.4)", b.setup + b.vendor_holding + b.vendor_financing
    )


# The objective is the joint cost a year, b.buyer + b.vendor.
SENSE = "minimize"
