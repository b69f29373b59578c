"""Pyomo blocks under shared limits, against SCIP on the whole model and against a table."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from support import ADVANCE, HOLDING, TWO_LEVEL
from table_samples import solved

import formulations as fm
from formulations.models import get_model
from formulations.shared_limits import pyomo_blocks
from formulations.shared_limits.pyomo_blocks import shared_limits_of, split_at
from formulations.solvers.problem.structure import read_problem
from formulations.studies.sampling import random_items


def blocks(name, items):
    model = pyo.ConcreteModel()
    model.item = pyo.Block(range(len(items)))
    for block, parameters in zip(model.item.values(), items, strict=True):
        fm.build(name, parameters, block=block)
    return model


def total(model, symbol):
    return sum(item.component(symbol) for item in model.item.values())


def test_three_items_within_a_time_limit():
    model = blocks(ADVANCE, [fm.example(ADVANCE) | {"demand": d} for d in (1000, 600, 1500)])
    a, b, c = model.item.values()
    model.space = pyo.Constraint(expr=50 * a.q + 25 * b.q + 40 * c.q <= 12000)
    solution = fm.solve(model, time_limit=30)
    assert (solution.status, solution.proof) == ("optimal", "global")
    assert solution.objective == pytest.approx(87897.22, abs=0.01) and solution.gap <= 1e-6
    hurried = fm.solve(model, time_limit=0.01)
    assert hurried.status == "limit" and hurried.objective <= solution.objective
    assert pyo.value(model.space.body) <= 12000 * (1 + 1e-9)


def test_the_proof_solves_each_item_once(monkeypatch):
    model = blocks(TWO_LEVEL, [fm.example(TWO_LEVEL) | {"demand": d} for d in (900, 1000, 1500)])
    model.space = pyo.Constraint(expr=total(model, "q") <= 150)
    proofs, prove = [], pyomo_blocks.prove_parts
    monkeypatch.setattr(pyomo_blocks, "prove_parts", lambda *a: proofs.append(1) or prove(*a))
    solution = fm.solve(model)
    assert (solution.proof, len(proofs)) == ("global", 3)
    assert solution.message.endswith("That bound is proven by a global search.")
    assert solution.constraints[0]["binding"] and 0 <= solution.gap <= 1e-6


@pytest.mark.parametrize(("name", "symbol", "count"), [(TWO_LEVEL, "q", 3), (HOLDING, "Q", 2)])
def test_against_scip_on_the_whole_model(name, symbol, count):
    items = random_items(get_model(name), count, seed=4, spread=2)
    available = 0.6 * solved(pd.DataFrame(items), name)["shipment_size"].sum()
    model = blocks(name, items)
    model.space = pyo.Constraint(expr=total(model, symbol) <= available)
    priced = fm.solve(model)
    table = solved(pd.DataFrame(items), name, constraints=[f"sum({symbol}) <= {available}"])
    first, second = (model.item[i].component(symbol) for i in range(2))
    model.idle = pyo.Constraint(expr=first * second <= available**2)
    problem = read_problem(model)
    assert not split_at(problem, shared_limits_of(problem))
    whole, shared = fm.solve(model, solver="scip"), table.attrs["shared"]
    assert whole.proof == "global"
    assert [priced.objective, shared["objective"]] == pytest.approx([whole.objective] * 2, 1e-6)
    price = whole.constraints[0]["shadow_price"]
    assert priced.constraints[0]["shadow_price"] == pytest.approx(price, 1e-5)
    assert shared["constraints"][0]["shadow_price"] == pytest.approx(price, 1e-3)


def test_all_that_stands_outside_the_blocks_is_honoured():
    eoq = {"ordering_cost": 50, "buyer_holding_cost": 4}
    model = pyo.ConcreteModel()
    model.item = pyo.Block(range(3))
    for i, demand in enumerate([400, 1600, 3600]):
        parameters = eoq | {"demand": demand}
        fm.build(TWO_LEVEL, parameters, block=model.item[i], without=["defects", "credit"])
    model.available = pyo.Param(initialize=110, mutable=True)
    model.cap = pyo.Constraint(expr=model.item[2].q <= model.available - 10)
    model.space = pyo.Constraint(expr=(1, total(model, "q") / 5 + 60, model.available))
    model.gain = pyo.Objective(expr=7 - total(model, "total") * 2, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for solver in ("ipopt", "scip"):
        solution = fm.solve(model, solver=solver)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(7 - 2 * 3500))
        assert [pyo.value(item.q) for item in model.item.values()] == pytest.approx([50, 100, 100])
        assert model.dual[model.space] == pytest.approx(60)
    assert model.gain.active and model.item[0].component("priced") is None


def test_a_limit_that_cannot_be_met():
    model = blocks(TWO_LEVEL, [fm.example(TWO_LEVEL)] * 2)
    model.floor = pyo.Constraint(range(2), rule=lambda m, i: m.item[i].q >= 60)
    model.space = pyo.Constraint(expr=total(model, "q") <= 100)
    solution = fm.solve(model)
    assert (solution.status, solution.conflict) == ("infeasible", ["space"])
    assert solution.message.endswith("reached is 120. Relax a shared limit or an order rule.")
