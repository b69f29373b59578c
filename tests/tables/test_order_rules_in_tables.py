"""Tables under order rules, and what they save against today."""

import runpy
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import HOLDING, ROOT
from table_samples import MODEL, items, solved

import formulations as fm
from formulations.errors import InputError
from formulations.modeling.deciding import decide_parameters
from formulations.models import MODEL_NAMES, get_model
from formulations.shared_limits.whole_table import WholeTable
from formulations.studies.sampling import random_items
from formulations.tables.request import TableRequest
from formulations.tables.solving import row_task

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RULES = ("moq <= shipment_size <= truck", "multiple(shipment_size, pack)")
OWN_MODEL = replace(get_model(MODEL), name="mine", package="")
BLANK = np.nan


@pytest.fixture
def solves(monkeypatch):
    """The demands of the items that went to a solver."""
    calls, solve_item = [], row_task.solve_item

    def counting(item, settings):
        calls.append(item.parameters["demand"])
        return solve_item(item, settings)

    monkeypatch.setattr(row_task, "solve_item", counting)
    return calls


def table(frame, model=MODEL, **request):
    return WholeTable(frame, TableRequest(get_model(model), **request)).solve()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    [HOLDING, *(pytest.param(n, marks=pytest.mark.slow) for n in MODEL_NAMES if n != HOLDING)],
)
def test_arrays_give_ipopts_answers(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "order_rules.py"))
    sys.modules.pop("tables")  # the benchmarks' own
    compared = benchmark["compared"](get_model(name), 16)
    assert compared["arrays"].tolist() == compared["ipopt"].tolist()
    assert compared["gain"].count() >= 12 and compared["gain"].abs().max() < 1e-7


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_a_blank_cell_lifts_its_comparison_alone(solver, solves):
    frame = items(1).loc[[0] * 4].reset_index(drop=True)
    frame = frame.assign(moq=[600, BLANK, 600, BLANK], truck=[700, 100, BLANK, BLANK])
    frame["pack"] = [48, 48, BLANK, BLANK]
    result = table(frame, constraints=RULES, solver=solver)
    assert result.frame["shipment_size"].round(3).tolist() == [624, 96, 600, 228.608]
    assert result.frame["shipment_size"][:2].tolist() == [624, 96]
    packed, limited = (f"Binding: {text}." for text in reversed(RULES))
    assert result.frame["message"].tolist() == [packed, packed, limited, ""]
    assert result.rows.table_warnings == []
    blanks = "'moq' in 2 rows, 'pack' in 2 rows, 'truck' in 2 rows"
    assert f"A blank sets no limit: {blanks}." in result.rows.matching.working
    assert bool(solves) == (solver == "ipopt")


def test_each_row_names_its_own_clash_or_fault(solves):
    frame = items(4).assign(moq=[300, 100, 1, 1], truck=[200, 140, 900, 900], pack=[1, 48, -6, 48])
    rules = ["q >= moq", "q <= truck", "multiple(q, pack)", "shipments <= 50"]
    results = solved(frame, constraints=rules)
    assert results["status"].tolist() == ["infeasible", "infeasible", "error", "optimal"]
    assert "together: q >= moq; q <= truck. Relax" in results["message"][0]
    assert "together: q >= moq; q <= truck; multiple(q, pack). Relax" in results["message"][1]
    assert "'pack' must be above 0" in results["message"][2]
    assert results["objective"].isna().tolist() == [True, True, True, False]
    assert not solves


@pytest.mark.parametrize(
    ("text", "cause"),
    [("multiple(q, 0)", "above 0"), ("q <= log(0)", "no value"), ("1 <= 2", "two numbers")],
)
def test_a_rule_that_no_row_could_follow_is_refused_once(text, cause):
    with pytest.raises(InputError, match=cause):
        solved(items(), constraints=[text])


def test_a_constraint_on_several_figures_stays_on_arrays(solves):
    frame = items(4).assign(room=[1e6, 600, 1e6, BLANK])
    texts = ["shipments * shipment_size <= room", "shipment_size <= 200"]
    results = solved(frame, constraints=texts)
    assert not solves
    expected = solved(frame, constraints=texts, solver="ipopt")
    np.testing.assert_allclose(results["objective"], expected["objective"], rtol=1e-9)
    assert results["message"].tolist() == expected["message"].tolist()


def test_an_unbounded_row_goes_to_ipopt_if_another_constraint_may_bound_it():
    frame = items(1).assign(vendor_holding_cost=0)
    assert solved(frame, constraints=["q <= 200"])["status"].item() == "unbounded"
    assert solved(frame, constraints=["n * q <= 2000"])["status"].item() == "optimal"


