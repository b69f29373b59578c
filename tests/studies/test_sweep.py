"""Sweeps and rankings: their values, their rows and their files."""

import json
import random
import re

import pandas as pd
import pytest
from plot_samples import EOQ, EOQ_ITEM, trucks

import formulations as fm
from formulations.cli import main
from formulations.models import get_model
from formulations.report.sweep_table import as_latex, as_text
from formulations.studies.sweep.values import read_axes

ADVANCE, HOLDING, REWORK = "advance_cash_credit", "holding_investment", "rework_pricing"
ALONE = "two_level_credit"


def axis(name, given, decimal=None):
    return read_axes(get_model(HOLDING), fm.example(HOLDING), [(name, given)], decimal)[0]


def sweep(name, vary, changes=None, solver="closed-form", **keywords):
    return fm.sweep(name, fm.example(name) | (changes or {}), vary, solver=solver, **keywords)


@pytest.mark.parametrize(
    ("name", "given", "values", "changes"),
    [
        ("M", "0 days:90 days:4", [0, 30 / 365, 60 / 365, 90 / 365], None),
        ("demand", "800,1000, 1200", [800, 1000, 1200], None),
        ("demand", "1,000.5;2,000.5", [1000.5, 2000.5], None),
        ("demand", range(3, 0, -1), [3, 2, 1], None),
        ("demand", 5, [5], None),
        ("demand", "5:5:3", [5], None),
        ("demand", "-50%:+50%:3", [4000, 8000, 12000], [-0.5, 0, 0.5]),
        ("demand", ["−20%", "0%", "+20 %"], [6400, 8000, 9600], [-0.2, 0, 0.2]),
        ("interest_earned", "5%,10%", [0.05, 0.1], None),
        ("interest_earned", "0%:10%:3", [0, 0.05, 0.1], None),
        ("interest_earned", "+5%,+10%", [0.105, 0.11], [0.05, 0.1]),
    ],
)
def test_values(name, given, values, changes):
    assert (axis(name, given).values, axis(name, given).changes) == (values, changes)


def test_commas_in_numbers():
    assert axis("M", "0,1;0,2", decimal=",").values == [0.1, 0.2]
    assert "2 values" in axis("demand", "1,200").note
    assert not axis("demand", "100,200,300").note


@pytest.mark.parametrize(
    ("name", "given", "remedy"),
    [
        ("demand", "5%,10%", "write the sign"),
        ("interest_earned", "-20%,20%", "Give every change a sign"),
        ("demand", "-20%,9000", "Give every change a sign"),
        ("min_defect_rate", "-20%,+20%", "it is 0"),
        ("M", "30,60,90 days", "unit after each"),
        ("M", "30:90 days:3", "unit after each"),
        ("interest_earned", "5,10%", "unit after each"),
        ("demand", "1,000,2,000", "semicolons"),
        ("demand", "1:2", "three parts"),
        ("demand", "1:2:0.5", "not a step"),
        ("demand", "1:2:1", "not a step"),
        ("demand", "1,,2", "missing"),
        ("demand", [], "missing"),
        ("demand", [1, float("nan")], "finite"),
        ("demand", "+1e308%", "finite"),
        ("demand", "3 days", "not in units/year"),
        ("demand", range(1, 10**12), "at most 10,000"),
        ("demnad", "1,2", "Did you mean 'demand'"),
        ("n", "1,2", "not a parameter"),
    ],
)
def test_unclear_values_are_refused(name, given, remedy):
    with pytest.raises(fm.InputError, match=re.escape(remedy)):
        axis(name, given)


def test_a_range_of_days_holds_the_very_floats_of_those_days():
    draw = random.Random(1)
    for _ in range(200):
        start, step, count = draw.randrange(100), draw.randrange(1, 30), draw.randrange(2, 20)
        days = range(start, start + step * count, step)
        assert axis("M", f"{start} days:{days[-1]} days:{count}").values == [d / 365 for d in days]


@pytest.mark.parametrize(
    ("vary", "keywords"),
    [
        ({}, {}),
        ({"D": [1], "A": [1], "x": [1]}, {}),
        ({"D": [1], "demand": [2]}, {}),
        ("demand=1,2", {}),
        ({"D": [1]}, {"change": 0.1}),
        ("all", {"change": 10}),
        ({"D": [1]}, {"solver": "nonesuch"}),
        ({"D": [1]}, {"solver": "ipopt", "constraints": ["nonesuch <= 1"]}),
        ({"D": [1]}, {"jobs": 0}),
    ],
)
def test_a_faulty_request_is_raised_once(vary, keywords):
    with pytest.raises(fm.InputError):
        sweep(ALONE, vary, **keywords)


def test_lo_and_yang_table_1_and_its_marks():
    frame = sweep(REWORK, {"m": "30 days:70 days:5"}, solver="ipopt")
    assert frame["objective"][0] == pytest.approx(22267.2031, abs=1e-4)
    assert list(frame["shipments"]) == [10, 10, 10, 11, 11]
    assert list(frame["changes"]) == ["", "", "", "n", "case"]


def test_a_grid_is_marked_along_both_axes():
    frame = sweep(HOLDING, {"demand": "0%,+25%", "I_Be": "5%,10%"})
    assert list(frame["demand_change"]) == [0, 0, 0.25, 0.25]
    assert list(frame["shipments"]) == [5, 5, 5, 6]
    assert list(frame["changes"]) == ["", "", "", "n"]
    assert frame["shipment_size"][0] == pytest.approx(628.4, abs=0.05)
    frame = sweep(HOLDING, {"demand": "0%,+25%", "I_Be": "10%,5%"})
    assert list(frame["changes"]) == ["", "", "n", "n"]


