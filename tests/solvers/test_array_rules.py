"""The array search on the five models, against brute force and against the closed forms."""

import numpy as np
import pandas as pd
import pytest
from brute_force import item, random_table, rows, search_under
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL

import formulations as fm
from formulations.closed_form.optima import closed_form_optima
from formulations.modeling.declaration import Role, cost_sign
from formulations.modeling.parsing import parse_formula
from formulations.models import MODEL_NAMES, get_model
from formulations.solvers.array_search.item_results import Ending
from formulations.solvers.array_search.items import ItemSearch
from formulations.solvers.problem.lagrangian_subproblem import priced_constants
from formulations.solvers.request import Item
from formulations.tables.solving.conditions import without_blanks

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def under(name, p, *texts, usages=(), start=None, **columns):
    model = get_model(name)
    search = ItemSearch(Item(model, {}, texts, usages=usages))
    return search.solve({q.name: p[q.symbol] for q in model.parameters}, columns, start=start)


def gain(name, objective, found):
    money = sum(map(np.abs, found.parties.values()))
    excess = cost_sign(get_model(name).sense) * (found.objective - objective)
    return excess / np.where(money > 0, money, 1)


@pytest.mark.parametrize(("spread", "zeros"), [(4, 0), (30, 0), (10, 0.15)])
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_from_the_typical_values_it_finds_the_closed_forms_optimum(name, spread, zeros):
    p, model = random_table(name, 1000, 1, spread, zeros), get_model(name)
    exact = closed_form_optima(model, p, {})
    found = under(name, p, start={"nothing": np.zeros(1000)})
    is_decided = found.ending != Ending.UNDECIDED
    assert is_decided.mean() > 0.99
    assert ((found.ending == Ending.UNBOUNDED) == exact.unbounded)[is_decided].all()
    both = exact.solved & is_decided
    gains = gain(name, exact.figures.objective, found)[both]
    assert gains.min() > -1e-12 and gains.max() < 2e-9 and np.quantile(gains, 0.9) < 1e-12
    slack = cost_sign(model.sense) * (exact.figures.objective - found.bound)
    assert (slack[both] > -1e-12 * np.abs(found.bound[both])).all()
    size = model.figure_with_role(Role.SHIPMENT_SIZE).name
    errors = np.abs(found.figures[size] / exact.figures.policy[size] - 1)[both]
    assert np.quantile(errors, 0.9) < 1e-9


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_no_policy_of_a_brute_force_search_is_better(name):
    """Packs from a fifth to five times the free shipment, a cap on the cycle, and one on n."""
    count, rng = 30, np.random.default_rng(2)
    p = random_table(name, count, 2)
    policy = closed_form_optima(get_model(name), p, {}).figures.policy
    pack = np.nan_to_num(policy["shipment_size"], nan=500) * 5 ** rng.uniform(-1, 1, count)
    life = np.nan_to_num(policy["cycle_time"], nan=1) * 6 ** rng.uniform(-0.3, 1, count)
    texts = ["multiple(shipment_size, pack)", "shipment_size <= 6 * pack", "cycle_time <= life"]
    texts += ["shipments <= 12"] * (name != TWO_LEVEL)
    found = under(name, p, *texts, pack=pack, life=life)
    assert (found.ending != Ending.UNDECIDED).all()
    best = np.array([
        search_under(name, rows(p, [row]), pack[row] * np.arange(1, 7), 12, life[row])
        for row in range(count)
    ])  # fmt: skip
    assert np.isinf(best[found.ending == Ending.INFEASIBLE]).all()
    solved = found.ending == Ending.OPTIMAL
    gains = gain(name, best, found)[solved]
    assert gains.size > count / 3 and gains.max() < 1e-10 and np.median(gains) > -1e-10
    packs = (found.figures["shipment_size"] / pack)[solved]
    np.testing.assert_allclose(packs, packs.round(), rtol=1e-15)
    assert (found.figures["cycle_time"] <= life)[solved].all()


def policy_of(name, *texts, **changes):
    found = under(name, item(name, **changes), *texts)
    assert found.ending == Ending.OPTIMAL
    return {name: figure.item() for name, figure in found.figures.items()}


def which(masks):
    return [text for text, mask in masks.items() if mask.item()]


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
        (ADVANCE, "150 > q", "shipment_size", pytest.approx(150 - 150e-9, rel=1e-14)),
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
    assert "at or above the threshold" in which(at.cases)[0]
    assert not which(at.warnings) and not which(below.warnings)
    assert "open boundary" in which(under(PARTIAL, p, "q <= 1100").warnings)[0]


def test_two_packs_meet_at_a_common_multiple():
    policy = policy_of(HOLDING, "multiple(shipment_size, 48)", "multiple(production_lot, 1000)")
    assert policy["shipment_size"] % 48 == policy["production_lot"] % 1000 == 0
    assert policy["production_lot"] == policy["shipments"] * policy["shipment_size"] == 6000


@pytest.mark.filterwarnings("ignore::UserWarning")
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
    frame = pd.DataFrame({q.name: p[q.symbol] for q in get_model(name).parameters})
    assert under(name, p).ending == Ending.UNBOUNDED
    assert fm.solve_table(frame, name, constraints=[idle])["status"].item() == "unbounded"
    assert under(name, p, idle, bounding).ending == Ending.OPTIMAL


