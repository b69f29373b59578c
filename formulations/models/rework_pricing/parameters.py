"""Lo and Yang: demand that falls with the price, and rework of defective units."""

from formulations.modeling import units as u
from formulations.modeling.declaration import Feature, Parameter, Rule, built_in
from formulations.models import header_names as headers
from formulations.models.common import INTEREST_ON_STOCK
from formulations.models.rework_pricing import formulation

# fmt: off
PARAMETERS = (
    Parameter("demand_scale", "gamma", u.UNITS_PER_YEAR, "Demand at a price of 1", positive=True),
    Parameter("price_elasticity", "beta", u.NUMBER, "Percent of demand lost per percent of price"),
    Parameter("production_ratio", "lambda", u.NUMBER, "Production rate divided by demand"),
    Parameter("purchase_price", "c_B", u.PER_UNIT, "Price that the buyer pays the vendor",
              positive=True, known_as=headers.PURCHASE_PRICE),
    Parameter("ordering_cost", "S_B", u.PER_ORDER, "Buyer's cost of ordering a shipment",
              known_as=headers.ORDERING_COST),
    Parameter("buyer_carrying_rate", "h_B", u.RATE, "Buyer's holding cost per dollar of stock",
              known_as=headers.CARRYING_RATE, share_of="c_B"),
    Parameter("interest_charged", "I_Bp", u.RATE, "Buyer's cost of money tied up in stock",
              known_as=headers.INTEREST_CHARGED),
    Parameter("interest_earned", "I_Be", u.RATE, "Buyer's return on its revenue",
              known_as=headers.INTEREST_EARNED),
    Parameter("transport_cost", "F", u.PER_SHIPMENT, "Buyer's fixed cost of a shipment",
              known_as=headers.TRANSPORT_COST),
    Parameter("production_cost", "c_V", u.PER_UNIT, "Vendor's cost of making a unit",
              known_as=headers.PRODUCTION_COST),
    Parameter("setup_cost", "S_V", u.PER_SETUP, "Vendor's cost of starting a production run",
              known_as=headers.SETUP_COST),
    Parameter("vendor_carrying_rate", "h_V", u.RATE, "Vendor's holding cost per dollar of stock"),
    Parameter("vendor_interest_charged", "I_Vp", u.RATE, "Vendor's cost of money tied up"),
    Parameter("vendor_screening_cost", "omega", u.PER_UNIT, "Vendor's cost of screening a unit"),
    Parameter("rework_cost", "c_R", u.PER_UNIT, "Vendor's cost of repairing a defective unit"),
    Parameter("defect_rate", "mu", u.FRACTION, "Mean fraction of units that need rework",
              known_as=headers.DEFECT_RATE),
    Parameter("credit_period", "m", u.YEARS, "Time that the buyer has to pay",
              known_as=headers.CREDIT_PERIOD),
)
# fmt: on


MODEL = built_in(
    __package__,
    name="rework_pricing",
    title="Price-dependent demand, with rework of defective units",
    paper="Lo and Yang (2008)",
    sense=formulation.SENSE,
    parameters=PARAMETERS,
    decisions=formulation.DECISIONS,
    derived=formulation.DERIVED,
    cases=formulation.CASES,
    equations=formulation.equations,
    requirements=(
        Rule(
            lambda p: p.lambda_ > 1,
            "With {lambda}, production cannot cover demand. Give a ratio above 1.",
        ),
    ),
    assumptions=(
        Rule(lambda p: p.c_B >= p.c_V, "{c_B} is below {c_V}; the paper assumes the reverse."),
        Rule(lambda p: p.beta >= 1, "{beta} is below 1; the paper assumes at least 1."),
    ),
    causes=(
        Rule(
            lambda p: p.beta <= 1,
            "At an elasticity of 1 or less, a higher price never lowers revenue: see {beta}.",
        ),
        Rule(
            lambda p: p.S_B + p.F == 0,
            "Nothing stops shipments from getting ever smaller: see {S_B} and {F}.",
        ),
        Rule(
            lambda p: p.c_V * (p.h_V + p.I_Vp) == 0,
            "The vendor holds stock for free: see {c_V}, {h_V} and {I_Vp}.",
        ),
        Rule(
            lambda p: (p.beta > 1) & (p.S_B + p.F > 0) & (p.c_V * (p.h_V + p.I_Vp) > 0),
            "Every price loses money, and selling less loses less: see {beta} and {gamma}.",
        ),
    ),
    omissions=(INTEREST_ON_STOCK,),
    features=(
        Feature(
            "defects",
            "Every unit is good, and none is screened",
            {"mu": 0, "omega": 0, "c_R": lambda p: 0},
        ),
        Feature(
            "credit",
            "Everyone pays on delivery, and interest counts only as part of the holding cost",
            {"m": 0, "I_Bp": 0, "I_Be": 0, "I_Vp": 0},
        ),
        Feature("transport", "A shipment costs nothing beyond its order", {"F": 0}),
    ),
)
