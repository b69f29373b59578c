"""The search under order rules, against brute force and against the free closed forms."""

import numpy as np
import pytest
from brute_force import item, random_table, rows, search_under
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL

import formulations as fm
from formulations.closed_form.conditions import (
    array_names,
    check_constraint,
    evaluate_on_arrays,
    recognize_rules,
    without_blanks,
)
from formulations.closed_form.constrained import find_iis, solve_with_rules
from formulations.closed_form.relaxation import UsagePrices
from formulations.modeling.declaration import Role, cost_sign
from formulations.modeling.parsing import parse_formula
from formulations.models import MODEL_NAMES, get_model

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def rules_of(name, p, texts, **columns):
    model = get_model(name)
    reading = recognize_rules(model, texts, array_names(model, p, columns))
    assert not reading.others and not reading.faults
    return reading.rules


def under(name, p, *texts, prices=None, **columns):
    return solve_with_rules(get_model(name), p, rules_of(name, p, texts, **columns), prices)


def gain(name, objective, figures):
    sign = cost_sign(get_model(name).sense)
    money = sum(map(np.abs, figures.parties.values()))
    return sign * (figures.objective - objective) / np.where(money > 0, money, 1)


@pytest.mark.parametrize(("spread", "zeros"), [(4, 0), (30, 0), (10, 0.15)])
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_without_rules_the_search_finds_the_closed_forms_optimum(name, spread, zeros):
    p = random_table(name, 2000, 1, spread, zeros)
    free, searched = under(name, p), under(name, p, prices=UsagePrices())
    assert (free.solved == searched.solved).all() and (free.unbounded == searched.unbounded).all()
    assert (free.on_open_boundary == searched.on_open_boundary)[free.solved].all()
    assert np.abs(gain(name, searched.figures.objective, free.figures)[free.solved]).max() < 1e-12


def assert_matches_brute_force(name, count, seed, spread):
    """Packs from a fifth to five times the free shipment, a cap on the cycle, and one on n."""
    p, rng = random_table(name, count, seed, spread), np.random.default_rng(seed)
    policy = under(name, p).figures.policy
    pack = np.nan_to_num(policy["shipment_size"], nan=500) * 5 ** rng.uniform(-1, 1, count)
    life = np.nan_to_num(policy["cycle_time"], nan=1) * 6 ** rng.uniform(-0.3, 1, count)
    texts = ["multiple(shipment_size, pack)", "shipment_size <= 6 * pack", "cycle_time <= life"]
    texts += ["shipments <= 12"] * (name != TWO_LEVEL)
    found = under(name, p, *texts, pack=pack, life=life)
    assert (found.solved | found.infeasible | found.unbounded).all()
    best = np.array([
        search_under(name, rows(p, [row]), pack[row] * np.arange(1, 7), 12, life[row])
        for row in range(count)
    ])  # fmt: skip
    assert np.isinf(best[found.infeasible]).all()
    gains = gain(name, best, found.figures)[found.solved]
    assert gains.size > count / 3 and gains.max() < 1e-10 and np.median(gains) > -1e-10
    policy = {name: figure[found.solved] for name, figure in found.figures.policy.items()}
    packs = policy["shipment_size"] / pack[found.solved]
    np.testing.assert_allclose(packs, packs.round(), rtol=1e-15)
    assert (policy["cycle_time"] <= life[found.solved]).all()


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_no_policy_of_a_brute_force_search_is_better(name):
    assert_matches_brute_force(name, 30, seed=2, spread=4)


def policy_of(name, *texts, **changes):
    found = under(name, item(name, **changes), *texts)
    assert found.solved.item()
    return {name: figure.item() for name, figure in found.figures.policy.items()}


