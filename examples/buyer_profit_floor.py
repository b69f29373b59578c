"""The buyer joins only if it earns at least $19,460 a year."""

import pyomo.environ as pyo

import formulations as fm

model = fm.build("advance_cash_credit", fm.example("advance_cash_credit"))
model.floor = pyo.Constraint(expr=model.buyer >= 19_460)
solution = fm.solve(model)

print(f"buyer {pyo.value(model.buyer):,.2f}, vendor {pyo.value(model.vendor):,.2f}")
