"""A model of your own: the joint economic lot size, with backorders at the buyer."""

import pyomo.environ as pyo

from formulations import Decision, Formulation, Parameter, Quantity, Rule


def equations(b):
    b.T = pyo.Expression(expr=b.q / b.D)
    b.ordering = pyo.Expression(expr=b.A / b.T)
    b.buyer_holding = pyo.Expression(expr=b.h_b * b.q * (1 - b.f) ** 2 / 2)
    b.backorders = pyo.Expression(expr=b.pi * b.q * b.f**2 / 2)
    b.buyer = pyo.Expression(expr=b.ordering + b.buyer_holding + b.backorders)

    b.setup = pyo.Expression(expr=b.S / (b.n * b.T))
    stock = b.q / 2 * ((b.n - 1) * (1 - b.D / b.P) + b.D / b.P)
    b.vendor_holding = pyo.Expression(expr=b.h_v * stock)
    b.vendor = pyo.Expression(expr=b.setup + b.vendor_holding)


MODEL = Formulation(
    name="backorders",
    title="Joint economic lot size with backorders",
    sense="minimize",
    equations=equations,
    parameters=[
        Parameter("demand", "D", "units/year", "Customers' demand", positive=True),
        Parameter("production_rate", "P", "units/year", "Vendor's production rate"),
        Parameter("ordering_cost", "A", "$/order", "Buyer's cost of a shipment"),
        Parameter("setup_cost", "S", "$/setup", "Vendor's cost of a production run"),
        Parameter("buyer_holding_cost", "h_b", "$/unit/year", "Buyer's cost of holding a unit"),
        Parameter("vendor_holding_cost", "h_v", "$/unit/year", "Vendor's cost of holding a unit"),
        Parameter("backorder_cost", "pi", "$/unit/year", "Cost of keeping a customer waiting"),
    ],
    decisions=[
        Decision(
            "shipments", "n", "number", "Shipments a run", lower=1, integer=True, owner="vendor"
        ),
        Decision("shipment_size", "q", "units", "Units in a shipment", typical=lambda p: p.D / 10),
        Decision("backordered", "f", "fraction", "Part of a shipment owed", lower=0, upper=1),
    ],
    derived=[Quantity("cycle_time", "T", "years", "Time between shipments")],
    requirements=[Rule(lambda p: p.P > p.D, "{P} cannot cover {D}. Raise it.")],
    example={"D": 1000, "P": 3200, "A": 25, "S": 400, "h_b": 5, "h_v": 4, "pi": 10},
)
