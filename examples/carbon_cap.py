"""Trucks and warehousing emit carbon, and the total is capped."""

import pyomo.environ as pyo

import formulations as fm

PER_TRIP, PER_UNIT_YEAR = 120, 0.9  # kg

model = fm.build("holding_investment", fm.example("holding_investment"))
model.cap = pyo.Param(initialize=1700, mutable=True)
model.emissions = pyo.Expression(expr=PER_TRIP / model.T + PER_UNIT_YEAR * model.Q / 2)
model.carbon = pyo.Constraint(expr=model.emissions <= model.cap)

for cap in (2000, 1700, 1500):  # the model can be changed and solved again
    model.cap = cap
    solution = fm.solve(model)
    price = solution.constraints[0]["shadow_price"]
    print(f"cap {cap} kg: cost {solution.objective:,.2f}, {price:.3f} per further kg allowed")
