"""Defaults, negative ranges, decided parameters and today's policy, by every way in."""

import json
import math
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from table_samples import solved

import formulations as fm
from formulations.cli import main
from formulations.inputs.item_files import item_template


def equations(b):
    b.buyer = pyo.Expression(expr=b.A * b.D * (1 + b.g) / b.q + b.h * b.q / 2)


OWN = fm.Formulation(
    name="own",
    title="EOQ with growth",
    sense="minimize",
    parameters=[
        fm.Parameter("demand", "D", "units/year", "Demand", positive=True),
        fm.Parameter("ordering_cost", "A", "$/order", "Cost of an order"),
        fm.Parameter("holding_cost", "h", "$/unit/year", "Holding", default="$0.25/month"),
        fm.Parameter("growth", "g", "fraction", "Growth", default=0, lower=-1),
    ],
    decisions=[fm.Decision("size", "q", "units", "Lot", typical="D / 10", upper="D / 2")],
    equations=equations,
)
ITEM = {"demand": 1200, "ordering_cost": 50}
EOQ = ITEM | {"buyer_holding_cost": 3}
PLAIN = {"without": ["defects", "credit"]}
FLAGS = ["--without", "defects,credit", *(f"--set={name}={value}" for name, value in EOQ.items())]


def test_defaults_and_negative_values_for_one_item():
    assert fm.solve(OWN, ITEM).policy["size"] == pytest.approx(200)
    assert fm.solve(OWN, ITEM | {"g": "-75%"}).policy["size"] == pytest.approx(100)
    for growth, cause in ((-1.5, "Give -1 or more"), (1.5, "at most 1")):
        with pytest.raises(fm.InputError, match=cause):
            fm.solve(OWN, ITEM | {"g": growth})
    assert json.loads(item_template(OWN, as_json=True))["parameters"]["growth"] == 0


def test_defaults_negative_cells_and_a_formula_limit_in_a_table():
    frame = pd.DataFrame([ITEM] * 3).assign(growth=["", "-75%", "-2"])
    results = fm.solve_table(frame, OWN)
    assert results.attrs["working"].count("default") == 2 and "holding_cost" not in results
    assert results["size"].tolist() == pytest.approx([200, 100, math.nan], nan_ok=True)
    pinned = solved(frame[:2].assign(demand=[1200, 100]), OWN, fix={"size": 100})
    assert pinned["status"][0] == "optimal" and "at most D / 2 = 50" in pinned["message"][1]


def test_a_rule_that_raises_is_bad_input():
    model = replace(OWN, requirements=[fm.Rule(lambda p: [][0], "{D} is odd.")])
    for solve in (lambda: fm.solve(model, ITEM), lambda: solved(pd.DataFrame([ITEM]), model)):
        with pytest.raises(fm.InputError, match=r"cannot be tested.*IndexError"):
            solve()


def test_a_decided_parameter_by_every_way_in(capsys):
    model, decide = "two_level_credit", {"decide": {"ordering_cost": (12.5, 80)}, **PLAIN}
    without_it = {name: value for name, value in EOQ.items() if name != "ordering_cost"}
    assert fm.solve(model, without_it, **decide).objective == pytest.approx(300)
    built = fm.build(model, EOQ, **decide)
    assert fm.solve(built).objective == pytest.approx(300)
    with pytest.raises(fm.InputError, match="to build"):
        fm.solve(built, **decide)
    with pytest.raises(fm.InputError, match="no formula can use it"):
        fm.solve(model, EOQ | {"buyer_holding_cost": "A / 10"}, **decide)
    with pytest.warns(UserWarning, match="'ordering_cost'"):
        working = fm.solve_table(pd.DataFrame([EOQ]), model, **decide).attrs["working"]
    assert "is decided, it is not read" in working
    results = solved(pd.DataFrame([without_it]), model, **decide)
    assert (results["objective"][0], results["ordering_cost"][0]) == pytest.approx((300, 12.5))
    pd.testing.assert_frame_equal(solved(results, model, **decide), results)
    assert main([model, *FLAGS, "--decide", "A=12.5:80", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(300)


def test_today_for_one_item(capsys):
    model, today = "two_level_credit", {"shipment_size": 400}  # costs 150 + 600, against 600
    assert fm.solve(model, EOQ, today=today, **PLAIN).saving == pytest.approx(150)
    assert fm.solve(fm.build(model, EOQ, **PLAIN), today=today).saving == pytest.approx(150)
    assert main([model, *FLAGS, "--today", "q=400", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["saving"] == pytest.approx(150)