def test_the_other_decisions_are_chosen_again():
    free, ruled = policy_of(ADVANCE), policy_of(ADVANCE, "multiple(shipment_size, 672)")
    assert (free["shipments"], ruled["shipments"], ruled["shipment_size"]) == (3, 1, 672)
    assert ruled["defect_rate"] != pytest.approx(free["defect_rate"], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "text", "figure", "expected"),
    [
        (PARTIAL, "multiple(shipment_size, 48)", "shipment_size", 1488),
        (PARTIAL, "multiple(cycle_time, 0.1) and T > 0.2", "cycle_time", 0.3),
        (PARTIAL, "order_quantity in (3000, 9000)", "order_quantity", 3000),
        (REWORK, "multiple(selling_price, 0.05)", "selling_price", 8.55),
        (REWORK, "demand <= 1000", "demand", 1000),
        (ADVANCE, "shipments >= 16711552914", "shipments", 16711552914),
        (ADVANCE, "shipments < 3", "shipments", 2),
        (ADVANCE, "shipments in (1, 7)", "shipments", 7),
        (ADVANCE, "investment <= 0.001", "investment", 0.001),
        (ADVANCE, "investment == 0", "defect_rate", 0.05),
        (ADVANCE, "150 > q", "shipment_size", 150 - 150e-9),
        (ADVANCE, "250 - 2 * (q + 50) >= -q / 2", "shipment_size", 100),
        (HOLDING, "multiple(capital_expenditure, 5000)", "capital_expenditure", 5000),
        (HOLDING, "capital_expenditure <= 0 and whole(K)", "capital_expenditure", 0),
        (TWO_LEVEL, "whole(shipment_size) and shipment_size < 20", "shipment_size", 19),
    ],
)
def test_a_figure_that_a_rule_holds_is_exact(name, text, figure, expected):
    assert policy_of(name, text)[figure] == expected


def test_an_order_at_the_threshold_gets_full_credit_and_one_below_it_stays_inside():
    p = item(PARTIAL)
    at, below = under(PARTIAL, p, "order_quantity == 3000"), under(PARTIAL, p, "q <= 1400")
    assert get_model(PARTIAL).cases[at.figures.case.item()].disjuncts[0] == "full_credit"
    assert not at.on_open_boundary and not below.on_open_boundary
    assert under(PARTIAL, p, "q <= 1100").on_open_boundary


def test_two_packs_meet_at_a_common_multiple():
    policy = policy_of(HOLDING, "multiple(shipment_size, 48)", "multiple(production_lot, 1000)")
    assert policy["shipment_size"] % 48 == policy["production_lot"] % 1000 == 0
    assert policy["production_lot"] == policy["shipments"] * policy["shipment_size"] == 6000


def test_packs_without_a_common_multiple_end_the_search():
    found = under(TWO_LEVEL, item(TWO_LEVEL), "whole(q)", "multiple(q, sqrt(2))")
    assert found.gave_up and not (found.solved | found.unbounded | found.infeasible)


@pytest.mark.parametrize(
    ("name", "changes", "idle", "bounding"),
    [
        (TWO_LEVEL, {"A": 0}, "q <= 50", "whole(q)"),
        (ADVANCE, {"h_v1": 0}, "multiple(q, 48)", "shipments <= 9"),
        (ADVANCE, {"theta": 0}, "multiple(investment, 10)", "investment <= 9000"),
        (REWORK, {"beta": 0.9}, "shipment_size >= 100", "selling_price <= 20"),
        (REWORK, {"beta": 1}, "whole(selling_price)", "demand >= 5000"),
    ],
)
def test_a_rule_can_give_an_unbounded_item_an_optimum(name, changes, idle, bounding):
    p = item(name, **changes)
    assert under(name, p).unbounded and under(name, p, idle).unbounded
    assert under(name, p, idle, bounding).solved


