"""Each file in examples/, run and checked against a calculation of its own."""

import math
import runpy

import pytest
from support import ADVANCE, HOLDING, REWORK, ROOT, jels, jels_json, solve

import formulations as fm

EXAMPLES = ROOT / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def closed_form(name, changes=None, **fix):
    return solve(name, changes, fix=fix, solver="closed-form").objective


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("truck_capacity", lambda: closed_form(ADVANCE, q=150)),
        ("full_pallets", lambda: max(closed_form(ADVANCE, q=48 * k) for k in range(1, 12))),
        ("shelf_life", lambda: closed_form(REWORK, L="21 days")),
        ("investment_budget", lambda: closed_form(ADVANCE, defect_rate=0.05 * math.exp(-1.5))),
        ("all_units_discount", lambda: closed_form(ADVANCE, {"C_t": 0.2}, q=300)),
        # The smaller root of 120 * 8000 / (0.98 Q) + 0.45 Q = 1500.
        (
            "carbon_cap",
            lambda: closed_form(HOLDING, Q=(1500 - math.sqrt(1500**2 - 1.8 * 960000 / 0.98)) / 0.9),
        ),
    ],
)
def test_example_reaches_the_optimum(example, expected):
    solution = run(example)["solution"]
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(expected(), rel=1e-11),
    )


def test_buyer_profit_floor():
    names = run("buyer_profit_floor")
    assert names["solution"].parties["buyer"] == pytest.approx(19460, rel=1e-12)
    proven = fm.solve(names["model"], solver="scip")
    assert names["solution"].objective == pytest.approx(proven.objective, rel=1e-9)


def test_shared_warehouse():
    names = run("shared_warehouse")
    solution = names["solution"]
    sizes = [item["policy"]["shipment_size"] for item in solution.items.values()]
    assert (len(sizes), sum(sizes)) == (10, pytest.approx(1500))
    assert solution.gap < 1e-4
    with pytest.raises(fm.InputError, match="'scip'"):
        fm.solve(names["model"])


@pytest.mark.parametrize("solver", ["ipopt", "fatrop", "scip", "gdpopt"])
def test_a_sixth_model_gets_every_solver(solver):
    holding = {n: 5 * 10 / 15 + 4 * ((n - 1) * (1 - 1 / 3.2) + 1 / 3.2) for n in range(1, 30)}
    cost = min(math.sqrt(2000 * (25 + 400 / n) * h) for n, h in holding.items())
    result = jels_json(EXAMPLES / "backorders.py", "--solver", solver)
    assert result["objective"] == pytest.approx(cost, rel=1e-12)
    assert result["policy"]["backordered"] == pytest.approx(1 / 3, rel=1e-9)


def test_a_sixth_model_gets_checks_and_the_command_line(tmp_path):
    path, item = EXAMPLES / "backorders.py", tmp_path / "item.toml"
    assert len(path.read_text().splitlines()) <= 60
    assert "cannot cover" in jels(path, "--set", "P=10").err
    assert "backorder_cost" in jels("describe", path).out
    jels("template", path, "-o", item)
    assert jels(item).code == 2
    assert jels_json(item, "--model", path, "--constraint", "q <= 90")["constraints"][0]["binding"]
    assert jels_json("compare", path)["gain"] > 0
    assert "built-in" in jels(path, "--solver", "closed-form").err


def test_every_example_is_run_here():
    source = (ROOT / "tests" / "test_examples.py").read_text()
    assert [path.stem for path in EXAMPLES.glob("*.py") if path.stem not in source] == []
