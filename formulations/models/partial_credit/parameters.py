"""Ritha and Vinoline: credit that depends on the order size, and investment in quality."""

from formulations.modeling import units as u
from formulations.modeling.declaration import Feature, Omission, Parameter, Role, Rule, built_in
from formulations.models import header_names as headers
from formulations.models.common import INTEREST_ON_STOCK
from formulations.models.partial_credit import formulation

# fmt: off
PARAMETERS = (
    Parameter("demand", "D", u.UNITS_PER_YEAR, "Demand for good units", positive=True,
              known_as=headers.DEMAND, role=Role.DEMAND),
    Parameter("production_rate", "P", u.UNITS_PER_YEAR, "Vendor's production rate", positive=True,
              known_as=headers.PRODUCTION_RATE),
    Parameter("ordering_cost", "A", u.PER_ORDER, "Buyer's cost of an order of n shipments",
              known_as=headers.ORDERING_COST),
    Parameter("setup_cost", "K", u.PER_SETUP, "Vendor's cost of starting a production run",
              known_as=headers.SETUP_COST),
    Parameter("transport_cost", "F", u.PER_SHIPMENT, "Buyer's fixed cost of a shipment",
              known_as=headers.TRANSPORT_COST),
    Parameter("production_cost", "c", u.PER_UNIT, "Vendor's cost of making a unit",
              known_as=headers.PRODUCTION_COST),
    Parameter("purchase_price", "v", u.PER_UNIT, "Price that the buyer pays the vendor",
              known_as=headers.PURCHASE_PRICE),
    Parameter("selling_price", "p", u.PER_UNIT, "Price that customers pay the buyer",
              known_as=headers.SELLING_PRICE),
    Parameter("vendor_holding_cost", "h_v", u.PER_UNIT_YEAR, "Vendor's cost of holding a unit",
              known_as=headers.VENDOR_HOLDING_COST, share_of="c"),
    Parameter("buyer_holding_cost", "h_b1", u.PER_UNIT_YEAR, "Buyer's cost of holding a good unit",
              known_as=headers.HOLDING_COST, share_of="v"),
    Parameter("defective_holding_cost", "h_b2", u.PER_UNIT_YEAR,
              "Buyer's cost of holding a defective unit"),
    Parameter("defect_treatment_cost", "w", u.PER_UNIT, "Vendor's cost of a returned unit"),
    Parameter("screening_cost", "s", u.PER_UNIT, "Buyer's cost of screening a unit",
              known_as=headers.SCREENING_COST),
    Parameter("screening_rate", "x", u.UNITS_PER_YEAR, "Buyer's screening speed", positive=True,
              known_as=headers.SCREENING_RATE),
    Parameter("credit_period", "M", u.YEARS, "Time that the buyer has to pay",
              known_as=headers.CREDIT_PERIOD),
    Parameter("vendor_interest_earned", "f_vc", u.RATE, "Vendor's return on money paid early"),
    Parameter("vendor_interest_charged", "I_vp", u.RATE, "Vendor's cost of waiting for its money"),
    Parameter("interest_earned", "I_Be", u.RATE, "Buyer's return on its revenue",
              known_as=headers.INTEREST_EARNED),
    Parameter("interest_charged", "I_Bp", u.RATE, "Buyer's cost of money tied up in stock",
              known_as=headers.INTEREST_CHARGED),
    Parameter("investment_effect", "delta", u.PER_MONEY,
              "Relative fall in the defect rate per dollar invested", positive=True),
    Parameter("capital_cost_rate", "alpha", u.RATE, "Cost of the capital invested in quality"),
    Parameter("credit_fraction", "beta", u.FRACTION, "Part of a small order that is on credit"),
    Parameter("initial_defect_rate", "theta_0", u.FRACTION, "Defect rate before any investment",
              below_one=True, known_as=headers.DEFECT_RATE),
    Parameter("credit_threshold", "Q_d", u.UNITS, "Smallest order that gets full credit"),
    Parameter("prevention_cost", "C_p", u.PER_UNIT, "Vendor's prevention cost per unit ordered"),
    Parameter("vendor_screening_cost", "C_s", u.PER_UNIT, "Vendor's cost of screening a unit"),
    Parameter("maintenance_cost", "t", u.PER_SHIPMENT, "Vendor's upkeep of transport"),
    Parameter("preservation_cost", "zeta", u.PER_SHIPMENT, "Buyer's cost of preserving a shipment"),
)
# fmt: on

