"""A buyer's whole cost under a supplier's real terms: price breaks, a cash discount, a lead time.

It is `two_level_credit` with the price paid in place of the list price `c`, and the day of payment
in place of the credit period `M`. No paper validates it. It uses only what any variant may use.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunction

import formulations as fm
from formulations.modeling.declaration import Values
from formulations.modeling.types import Block, Term
from formulations.models import header_names as headers

TIERS = range(1, 9)


def equations(b: Block) -> None:
    D, Y, q = b.D, b.Y, b.q

    # An order pays the price of the highest break that it reaches. A blank tier has the price 0.
    offers = [(0, b.c), *((b.component(f"B_{i}"), b.component(f"c_{i}")) for i in TIERS)]
    prices = []
    for i, (least, price) in enumerate(offers):
        short_of_higher = [_below_if_higher(q, B, least) for B, _ in offers[1:] if B is not least]
        b.add_component(f"tier_{i}", tier := fm.region(price > 0, q >= least, *short_of_higher))
        tier.doc = f"price of tier {i}" if i else "list price"
        prices.append((tier, price))
    b.tiers = Disjunction(expr=[tier for tier, _ in prices])

    b.pay_early = early = fm.region(b.delta > 0)
    b.pay_net = net = fm.region()
    b.payment = Disjunction(expr=[net, early])

    b.invoiced = fm.term("Price of the tier that applies", fm.by_case(*prices))
    b.c_paid = fm.term("Price paid", b.invoiced * fm.by_case((net, 1), (early, 1 - b.delta)))
    b.M_paid = fm.term("Time of payment", fm.by_case((net, b.M), (early, b.M_d)))
    b.h_paid = fm.term("Cost of holding a unit", b.h + b.r * b.c_paid)
    _substitute_in_base(b, {id(b.c): b.c_paid, id(b.M): b.M_paid, id(b.h): b.h_paid})

    b.V = fm.term("Value of an order", b.c_paid * q)
    b.SS = fm.term("Safety stock", fm.normal_quantile(b.alpha) * b.sigma * pyo.sqrt(365 * b.L))
    b.R = fm.term("Reorder point", D * b.L + b.SS)

    b.goods = fm.term("Goods, defective ones included", b.c_paid * D / (1 - Y))
    b.refund = fm.term("Refund for defective units", b.v * Y * D / (1 - Y))
    # Safety stock is never sold off, so it is financed all year.
    b.safety_holding = fm.term("Holding safety stock", (b.h_paid + b.c_paid * b.I_c) * b.SS)
    b.buyer.expr = b.goods - b.refund + b.buyer.expr + b.safety_holding


def _below_if_higher(q: Term, B: Term, least: Term) -> Any:
    """Return the condition `q < B` if the break `B` is above `least`, and else `0 < 1`."""
    is_higher = pyo.Expr_if(B > least, 1, 0)
    return is_higher * (q - B) < 1 - is_higher


def _substitute_in_base(b: Block, substitutes: dict[int, Term]) -> None:
    """Replace parameters, given by id, in the base's terms and in the borders of its cases."""
    terms = b.buyer_holding, b.buyer_financing, b.buyer_interest_income, b.defective_interest_income
    regions = b.credit_case.disjuncts
    borders = [border for region in regions for border in region.component_objects(pyo.Constraint)]
    for part in (*terms, *borders):
        part.set_value(replace_expressions(part.expr, substitutes, False, False))


def _tiers(p: Values) -> list[tuple[Any, Any]]:
    return [(p[f"B_{i}"], p[f"c_{i}"]) for i in TIERS]


def _is_complete(i: int, p: Values) -> Any:
    """Test that a tier has a break and a price, or neither. At the list price it needs no break."""
    B, c = p[f"B_{i}"], p[f"c_{i}"]
    return ((B > 0) == (c > 0)) | (c == p.c)


def _has_falling_prices(p: Values) -> Any:
    """Test each pair of tiers: the one with the lower price must have the higher break."""
    pairs = combinations([(0, p.c), *_tiers(p)], 2)
    tests = [(c * d == 0) | (c == d) | ((B - C) * (c - d) < 0) for (B, c), (C, d) in pairs]
    return np.all(tests, axis=0) | ~np.all([_is_complete(i, p) for i in TIERS], axis=0)


