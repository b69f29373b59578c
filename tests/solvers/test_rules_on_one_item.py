"""Packs, whole numbers and lists for one item, and the price of today's policy."""

import numpy as np
import pytest
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL, build, jels, solve

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.studies.sampling import random_items


def best_of(name, parameters, figure, values):
    solutions = [
        fm.solve(name, parameters, fix={figure: value}, solver="closed-form") for value in values
    ]
    pick = max if get_model(name).sense == "maximize" else min
    return pick((s for s in solutions if s.status == "optimal"), key=lambda s: s.objective)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_packs_against_trying_each_multiple(name):
    random, compared = np.random.default_rng(7), 0
    for parameters in random_items(get_model(name), 5, seed=7, spread=2):
        free = fm.solve(name, parameters)
        if free.status == "optimal":
            pack = round(free.policy["shipment_size"] * random.uniform(0.3, 2.5))
            ruled = fm.solve(name, parameters, constraints=[f"multiple(shipment_size, {pack})"])
            expected = best_of(name, parameters, "shipment_size", pack * np.arange(1, 9))
            assert ruled.objective == pytest.approx(expected.objective, rel=1e-10)
            assert ruled.policy["shipment_size"] % pack == 0
            assert (ruled.variables, ruled.constraints[0]["binding"]) == ({}, True)
            compared += 1
    assert compared >= 3


@pytest.mark.parametrize(
    "how", [{}, {"certify": True}, *({"solver": s} for s in ("scip", "fatrop", "bonmin", "gdpopt"))]
)
@pytest.mark.parametrize(
    ("name", "text", "sizes"),
    [
        (TWO_LEVEL, "whole(shipment_size)", range(300, 306)),
        (HOLDING, "multiple(shipment_size, 48)", range(480, 800, 48)),
        (PARTIAL, "shipment_size in (100, 1250, 4000)", (100, 1250, 4000)),
    ],
)
def test_every_solver_keeps_a_rule_exactly(name, text, sizes, how):
    solution = solve(name, constraints=[text], **how)
    expected = best_of(name, fm.example(name), "shipment_size", sizes)
    assert solution.policy["shipment_size"] == round(expected.policy["shipment_size"])
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(expected.objective, 1e-10),
    )
    assert solution.proof == ("local" if how == {"solver": "closed-form"} else "global")


def test_a_decimal_step_gives_a_decimal():
    assert solve(REWORK, constraints=["multiple(p, 0.1)"]).policy["selling_price"] == 8.6
    assert solve(TWO_LEVEL, constraints=["multiple(T, 0.01)"]).policy["cycle_time"] == 0.07


def test_a_figure_on_its_limit_is_exactly_there():
    assert solve(REWORK, constraints=["shipment_size >= 3000"]).policy["shipment_size"] == 3000


def test_a_rule_on_a_very_large_size():
    solution = solve(TWO_LEVEL, {"D": 4e12, "x": 1e15}, constraints=["whole(shipment_size)"])
    free = solve(TWO_LEVEL, {"D": 4e12, "x": 1e15})
    assert solution.policy["shipment_size"] % 1 == 0
    assert solution.objective == pytest.approx(free.objective, rel=1e-11)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("multiple(q, 0)", "the step is 0"),
        ("multiple(q, -D)", "the step is -1000"),
        ("multiple(q, 2 * n)", "depends on the policy"),
        ("whole(D)", "does not depend on the policy"),
        ("multiple(q)", "Write whole"),
        ("q in ()", "empty"),
        ("sum(q) <= 9", "only in the constraints of a table"),
    ],
)
def test_a_bad_rule_is_refused(text, words):
    with pytest.raises(fm.InputError, match=words):
        solve(ADVANCE, constraints=[text])


def test_rules_that_conflict_are_named():
    rules = ["multiple(q, 48)", "100 <= q <= 140"]
    assert solve(ADVANCE, constraints=["n <= 9", *rules]).conflict == rules


def test_an_exported_file_keeps_the_rule(tmp_path):
    import pyscipopt

    path = tmp_path / "item.nl"
    assert jels("export", HOLDING, "--constraint", "multiple(Q, 250)", "-o", path).code == 0
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(solve(HOLDING, fix={"Q": 750}).objective, rel=1e-5)


@pytest.mark.parametrize("name", [ADVANCE, HOLDING])
@pytest.mark.parametrize(("rules", "obeys"), [([], True), (["multiple(shipment_size, 48)"], False)])
def test_todays_policy_is_priced_with_the_rest_at_its_best(name, rules, obeys):
    today = {"shipment_size": 1000}
    priced = solve(name, fix=today).objective
    model = build(name)
    for solution in (
        solve(name, constraints=rules, today=today),
        fm.solve(model, constraints=rules, today=today),
    ):
        assert solution.today_objective == pytest.approx(priced, rel=1e-12)
        assert solution.saving == pytest.approx(abs(solution.objective - priced))
        assert (solution.today_feasible, bool(solution.warnings)) == (obeys, not obeys)
    assert model.n.value == solution.policy["shipments"]
