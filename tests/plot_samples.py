"""Items that the tests of sweeps, plots and reports share."""

import pyomo.environ as pyo

import formulations as fm


def trucks(model):
    """A whole number of trucks of 100 units for each shipment, at 15 each."""
    model.trucks = pyo.Var(within=pyo.PositiveIntegers, bounds=(1, 20))
    model.truck_load = pyo.Constraint(expr=model.q <= 100 * model.trucks)
    model.freight = pyo.Expression(expr=15 * model.trucks / model.T)
    model.buyer.expr = model.buyer.expr + model.freight


def _eoq(block):
    block.ordering = pyo.Expression(expr=block.A * block.D / block.Q)
    block.holding = pyo.Expression(expr=block.h * block.Q / 2)
    block.buyer = pyo.Expression(expr=block.ordering + block.holding)


EOQ = fm.Formulation(
    name="eoq",
    title="Harris <i>& co</i>",
    sense="minimize",
    parameters=(
        fm.Parameter("demand", "D", "kg/year", "Demand", positive=True),
        fm.Parameter("ordering_cost", "A", "$ & $\\frac{_%", "Cost of an <order>"),
        fm.Parameter("holding_cost", "h", "$/kg/year", "Cost of holding"),
    ),
    decisions=(fm.Decision("lot", "Q", "kg", "Lot size", typical=lambda p: 100),),
    equations=_eoq,
)
EOQ_ITEM = {"D": 1000, "A": 50, "h": 10}  # the lot is 100 and the cost 1,000