@pytest.mark.parametrize(
    ("name", "clash"),
    [
        (ADVANCE, ["q >= 300", "q <= 200"]),
        (ADVANCE, ["100 <= q <= 140", "multiple(q, 48 * 3)"]),
        (ADVANCE, ["defect_rate >= 0.5"]),
        (ADVANCE, ["shipments == 2.5"]),
        (PARTIAL, ["q <= 1000", "shipments <= 3", "order_quantity >= 3000"]),
        (REWORK, ["selling_price <= 9", "cycle_time >= 1", "shipment_size <= 10"]),
        (HOLDING, ["0 * Q >= 1"]),
    ],
)
def test_only_the_rules_that_clash_are_named(name, clash):
    p = item(name)
    rules = rules_of(name, p, ["cycle_time <= 9", *clash, "shipment_size >= 1"])
    assert solve_with_rules(get_model(name), p, rules).infeasible
    assert [text for text, rows in find_iis(get_model(name), p, rules).items() if rows] == clash


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_prices_give_the_optimum_of_ipopt_with_those_costs_added(name):
    model, p = get_model(name), item(name)
    invested = model.figure_with_role(Role.QUALITY_INVESTMENT) or model.figure_with_role(
        Role.HOLDING_INVESTMENT
    )
    formula = "3 * shipment_size + 40 / cycle_time" + (
        f" + 0.2 * {invested.name}" if invested else ""
    )
    sign = cost_sign(model.sense)
    texts = ["shipments >= 4"] * (name != TWO_LEVEL)

    found = under(name, p, *texts, prices=UsagePrices(np.array([3.0]), 40, 0.2))
    parsed = parse_formula(formula)
    paid = evaluate_on_arrays(parsed, parsed.tree, array_names(model, p, {}, found.figures))

    block = fm.build(name, fm.example(name))
    figures = {figure.name: block.component(figure.symbol) for figure in model.policy}
    block.objective.expr = block.total + sign * parsed.evaluate(parsed.tree, figures, None)
    expected = fm.solve(block, constraints=texts)
    assert found.figures.objective + sign * paid == pytest.approx(expected.objective, rel=1e-10)


@pytest.mark.parametrize(
    ("text", "expected", "holds"),
    [
        ("a <= q <= b", "q <= b", True),
        ("q >= 2 * (a + 1) and (q + 1) * 2 >= b", "(q + 1) * 2 >= b", False),
        ("multiple(q, a)", None, True),
        ("q in (a, b, 30 days)", "q in (b, 30 days)", False),
        ("q in (a,)", None, True),
        ("q >= a or q >= b", None, True),
        ("q >= a and q >= b or q == 7", "(q >= b or q == 7)", False),
    ],
)
def test_a_blank_lifts_its_own_comparison_on_both_routes(text, expected, holds):
    names = {"q": np.array([5.0]), "a": np.array([np.nan]), "b": np.array([50.0])}
    assert without_blanks(text, {"a"}) == expected
    assert check_constraint(text, names).holds.item() == holds
    assert expected is None or check_constraint(expected, names).holds.item() == holds


@pytest.mark.parametrize(
    "keywords",
    [
        {
            "constraints": [
                "multiple(shipment_size, 48)",
                "cycle_time <= 0.06 and shipment_size >= 48",
            ]
        },
        {"constraints": ["shipment_size in (100, 250, 4000)", "shipment_size > 100"]},
        {"fix": {"shipment_size": 333}},
        {"fix": {"cycle_time": "20 days"}},
    ],
)
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_one_item_gets_ipopts_answer(name, keywords):
    ours, theirs = (
        fm.solve(name, fm.example(name), solver=solver, certify=False, **keywords)
        for solver in ("closed-form", "ipopt")
    )
    assert (ours.status, ours.case) == ("optimal", theirs.case)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)
    assert ours.policy == pytest.approx(theirs.policy, rel=1e-6)
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert mine == other | {"shadow_price": pytest.approx(other["shadow_price"], rel=1e-4)}


def test_one_item_names_its_clash_without_scip():
    texts = ["order_quantity >= 900", "cycle_time <= 1", "shipment_size <= 200"]
    solution = fm.solve(
        ADVANCE, fm.example(ADVANCE), constraints=texts, fix={"n": 2}, solver="closed-form"
    )
    assert solution.status == "infeasible" and "SCIP" not in solution.message
    assert solution.conflict == [texts[0], texts[2], "shipments fixed at 2"]


def test_a_built_model_takes_rules_but_no_edits():
    block, packs = fm.build(ADVANCE, fm.example(ADVANCE)), ["multiple(q, 48)"]
    assert fm.solve(block, constraints=packs, solver="closed-form").policy["shipment_size"] == 240
    for texts, solver in ((packs, "paper"), (["n * q <= 500"], "closed-form")):
        with pytest.raises(fm.InputError, match="cannot honour"):
            fm.solve(block, constraints=texts, solver=solver)
    block.q.setub(100)
    with pytest.raises(fm.InputError, match="cannot honour"):
        fm.solve(block, constraints=packs, solver="closed-form")
