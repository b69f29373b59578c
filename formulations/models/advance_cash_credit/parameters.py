"""Yang, Huang and Ouyang: payment in three parts, and shared investment in quality."""

from formulations.modeling import units as u
from formulations.modeling.declaration import Feature, Omission, Parameter, Role, Rule, built_in
from formulations.models import header_names as headers
from formulations.models.advance_cash_credit import formulation
from formulations.models.common import INTEREST_ON_STOCK

# fmt: off
PARAMETERS = (
    Parameter("ordering_cost", "A", u.PER_ORDER, "Buyer's cost of ordering a shipment",
              known_as=headers.ORDERING_COST),
    Parameter("production_rate", "P", u.UNITS_PER_YEAR, "Vendor's production rate", positive=True,
              known_as=headers.PRODUCTION_RATE),
    Parameter("demand", "D", u.UNITS_PER_YEAR, "Customers' demand", positive=True,
              known_as=headers.DEMAND, role=Role.DEMAND),
    Parameter("setup_cost", "S", u.PER_SETUP, "Vendor's cost of starting a production run",
              known_as=headers.SETUP_COST),
    Parameter("production_cost", "v", u.PER_UNIT, "Vendor's cost of making a unit",
              known_as=headers.PRODUCTION_COST),
    Parameter("purchase_price", "c", u.PER_UNIT, "Price that the buyer pays the vendor",
              known_as=headers.PURCHASE_PRICE),
    Parameter("selling_price", "p", u.PER_UNIT, "Price that customers pay the buyer",
              known_as=headers.SELLING_PRICE),
    Parameter("buyer_holding_cost", "h_b1", u.PER_UNIT_YEAR, "Buyer's cost of holding a good unit",
              known_as=headers.HOLDING_COST, share_of="c"),
    Parameter("defective_holding_cost", "h_b2", u.PER_UNIT_YEAR,
              "Buyer's cost of holding a defective unit"),
    Parameter("vendor_holding_cost", "h_v1", u.PER_UNIT_YEAR, "Vendor's cost of holding a unit",
              known_as=headers.VENDOR_HOLDING_COST, share_of="v"),
    Parameter("defect_treatment_cost", "h_v2", u.PER_UNIT, "Vendor's cost of a returned unit"),
    Parameter("screening_rate", "x", u.UNITS_PER_YEAR, "Buyer's screening speed", positive=True,
              known_as=headers.SCREENING_RATE),
    Parameter("screening_cost", "C_s", u.PER_UNIT, "Buyer's cost of screening a unit",
              known_as=headers.SCREENING_COST),
    Parameter("transport_cost", "C_T", u.PER_SHIPMENT, "Vendor's fixed cost of a shipment",
              known_as=headers.TRANSPORT_COST),
    Parameter("unit_transport_cost", "C_t", u.PER_UNIT, "Vendor's cost of shipping a unit"),
    Parameter("penalty_cost", "C_p", u.PER_UNIT, "Buyer's cost of a unit that a customer returns"),
    Parameter("capital_cost_rate", "theta", u.RATE, "Cost of the capital invested in quality"),
    Parameter("investment_effect", "delta", u.PER_MONEY,
              "Relative fall in the defect rate per dollar invested", positive=True),
    Parameter("buyer_investment_share", "rho", u.FRACTION, "Buyer's part of the investment"),
    Parameter("initial_defect_rate", "lambda_U", u.FRACTION, "Defect rate before any investment",
              below_one=True, known_as=headers.DEFECT_RATE),
    Parameter("inspection_threshold", "lambda_L", u.FRACTION,
              "Defect rate at or below which the buyer stops inspecting"),
    Parameter("advance_fraction", "alpha", u.FRACTION, "Part of the bill paid in advance",
              role=Role.PART_OF_BILL),
    Parameter("cash_fraction", "beta", u.FRACTION, "Part of the bill paid on delivery",
              role=Role.PART_OF_BILL),
    Parameter("credit_fraction", "gamma", u.FRACTION, "Part of the bill that is on credit",
              role=Role.PART_OF_BILL),
    Parameter("credit_period", "M", u.YEARS, "Time that the buyer has to pay",
              known_as=headers.CREDIT_PERIOD),
    Parameter("customer_credit_period", "N", u.YEARS, "Time that customers have to pay",
              known_as=headers.CUSTOMER_CREDIT_PERIOD),
    Parameter("advance_period", "l", u.YEARS, "Time from the advance payment to delivery"),
    Parameter("interest_charged", "I_c", u.RATE, "Either party's cost of money tied up",
              known_as=headers.INTEREST_CHARGED),
    Parameter("interest_earned", "I_e", u.RATE, "Either party's return on money in hand",
              known_as=headers.INTEREST_EARNED),
)
# fmt: on

