"""Tables of users' models: on arrays where that is sound, and else by IPOPT."""

import copy
import io
import logging
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from own_models import costing, decision, from_examples
from pyomo.gdp import Disjunction
from support import ADVANCE, HOLDING, TWO_LEVEL, jels

import formulations as fm
from formulations.models import get_model
from formulations.shared_limits import array_pricing
from formulations.studies.sampling import random_items
from formulations.tables.solving import on_arrays, row_task

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

EOQ = {"without": ["defects", "credit"]}
FOUR = pd.DataFrame(
    {"demand": [400, 900, 400, 900], "ordering_cost": [50, 50, 80, 20], "buyer_holding_cost": 4}
)


@pytest.fixture
def by_row(monkeypatch):
    """The items that have gone to a solver."""
    calls, solve_item = [], row_task.solve_item
    monkeypatch.setattr(row_task, "solve_item", lambda i, s: calls.append(i) or solve_item(i, s))
    return calls


def assert_as_by_ipopt(by_row, frame, model, on_arrays=True, **options):
    ours = fm.solve_table(frame, model, **options)
    assert not by_row if on_arrays else by_row
    theirs = fm.solve_table(frame, model, solver="ipopt", **options)
    unstable = ["bound", "message"]
    pd.testing.assert_frame_equal(
        ours.drop(columns=unstable), theirs.drop(columns=unstable), rtol=1e-7, atol=1e-9
    )
    solved = ours[ours["status"] == "optimal"]
    assert set(solved["proof"]) <= {"global"}
    np.testing.assert_allclose(solved["bound"], solved["objective"], rtol=1e-6, atol=1e-7)
    return ours, theirs


@pytest.mark.parametrize("rule", [None, "packs", "today"])
@pytest.mark.parametrize(
    "name", ["carbon_tax", "price_breaks", "reorder_point", "decay", "backorders", "safety_stock"]
)
def test_the_examples(by_row, name, rule):
    model = from_examples(name)
    frame = pd.DataFrame(random_items(model, 3, seed=4, spread=1.5))
    size = "order_quantity" if name == "decay" else "shipment_size"
    options = {"packs": {"constraints": [f"multiple({size}, 48)"]}, "today": {"today": {size: 300}}}
    assert_as_by_ipopt(by_row, frame, model, **options.get(rule, {}))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (ADVANCE, {"decide": {"setup_cost": (20, 200)}}),
        (ADVANCE, {"decide": {"credit_period": (0, 0.5)}}),
        (ADVANCE, {"without": ["defects"], "fix": {"shipments": 2}}),
        (HOLDING, {"fix": {"capital_expenditure": 0}}),
        (HOLDING, {"constraints": ["capital_expenditure * shipments <= 100"]}),
        (HOLDING, {"constraints": ["capital_expenditure + 2 * shipment_size <= 900"]}),
        (TWO_LEVEL, {"constraints": ["q <= 20 or q >= 400"]}),
    ],
)
def test_the_options_of_a_table(by_row, name, options):
    frame = pd.DataFrame(random_items(get_model(name), 3, seed=5, spread=1.3))
    removed = ["initial_defect_rate"] if "without" in options else []
    frame = frame.drop(columns=[*options.get("decide", ()), *removed])
    assert_as_by_ipopt(by_row, frame, name, **options)


def trucks(m):
    m.trucks = pyo.Var(within=pyo.NonNegativeIntegers)
    m.fits = pyo.Constraint(expr=m.q <= 70 * m.trucks)
    fm.add_cost(m, "buyer", fm.term("Trucks", 9 * m.trucks / m.T))


def a_choice(m):
    m.is_express = pyo.Var(within=pyo.Binary)
    fm.add_cost(m, "buyer", fm.term("Express", m.is_express * (150 - m.A / m.T / 2)))


def two_regions(m):
    m.small, m.large = fm.region(m.q < 150), fm.region(m.q >= 150)
    m.size = Disjunction(expr=[m.small, m.large])
    fm.add_cost(m, "buyer", fm.term("Freight", fm.by_case((m.small, m.D / 20))))


def a_branch(m):
    fm.add_cost(m, "buyer", fm.term("Rent", pyo.Expr_if(m.D > 500, 3 * m.q, 10 / m.T)))
    m.cap = pyo.Constraint(expr=m.q <= pyo.Expr_if(m.A > 30, 120, 60))


def a_bound_that_is_zero_in_the_first_row(m):
    m.T.setlb((m.D - 400) / 1000)


