"""Kumar, Kaanodiya and Pachauri: a retailer that both gets and gives credit."""

from typing import Any

from formulations.modeling import units as u
from formulations.modeling.declaration import (
    Feature,
    Omission,
    Parameter,
    Role,
    Rule,
    Values,
    built_in,
)
from formulations.models import header_names as headers
from formulations.models.common import INTEREST_ON_STOCK
from formulations.models.two_level_credit import formulation

# fmt: off
PARAMETERS = (
    Parameter("demand", "D", u.UNITS_PER_YEAR, "Demand for good units", positive=True,
              known_as=headers.DEMAND, role=Role.DEMAND),
    Parameter("buyer_holding_cost", "h", u.PER_UNIT_YEAR, "Buyer's cost of holding a unit",
              known_as=headers.HOLDING_COST, share_of="c"),
    Parameter("ordering_cost", "A", u.PER_ORDER, "Buyer's cost of ordering a shipment",
              known_as=headers.ORDERING_COST),
    Parameter("screening_rate", "x", u.UNITS_PER_YEAR, "Buyer's screening speed", positive=True,
              known_as=headers.SCREENING_RATE),
    Parameter("screening_cost", "d", u.PER_UNIT, "Buyer's cost of screening a unit",
              known_as=headers.SCREENING_COST),
    Parameter("interest_earned", "I_e", u.RATE, "Buyer's return on its revenue",
              known_as=headers.INTEREST_EARNED),
    Parameter("customer_credit_period", "N", u.YEARS, "Time that customers have to pay",
              known_as=headers.CUSTOMER_CREDIT_PERIOD),
    Parameter("credit_period", "M", u.YEARS, "Time that the buyer has to pay",
              known_as=headers.CREDIT_PERIOD),
    Parameter("interest_charged", "I_c", u.RATE, "Buyer's cost of money tied up in stock",
              known_as=headers.INTEREST_CHARGED),
    Parameter("defect_rate", "Y", u.FRACTION, "Mean fraction of defective units", below_one=True,
              known_as=headers.DEFECT_RATE),
    Parameter("purchase_price", "c", u.PER_UNIT, "Price that the buyer pays the vendor",
              known_as=headers.PURCHASE_PRICE),
    Parameter("selling_price", "p", u.PER_UNIT, "Price that customers pay the buyer",
              known_as=headers.SELLING_PRICE),
    Parameter("salvage_price", "v", u.PER_UNIT, "What the buyer gets for a defective unit",
              known_as=headers.SALVAGE_PRICE),
)
# fmt: on

# What the paper's objective leaves out.
OMISSIONS = (
    Omission(
        "The cost leaves out the loss on defective units, which are bought at the purchase price "
        "and refunded at the salvage price. The policy is the same without it, but a vendor with "
        "more defects can look cheaper.",
        "Add `(purchase_price - salvage_price) * defect_rate` to `screening_cost`.",
        "With `x = 175200`, `v = 15` and `d = 0.2`, example 1 costs 2,685.23 without defects, and "
        "2,562.40 with 20% of them. The remedy adds the missing 5,250, for 7,812.40.",
        matters=lambda p: p.Y > 0,
        distorts=("Y",),
    ),
    Omission(
        "Where customers have longer to pay than the buyer has, the refund for defective units "
        "earns no interest: (11) has no such term. So the cost jumps where the two periods are "
        "equal.",
        "No input makes up for it.",
    ),
    INTEREST_ON_STOCK,
)


def _screened_in_time(p: Values) -> Any:
    """Test assumption 5, that screening ends by M. It is moot without defects or credit."""
    return (p.k <= p.M * (1 + 1e-9)) | (p.Y == 0) | (p.M + p.I_e == 0)


MODEL = built_in(
    __package__,
    name="two_level_credit",
    title="A retailer alone, with credit from its vendor and to its customers",
    paper="Kumar, Kaanodiya and Pachauri (2011)",
    sense=formulation.SENSE,
    parameters=PARAMETERS,
    decisions=formulation.DECISIONS,
    derived=formulation.DERIVED,
    cases=formulation.CASES,
    equations=formulation.equations,
    assumptions=(
        Rule(
            lambda p: p.x * (1 - p.Y) >= p.D,
            "{x} yields good units more slowly than {D}; the paper assumes no shortages.",
        ),
        Rule(
            lambda p: p.v <= p.c, "{v} is above {c}, so the buyer gains from defects. Check both."
        ),
        Rule(lambda p: p.p > p.c, "{p} is not above {c}; the paper assumes that it is."),
        Rule(
            _screened_in_time,
            "{k} is longer than {M}; the paper assumes the reverse. Any interest on the refund for "
            "defective units then counts as negative. To rule that out, add the constraint "
            "'screening_time <= credit_period'.",
        ),
    ),
    causes=(
        Rule(lambda p: p.A == 0, "Nothing stops shipments from getting ever smaller: see {A}."),
        Rule(
            lambda p: p.h + p.c * p.I_c == 0,
            "The buyer holds stock for free: see {h}, {c} and {I_c}.",
        ),
    ),
    omissions=OMISSIONS,
    features=(
        Feature(
            "defects",
            "Every unit is good, and none is screened",
            {"Y": 0, "d": 0, "x": lambda p: 1e6 * p.D, "v": lambda p: 0},
            {"screening_time": "screening_rate"},
        ),
        Feature(
            "credit",
            "Everyone pays on delivery, and interest counts only as part of the holding cost",
            {
                "M": 0,
                "N": 0,
                "I_e": 0,
                "I_c": 0,
                "v": lambda p: 0,
                "c": lambda p: p.v,
                "p": lambda p: p.c + 1,
            },
        ),
        Feature("customer_credit", "Customers pay at once", {"N": 0}),
    ),
)
