"""Only $5,000 may go into quality, which is too little to stop inspecting."""

import formulations as fm

parameters = fm.example("advance_cash_credit")
solution = fm.solve("advance_cash_credit", parameters, constraints=["investment <= 5000"])

print(f"defect rate {solution.policy['defect_rate']:.5f}, {solution.case}")
print(f"One more dollar of budget earns {solution.constraints[0]['shadow_price']:.4f} a year.")
