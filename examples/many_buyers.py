"""One vendor makes a product for many buyers in one run, and ships each its part in n equal lots.

Each row of a table is a buyer, as in two_level_credit. The time between runs is common to all:

    jels buyers.csv --model many_buyers.py --common 'run_time=1 week:2 years' \
        --common-cost 'setup_cost / run_time'
"""

import pyomo.environ as pyo

import formulations as fm


def equations(b):
    b.whole_lots = pyo.Constraint(expr=b.n * b.T == b.R)
    # The vendor makes this buyer's part in one stretch, and ships the first lot once it is made.
    busy = b.D / ((1 - b.Y) * b.P)
    stock = b.q / 2 * ((b.n - 1) * (1 - busy) + busy)
    fm.add_cost(b, "vendor", fm.term("Holding stock for this buyer", b.h_v * stock))


MODEL = fm.variant(
    "two_level_credit",
    name="many_buyers",
    title="One of many buyers, who are served from one production run",
    equations=equations,
    parameters=[
        fm.Parameter("run_time", "R", "years", "Time between production runs", positive=True),
        fm.Parameter("production_rate", "P", "units/year", "Vendor's rate", positive=True),
        fm.Parameter("vendor_holding_cost", "h_v", "$/unit/year", "Vendor's cost of holding"),
    ],
    decisions=[fm.Decision("shipments", "n", "number", "Lots a run", lower=1, integer=True)],
    requirements=[fm.Rule(lambda p: p.P * (1 - p.Y) > p.D, "{P} cannot cover {D}. Raise it.")],
    example={"x": 175200, "v": 15, "run_time": "3 months", "P": 50000, "h_v": 2},
)