# fmt: off
PARAMETERS = [
    fm.Parameter("buyer_holding_cost", "h", "$/unit/year", "Cost of holding a unit, in money",
                 default=0, known_as=headers.HOLDING_COST_IN_MONEY, share_of="c"),
    fm.Parameter("holding_rate", "r", "per year", "Cost of holding, as a part of the price paid",
                 default=0, known_as=headers.CARRYING_RATE),
    *(fm.Parameter(f"break_{i}", f"B_{i}", "units", f"Least order for the price of tier {i}",
                   default=0, known_as=[f"{name} {i}" for name in headers.BREAK]) for i in TIERS),
    *(fm.Parameter(f"price_{i}", f"c_{i}", "$/unit", f"Price of every unit in tier {i}",
                   default=0, known_as=[f"{name} {i}" for name in headers.TIER_PRICE])
      for i in TIERS),
    fm.Parameter("cash_discount", "delta", "fraction", "Discount for paying early",
                 default=0, below_one=True, known_as=headers.CASH_DISCOUNT),
    fm.Parameter("discount_period", "M_d", "years", "Time that the buyer has to pay early",
                 default=0, known_as=headers.DISCOUNT_PERIOD),
    fm.Parameter("lead_time", "L", "years", "Time from an order until its units can be sold",
                 default=0, known_as=headers.LEAD_TIME),
    fm.Parameter("demand_spread", "sigma", "units", "Standard deviation of one day's demand",
                 default=0, known_as=headers.DEMAND_SPREAD),
    fm.Parameter("service_level", "alpha", "fraction", "Chance of no shortage in a cycle",
                 default="50%", lower=0.5, below_one=True),
]
DERIVED = [
    fm.Quantity("price_paid", "c_paid", "$/unit", "Price of a unit, after any discounts"),
    fm.Quantity("payment_time", "M_paid", "years", "Time from delivery to payment"),
    fm.Quantity("order_value", "V", "$", "Amount paid for a shipment"),
    fm.Quantity("safety_stock", "SS", "units", "Stock kept against high demand"),
    fm.Quantity("reorder_point", "R", "units", "Stock on hand and on order at which to order"),
]
CASES = [
    fm.Case("net", ["pay_net"], "the buyer pays the full price"),
    fm.Case("early", ["pay_early"], "the buyer pays early for the discount"),
]
REQUIREMENTS = [
    fm.Rule(lambda p: p.c > 0, "{c} is not above 0. Give the list price."),
    fm.Rule(lambda p: p.h + p.r > 0, "Holding has no cost. Give {h} or {r} a value above 0."),
    *(fm.Rule(partial(_is_complete, i),
              f"Only one of {{B_{i}}} and {{c_{i}}} is given. Give both or neither.")
      for i in TIERS),
    fm.Rule(_has_falling_prices,
            "The tiers' prices do not fall from {c} as their breaks rise. Correct the tiers."),
    fm.Rule(lambda p: (p.delta == 0) | (p.M_d > 0),
            "{delta} needs a period in which to pay. Give {M_d} a value above 0."),
    fm.Rule(lambda p: p.M_d <= p.M, "{M_d} is longer than {M}. Correct one of them."),
    fm.Rule(lambda p: (p.sigma == 0) | (p.alpha > 0.5),
            "{sigma} needs a service level. Give {alpha} a value above 50%, such as 95%."),
    fm.Rule(lambda p: (p.sigma == 0) | (p.L > 0),
            "{sigma} needs a lead time. Give {L} a value above 0, or leave the spread blank."),
]
ASSUMPTIONS = [
    fm.Rule(lambda p: (p.k <= p.M_paid) | (p.k > p.M) | (p.Y * p.I_e == 0),
            "{k} is longer than {M_paid}, so the interest on the refund counts as negative."),
    fm.Rule(lambda p: (p.alpha == 0.5) | (p.sigma > 0) | (p.L == 0),
            "{alpha} has no effect without {sigma}, so the reorder point has no safety stock."),
]
NO_DISCOUNT = {"delta": 0, "M_d": 0}
FEATURES = [
    fm.Feature("credit", "Everyone pays on delivery, and interest counts only as holding cost",
               {"M": 0, "N": 0, "I_e": 0, "I_c": 0, "p": lambda p: p.c + 1, **NO_DISCOUNT}),
    fm.Feature("cash_discount", "Every bill is paid in full", NO_DISCOUNT,
               valued_as="cash discounts"),
    fm.Feature("price_breaks", "Every order pays the list price",
               {f"{symbol}_{i}": 0 for symbol in "Bc" for i in TIERS}, valued_as="price breaks"),
    fm.Feature("lead_time", "Orders arrive at once", {"L": 0, "sigma": 0, "alpha": 0.5}),
]
# fmt: on

_VARIANT = fm.variant(
    "two_level_credit",
    name="purchasing",
    title="A buyer's whole cost, with price breaks, a cash discount and a reorder point",
    equations=equations,
    parameters=PARAMETERS,
    derived=DERIVED,
    cases=CASES,
    requirements=REQUIREMENTS,
    assumptions=ASSUMPTIONS,
    features=FEATURES,
    example={"x": 175200, "v": 15, "B_1": 500, "c_1": 19.8, "B_2": 2000, "c_2": 19.6},
)
# The base's first omission is the loss on defective units, which this cost includes.
MODEL = replace(_VARIANT, omissions=_VARIANT.omissions[1:])