def a_fixed_decision(m):
    m.T.fix(0.25)


@pytest.mark.parametrize(
    "extend",
    [
        trucks,
        a_choice,
        two_regions,
        a_branch,
        a_bound_that_is_zero_in_the_first_row,
        a_fixed_decision,
    ],
)
def test_extensions(by_row, extend):
    ours, theirs = assert_as_by_ipopt(by_row, FOUR, TWO_LEVEL, extend=extend, **EOQ)
    assert ours["message"].tolist() == theirs["message"].tolist()


def printed(component):
    component.pprint(ostream=(stream := io.StringIO()))
    return float(stream.getvalue().split()[-1])


WAYS_TO_READ = {
    "value": lambda m: pyo.value(m.D),
    "attribute": lambda m: m.D.value,
    "call": lambda m: m.D(),
    "expression": lambda m: pyo.value(m.D * 2) / 2,
    "extracted": lambda m: m.D.extract_values()[None],
    "printed": lambda m: printed(m.D),
    "text": lambda m: float(m.D.to_string(compute_values=True)),
    "clone": lambda m: m.clone().D.value,
    "copy": lambda m: copy.deepcopy(m).D.value,
    "pickle": lambda m: pickle.loads(pickle.dumps(m)).D.value,
    "thread": lambda m: ThreadPoolExecutor(1).submit(pyo.value, m.D).result(),
    "default": lambda m: m.add_component("z", pyo.Param(default=1 * m.D, mutable=True)) or m.z,
    "start": lambda m: 1e4 * m.T.value,
    "figure": lambda m: pyo.value(m.q),
    "bound": lambda m: 100 * m.T.ub,
    "solve": lambda m: fm.solve(m.clone(), certify=False).objective,
}


@pytest.mark.parametrize("way", WAYS_TO_READ)
def test_every_way_of_reading_a_value_is_noticed(way):
    def extend(m):
        m.cap = pyo.Constraint(expr=m.q <= WAYS_TO_READ[way](m) / 10)

    ours = fm.solve_table(FOUR, TWO_LEVEL, extend=extend, **EOQ)
    alone = [fm.solve(TWO_LEVEL, row, extend=extend, **EOQ) for row in FOUR.to_dict("records")]
    np.testing.assert_allclose(ours["objective"], [each.objective for each in alone], rtol=1e-9)
    assert ours["shipment_size"].nunique() > 1


@pytest.mark.parametrize(
    ("extend", "cause"),
    [
        (lambda m: m.A.set_value(30), "The model's code changes ordering_cost."),
        (lambda m: m.T.fix(), "The model's code fixes cycle_time at its starting value."),
        (lambda m: m.T.setub(1 / pyo.value(m.A * m.D) ** 0.2), "code uses demand and"),
        (
            lambda m: fm.add_cost(m, "buyer", fm.term("Wave", pyo.sin(m.q / 99))),
            "term 'wave' is not",
        ),
    ],
)
def test_one_line_says_which_rows_go_to_ipopt_and_why(by_row, caplog, extend, cause):
    with caplog.at_level(logging.INFO, "formulations"):
        assert_as_by_ipopt(by_row, FOUR, TWO_LEVEL, on_arrays=False, extend=extend, **EOQ)
    [line] = [text for text in caplog.messages if "IPOPT takes" in text]
    assert cause in line and ("3 rows" in line or "4 rows" in line)


def test_rows_with_the_same_values_share_a_model(by_row):
    def extend(m):
        is_fast = pyo.value(m.D) > 500
        m.cap = pyo.Constraint(expr=m.q <= (pyo.value(m.h) * 10 if is_fast else 70))

    ours, _ = assert_as_by_ipopt(by_row, FOUR, TWO_LEVEL, extend=extend, **EOQ)
    assert ours["shipment_size"].tolist() == [70, 40, 70, 40]


