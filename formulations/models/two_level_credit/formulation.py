"""Kumar, Kaanodiya and Pachauri (2011), section 2."""

from formulations.modeling import units as u
from formulations.modeling.declaration import Case, Decision, Quantity, Role
from formulations.modeling.types import Block
from formulations.models.two_level_credit import typical

# fmt: off
# A decision is continuous and above 0, unless `integer` or `lower` says otherwise.
DECISIONS = (
    Decision("cycle_time", "T", u.YEARS, "Time between shipments",
             typical=typical.cycle_time, role=Role.CYCLE_TIME),
)
DERIVED = (
    Quantity("shipment_size", "q", u.UNITS, "Units in a shipment, defective ones included",
             role=Role.SHIPMENT_SIZE),
    Quantity("order_quantity", "Q", u.UNITS, "Good units in a shipment", role=Role.ORDER),
    Quantity("screening_time", "k", u.YEARS, "Time to screen a shipment"),
)
# Each case names its regions, whose borders are in `equations`.
CASES = (
    Case("1-1", ("beyond_credit",), "last customer pays after the credit period"),
    Case("1-2", ("within_credit",), "every customer pays within the credit period"),
    Case("2", ("late_customers",), "every customer pays after the credit period"),
)
# fmt: on


def equations(b: Block) -> None:
    # Pyomo is imported only here, since the help and the closed form do without it.
    from pyomo.gdp import Disjunction

    from formulations.modeling.vocabulary import applies, by_case, region, symbols, term

    T = b.T
    D, x, Y, M, N = symbols(b, "D x Y M N")
    A, h, d, c, p, v, I_e, I_c = symbols(b, "A h d c p v I_e I_c")

    b.Q = term("Good units in a shipment, (20)", D * T)
    b.q = term("Shipment size", D * T / (1 - Y))
    b.k = k = term("Screening time, as (12) and (14) read it", b.q / x)

    b.beyond_credit = beyond = region(N <= M, T >= M - N)
    b.within_credit = within = region(N <= M, T <= M - N)
    b.late_customers = late = region(N > M)
    b.credit_case = Disjunction(expr=[beyond, within, late])

    b.ordering = term("Orders, (1)", A / T)
    b.screening = term("Screening, (2)", d * D / (1 - Y))
    b.buyer_holding = term("Holding stock, (3)", h * (D / 2 + Y * D**2 / (x * (1 - Y) ** 2)) * T)
    b.defective_interest_income = term(
        "Interest on the refund for defective units, (4); (11) has none",
        (1 - applies(late)) * v * I_e * Y * D * (M - k) / (1 - Y),
    )
    b.buyer_financing = term(
        "Financing stock after payment is due, (5) and (10)",
        c * I_c * D * by_case((beyond, (T + N - M) ** 2 / (2 * T)), (late, N - M + T / 2)),
    )
    b.buyer_interest_income = term(
        "Interest on revenue until payment is due, (6) and (8)",
        p * I_e * D * by_case((beyond, (M - N) ** 2 / (2 * T)), (within, M - N - T / 2)),
    )
    b.buyer = term(
        "Buyer's cost, (7), (9) and (11)",
        b.ordering + b.screening + b.buyer_holding + b.buyer_financing
        - b.defective_interest_income - b.buyer_interest_income,
    )  # fmt: skip


# The objective is the buyer's cost a year, b.buyer.
SENSE = "minimize"
