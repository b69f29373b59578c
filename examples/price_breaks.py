"""two_level_credit with up to three all-units price breaks. The cost includes the goods."""

from itertools import combinations

import numpy as np
from pyomo.gdp import Disjunction

import formulations as fm


def equations(b):
    def tier(least, price):  # it ends just below the break of a cheaper one. A blank has c = 0
        ends = (c * (price - c) * (b.q - (1 - 1e-9) * B) <= 0 for B, c in offers[1:])
        return fm.region(b.q >= least, price > 0, *ends)

    offers = [(0, b.c), (b.B_1, b.c_1), (b.B_2, b.c_2), (b.B_3, b.c_3)]
    b.list_price, b.tier_1, b.tier_2, b.tier_3 = tiers = [tier(*offer) for offer in offers]
    b.tiers = Disjunction(expr=tiers)
    prices = [(tier, price) for tier, (_, price) in zip(tiers, offers, strict=True)]
    b.price = fm.term("Price of the tier that applies", fm.by_case(*prices))
    for term in (b.buyer_holding, b.buyer_financing):  # the base has both at the list price
        term.expr = term.expr * b.price / b.c
    fm.add_cost(b, "buyer", fm.term("Goods, defective ones included", b.price * b.D / (1 - b.Y)))


def is_price_list(p):
    tiers = [(p.B_1, p.c_1), (p.B_2, p.c_2), (p.B_3, p.c_3)]  # a blank is 0
    complete = [(B > 0) == (c > 0) for B, c in tiers]
    pairs = combinations([(0, p.c), *tiers], 2)
    falling = [(c * d == 0) | ((B - C) * (c - d) <= 0) for (B, c), (C, d) in pairs]
    return np.all([p.c > 0, *complete, *falling], axis=0)


REMEDY = "Give each tier a break and a price, or neither, with prices that fall from {c}."
BREAKS = [fm.Parameter(f"break_{i}", f"B_{i}", "units", "Least order", default=0) for i in "123"]
PRICES = [fm.Parameter(f"price_{i}", f"c_{i}", "$/unit", "Tier's price", default=0) for i in "123"]

MODEL = fm.variant(
    "two_level_credit",
    name="price_breaks",
    title="A retailer with credit and price breaks",
    equations=equations,
    parameters=BREAKS + PRICES,
    derived=[fm.Quantity("price_paid", "price", "$/unit", "Price of the tier that applies")],
    requirements=[fm.Rule(is_price_list, REMEDY)],
    example={"x": 175200, "v": 15, "B_1": 500, "c_1": 19.8, "B_2": 2000, "c_2": 19.6},
)
