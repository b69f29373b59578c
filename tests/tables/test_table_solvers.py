"""Tables solved a row at a time, and the command."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from table_samples import FIGURES, MODEL, as_csv, assert_same_policies, cells, items, solved

from formulations.cli import main
from formulations.errors import InputError
from formulations.models import MODEL_NAMES, get_model
from formulations.studies.sampling import random_items
from formulations.table_api import solve_table
from formulations.tables.solving import row_task as table_task

CAPPED = ["q <= truck_capacity"]


@pytest.fixture
def solves(monkeypatch):
    """The items solved so far. Set `interrupt_at` or `crash_at` to a demand to fail there."""

    class Calls(list):
        interrupt_at = crash_at = None

    calls, solve_item = Calls(), table_task.solve_item

    def counting(item, settings):
        if item.parameters["demand"] == calls.interrupt_at:
            raise KeyboardInterrupt
        if item.parameters["demand"] == calls.crash_at:
            raise RuntimeError("out of luck")
        calls.append(item.parameters["demand"])
        return solve_item(item, settings)

    monkeypatch.setattr(table_task, "solve_item", counting)
    return calls


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_default_gives_ipopts_answers(name):
    frame = pd.DataFrame(random_items(get_model(name), 6, seed=3))
    quick, slow = solved(frame, name), solved(frame, name, solver="ipopt")
    assert list(quick.columns) == list(slow.columns)
    assert quick[["status", "case"]].equals(slow[["status", "case"]])
    np.testing.assert_allclose(quick["objective"], slow["objective"], rtol=1e-8)
    np.testing.assert_allclose(quick["shipment_size"], slow["shipment_size"], rtol=1e-5)


def test_constraints_name_the_rows_own_columns():
    frame = items(5).assign(
        **{"Truck capacity": ["150", "9000 units", "", "big", "-1"], "q": "mine"}
    )
    results = solve_table(frame, MODEL, constraints=CAPPED)
    assert results["status"].tolist() == ["optimal", "optimal", "optimal", "error", "infeasible"]
    assert results["shipment_size"][0] == pytest.approx(150)
    assert results["objective"][1] == pytest.approx(solved(frame)["objective"][1], rel=1e-9)
    assert results["message"][:2].tolist() == ["Binding: q <= truck_capacity.", ""]
    assert results["message"][3].startswith("Row 3, column 'Truck capacity': 'big'")


@pytest.mark.parametrize(("header", "cell"), [("Shelf life (days)", 40), ("shelf_life", "40 days")])
def test_a_time_in_a_constraints_column_is_read_in_years(header, cell):
    results = solved(items(1).assign(**{header: cell}), constraints=["cycle_time <= shelf_life"])
    assert results["cycle_time"].item() == pytest.approx(40 / 365)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"constraints": ["q <= truck_capacty"]}, "Did you mean 'truck_capacity'"),
        ({"constraints": ["qq <= truck_capacity"]}, "Unknown name 'qq'"),
        ({"constraints": ["q <="]}, "cannot be read"),
        ({"constraints": ["exp(n * q) <= 9"], "solver": "closed-form"}, "not a signomial"),
        ({"solver": "ipotp"}, "ipotp"),
    ],
)
def test_a_fault_of_the_request_is_raised_once(solves, keywords, cause):
    with pytest.raises(InputError, match=cause):
        solved(items(40).assign(truck_capacity=150), **keywords)
    assert len(set(solves)) <= 5


def test_a_fault_of_the_first_row_is_not_a_fault_of_the_request(solves):
    def extend(block):
        block.n.setub(3000 / (block.D.value - items()["demand"][0].item()))

    solves.crash_at = items()["demand"][2]
    frame = items(4).assign(floor=[4, 4, 4, -4])
    results = solved(frame, constraints=["q <= 100 * sqrt(floor)"], extend=extend)
    assert results["status"].tolist() == ["error", "optimal", "error", "error"]
    assert "division by zero" in results["message"][0] and "out of luck" in results["message"][2]


def test_a_pinned_derived_figure_and_a_users_own_model():
    assert solved(items(1), fix={"cycle_time": "30 days"})["cycle_time"].item() == pytest.approx(
        30 / 365
    )
    own = replace(get_model(MODEL), name="mine", package="")
    assert solved(items(1), own)["objective"].item() == pytest.approx(28433.008, abs=1e-3)


def test_certified_rows_carry_their_proof():
    result = solved(items(1), certify=True).iloc[0]
    assert result["proof"] == "global"
    assert result["bound"] == pytest.approx(result["objective"], rel=1e-5)


def test_cores_and_a_cluster_give_the_results_of_one_process():
    distributed = pytest.importorskip("distributed")
    frame = items(4).assign(truck_capacity=[150, 160, 170, 9000])
    keywords = {"constraints": CAPPED, "extend": [lambda block: block.n.setub(3)]}
    expected = solved(frame, **keywords)
    assert expected["shipments"].max() == 3
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = solved(frame, scheduler=cluster.scheduler_address, **keywords)
    for results in (remote, solved(frame, jobs=2, **keywords)):
        np.testing.assert_allclose(
            results[FIGURES].astype(float), expected[FIGURES].astype(float), rtol=1e-7
        )


@pytest.fixture
def jels(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "items.csv").write_text(as_csv(cells(items(4).assign(truck_capacity=150))))

    def run(*arguments, source="items.csv"):
        return main([source, "--model", MODEL, *arguments]), *capsys.readouterr()

    return run


def test_the_command_prints_csv_or_json(jels):
    code, output, errors = jels()
    rows = list(csv.DictReader(io.StringIO(output)))
    assert code == 0 and errors.endswith("\n4 items: 4 optimal.\n") and "warning" not in errors
    assert (rows[0]["item"], rows[0]["shipments"]) == ("00123", "3")
    record = json.loads(jels("--json")[1])[0]
    assert (record["item"], record["objective"]) == ("00123", float(rows[0]["objective"]))


def test_a_workbook_gets_numbers_for_parameters_and_text_for_the_rest(jels, tmp_path):
    assert jels("-o", "out.xlsx")[:2] == (0, "")
    row = dict(zip(*list(openpyxl.load_workbook("out.xlsx").active.values)[:2], strict=True))
    assert (row["item"], row["demand"]) == ("00123", items()["demand"][0])
    assert_same_policies(solved(tmp_path / "out.xlsx"), solved(items(4)))


def test_bad_rows_give_exit_3_and_a_short_summary(jels, tmp_path):
    frame = items(1).loc[[0] * 30].assign(selling_price=1, demand=[-1] * 10 + [1000] * 20)
    (tmp_path / "items.csv").write_text(as_csv(cells(frame)))
    code, output, errors = jels()
    assert (code, output.count("\n")) == (3, 31)
    assert "20 rows, from row 12: selling_price (p) is not above" in errors
    assert errors.count("\n") - errors.count("\n  ") == 9 and errors.endswith(
        "30 items: 20 optimal, 10 with an error.\n"
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ("-o", "items.csv"),
        ("-o", "out.pdf"),
        ("-o", "nowhere/out.csv"),
        ("--set", "demnd=5"),
        ("--column", "demand"),
        ("--constraint", "q <= truck"),
        ("--jobs", "0"),
    ],
)
def test_a_run_that_cannot_start_gives_exit_2_and_leaves_nothing(jels, tmp_path, arguments):
    code, output, errors = jels(*arguments)
    assert (code, output) == (2, "") and errors
    assert [path.name for path in tmp_path.iterdir()] == ["items.csv"]


@pytest.mark.parametrize(
    ("second", "reused"), [(CAPPED[0], True), ("q <= truck_capacity - 1", False)]
)
def test_an_interrupted_run_resumes_unless_it_has_changed(jels, tmp_path, solves, second, reused):
    demands = items(4)["demand"].tolist()
    solves.interrupt_at = demands[2]
    code, _, errors = jels("--solver", "ipopt", "--constraint", CAPPED[0], "-o", "out.csv")
    assert code == 130 and "resume" in errors and not (tmp_path / "out.csv").exists()
    solves.interrupt_at = None
    solves.clear()
    assert jels("--solver", "ipopt", "--constraint", second, "-o", "out.csv")[0] == 0
    assert (demands[1] not in solves) == reused
    assert pd.read_csv("out.csv")["shipment_size"].round(6).tolist() == [150 if reused else 149] * 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["items.csv", "out.csv"]


def test_a_users_file_named_like_the_journal_is_left_alone(jels, tmp_path):
    (diary := tmp_path / "out.csv.journal").write_text("mine")
    assert jels("-o", "out.csv")[0] == 0
    assert jels("-o", "out.csv", "--solver", "ipopt")[0] == 2
    assert diary.read_text() == "mine"


def test_a_column_named_like_an_extensions_parameter_is_not_ignored():
    def taxed(m):
        m.carbon_tax = pyo.Param(initialize=0.05, mutable=True)
        m.buyer.expr = m.buyer.expr - m.carbon_tax * m.q

    with pytest.raises(InputError, match=r"'Carbon tax' would be ignored.*fm\.variant"):
        solved(items(2).assign(**{"Carbon tax": [0.05, 5]}), extend=taxed)
    assert solved(items(1).assign(carbon_tax=0.05), extend=taxed)["status"].item() == "optimal"
