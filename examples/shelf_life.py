"""A shipment must be sold within three weeks. That moves the optimum to another case."""

import formulations as fm

parameters = fm.example("rework_pricing")
free = fm.solve("rework_pricing", parameters)
solution = fm.solve("rework_pricing", parameters, constraints=["cycle_time <= 21 days"])

for label, result in (("no limit", free), ("three weeks", solution)):
    print(f"{label}: n = {result.policy['shipments']}, {result.objective:,.2f}, {result.case}")