def test_a_fixed_figure_and_a_strict_limit_stay_on_arrays(solves):
    results = solved(items(2), fix={"cycle_time": "30 days"}, constraints=["investment < 100"])
    assert results["cycle_time"].tolist() == [30 / 365] * 2 and not solves
    assert (results["investment"] < 100).all()
    assert "open boundary: investment < 100" in results["message"][0]


def test_a_solvers_warning_reaches_the_rows_message(monkeypatch):
    solve_item = row_task.solve_item

    def doubting(item, settings):
        return replace(solve_item(item, settings), warnings=["This may be only local."])

    monkeypatch.setattr(row_task, "solve_item", doubting)
    result = table(items(2), solver="ipopt")
    assert result.frame["message"].tolist() == ["This may be only local."] * 2
    assert result.row_warnings == ["2 rows, from row 0: This may be only local."]


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_saving_is_positive_and_today_has_the_other_decisions_at_their_best(name, solves):
    frame = pd.DataFrame([fm.example(name)]).assign(now=100)
    row = table(frame, name, today={"shipment_size": "now"}).frame.iloc[0]
    expected = fm.solve(name, fm.example(name), fix={"shipment_size": 100}).objective
    assert row["today_objective"] == pytest.approx(expected, rel=1e-9)
    assert row["saving"] == abs(row["objective"] - row["today_objective"]) > 1
    assert row["today_feasible"] and not solves


@pytest.mark.parametrize("model", [MODEL, OWN_MODEL])
def test_today_may_break_the_rules_or_be_missing(model):
    frame = items(1).loc[[0] * 5].reset_index(drop=True)
    frame["now"] = ["100", "230", "", "-5", "lots"]
    request = {"constraints": ("q <= 150", "shipments <= 2"), "today": {"q": "now"}}
    results = table(frame, model, **request).frame
    assert results["status"].tolist() == ["optimal"] * 5
    assert results["today_feasible"].tolist() == [True, False, pd.NA, pd.NA, pd.NA]
    example = fm.example(MODEL)
    expected = [
        fm.solve(MODEL, example, fix=fix).objective for fix in ({"q": 100, "n": 2}, {"q": 230})
    ]
    np.testing.assert_allclose(results["today_objective"], [*expected, *[BLANK] * 3], rtol=1e-9)
    assert results["saving"][0] > 0 > results["saving"][1]
    assert ["breaks a rule" in text for text in results["message"]] == [False, True] + [False] * 3
    assert "cannot be priced" in results["message"][3] and "lots" in results["message"][4]


def test_today_overrules_a_fixed_figure_and_is_flagged():
    frame = items(2).assign(now=[2, 3])
    results = table(frame, fix={"shipments": 2}, today={"shipments": "now"}).frame
    assert results["today_feasible"].tolist() == [True, False]
    assert results["saving"][0] == 0 != results["saving"][1]


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_optimum_as_todays_policy_saves_nothing(name):
    frame = pd.DataFrame(random_items(get_model(name), 200, seed=4))
    best = solved(frame, name)
    frame = frame.assign(size_now=best["shipment_size"])
    frame["cycle_now (years)"] = best["cycle_time"]
    for today in (
        {"shipment_size": "size_now"},
        {"shipment_size": "size_now", "cycle_time": "cycle_now"},
    ):
        results = table(frame, name, today=today).frame[best["status"] == "optimal"]
        assert results["today_feasible"].all() and not results["saving"].isna().any()
        assert (results["saving"].abs() <= 1e-9 * results["objective"].abs()).all()


def test_a_journal_tells_two_ranges_of_a_decided_parameter_apart(tmp_path):
    found = []
    for lowest in (50, 150):
        model = decide_parameters(
            get_model(MODEL), {"setup_cost": (lowest, 300)}, fm.example(MODEL)
        )
        frame = table(items(1), model, journal=tmp_path / "journal").frame
        found.append(frame.filter(like="setup_cost").iloc[0, -1])
    assert found == pytest.approx([50, 150])


def test_an_order_of_whole_packs_is_exact():
    frame = pd.DataFrame({"demand": range(11000, 13000, 100), "ordering_cost": 100})
    results = solved(
        frame.assign(buyer_holding_cost=4),
        "two_level_credit",
        without=["defects", "credit"],
        constraints=["multiple(shipment_size, 48)"],
    )
    assert results["order_quantity"].tolist() == results["shipment_size"].tolist()
