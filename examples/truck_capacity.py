"""A truck holds 150 units. The shadow price says what a larger one would be worth."""

import formulations as fm

parameters = fm.example("advance_cash_credit")
solution = fm.solve("advance_cash_credit", parameters, constraints=["shipment_size <= 150"])

print(f"{solution.policy['shipments']} shipments, profit {solution.objective:,.3f}")
print(f"One more unit of capacity is worth {solution.constraints[0]['shadow_price']:.2f} a year.")
