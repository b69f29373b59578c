"""Yang, Huang and Ouyang, sections 3.2 and 3.3. The paper lists money per cycle; here, per year."""

from formulations.modeling import units as u
from formulations.modeling.declaration import Case, Decision, Quantity, Role
from formulations.modeling.types import Block
from formulations.models.advance_cash_credit import typical

# fmt: off
# A decision is continuous and above 0, unless `integer` or `lower` says otherwise.
DECISIONS = (
    Decision("shipments", "n", u.NUMBER, "Shipments per production run",
             integer=True, lower=1, typical=typical.shipments, owner="vendor", role=Role.SHIPMENTS),
    Decision("shipment_size", "q", u.UNITS, "Units in a shipment, defective ones included",
             typical=typical.shipment_size, role=Role.SHIPMENT_SIZE),
    Decision("defect_rate", "lambda", u.FRACTION, "Defect rate after the investment",
             upper="lambda_U", typical=typical.defect_rate, owner="vendor",
             without_investment="lambda_U", role=Role.DEFECT_RATE),
)
DERIVED = (
    Quantity("cycle_time", "T", u.YEARS, "Time between shipments", role=Role.CYCLE_TIME),
    Quantity("order_quantity", "Q", u.UNITS, "Units put on sale from n shipments", role=Role.ORDER),
    Quantity("investment", "investment", u.MONEY, "Capital invested in quality",
             role=Role.QUALITY_INVESTMENT),
)
# Each case names its regions, whose borders are in `equations`.
# The numbers are the subscripts of the paper's JTP_ij, in (16).
CASES = (
    Case("11", ("beyond_credit", "inspection"),
         "inspection, last customer pays after the credit period"),
    Case("12", ("beyond_credit", "no_inspection"),
         "no inspection, last customer pays after the credit period"),
    Case("21", ("within_credit", "inspection"),
         "inspection, every customer pays within the credit period"),
    Case("22", ("within_credit", "no_inspection"),
         "no inspection, every customer pays within the credit period"),
    Case("31", ("late_customers", "inspection"),
         "inspection, every customer pays after the credit period"),
    Case("32", ("late_customers", "no_inspection"),
         "no inspection, every customer pays after the credit period"),
)
# fmt: on


def equations(b: Block) -> None:
    # Pyomo is imported only here, since the help and the closed form do without it.
    from pyomo.gdp import Disjunction

    from formulations.modeling.vocabulary import (
        applies,
        by_case,
        quality_investment,
        region,
        symbols,
        term,
    )

    n, q, lambda_ = symbols(b, "n q lambda")
    D, P, x, A, S, v, c, p = symbols(b, "D P x A S v c p")
    h_b1, h_b2, h_v1, h_v2, C_s, C_T, C_t, C_p = symbols(b, "h_b1 h_b2 h_v1 h_v2 C_s C_T C_t C_p")
    theta, delta, rho, lambda_U, lambda_L = symbols(b, "theta delta rho lambda_U lambda_L")
    alpha, beta, gamma, M, N, l, I_c, I_e = symbols(b, "alpha beta gamma M N l I_c I_e")

    b.inspection = inspect = region(lambda_ > lambda_L)
    b.no_inspection = trust = region(lambda_ <= lambda_L)
    b.inspection_case = Disjunction(expr=[inspect, trust])

    b.T = T = term("Cycle time, (1)", (1 - applies(inspect) * lambda_) * q / D)
    b.Q = term("Order quantity, assumption 3", n * D * T)
    b.investment = term("Investment, assumption 6", quality_investment(lambda_U, lambda_, delta))
    # The terms multiply by these, since a division by T would leave global solvers no bound.
    b.shipped = shipped = term(
        "Units shipped a year, q/T", D * (1 + applies(inspect) * lambda_ / (1 - lambda_))
    )
    b.good = good = term("Good units a year, (1 - lambda) q/T", D * (1 - applies(trust) * lambda_))
    b.cycles = cycles = term("Shipments a year, 1/T", shipped / q)

    b.beyond_credit = beyond = region(N <= M, T >= M - N)
    b.within_credit = within = region(N <= M, T <= M - N)
    b.late_customers = late = region(N > M)
    b.credit_case = Disjunction(expr=[beyond, within, late])

    b.buyer_sales = term("Sales, 3.2 (a)", p * D)
    b.purchases = term("Purchases, 3.2 (b)", c * good)
    b.ordering = term("Orders, 3.2 (c)", A * cycles)
    b.buyer_capital = term("Capital invested in quality, 3.2 (d)", rho * theta * b.investment)
    b.screening = term("Screening, 3.2 (e)", by_case((inspect, C_s * D / (1 - lambda_))))
    b.buyer_holding = term(
        "Holding units on sale, and defective ones until they are found, 3.2 (f)",
        h_b1 * (D * T / 2 + by_case((inspect, lambda_ * q * D / (2 * x * (1 - lambda_))))),
    )
    b.defective_holding = term(
        "Holding defective units once found or returned, 3.2 (g)",
        h_b2 * lambda_ * q * by_case((inspect, 1 - D / (2 * x * (1 - lambda_))), (trust, 1 / 2)),
    )
    b.penalty = term("Returns by customers, 3.2 (h)", by_case((trust, C_p * lambda_ * D)))
    b.cash_financing = term(
        "Financing the parts paid in advance and on delivery, 3.2 (i)",
        c * I_c * good * (alpha * (N + l) + beta * N + (alpha + beta) * T / 2),
    )
    b.buyer_financing = term(
        "Financing the part on credit after it is due, 3.2 (i)",
        c * I_c * gamma
        * by_case((beyond, D * (T + N - M) ** 2 * cycles / 2), (late, good * (N - M + T / 2))),
    )  # fmt: skip
    b.buyer_interest_income = term(
        "Interest on revenue until payment is due, 3.2 (i)",
        p * I_e * gamma * D * by_case((beyond, (M - N) ** 2 * cycles / 2), (within, M - N - T / 2)),
    )
    b.buyer = term(
        "Buyer's profit, (2) to (10)",
        b.buyer_sales + b.buyer_interest_income
        - b.purchases - b.ordering - b.buyer_capital - b.screening - b.buyer_holding
        - b.defective_holding - b.penalty - b.cash_financing - b.buyer_financing,
    )  # fmt: skip

    b.vendor_sales = term("Sales, 3.3 (a)", c * good)
    b.production = term("Production, 3.3 (b)", v * shipped)
    b.setup = term("Production setups, 3.3 (c)", S * cycles / n)
    b.transport = term("Transport, 3.3 (d)", C_T * cycles + C_t * shipped)
    b.vendor_capital = term(
        "Capital invested in quality, 3.3 (e)", (1 - rho) * theta * b.investment
    )
    b.vendor_holding = term(
        "Holding stock, 3.3 (f)",
        h_v1 * q * ((n - 1) / 2 + shipped * (1 / P - n / (2 * P))),
    )
    b.defect_treatment = term("Treating returned units, 3.3 (g)", h_v2 * lambda_ * shipped)
    b.vendor_financing = term("Waiting for the part on credit, 3.3 (h)", gamma * v * I_c * good * M)
    b.vendor_interest_income = term("Interest on the advance, 3.3 (h)", alpha * c * I_e * good * l)
    b.vendor = term(
        "Vendor's profit, (13) and (14)",
        b.vendor_sales + b.vendor_interest_income
        - b.production - b.setup - b.transport - b.vendor_capital
        - b.vendor_holding - b.defect_treatment - b.vendor_financing,
    )  # fmt: skip


# The objective is the joint profit a year, b.buyer + b.vendor.
SENSE = "maximize"
