"""A parameter as a decision, against solving for each of its values."""

import numpy as np
import pyomo.environ as pyo
import pytest
from own_models import costing, decision, from_examples
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL, solve

import formulations as fm
from formulations.modeling.declaration import cost_sign
from formulations.models import get_model


def best_on_a_grid(name, parameter, low, high):
    sign = cost_sign(get_model(name).sense)
    best = np.inf
    for _ in range(3):
        grid = np.linspace(low, high, 15)
        costs = [sign * solve(name, {parameter: x}, solver="closed-form").objective for x in grid]
        best, at = min(best, *costs), int(np.argmin(costs))
        low, high = grid[max(at - 1, 0)], grid[min(at + 1, 14)]
    return sign * best


@pytest.mark.parametrize(
    ("name", "parameter", "low", "high"),
    [
        (ADVANCE, "credit_period", 0, 0.6), (ADVANCE, "production_rate", 1100, 9000),
        (ADVANCE, "initial_defect_rate", 0.002, 0.1), (ADVANCE, "customer_credit_period", 0, 0.3),
        (PARTIAL, "credit_period", 0.01, 0.5), (REWORK, "credit_period", 0, 0.4),
        (REWORK, "purchase_price", 3, 9), (REWORK, "lambda", 1.1, 4),
        (HOLDING, "credit_period", 0, 0.3), (TWO_LEVEL, "customer_credit_period", 0.01, 0.5),
    ],
)  # fmt: skip
def test_the_best_value_of_a_parameter(name, parameter, low, high):
    solution = solve(name, decide={parameter: (low, high)})
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(best_on_a_grid(name, parameter, low, high), rel=1e-7)
    again = fm.solve(name, solution.parameters)
    assert again.objective == pytest.approx(solution.objective, rel=1e-8)


def test_a_rule_on_the_parameter_becomes_a_constraint():
    solution = solve(ADVANCE, decide={"production_rate": (500, 5000)}, constraints=["n <= 4"])
    assert solution.policy["production_rate"] * (1 - 0.05) > 1000
    solution = solve(ADVANCE, decide={"alpha": (0, 1), "gamma": (0, 1)})
    parts = ("advance_fraction", "cash_fraction", "credit_fraction")
    assert sum(solution.parameters[part] for part in parts) == pytest.approx(1, abs=1e-12)


def test_the_decision_keeps_its_symbol_and_is_proven():
    parameters = fm.example(HOLDING)
    del parameters["setup_cost"]
    model = fm.build(HOLDING, parameters, decide={"setup_cost": "20:500"})
    model.vendor.expr = model.vendor.expr + 300 * pyo.log(500 / model.S_v)
    solution = fm.solve(model, certify=True)
    policy = solution.policy
    assert solution.proof == "global"
    assert model.S_v.value == policy["setup_cost"]
    assert policy["setup_cost"] == pytest.approx(300 * policy["shipments"] * policy["cycle_time"])


def test_on_a_model_of_ones_own():
    model = from_examples("decay")
    solution = fm.solve(model, fm.example(model), decide={"M": "10:90 days"})
    assert (solution.policy["credit_period"], solution.case_number) == (90 / 365, "1")


@pytest.mark.parametrize(
    ("decide", "words"),
    [
        ({"setup": (1, 2)}, "Did you mean 'setup_cost'"), ({"S": 5}, "two ends"),
        ({"S": (9, 2)}, "Put the lower end first"), ({"S": (-1, 2)}, "negative"),
        ({"S": "a:2"}, "not a number"), ({"rho": (0, 2)}, "at most 1"), ("S", "Give {'setup_cost'"),
        ({"lambda_U": (0, 0.2)}, "Start it above 0"),
    ],
)  # fmt: skip
def test_a_bad_range_is_refused(decide, words):
    with pytest.raises(fm.InputError) as caught:
        solve(ADVANCE, decide=decide)
    assert words in str(caught.value)


@pytest.mark.parametrize("read", [pyo.value, lambda part: part.value])
def test_code_that_needs_the_value_is_refused(read):
    model = costing(lambda b: read(b.D) / b.q + b.q, {"D": 100}, [decision("q")])
    with pytest.raises(fm.InputError, match="need the value of D"):
        fm.solve(model, {}, decide={"D": (50, 200)})
    with pytest.raises(fm.InputError, match="has no effect"):
        solve(ADVANCE, decide={"S": (5, 200)}, extend=lambda m: m.S.set_value(100))
