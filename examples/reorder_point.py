"""two_level_credit with a lead time and normal demand, independent from day to day.

The buyer orders when its stock on hand and on order falls to the reorder point. The service level
is the chance that a cycle has no shortage, so the safety stock does not depend on the lot size.
"""

import pyomo.environ as pyo

import formulations as fm


def equations(b):
    z = fm.normal_quantile(b.alpha)
    b.safety_stock = fm.term("Safety stock", z * b.sigma * pyo.sqrt(365 * b.L))
    b.reorder_point = fm.term("Reorder point", b.D * b.L + b.safety_stock)
    # Safety stock is never sold off, so it is financed all year.
    holding = (b.h + b.c * b.I_c) * b.safety_stock
    fm.add_cost(b, "buyer", fm.term("Holding safety stock", holding))


MODEL = fm.variant(
    "two_level_credit",
    name="reorder_point",
    title="A retailer with credit, a lead time and a safety stock",
    equations=equations,
    parameters=[
        fm.Parameter("lead_time", "L", "years", "Time from an order until its units can be sold"),
        fm.Parameter("demand_spread", "sigma", "units", "Standard deviation of one day's demand"),
        fm.Parameter(
            "service_level", "alpha", "fraction", "Chance of no shortage in a cycle",
            lower=0.5, below_one=True, default="95%",
        ),
    ],
    derived=[
        fm.Quantity("safety_stock", "safety_stock", "units", "Stock kept against high demand"),
        fm.Quantity("reorder_point", "reorder_point", "units", "Stock at which to order"),
    ],
    example={"x": 175200, "v": 15, "lead_time": "14 days", "demand_spread": 4},
)  # fmt: skip
