"""Hsieh, Weng, Su and Lai: yearly spending that lowers the buyer's holding cost."""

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
from formulations.models.holding_investment import formulation

# fmt: off
PARAMETERS = (
    Parameter("ordering_cost", "A", u.PER_ORDER, "Buyer's cost of ordering a shipment",
              known_as=headers.ORDERING_COST),
    Parameter("transport_cost", "F", u.PER_SHIPMENT, "Buyer's fixed cost of a shipment",
              known_as=headers.TRANSPORT_COST),
    Parameter("setup_cost", "S_v", u.PER_SETUP, "Vendor's cost of starting a production run",
              known_as=headers.SETUP_COST),
    Parameter("demand", "D", u.UNITS_PER_YEAR, "Demand for good units", positive=True,
              known_as=headers.DEMAND, role=Role.DEMAND),
    Parameter("production_rate", "P", u.UNITS_PER_YEAR, "Vendor's production rate", positive=True,
              known_as=headers.PRODUCTION_RATE),
    Parameter("screening_rate", "x", u.UNITS_PER_YEAR, "Buyer's screening speed", positive=True,
              known_as=headers.SCREENING_RATE),
    Parameter("purchase_price", "c", u.PER_UNIT, "Price that the buyer pays the vendor",
              known_as=headers.PURCHASE_PRICE),
    Parameter("selling_price", "s", u.PER_UNIT, "Price that customers pay the buyer",
              known_as=headers.SELLING_PRICE),
    Parameter("salvage_price", "v", u.PER_UNIT, "What the buyer gets for a defective unit",
              known_as=headers.SALVAGE_PRICE),
    Parameter("screening_cost", "c_s", u.PER_UNIT, "Buyer's cost of screening a unit",
              known_as=headers.SCREENING_COST),
    Parameter("vendor_holding_cost", "h_v", u.PER_UNIT_YEAR, "Vendor's cost of holding a unit",
              known_as=headers.VENDOR_HOLDING_COST, share_of="c"),
    Parameter("credit_period", "M", u.YEARS, "Time that the buyer has to pay",
              known_as=headers.CREDIT_PERIOD),
    Parameter("interest_charged", "I_Bk", u.RATE, "Buyer's cost of money tied up in stock",
              known_as=headers.INTEREST_CHARGED),
    Parameter("interest_earned", "I_Be", u.RATE, "Buyer's return on its revenue",
              known_as=headers.INTEREST_EARNED),
    Parameter("vendor_interest_charged", "I_Vp", u.RATE, "Vendor's cost of waiting for its money"),
    Parameter("min_defect_rate", "Y_min", u.FRACTION, "Lowest fraction of defective units",
              below_one=True),
    Parameter("max_defect_rate", "Y_max", u.FRACTION, "Highest fraction of defective units",
              below_one=True),
    Parameter("min_carrying_rate", "i_L", u.RATE,
              "Buyer's holding cost per dollar of stock, at unlimited spending"),
    Parameter("max_carrying_rate", "i_U", u.RATE,
              "Buyer's holding cost per dollar of stock, at no spending",
              known_as=headers.CARRYING_RATE, share_of="c"),
    Parameter("expenditure_effect", "a", "year/$",
              "Relative fall in the avoidable carrying rate per dollar of yearly spending"),
)
# fmt: on

# What the paper's objective leaves out.
OMISSIONS = (
    Omission(
        "The cost leaves out the loss on defective units, which the buyer gets at the purchase "
        "price and sells at the salvage price. The policy is the same without it, but defects "
        "look cheaper than they are.",
        "Add `(purchase_price - salvage_price) * (min_defect_rate + max_defect_rate) / 2` to "
        "`screening_cost`. For the loss of both parties together, put the vendor's cost of making "
        "a unit in place of the purchase price.",
        "Example 1 leaves out 9,795.92 a year of the buyer's. With `c_s = 1.7` the joint cost is "
        "25,154.90 and not 15,358.98.",
        matters=lambda p: p.Y_max > 0,
        distorts=("Y_min", "Y_max"),
    ),
    INTEREST_ON_STOCK,
    Omission(
        "Where payment is due before screening ends, defective stock is financed at the salvage "
        "price, though the buyer paid the purchase price.",
        "No input makes up for it.",
        "It is 0.60 a year in example 1.",
    ),
)


def _good_fraction(p: Values) -> float:
    return 1 - (p.Y_min + p.Y_max) / 2


MODEL = built_in(
    __package__,
    name="holding_investment",
    title="Spending that lowers the holding cost, with a random defect rate",
    paper="Hsieh, Weng, Su and Lai",
    sense=formulation.SENSE,
    parameters=PARAMETERS,
    decisions=formulation.DECISIONS,
    derived=formulation.DERIVED,
    cases=formulation.CASES,
    equations=formulation.equations,
    requirements=(
        Rule(
            lambda p: p.P * _good_fraction(p) > p.D,
            "{P} cannot cover {D} with {Y_min} and {Y_max}. "
            "Raise it until its good units exceed demand.",
        ),
        Rule(lambda p: p.Y_min <= p.Y_max, "{Y_min} is above {Y_max}. Swap them."),
    ),
    assumptions=(
        Rule(lambda p: p.s > p.c, "{s} is not above {c}; the paper assumes that it is."),
        Rule(
            lambda p: p.v <= p.c, "{v} is above {c}, so the buyer gains from defects. Check both."
        ),
        Rule(lambda p: p.i_L <= p.i_U, "{i_L} is above {i_U}, so spending never pays."),
        Rule(
            lambda p: p.x * (1 - p.Y_max) >= p.D,
            "{x} yields good units more slowly than {D} at {Y_max}; the paper assumes no "
            "shortages. Where its cases 1 and 3 then overlap, the cheaper one counts.",
        ),
        Rule(
            lambda p: p.P * (1 - p.Y_max) >= p.D,
            "{P} yields good units more slowly than {D} at {Y_max}, so the vendor can fall "
            "behind in a bad run; the paper assumes no shortages.",
        ),
    ),
    causes=(
        Rule(
            lambda p: p.A + p.F == 0,
            "Nothing stops shipments from getting ever smaller: see {A} and {F}.",
        ),
        Rule(lambda p: p.h_v == 0, "The vendor holds stock for free: see {h_v}."),
    ),
    omissions=OMISSIONS,
    features=(
        Feature(
            "defects",
            "Every unit is good, and none is screened",
            {"Y_min": 0, "Y_max": 0, "c_s": 0, "x": lambda p: 1e6 * p.D, "v": lambda p: 0},
            {"screening_time": "screening_rate"},
        ),
        Feature(
            "credit",
            "Everyone pays on delivery, and interest counts only as part of the holding cost",
            {"M": 0, "I_Bk": 0, "I_Be": 0, "I_Vp": 0, "v": lambda p: 0, "s": lambda p: p.c + 1},
        ),
        Feature(
            "investment", "No spending lowers the holding cost", {"a": 0, "i_L": lambda p: p.i_U}
        ),
        Feature("transport", "A shipment costs nothing beyond its order", {"F": 0}),
    ),
)
