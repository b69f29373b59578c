"""A carrier takes $0.10 off every unit in shipments of 300 or more: a disjunction and a term."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import formulations as fm

model = fm.build("advance_cash_credit", fm.example("advance_cash_credit"))
model.full_rate = Disjunct(doc="no discount")
model.full_rate.size = pyo.Constraint(expr=model.q <= 300)
model.discounted = Disjunct(doc="discount on all units")
model.discounted.size = pyo.Constraint(expr=model.q >= 300)
model.tariff = Disjunction(expr=[model.full_rate, model.discounted])

model.discount = pyo.Expression(expr=0.10 * model.shipped * model.discounted.binary_indicator_var)
model.vendor.expr = model.vendor.expr + model.discount
solution = fm.solve(model)

print(f"{solution.policy['shipment_size']:.0f} units, profit {solution.objective:,.2f}")
print(solution.case)