def test_each_row_is_what_solve_gives_with_the_same_additions():
    additions = {"constraints": ["q <= 280"], "extend": trucks, "solver": "ipopt"}
    frame = sweep(ALONE, {"A": [20, 300]}, **additions)
    for _, row in frame.iterrows():
        item = fm.example(ALONE) | {"ordering_cost": row["ordering_cost"]}
        solution = fm.solve(ALONE, item, **additions)
        assert row["objective"] == solution.objective
        assert row["trucks"] == solution.variables["trucks"]
    assert list(frame["trucks"]) == [1, 3]
    assert "Binding: q <= 280." in frame["message"][1]
    assert "trucks" in as_text(frame)


def test_a_bad_point_costs_the_others_nothing():
    frame = sweep(REWORK, {"beta": [-1, 1.5, 5, 2]})
    assert list(frame["status"]) == ["error", "optimal", "unbounded", "optimal"]
    assert "negative" in frame["message"][0] and "loses money" in frame["message"][2]
    assert list(frame["objective"].isna()) == [True, False, True, False]
    frame = sweep(ADVANCE, {"lambda_U": [0.01, 0.05]}, fix={"defect_rate": 0.02})
    assert list(frame["status"]) == ["error", "optimal"]


def test_tied_fractions_keep_their_sum():
    frame = sweep(ADVANCE, {"gamma": [0, 1]})
    assert frame[["advance_fraction", "cash_fraction"]].to_numpy().tolist() == [[0.4, 0.6], [0, 0]]
    assert "in proportion" in frame.attrs["notes"][0]
    frame = sweep(ADVANCE, {"gamma": [0.3], "alpha": [0.1, 0.9]})
    assert list(frame["status"]) == ["optimal", "error"]
    assert frame["cash_fraction"][0] == 0.6
    # An inequality that happens to be tight is no tie.
    frame = sweep(HOLDING, {"Y_max": [0.05]}, {"min_defect_rate": 0.04})
    assert "min_defect_rate" not in frame


def test_the_ranking_of_an_own_model_is_the_square_root_law():
    frame = fm.sweep(EOQ, EOQ_ITEM, "all", change="19%")
    assert list(frame["low_objective"]) == pytest.approx([900] * 3)
    assert list(frame["effect"]) == pytest.approx([100] * 3)


def test_the_ranking_says_what_it_did_with_zeros_and_ties():
    all_on_credit = {"advance_fraction": 0, "cash_fraction": 0, "credit_fraction": 1}
    frame = sweep(ADVANCE, "all", all_on_credit).set_index("parameter")
    assert sorted(frame.index) == sorted(fm.example(ADVANCE))
    assert frame.index[0] == "selling_price" and frame["effect"].dropna().is_monotonic_decreasing
    assert frame["changes"]["setup_cost"] == "n"
    assert "Not ranked" in frame["message"]["cash_fraction"]
    credit = frame.loc["credit_fraction"]
    assert "by equal amounts" in credit["message"] and "+10% is not tried" in credit["message"]
    moved = fm.example(ADVANCE) | dict(zip(all_on_credit, (0.05, 0.05, 0.9), strict=True))
    assert credit["low_objective"] == fm.solve(ADVANCE, moved, solver="closed-form").objective


def test_latex_is_escaped():
    latex = as_latex(fm.sweep(EOQ, EOQ_ITEM, {"A": "-10%,+10%"}))
    assert r"(\$ \& \$\textbackslash{}frac\{\_\%)" in latex and r"+10\%" in latex
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {4}


def test_the_command(tmp_path, capsys):
    words = ["sweep", ALONE, "--solver", "closed-form", "--vary", "M=50 days,90 days,-1 days"]
    assert main(words) == 3
    shown = capsys.readouterr()
    assert "4,658.83" in shown.out and "[2] credit_period (M)" in shown.out
    assert shown.err.count("screening_rate") == 1
    assert main([*words, "--json", "-o", str(tmp_path / "t.csv")]) == 3
    rows = json.loads(capsys.readouterr().out)
    assert [row["case_number"] for row in rows] == ["2", "1-2", None]
    main([*words, "-o", str(tmp_path / "t.xlsx"), "--plot", str(tmp_path / "t.svg")])
    sheet = pd.read_excel(tmp_path / "t.xlsx", engine="openpyxl")
    for table in (pd.read_csv(tmp_path / "t.csv"), sheet):
        assert table["objective"][1] == pytest.approx(rows[1]["objective"], rel=1e-14)
    assert b"<svg" in (tmp_path / "t.svg").read_bytes()
    assert main([*words[:4], "--all", "--change", "5%", "-o", str(tmp_path / "t.tex")]) == 0
    assert r"cost at +5\%" in (tmp_path / "t.tex").read_text()


@pytest.mark.parametrize(
    "more", [["-o", "t.doc"], ["--plot", "t.gif"], ["-o", "no/t.csv"], ["--change", "5%"]]
)
def test_the_command_refuses_before_it_solves(more, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", ALONE, "--vary", "D=1,2", *more]) == 2
    assert capsys.readouterr().err.startswith("error:") and not list(tmp_path.iterdir())
