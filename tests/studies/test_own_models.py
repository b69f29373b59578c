"""A researcher's own model: its printed table, its comparison and its sentences."""

import json
import math
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from support import HOLDING, ROOT, jels

import formulations as fm
from formulations.inputs.items import with_decisions
from formulations.inputs.user_code import load_model
from formulations.models import get_model
from formulations.report.page import report_page
from formulations.report.sentences import recommendation
from formulations.report.terminal import summary
from formulations.solvers.request import Item, Settings
from formulations.studies.compare import compare_item
from formulations.studies.sweep.points import rank_parameters, sweep_item

OWN = str(ROOT / "examples" / "backorders.py")
MODEL = load_model(OWN)


def by_hand(n, q=None, D=1000):
    """The best q and the cost of examples/backorders.py, whose best backorder is a third."""
    fixed, holding = D * (25 + 400 / n), 5 / 3 + 2 * ((n - 1) * (1 - D / 3200) + D / 3200)
    q = q or math.sqrt(fixed / holding)
    return q, fixed / q + holding * q


BEST = min(range(1, 20), key=lambda n: by_hand(n)[1])
Q, COST = by_hand(BEST)


def validate(tmp_path, text, *words, encoding="utf-8"):
    (tmp_path / "table.csv").write_text(text, encoding=encoding)
    return jels("validate", OWN, "--published", tmp_path / "table.csv", *words)


@pytest.mark.parametrize(
    ("encoding", "mark"), [("utf-8", ","), ("utf-8-sig", ","), ("utf-16", "\t")]
)
def test_a_right_table_is_reproduced(tmp_path, encoding, mark):
    q, cost = by_hand(2, D=1200)
    text = f"row,n,Shipment size,objective\n,{BEST},{Q:.1f},{COST:.2f}\n\n"
    text += f"D=1200; n=2,-,{q:.0f},{cost:.1f}"
    run = validate(tmp_path, text.replace(",", mark), "--json", encoding=encoding)
    result = json.loads(run.out)
    assert (run.code, result["figures"], result["reproduced"]) == (0, 5, 5)


def test_the_objective_at_the_printed_policy_tells_a_misprint_from_a_miss(tmp_path):
    q, missed = by_hand(2)
    text = f"row,n,T,objective\nD=1000,2,{q / 1000:.5f},{missed:.2f}\nA=25,{BEST},0.211,{COST:.2f}"
    run = validate(tmp_path, text, "--json")
    rows = [row for row in json.loads(run.out)["rows"] if row["status"] == "unexplained"]
    assert (run.code, [row["column"] for row in rows]) == (1, ["n", "T", "objective", "T"])
    assert rows[0]["objective_at_printed"] == pytest.approx(missed)
    assert rows[3]["objective_at_printed"] == pytest.approx(by_hand(BEST, 211)[1])
    assert "missed optimum" in rows[0]["reason"]
    assert "points to a misprint" in rows[3]["reason"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("row,q\n", "no figure"),
        ("q\n1", "column named row"),
        ("row,objectiv\n,1", "Did you mean 'objective'"),
        ("row,q,shipment_size\n,1,1", "two columns"),
        ("row,q\nD=1,2,3", "line 2 has 3 cells"),
        ("row,q\n,nan", "printed digits"),
        ("row,q\nDD=1,2", "line 2: "),
        ("row,q\nD,2", "NAME=VALUE"),
        ("row,q\nD=9;D=8,2", "twice"),
        ("row,q\nn=1.5,2", "whole number"),
        ('row,q\n"D=1,2', "Cannot read"),
    ],
)
def test_a_faulty_table_is_bad_input(tmp_path, text, words):
    run = validate(tmp_path, text)
    assert (run.code, words in run.err) == (2, True), run.err


def test_a_model_and_its_table_need_each_other():
    assert "--published" in jels("validate", OWN).err
    assert "needs the table's model" in jels("validate", "--published", "table.csv").err


def test_a_vendors_continuous_decision_is_not_the_buyers_to_choose():
    def equations(b):
        b.buyer = pyo.Expression(expr=b.A * b.D / b.Q + b.Q + 900 / b.e)
        b.vendor = pyo.Expression(expr=400 * b.D / (b.n * b.Q) + b.n * b.Q / 2 + b.e + 100 / b.e)

    decisions = [
        MODEL.decisions[0],
        fm.Decision("order_quantity", "Q", "units", "One shipment", typical=100),
        fm.Decision("effort", "e", "number", "Care in packing", owner="vendor"),
    ]
    model = replace(MODEL, equations=equations, decisions=decisions, derived=[])
    comparison = fm.compare(model, fm.example(model))
    own = {"shipments": 6, "order_quantity": math.sqrt(25_000), "effort": 10}
    assert comparison.independent.policy == pytest.approx(own)
    assert comparison.joint.policy["effort"] == pytest.approx(math.sqrt(1000))
    said = " ".join(recommendation(comparison.joint, model))
    assert "Set the order quantity to" in said
    assert "an order of" not in said


def test_a_doubt_shows_in_every_row_of_a_sweep_in_a_ranking_and_in_a_comparison():
    model, unchecked = get_model(HOLDING), Settings(certify=False)
    item = Item(model, fm.example(HOLDING), ("(Q - 500) * (Q - 700) >= 0",))
    frame = sweep_item(item, unchecked, [("A", [300, 400])])
    assert frame["message"].str.contains("may be only local").all()
    small = Item(MODEL, fm.example(MODEL), ("(q - 150) * (q - 200) >= 0",))
    assert "may be only local" in " ".join(rank_parameters(small, unchecked).attrs["notes"])
    comparison = compare_item(item, unchecked)
    assert "may be only local" in report_page(item, unchecked, comparison, "Cutters")
    assert "may be only local" in " ".join(comparison.independent.warnings)


def test_a_decided_parameter_is_compared_and_reported_but_not_varied():
    model = with_decisions(MODEL, {"setup_cost": (100, 400)})
    item = Item(model, fm.example(MODEL))
    with pytest.raises(fm.InputError, match="both decided and varied"):
        sweep_item(item, Settings(), [("S", [1, 2])])
    assert "setup_cost" not in set(rank_parameters(item, Settings(certify=False))["parameter"])
    comparison = compare_item(item, Settings(certify=False))
    assert comparison.independent.policy["setup_cost"] == pytest.approx(100)
    assert "Set the setup cost to $100.00" in report_page(item, Settings(), comparison, "Own")


def test_whole_units_and_the_saving_are_shown():
    model, parameters = get_model(HOLDING), fm.example(HOLDING)
    item = Item(model, parameters, ("multiple(Q, 1234567)",), today={"shipment_size": 608})
    solution = compare_item(item, Settings(certify=False)).joint
    for text in (summary(solution, model), " ".join(recommendation(solution, model))):
        assert "1,234,567 " in text
        assert f"${-solution.saving:,.2f}" in text
        assert "breaks the rules" in " ".join(text.split())
