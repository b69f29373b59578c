"""Features that are switched off, and parameters that are formulas, for one item."""

import itertools
import json
import math
import re

import pandas as pd
import pyomo.environ as pyo
import pytest
from table_samples import solved

import formulations as fm
from formulations.cli import main
from formulations.inputs.features import removed_parameters
from formulations.inputs.items import read_parameters
from formulations.models import MODEL_NAMES, get_model

EOQ = {"demand": 1200, "ordering_cost": 50, "buyer_holding_cost": 3}
PLAIN = ["defects", "credit"]


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_no_stand_in_has_an_effect(name):
    model, item = get_model(name), fm.example(name)
    if "advance_fraction" in item:
        item |= {"advance_fraction": 0, "cash_fraction": 0.5, "credit_fraction": 0.5}
    names = [feature.name for feature in model.features]
    for without in [*itertools.combinations(names, 1), PLAIN, names]:
        removed = removed_parameters(model, without)
        asked = {key: value for key, value in item.items() if key not in removed}
        with_own = read_parameters(model, item, without=without, needed=list(item))
        ours = solved(pd.DataFrame([asked]), name, without=without).iloc[0]
        theirs = solved(pd.DataFrame([with_own]), name).iloc[0]
        assert ours["status"] == theirs["status"] == "optimal"
        for figure in ("objective", "shipment_size", "buyer_share"):
            assert ours[figure] == pytest.approx(theirs[figure], rel=1e-9)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_ipopt_agrees_without_defects_and_credit(name):
    solution = fm.solve(name, fm.example(name), without=PLAIN)
    row = solved(pd.DataFrame([fm.example(name)]), name, without=PLAIN).iloc[0]
    assert solution.objective == pytest.approx(row["objective"], rel=1e-9)
    assert set(solution.warnings) <= set(fm.solve(name, fm.example(name)).warnings)