# What the paper's objective leaves out.
OMISSIONS = (
    Omission(
        "The ordering cost is charged for every shipment, though the paper describes one order "
        "that comes in several shipments. If you pay it once for them all, the model's shipments "
        "are too large.",
        "In that case set `ordering_cost` to 0 and add it to `setup_cost`. It then falls to the "
        "vendor's share.",
        "Example 1 charges 145.81 a year more for it. `A = 0` and `S = 250` give 9 shipments and "
        "not 3, and a profit of 28,700.43. That is 122 more than the first policy then earns.",
        matters=lambda p: p.A > 0,
    ),
    Omission(
        "Customers get no refund for the defective units that they return. This matters where the "
        "buyer stops inspecting, and the model then invests too little in quality.",
        "Add `selling_price` to `penalty_cost`.",
        "Example 1 leaves out 127.26 a year. With `C_p = 50` it invests 14,423 and not 9,182, for "
        "a profit of 28,380.60. That is 75 more than the first policy then earns.",
        matters=lambda p: p.lambda_U * p.lambda_L > 0,
    ),
    Omission(
        "The vendor's wait for its money is valued at its production cost, where the other papers "
        "with a vendor use the price. That overstates its profit, and hardly moves the policy.",
        "No input makes up for it. Subtract `γ (c − v) I_c M` for each good unit.",
        "That is 18.43 a year in example 1.",
    ),
    Omission(
        "In case 12 the buyer finances all `q` units, though its bill is for the `(1 − λ)q` good "
        "ones. So profit jumps where the two credit periods are equal.",
        "No input makes up for it.",
        "It is 0.07 a year in example 1, and the jump is 0.11.",
    ),
    INTEREST_ON_STOCK,
)


MODEL = built_in(
    __package__,
    name="advance_cash_credit",
    title="Payment in advance, in cash and on credit, with shared investment in quality",
    paper="Yang, Huang and Ouyang",
    sense=formulation.SENSE,
    parameters=PARAMETERS,
    decisions=formulation.DECISIONS,
    derived=formulation.DERIVED,
    cases=formulation.CASES,
    equations=formulation.equations,
    requirements=(
        Rule(
            lambda p: p.P * (1 - p.lambda_U) > p.D,
            "{P} cannot cover {D} at {lambda_U}. Raise it until its good units exceed demand.",
        ),
        Rule(
            lambda p: abs(p.alpha + p.beta + p.gamma - 1) <= 1e-9,
            "{alpha}, {beta} and {gamma} do not sum to 1. Split the whole bill among them.",
        ),
    ),
    assumptions=(
        Rule(lambda p: p.p > p.c, "{p} is not above {c}; the paper assumes that it is."),
        Rule(lambda p: p.c > p.v, "{c} is not above {v}; the paper assumes that it is."),
        Rule(lambda p: p.h_b2 <= p.h_b1, "{h_b2} is above {h_b1}; the paper assumes the reverse."),
        Rule(
            lambda p: (p.lambda_L < p.lambda_U) | (p.lambda_U == 0),
            "{lambda_L} is not below {lambda_U}, so the buyer never inspects.",
        ),
        Rule(
            lambda p: p.x * (1 - p.lambda_U) >= p.D,
            "{x} yields good units more slowly than {D}; the paper assumes no shortages.",
        ),
    ),
    causes=(
        Rule(
            lambda p: (p.theta == 0) & (p.lambda_U > 0),
            "Investing costs nothing, so a lower defect rate always pays: see {theta}.",
        ),
        Rule(
            lambda p: p.A + p.C_T == 0,
            "Nothing stops shipments from getting ever smaller: see {A} and {C_T}.",
        ),
        Rule(lambda p: p.h_v1 == 0, "The vendor holds stock for free: see {h_v1}."),
    ),
    omissions=OMISSIONS,
    features=(
        Feature(
            "defects",
            "Every unit is good, and none is screened",
            {
                "lambda_U": 0,
                "C_s": 0,
                "x": lambda p: 1e6 * p.D,
                "delta": lambda p: 1,
                **dict.fromkeys(("lambda_L", "h_b2", "h_v2", "C_p", "theta", "rho"), lambda p: 0),
            },
        ),
        Feature(
            "credit",
            "Everyone pays on delivery, and interest counts only as part of the holding cost",
            {"alpha": 0, "beta": 1, "gamma": 0, "M": 0, "N": 0, "l": 0, "I_c": 0, "I_e": 0},
        ),
        Feature("customer_credit", "Customers pay at once", {"N": 0}),
        Feature("advance", "Nothing is paid before delivery", {"alpha": 0, "l": 0}),
        Feature("transport", "Shipping costs the vendor nothing", {"C_T": 0, "C_t": 0}),
    ),
)