@pytest.mark.parametrize(
    ("cost", "fields", "status", "objective"),
    [
        (lambda b: b.x**0.5 + b.a, {"lower": 0}, "optimal", 1),
        (lambda b: b.a / b.x + b.x, {"lower": 0}, "optimal", 2),
        (lambda b: (b.x - b.a) ** 2, {}, "optimal", 0),
        (lambda b: 1e-12 * (b.a / b.x + b.x), {}, "optimal", 2e-12),
        (lambda b: b.a / b.x + 1e-40 * b.x, {}, "optimal", 2e-20),
        (lambda b: pyo.exp(b.x) - 2 * b.a * b.x, {"lower": -np.inf}, "optimal", 2 - 2 * np.log(2)),
        (lambda b: b.a * b.x, {"lower": -np.inf}, "unbounded", None),
        (lambda b: 5 + b.a / b.x, {}, "unbounded", None),
        (lambda b: b.a / b.x + b.x - 1e-30 * b.x**2, {}, "unbounded", None),
        (lambda b: (b.x - 3) ** 2 + 0.05 * b.a * pyo.log(b.x), {"lower": 0}, "unbounded", None),
    ],
)
def test_edges_of_the_range(by_row, cost, fields, status, objective):
    model = costing(cost, {"a": 1}, [decision("x", **fields)])
    result = fm.solve_table(pd.DataFrame({"a": [1.0]}), model).iloc[0]
    assert result["status"] == status and not by_row
    assert objective is None or result["objective"] == pytest.approx(objective, 1e-9, 1e-25)


@pytest.mark.parametrize(
    "rule", ["q / (q - 400) <= -0.5", "(q - 400)**5 <= -1", "1 / (90 - q) <= 0"]
)
def test_a_bracket_may_be_negative(rule):
    items = pd.DataFrame({"demand": [1000], "ordering_cost": 50, "buyer_holding_cost": 4})
    results = fm.solve_table(items, TWO_LEVEL, constraints=[f"{rule} or q >= 1000"], **EOQ)
    assert results["objective"].tolist() == pytest.approx([400_000**0.5])


def test_a_policy_far_from_its_bound_is_not_optimal():
    decisions = [decision("n", lower=0, integer=True), decision("y", lower=0, upper=1)]
    model = costing(lambda b: b.a * b.n * (1 - b.y) ** 2 - b.n**0.5 + b.y, {"a": 1}, decisions)
    results = fm.solve_table(pd.DataFrame({"a": [0.2, 0.5, 1]}), model)
    assert (results["status"] == "unbounded").all()


def test_a_condition_on_a_range_of_a_parameter():
    def cost(b):
        return pyo.Expr_if(pyo.inequality(3, b.a, 4), b.a, 1) / b.x + b.x

    results = fm.solve_table(pd.DataFrame({"a": [2, 4]}), costing(cost, {"a": 1}, [decision("x")]))
    assert results["objective"].tolist() == pytest.approx([2, 4])


@pytest.mark.parametrize("width", [1, 0.1, 0.001])
def test_a_narrow_dip_is_not_lost_to_underflow(width):
    def cost(b):
        return 100 / b.x + b.x - 15 * pyo.exp(-(((b.x - b.a) / width) ** 2))

    results = fm.solve_table(
        pd.DataFrame({"a": [17.0, 4.0]}), costing(cost, {"a": 1}, [decision("x")])
    )
    np.testing.assert_allclose(results["x"], [17, 4], rtol=0.1)


def test_blocks_are_shared_out(monkeypatch):
    monkeypatch.setattr(on_arrays, "BLOCK", 2)
    options = {"extend": trucks, "today": {"shipment_size": 100}, **EOQ}
    one, two = (fm.solve_table(FOUR, TWO_LEVEL, jobs=jobs, **options) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_the_time_limit_ends_a_search_under_a_shared_limit(monkeypatch):
    clock, solve, calls = [0.0], array_pricing.ArrayPricing._solve_blocks, []

    def an_hour_each(*arguments):
        calls.append(clock[0])
        clock[0] += 3600
        return solve(*arguments)

    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(time, "time", lambda: clock[0])
    monkeypatch.setattr(array_pricing.ArrayPricing, "_solve_blocks", an_hour_each)
    rules = ["multiple(q, 7)", "sum(q) <= 300"]
    results = fm.solve_table(FOUR, TWO_LEVEL, constraints=rules, time_limit=4 * 3600, **EOQ)
    assert results.attrs["shared"]["status"] == "limit" and len(calls) <= 8


def test_the_command_says_it_too(tmp_path):
    FOUR.to_csv(tmp_path / "in.csv", index=False)
    flags = ["--model", TWO_LEVEL, "--without", "defects", "--without", "credit"]
    run = jels(
        tmp_path / "in.csv",
        "-o",
        tmp_path / "out.csv",
        *flags,
        "--constraint",
        "log(q + 1 / T + 1) <= 9",
    )
    assert run.code == 0
    assert "IPOPT takes 4 rows, one at a time, which is slow. The constraint 'log(" in run.err