def test_the_plain_eoq_by_every_way_in(tmp_path, capsys):
    assert fm.solve("two_level_credit", EOQ, without=PLAIN).policy[
        "shipment_size"
    ] == pytest.approx(200)
    assert fm.solve(fm.build("two_level_credit", EOQ, without=PLAIN)).objective == pytest.approx(
        600
    )
    swept = fm.sweep("two_level_credit", EOQ, {"demand": [300, 4800]}, without=PLAIN)
    assert swept["shipment_size"].tolist() == pytest.approx([100, 400])
    path = str(tmp_path / "item.toml")
    assert main(["template", "two_level_credit", "--without", "defects,credit", "-o", path]) == 0
    assert main([path, "--json", *(f"--set={name}={value}" for name, value in EOQ.items())]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(600)


def test_a_removed_parameter_is_not_used_in_silence(capsys):
    with pytest.raises(fm.InputError, match=r"purchase_price \(c\) is missing"):
        fm.solve("two_level_credit", EOQ, without=PLAIN, constraints=["c * q <= 100"])
    with pytest.raises(fm.InputError, match="removed by --without defects"):
        fm.sweep("two_level_credit", EOQ, {"Y": [0, 0.1]}, without=PLAIN)
    with pytest.raises(fm.InputError, match="Did you mean 'defects'"):
        fm.solve("two_level_credit", EOQ, without="defect")
    assert main(["two_level_credit", "--without", "credit", "--set", "M=30 days"]) == 2
    assert "removed by --without credit" in capsys.readouterr().err


def test_a_formula_over_the_other_parameters():
    item = EOQ | {"buyer_holding_cost": "15% * purchase_price", "purchase_price": 20}
    assert fm.solve("two_level_credit", item, without=PLAIN).objective == pytest.approx(600)
    model = get_model("two_level_credit")
    changed = read_parameters(model, EOQ, {"D": "2 * D", "A": "sqrt(D)"}, without=PLAIN)
    assert (changed["demand"], changed["ordering_cost"]) == (2400, math.sqrt(2400))


def test_a_sweep_moves_formulas_and_stand_ins(capsys):
    item = fm.example("two_level_credit") | {"buyer_holding_cost": "15% * purchase_price"}
    swept = fm.sweep("two_level_credit", item, {"c": [10, 30]}, without="defects")
    for price, objective in zip((10, 30), swept["objective"], strict=True):
        point = item | {"purchase_price": price, "buyer_holding_cost": 0.15 * price}
        assert objective == pytest.approx(
            fm.solve("two_level_credit", point, without="defects").objective
        )
    flags = ["--without=defects,credit", "--set=D=1200", "--set=A=50", "--set=h=0.15*c", "--json"]
    assert main(["sweep", "two_level_credit", *flags, "--vary=c=20,80"]) == 0
    assert re.findall(r'"objective": ([\d.]+)', capsys.readouterr().out)[-1].startswith(
        ("1200", "1199.9999")
    )
    model = get_model("holding_investment")
    plain = read_parameters(model, fm.example(model), without=PLAIN)
    assert read_parameters(model, plain, {"c": 900})["selling_price"] > 900


def test_terms_say_what_they_assume_and_a_discount_alone_is_refused():
    item = fm.example("two_level_credit")
    with pytest.warns(UserWarning, match="read as payment on delivery"):
        fm.build("two_level_credit", item | {"credit_period": "Prepaid"})
    with pytest.raises(fm.InputError, match="offers a cash discount"):
        fm.build("two_level_credit", item | {"credit_period": "2/10 net 30"})
    with pytest.raises(fm.InputError, match="looks like an early payment discount"):
        fm.build("two_level_credit", item | {"credit_period": "2/10"})
    assert fm.solve("two_level_credit", item, fix={"T": "1/10"}).policy["cycle_time"] == 0.1


def insured(premium):
    """Return a variant with a premium on the mean stock, and an item for which that is 4."""

    def equations(b):
        fm.add_cost(b, "buyer", fm.term("Insurance", premium(b) * b.q / 2))

    risk = fm.Parameter("risk_class", "risk", "number", "Risk class", default=1)
    model = fm.variant("two_level_credit", name="insured", equations=equations, parameters=[risk])
    return model, EOQ | {"purchase_price": 200, "risk_class": 2}


@pytest.mark.parametrize(
    "premium",
    [
        lambda b: pyo.Expr_if(b.risk == 2, 0.02 * b.c, 0),
        lambda b: pyo.Expr_if(pyo.inequality(150, b.c, 250), 4, 0),
        lambda b: 4 * pyo.ceil(pyo.floor(b.c / 200) / 1e9) * pyo.Expr_if(b.c < 300, 1, 0),
        lambda b: pyo.Expr_if(b.risk == 2, 0.02, 0) * b.c,
        lambda b: 0.02 * pyo.floor(b.risk / 2) * b.c,
        lambda b: 0.02 * (b.risk - 1) * b.c,
        lambda b: 4 * (150 < pyo.value(b.c) < 250),
    ],
)
def test_a_parameter_that_only_some_items_use_gets_no_stand_in(premium):
    model, item = insured(premium)
    size = pytest.approx(math.sqrt(2 * 1200 * 50 / (3 + 4)))
    assert fm.solve(model, item, without=PLAIN).policy["shipment_size"] == size
    assert fm.solve_table(pd.DataFrame([item]), model, without=PLAIN)["shipment_size"][0] == size


def test_a_branch_that_uses_a_stand_in_stops_with_a_remedy_that_works():
    model, item = insured(lambda b: 0.02 * b.c if pyo.value(b.risk) == 2 else 0)
    remedy = "add the constraint 'purchase_price >= 0'"
    for call in (fm.solve, fm.build):
        with pytest.raises(fm.InputError, match=remedy):
            call(model, item, without=PLAIN)
    plain = item | {"risk_class": 1}
    swept = fm.sweep(model, plain, {"risk_class": [1, 2]}, without=PLAIN)
    frame = pd.DataFrame([plain, item, plain, item])
    for results in (swept, fm.solve_table(frame, model, without=PLAIN)):
        assert results["status"][:2].tolist() == ["optimal", "error"]
        assert remedy in results["message"][1]
    results = fm.solve_table(frame, model, without=PLAIN, constraints="purchase_price >= 0")
    assert results["shipment_size"][:2].tolist() == pytest.approx([200, 200 * math.sqrt(3 / 7)])


def test_workers_need_no_parameter_that_the_variant_does_not_use():
    model, item = insured(lambda b: 4)
    frame = pd.DataFrame([item, item | {"demand": 900}]).drop(columns="purchase_price")
    results = fm.solve_table(frame, model, without=PLAIN, solver="ipopt", jobs=2)
    assert (results["status"] == "optimal").all()