@pytest.mark.parametrize(
    ("name", "clash"),
    [
        (ADVANCE, ["q >= 300", "q <= 200"]),
        (ADVANCE, ["100 <= q <= 140", "multiple(q, 48 * 3)"]),
        (ADVANCE, ["defect_rate >= 0.5"]),
        (ADVANCE, ["shipments == 2.5"]),
        (ADVANCE, ["buyer_profit >= 1e6"]),
        (PARTIAL, ["q <= 1000", "shipments <= 3", "order_quantity >= 3000"]),
        (REWORK, ["selling_price <= 9", "cycle_time >= 1", "shipment_size <= 10"]),
        (HOLDING, ["0 * Q >= 1"]),
    ],
)
def test_only_the_rules_that_clash_are_named(name, clash):
    found = under(name, item(name), "cycle_time <= 9", *clash, "shipment_size >= 1")
    assert (found.ending, which(found.conflicts)) == (Ending.INFEASIBLE, clash)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_prices_on_any_figure_give_the_optimum_of_ipopt(name):
    model, formula = get_model(name), "3 * shipment_size + 40 / cycle_time + shipment_size**1.5 / 9"
    texts = ["shipments >= 4"] * (name != TWO_LEVEL)
    prices = priced_constants(np.array([[1.0]]), np.array([[-np.inf]]), np.array([[np.inf]]))
    found = under(name, item(name), *texts, usages=(formula,), **prices)

    block, parsed = fm.build(name, fm.example(name)), parse_formula(formula)
    figures = {figure.name: block.component(figure.symbol) for figure in model.policy}
    paid = parsed.evaluate(parsed.tree, figures, None)
    block.objective.expr = block.total + cost_sign(model.sense) * paid
    expected = fm.solve(block, constraints=texts, certify=False)
    assert found.objective == pytest.approx(expected.objective, rel=1e-10)
    assert found.usages[0] == pytest.approx(paid(), rel=1e-7)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [PARTIAL, ADVANCE, HOLDING])
def test_a_floor_on_one_party_gives_the_optimum_of_ipopt(name):
    model, p = get_model(name), random_table(name, 12, 3, spread=2)
    frame = pd.DataFrame({q.name: p[q.symbol] for q in model.parameters})
    free = fm.solve_table(frame, name)
    frame["least"] = free["buyer_share"] - cost_sign(model.sense) * 2e-4 * free["objective"].abs()
    text = "buyer_total >= least" if model.sense == "maximize" else "buyer_total <= least"
    options = {"constraints": [text], "units": {"least": "$/year"}}
    ours = fm.solve_table(frame, name, **options)
    theirs = fm.solve_table(frame, name, solver="ipopt", certify=False, **options)
    assert ours["status"].tolist() == theirs["status"].tolist() and "optimal" in set(ours["status"])
    np.testing.assert_allclose(ours["objective"], theirs["objective"], rtol=1e-9)
    np.testing.assert_allclose(ours["shipment_size"], theirs["shipment_size"], rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a <= q <= b", "q <= b"),
        ("q >= 2 * (a + 1) and (q + 1) * 2 >= 20 * b", "(q + 1) * 2 >= 20 * b"),
        ("multiple(q, a)", None),
        ("q in (a, b, 30 days)", "q in (b, 30 days)"),
        ("q in (a,)", None),
        ("q in (a, b) and n in (a, 7)", "q in (b) and n in (7)"),
        ("q <= a or q <= b", None),
        ("q >= a and q <= b or q == 7", "(q <= b or q == 7)"),
    ],
)
def test_a_blank_lifts_its_own_comparison_on_both_routes(text, expected):
    assert without_blanks(text, {"a"}) == expected
    columns = {"a": np.array([np.nan]), "b": np.array([50.0])}
    found = under(ADVANCE, item(ADVANCE), text, **columns)
    rewritten = under(ADVANCE, item(ADVANCE), *filter(None, [expected]), **columns)
    assert found.ending == Ending.OPTIMAL
    assert found.objective == pytest.approx(rewritten.objective, rel=1e-12)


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
def test_one_item_gets_ipopts_answer_from_the_closed_form(name, keywords):
    ours, theirs = (
        fm.solve(name, fm.example(name), solver=solver, certify=False, **keywords)
        for solver in ("closed-form", "ipopt")
    )
    assert (ours.status, ours.case) == ("optimal", theirs.case)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)
    assert ours.policy == pytest.approx(theirs.policy, rel=1e-6)
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert mine == other | {"shadow_price": pytest.approx(other["shadow_price"], rel=1e-4)}


def test_one_item_names_its_clash():
    texts = ["order_quantity >= 900", "cycle_time <= 1", "shipment_size <= 200"]
    solution = fm.solve(
        ADVANCE, fm.example(ADVANCE), constraints=texts, fix={"n": 2}, solver="closed-form"
    )
    assert solution.status == "infeasible"
    assert solution.conflict == [texts[0], texts[2], "shipments fixed at 2"]


def test_a_built_model_takes_rules_but_no_edits():
    block, packs = fm.build(ADVANCE, fm.example(ADVANCE)), ["multiple(q, 48)"]
    assert fm.solve(block, constraints=packs, solver="closed-form").policy["shipment_size"] == 240
    with pytest.raises(fm.InputError, match="cannot honour"):
        fm.solve(block, constraints=packs, solver="paper")
    block.q.setub(100)
    with pytest.raises(fm.InputError, match="cannot honour"):
        fm.solve(block, constraints=packs, solver="closed-form")