# What the paper's objective leaves out.
OMISSIONS = (
    Omission(
        "Making a defective unit costs nothing: the vendor pays to make and screen the good units "
        "only. So the model invests too little in quality.",
        "Add `production_cost` and `vendor_screening_cost` to `defect_treatment_cost`.",
        "Example 1 leaves out 396.73 a year. With `w = 16.01` it invests 2,808 and not 1,717, for "
        "a defect rate of 0.0012062 and a profit of 132,153.55. That is 178 more than the first "
        "policy then earns.",
        matters=lambda p: p.theta_0 > 0,
        distorts=("theta_0", "theta"),
    ),
    Omission(
        "An early payment is counted twice: it saves the vendor the cost of waiting, and also "
        "earns it interest. That favours orders below the credit threshold.",
        "To count it once, set `vendor_interest_earned` to 0.",
        "In example 1 it is 230.16 a year, of the 402.78 by which profit drops at `Q_d`. With "
        "`f_vc = 0` the policy is the same, and the profit is 132,142.02.",
        matters=lambda p: p.f_vc * (1 - p.beta) * p.M * p.Q_d > 0,
    ),
    Omission(
        "The terms `prevention` (`Q·C_p`) and `maintenance` (`n·t`) are amounts for each order, "
        "which the paper adds to amounts a year. So they are counted for one order a year.",
        "Set `prevention_cost` and `maintenance_cost` to 0, and add the first to `production_cost` "
        "and the second to `transport_cost`. The second then falls to the buyer's share.",
        "Example 1 places 3.33 orders a year, so it counts 66.00 of 220.00.",
    ),
    INTEREST_ON_STOCK,
)


MODEL = built_in(
    __package__,
    name="partial_credit",
    title="Full credit only for large orders, with investment in quality",
    paper="Ritha and Vinoline (2014)",
    sense=formulation.SENSE,
    parameters=PARAMETERS,
    decisions=formulation.DECISIONS,
    derived=formulation.DERIVED,
    cases=formulation.CASES,
    equations=formulation.equations,
    requirements=(
        Rule(
            lambda p: p.P * (1 - p.theta_0) > p.D,
            "{P} cannot cover {D} at {theta_0}. Raise it until its good units exceed demand.",
        ),
    ),
    assumptions=(
        Rule(lambda p: p.p > p.v, "{p} is not above {v}; the paper assumes that it is."),
        Rule(lambda p: p.v > p.c, "{v} is not above {c}; the paper assumes that it is."),
        Rule(lambda p: p.h_b2 <= p.h_b1, "{h_b2} is above {h_b1}; the paper assumes the reverse."),
        Rule(
            lambda p: p.x * (1 - p.theta_0) >= p.D,
            "{x} yields good units more slowly than {D}; the paper assumes no shortages.",
        ),
        Rule(
            lambda p: (p.beta < 1) | (p.Q_d == 0),
            "{beta} gives every order full credit, so {Q_d} has no effect; the paper assumes a "
            "fraction below 1.",
        ),
    ),
    causes=(
        Rule(
            lambda p: (p.alpha == 0) & (p.theta_0 > 0),
            "Investing costs nothing, so a lower defect rate always pays: see {alpha}.",
        ),
        Rule(
            lambda p: (p.F + p.zeta == 0) & ((p.t == 0) | (p.A + p.K == 0)),
            "Nothing stops shipments from getting ever smaller: see {F} and {zeta}.",
        ),
        Rule(
            lambda p: p.h_v + p.C_p == 0,
            "Nothing stops orders from getting ever larger: see {h_v} and {C_p}.",
        ),
    ),
    omissions=OMISSIONS,
    features=(
        Feature(
            "defects",
            "Every unit is good, with no screening or prevention",
            {
                "theta_0": 0,
                "s": 0,
                "C_s": 0,
                "C_p": 0,
                "x": lambda p: 1e6 * p.D,
                "delta": lambda p: 1,
                **dict.fromkeys(("h_b2", "w", "alpha"), lambda p: 0),
            },
        ),
        Feature(
            "credit",
            "Everyone pays on delivery, and interest counts only as part of the holding cost",
            {"M": 0, "Q_d": 0, "beta": 1, "f_vc": 0, "I_vp": 0, "I_Be": 0, "I_Bp": 0},
        ),
        Feature(
            "credit_threshold",
            "Every order gets full credit",
            {"Q_d": 0, "beta": 1, "f_vc": lambda p: 0},
        ),
        Feature(
            "upkeep",
            "Transport needs no upkeep, and shipments no preservation",
            {"t": 0, "zeta": 0},
        ),
    ),
)
