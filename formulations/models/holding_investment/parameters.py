"""Hsieh, Weng, Su and Lai: yearly spending that lowers the buyer's holding cost."""

from formulations.modeling import units as u
from formulations.modeling.declaration import (
    Case,
    Decision,
    Feature,
    Omission,
    Parameter,
    Quantity,
    Role,
    Rule,
    Values,
    built_in,
)
from formulations.models import header_names as headers
from formulations.models.common import INTEREST_ON_STOCK, shipments_decision, square_root_rule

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


# The typical sizes of the decisions are rough estimates, from which the solvers start.


def _typical_shipments(p: Values) -> float:
    return square_root_rule(p.S_v * p.c * (p.i_L + p.I_Bk), (p.A + p.F) * p.h_v * (1 - p.D / p.P))


def _typical_shipment(p: Values) -> float:
    holding = p.c * (p.i_U + p.I_Bk) + p.s * p.I_Be + p.h_v
    return p.D * square_root_rule(p.A + p.F + p.S_v, p.D * holding / 2)


def _typical_expenditure(p: Values) -> float:
    """Return 1 / a, the scale of K, or the holding cost that spending can save if that is less."""
    avoidable_holding = p.c * (p.i_U - p.i_L) * _typical_shipment(p) / 2
    return min(1 / p.a, avoidable_holding) if p.a > 0 and avoidable_holding > 0 else 1.0


# fmt: off
DECISIONS = (
    shipments_decision(_typical_shipments),
    Decision("shipment_size", "Q", u.UNITS, "Units in a shipment, defective ones included",
             typical=_typical_shipment, role=Role.SHIPMENT_SIZE),
    Decision("capital_expenditure", "K", u.PER_YEAR, "Buyer's spending to lower its holding cost",
             typical=_typical_expenditure, lower=0, without_investment=0,
             role=Role.HOLDING_INVESTMENT),
)
DERIVED = (
    Quantity("cycle_time", "T", u.YEARS, "Expected time between shipments", role=Role.CYCLE_TIME),
    Quantity("production_lot", "production_lot", u.UNITS, "Units in a production run",
             role=Role.PRODUCTION_LOT),
    Quantity("screening_time", "t", u.YEARS, "Time to screen a shipment"),
    Quantity("carrying_rate", "i", u.RATE, "Buyer's holding cost per dollar of stock"),
)
CASES = (
    Case("1", ("due_in_screening",), "payment is due before screening ends"),
    Case("2", ("due_in_cycle",), "payment is due after screening, before the cycle ends"),
    Case("3", ("due_after_cycle",), "payment is due after the cycle ends"),
)
# fmt: on

MODEL = built_in(
    __package__,
    name="holding_investment",
    title="Spending that lowers the holding cost, with a random defect rate",
    paper="Hsieh, Weng, Su and Lai",
    sense="minimize",
    parameters=PARAMETERS,
    decisions=DECISIONS,
    derived=DERIVED,
    cases=CASES,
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
