"""Shipments come in full pallets of 48 units: a new integer variable.

Run it, or pass it to the command: jels advance_cash_credit --extend full_pallets.py
"""

import pyomo.environ as pyo

import formulations as fm


def extend(model):
    model.pallets = pyo.Var(within=pyo.PositiveIntegers)
    model.full_pallets = pyo.Constraint(expr=model.q == 48 * model.pallets)


if __name__ == "__main__":
    solution = fm.solve("advance_cash_credit", fm.example("advance_cash_credit"), extend=extend)
    print(f"{solution.variables['pallets']} pallets, {solution.policy['shipments']} times a run")
    print(f"profit {solution.objective:,.2f}")
