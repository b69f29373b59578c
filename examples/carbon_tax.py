"""advance_cash_credit, where deliveries and the warehouse emit carbon and the buyer pays a tax.

Sweep the tax:  jels sweep carbon_tax.py --vary carbon_tax=0:1:5
Share a cap:    jels items.csv --model carbon_tax.py --constraint "sum(emissions) <= 3000"
"""

import formulations as fm


def equations(b):
    b.emissions = fm.term("Emissions, kg a year", b.e_T / b.T + b.e_h * b.q / 2)
    fm.add_cost(b, "buyer", fm.term("Tax on emissions", b.tau * b.emissions))


MODEL = fm.variant(
    "advance_cash_credit",
    name="carbon_tax",
    title="Advance, cash and credit payments, with a carbon tax",
    equations=equations,
    parameters=[
        fm.Parameter("carbon_tax", "tau", "$/kg", "Tax on emissions", default=0),
        fm.Parameter("trip_emissions", "e_T", "kg", "Emissions of one delivery"),
        fm.Parameter("storage_emissions", "e_h", "kg/unit/year", "Emissions of holding a unit"),
    ],
    derived=[fm.Quantity("emissions", "emissions", "kg/year", "Emissions")],
    example={"carbon_tax": 0.1, "trip_emissions": 200, "storage_emissions": 3},
)
