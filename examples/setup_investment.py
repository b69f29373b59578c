"""The vendor can invest to cut its setup cost: a parameter becomes a decision, and gets a cost."""

import pyomo.environ as pyo

import formulations as fm

TODAY = 200  # $ a setup
HALVING = 600  # $ invested for each halving of the setup cost
CAPITAL_COST = 0.1  # a year

parameters = fm.example("advance_cash_credit")
model = fm.build("advance_cash_credit", parameters, decide={"setup_cost": (5, TODAY)})
invested = HALVING * pyo.log(TODAY / model.S) / pyo.log(2)
fm.add_cost(model, "vendor", fm.term("Capital invested in quicker setups", CAPITAL_COST * invested))
solution = fm.solve(model)

print(f"setup cost {solution.policy['setup_cost']:.2f}, profit {solution.objective:,.2f}")
print(f"{solution.policy['shipments']} shipments of {solution.policy['shipment_size']:.1f} units")
