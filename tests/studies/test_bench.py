"""The benchmark's bookkeeping, and exported files. Nothing here is timed."""

import json

import numpy as np
import pandas as pd
import pyscipopt
import pytest
from support import ADVANCE, HOLDING, PARTIAL, ROOT, TWO_LEVEL, jels, jels_json

from formulations.models import MODEL_NAMES, get_model
from formulations.studies.bench import runs as bench
from formulations.studies.bench.instances import instances


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_generated_items_cover_every_case_and_many_n(name):
    model = get_model(name)
    found = [one for one in instances(model, 12, seed=0) if one.label.startswith("item")]
    assert {one.reference.status for one in found} == {"optimal"}
    assert {one.reference.case_number for one in found} == {case.number for case in model.cases}
    assert sum(bool(one.item.constraints) for one in found) == 12
    counts = [one.reference.policy.get("shipments") for one in found]
    assert name == TWO_LEVEL or (min(counts) == 1 and max(counts) >= 10)


def test_a_run_writes_rows_a_summary_and_a_profile(tmp_path):
    output = tmp_path / "runs.csv"
    summary = jels_json(
        "bench",
        "--solvers",
        "ipopt,baseline",
        "closed-form",
        "--models",
        HOLDING,
        "--count",
        1,
        "-o",
        output,
    )
    rows = pd.read_csv(output)
    assert rows.groupby("solver").size().to_dict() == {"ipopt": 4, "baseline": 4, "closed-form": 3}
    assert set(rows.status) == {"optimal"}
    assert rows.distance.max() < 1e-8
    assert rows[rows.solver == "ipopt"].violation.max() < 1e-9
    assert [line["solved"] for line in summary] == [4, 4, 3]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["runs.csv", "runs.png"]


def test_wrong_answers_failures_and_resuming(tmp_path, monkeypatch):
    real, calls = bench.solve_item, []

    def unreliable(item, settings):
        calls.append(item)
        if len(calls) == 3:
            raise KeyboardInterrupt
        solution = real(item, settings)
        if len(calls) == 1:
            solution.objective += 1
        if len(calls) == 2:
            solution.status, solution.objective = "error", None
        return solution

    monkeypatch.setattr(bench, "solve_item", unreliable)
    words = (
        "bench",
        "--solvers",
        "ipopt",
        "--models",
        TWO_LEVEL,
        "--count",
        0,
        "-o",
        tmp_path / "r.csv",
    )
    assert jels(*words).code == 130
    assert jels(*words).code == 0
    rows = pd.read_csv(tmp_path / "r.csv")
    assert len(calls) == 5
    assert rows.wrong.tolist() == [True, False, False, False]
    assert rows.status.tolist() == ["optimal", "error", "optimal", "optimal"]


WHOLE_LOTS = """
import formulations as fm

def equations(b):
    b.buyer = fm.term("Cost", b.A / b.k + b.k)

MODEL = fm.Formulation(
    name="whole_lots",
    title="Whole lots",
    sense="minimize",
    equations=equations,
    parameters=[fm.Parameter("ordering_cost", "A", "$", "Cost of an order", positive=True)],
    decisions=[fm.Decision("lots", "k", "number", "Lots", integer=True, lower=1, typical=10)],
    example={"A": 400},
)
"""


def test_models_of_ones_own_get_random_items(tmp_path):
    (tmp_path / "whole.py").write_text(WHOLE_LOTS)
    models = ROOT / "examples" / "backorders.py", tmp_path / "whole.py"
    flags = "--solvers", "ipopt", "--count", 1, "-o", tmp_path / "runs.csv"
    summary = jels_json("bench", "--models", *models, *flags)
    assert [(line["solved"], line["wrong"]) for line in summary] == [(3, 0), (3, 0)]


def test_means_and_ratios():
    rows = pd.DataFrame({"item": [1, 2, 1, 2], "solver": list("aabb")})
    rows = rows.assign(model="m", status="optimal", message="", seconds=[0.09, 0.39, 0.18, 0.01])
    rows["wrong"] = [False, False, False, True]
    means = bench.summarise(rows, time_limit=18.99).shifted_mean_seconds
    assert means.tolist() == pytest.approx([0.19, 1.89])
    assert bench.performance_ratios(rows).to_numpy().tolist() == [[1, 2], [1, np.inf]]


@pytest.mark.parametrize(
    "words",
    [
        *([name] for name in MODEL_NAMES),
        [ADVANCE, "--constraint", "q <= 150 or n <= 1"],
        [PARTIAL, "--constraint", "Q >= Q_d"],
        [HOLDING, "--fix", "n=2"],
    ],
)
def test_scip_reads_the_nl_file_back_to_the_same_optimum(words, tmp_path):
    assert jels("export", *words, "-o", tmp_path / "item.nl").code == 0
    best = json.loads((tmp_path / "item.nl.json").read_text())["best_known"]
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "item.nl"))
    scip.setParams({"limits/gap": 1e-6, "limits/time": 120})
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit")
    assert scip.getObjVal() == pytest.approx(best, rel=2e-6)
    assert best == jels_json(*words)["objective"]


@pytest.mark.parametrize("name", MODEL_NAMES)
@pytest.mark.parametrize(
    ("suffix", "words"), [("gms", "BINARY VARIABLES"), ("bar", "BINARY_VARIABLES")]
)
def test_other_formats(name, suffix, words, tmp_path):
    assert jels("export", name, "-o", tmp_path / f"item.{suffix}").code == 0
    assert words in (tmp_path / f"item.{suffix}").read_text()
