"""Parts of a model that share no decision, and cases that the parameters rule out."""

import math

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest
from own_models import costing, decision, declare, solve_own
from pyomo.gdp import Disjunction
from support import ADVANCE, HOLDING, PARTIAL, TWO_LEVEL, solve

import formulations as fm
from formulations.solvers.problem.parts import independent_parts
from formulations.solvers.problem.structure import read_problem

XYZ = [decision(symbol) for symbol in "xyz"]


def lot_cost(x, ordering=100):
    return ordering / x + x


def test_twelve_items_with_a_discount_step_each():
    random = np.random.default_rng(12)
    demands = random.uniform(500, 5000, 12)
    breaks = np.sqrt(50 * demands) * random.uniform(2, 4, 12)

    def cost(i, q, cdf):
        return 50 * demands[i] / q + q + demands[i] * (1 - 0.3 * cdf(100 * (q / breaks[i] - 1)))

    def total(b):
        return sum(cost(i, b.component(f"q{i}"), fm.normal_cdf) for i in range(12))

    sizes = [decision(f"q{i}", typical=300) for i in range(12)]
    solution = solve_own(costing(total, {"D": 1}, sizes))
    grid = np.geomspace(100, 3000, 20_001)
    best = sum(cost(i, grid, np.vectorize(fm.normal_cdf)).min() for i in range(12))
    assert (solution.proof, solution.objective) == ("global", pytest.approx(best, rel=1e-6))
    assert solution.objective <= best and len(solution.box) == 12


@pytest.mark.parametrize(
    ("cost", "fixed", "count"),
    [
        (lambda b: lot_cost(b.x) + lot_cost(b.y) + 7, "", 2),
        (lambda b: -2 * (b.x - (b.y + b.z) / b.D) * b.D, "", 3),
        (lambda b: b.x * b.y + b.y * b.z, "", 1),
        (lambda b: b.y * (b.x + b.z), "y", 2),
        (lambda b: (b.x + b.z) ** 2 + b.y, "", 2),
    ],
)
def test_the_parts_add_up_to_the_whole(cost, fixed, count):
    model = fm.build(costing(cost, {"D": 3}, XYZ), {"D": 3})
    for symbol, value in zip("xyz", (2, 5, 11), strict=True):
        model.component(symbol).set_value(value)
        model.component(symbol).fixed = symbol in fixed
    whole = read_problem(model)
    parts = independent_parts(whole)
    assert len(parts) == count
    assert sum(pyo.value(part.objective) for part in parts) == pytest.approx(model.total())
    assert {v.name for part in parts for v in part.variables} == set("xyz")
    assert [len(cloudpickle.loads(cloudpickle.dumps(p)).variables) for p in parts] == [
        len(part.variables) for part in parts
    ]


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_a_constraint_or_a_disjunction_ties_decisions_together(solver):
    def equations(b):
        b.w = pyo.Var(bounds=(1, 50))
        b.buyer = pyo.Expression(expr=sum(map(lot_cost, (b.x, b.y, b.z, b.w))))
        b.room = pyo.Constraint(expr=b.x + b.y <= 10)
        b.either = Disjunction(expr=[[b.z <= 4], [b.w >= 20]])

    solution = solve_own(declare(equations, {"D": 1}, XYZ), solver=solver)
    assert (solution.proof, solution.objective) == ("global", pytest.approx(25 + 25 + 20 + 25))
    assert solution.constraints[0]["shadow_price"] == pytest.approx(-3)


def test_the_gap_is_that_of_the_total_where_the_parts_nearly_cancel():
    def cost(b):
        dip = 0.5 * pyo.exp(-(((b.y - 10.001) / 1e-4) ** 2))
        return 1e3 * lot_cost(b.x) + 1e3 * lot_cost(b.y) - dip / 1e3 - 39_999

    solution = solve_own(costing(cost, {"D": 1}, XYZ[:2]))
    assert (solution.proof, round(solution.objective, 5)) == ("global", 0.9996)
    assert solution.gap <= 1e-6


@pytest.mark.parametrize(
    ("rules", "status"), [([], "unbounded"), (["y >= 2", "y * y <= 1"], "infeasible")]
)
def test_an_unbounded_part_needs_the_others_to_be_feasible(rules, status):
    solution = solve_own(costing(lambda b: lot_cost(b.y) - b.x, {"D": 1}, XYZ), constraints=rules)
    assert (solution.status, solution.conflict, solution.policy) == (status, rules, {})


def test_unrelated_items_are_solved_as_they_are_alone():
    names = [PARTIAL, ADVANCE] * 3  # together, they have thousands of cases
    model = pyo.ConcreteModel()
    model.item = pyo.Block(range(len(names)))
    for name, block in zip(names, model.item.values(), strict=True):
        fm.build(name, fm.example(name), block=block)
    solution = fm.solve(model)
    assert solution.proof == "global"
    for name, item in zip(names, solution.items.values(), strict=True):
        assert item["policy"] == pytest.approx(solve(name).policy)


def test_cases_that_the_parameters_rule_out_do_not_count():
    model = pyo.ConcreteModel()
    model.item = pyo.Block(range(6))
    model.base = pyo.Var(bounds=(0.01, 5))
    model.k = pyo.Var(range(6), within=pyo.PositiveIntegers, bounds=(1, 40))
    for i, block in model.item.items():
        item = {"D": 100 * 2**i, "A": 50, "h": 2}
        fm.build(TWO_LEVEL, item, block=block, without=["defects", "credit"])
    model.link = pyo.Constraint(range(6), rule=lambda m, i: m.item[i].T == m.k[i] * m.base)
    model.cost = pyo.Objective(expr=200 / model.base + sum(b.total for b in model.item.values()))
    assert len(read_problem(model).possible_cases()) == 1
    solution = fm.solve(model)
    assert (solution.proof, round(solution.objective, 2)) == ("global", 3439.96)


def test_no_case_that_holds_a_policy_is_ruled_out():
    sizes = ", ".join(str(50 * k) for k in range(1, 13))
    model = fm.build(HOLDING, fm.example(HOLDING))
    model.Q.setub(400)
    solution = fm.solve(model, constraints=[f"Q in ({sizes})"])
    assert solution.policy["shipment_size"] == 400
    assert math.isclose(solution.objective, solve(HOLDING, fix={"Q": 400}).objective)
