"""What the papers' objectives leave out: each remedy's figures, and where users are told."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL, changed, jels, solve

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.studies.sampling import random_items

SOUND = {"x": 175200, "v": 15, "d": 0.2}  # two_level_credit's example, within its assumptions
COMPARED, LATE = "Defect rates cannot be compared", "screening_time (k) is longer than"


def exactly(name, changes=None, **options):
    return solve(name, changes, solver="closed-form", **options)


def remedied(name, changes):
    """The paper's optimum, the same policy with the remedy, and the optimum with the remedy."""
    paper = exactly(name)
    policy = {d.name: paper.policy[d.name] for d in get_model(name).decisions}
    return paper, exactly(name, changes, fix=policy), exactly(name, changes)


def is_stated(name, position, *figures):
    """Whether the manual gives each of these, rounded to the digits that it shows."""
    size = get_model(name).omissions[position].size
    shown = [word.replace(",", "") for word in re.findall(r"\d[\d,]*(?:\.\d+)?", size)]
    return all(
        any(f"{figure:.{len(word.partition('.')[2])}f}" == word != "0" for word in shown)
        for figure in figures
    )


def test_making_defective_units():
    paper, same, best = remedied(PARTIAL, {"w": 5 + 11 + 0.01})
    defective = paper.policy["shipment_size"] / paper.policy["cycle_time"] - 10_000
    assert paper.objective - same.objective == approx((11 + 0.01) * defective)
    invested = [found.policy["investment"] for found in (paper, best)]
    gain = best.objective - same.objective
    assert is_stated(PARTIAL, 0, 11.01 * defective, *invested, gain, best.objective)
    assert best.policy["defect_rate"] == approx(0.0012062, abs=5e-8)


def test_the_early_payment():
    paper, same, best = remedied(PARTIAL, {"f_vc": 0})
    at_threshold = {"n": 2, "T": 0.15, "theta": best.policy["defect_rate"]}
    full = exactly(PARTIAL, {"Q_d": 0}, fix=at_threshold)
    assert best.policy == approx(paper.policy)
    drops = [paper.objective - other.objective for other in (same, full)]
    assert is_stated(PARTIAL, 1, *drops, best.objective)


def test_the_amounts_for_each_order():
    paper, same, _ = remedied(PARTIAL, {"C_p": 0, "t": 0, "c": 11.02, "F": 28})
    once = paper.terms["prevention"] + paper.terms["maintenance"]
    orders = 10_000 / paper.policy["order_quantity"]
    assert paper.objective + once - same.objective == approx(orders * once)
    assert is_stated(PARTIAL, 2, orders, once, orders * once)


def test_one_order_in_several_shipments():
    paper, same, best = remedied(ADVANCE, {"A": 0, "S": 250})
    excess = paper.terms["ordering"] - 50 * 1000 / paper.policy["order_quantity"]
    assert same.objective - paper.objective == approx(excess)
    assert best.policy["shipments"] == 9
    assert is_stated(ADVANCE, 0, excess, best.objective, best.objective - same.objective)


def test_refunds_to_customers():
    paper, same, best = remedied(ADVANCE, {"C_p": 10 + 40})
    refunds = 40 * paper.policy["defect_rate"] * 1000
    assert paper.objective - same.objective == approx(refunds)
    invested = [found.policy["investment"] for found in (paper, best)]
    gain = best.objective - same.objective
    assert is_stated(ADVANCE, 1, refunds, *invested, best.objective, gain)


def test_the_points_that_no_input_makes_up_for():
    found = exactly(ADVANCE)
    rate = found.policy["defect_rate"]
    waiting = 0.5 * (20 - 10) * 0.03 * 45 / 365 * (1 - rate) * 1000
    assert found.terms["vendor_financing"] * (20 / 10 - 1) == approx(waiting)
    assert is_stated(ADVANCE, 2, waiting)
    assert is_stated(ADVANCE, 3, rate * found.terms["buyer_financing"])
    assert is_stated(HOLDING, 2, exactly(HOLDING).terms["defective_financing"] * (80 / 20 - 1))


def test_the_loss_on_defective_units_in_the_examples():
    none, many = (exactly(TWO_LEVEL, SOUND | {"Y": Y}).objective for Y in (0, 0.2))
    whole = exactly(TWO_LEVEL, SOUND | {"Y": 0.2, "d": 0.2 + 5 * 0.2}).objective
    assert many < none < whole
    assert is_stated(TWO_LEVEL, 0, none, many, whole - many, whole)
    paper, _, best = remedied(HOLDING, {"c_s": 1.7})
    assert is_stated(HOLDING, 0, paper.objective, best.objective, best.objective - paper.objective)


@pytest.mark.parametrize("name", [TWO_LEVEL, HOLDING])
def test_the_formula_in_the_remedy_adds_the_loss_and_keeps_the_policy(name):
    formula = get_model(name).omissions[0].remedy.split("`")[1]
    for item in random_items(get_model(name), 5, seed=3):
        item["salvage_price"] = item["purchase_price"] / 3
        paper = fm.solve(name, item, solver="closed-form")
        raised = {"screening_cost": f"{item['screening_cost']!r} + {formula}"}
        whole = fm.solve(name, item | raised, solver="closed-form")
        defective = paper.policy["shipment_size"] / paper.policy["cycle_time"] - item["demand"]
        loss = (item["purchase_price"] - item["salvage_price"]) * defective
        assert whole.policy == approx(paper.policy)
        assert whole.objective - paper.objective == approx(loss)


@pytest.mark.parametrize(
    ("name", "flags", "points"),
    [
        (PARTIAL, [], [0, 1]),
        (PARTIAL, ["--without", "defects"], [1]),
        (TWO_LEVEL, ["--for", "buyer"], [0]),
        (PARTIAL, ["--for", "buyer"], []),
        (REWORK, [], []),
    ],
)
def test_the_report_has_the_points_that_matter(name, flags, points, tmp_path, monkeypatch):
    monkeypatch.setattr("formulations.report.page._pictures", lambda *_: [])
    jels("report", name, "-o", tmp_path / "page.html", "--no-certify", *flags)
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    counts = [page.count(str(point)) for point in get_model(name).omissions]
    assert counts == [int(position in points) for position in range(len(counts))]


@pytest.mark.parametrize(("flags", "points"), [([], [0, 1]), (["--without", "defects"], [0])])
def test_the_workbook_has_the_points_that_matter(flags, points, tmp_path):
    sheet, workbook = tmp_path / "items.csv", tmp_path / "results.xlsx"
    pd.DataFrame([fm.example(ADVANCE)]).to_csv(sheet, index=False)
    jels(sheet, "--model", ADVANCE, "-o", workbook, *flags)
    text = " ".join(pd.read_excel(workbook, "Summary").iloc[:, 0].dropna().astype(str).str.strip())
    assert [i for i, p in enumerate(get_model(ADVANCE).omissions) if str(p) in text] == points


@pytest.mark.parametrize(
    ("name", "varied", "told"),
    [
        (TWO_LEVEL, "defect_rate", True),
        (HOLDING, "max_defect_rate", True),
        (PARTIAL, "initial_defect_rate", True),
        (REWORK, "defect_rate", False),
        (TWO_LEVEL, "demand", False),
    ],
)
def test_sweeps_and_tables_of_defect_rates_say_so(name, varied, told):
    item = fm.example(name)
    values = [item[varied], item[varied] / 2]
    notes = fm.sweep(name, item, {varied: values}, solver="closed-form").attrs["notes"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fm.solve_table(pd.DataFrame([item | {varied: value} for value in values]), name)
    for texts in (notes, [str(warning.message) for warning in caught]):
        assert sum(COMPARED in text for text in texts) == told


def test_other_comparisons_of_defect_rates_say_so():
    item, options = changed(TWO_LEVEL, SOUND), {"solver": "closed-form"}
    assert COMPARED in fm.sweep(TWO_LEVEL, item, "all", **options).attrs["notes"][-1]
    assert fm.sweep(TWO_LEVEL, item, "all", without="defects", **options).attrs["notes"] == []
    assert COMPARED in fm.solve(TWO_LEVEL, item, decide={"Y": (0, 0.2)}).warnings[-1]
    assert any(COMPARED in note for note in fm.compare(PARTIAL, fm.example(PARTIAL)).notes)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("solver", ["closed-form", "ipopt"])
def test_screening_that_outlasts_the_credit_is_flagged(solver):
    generator = np.random.default_rng(4)
    items = pd.DataFrame([dict(changed(TWO_LEVEL, SOUND | {"N": 0}))] * 16).assign(
        screening_rate=generator.uniform(5e3, 2e4, 16), credit_period=generator.uniform(0, 0.1, 16)
    )
    table = fm.solve_table(items, TWO_LEVEL, solver=solver)
    late = table["shipment_size"] / table["screening_rate"] > table["credit_period"]
    assert 0 < late.sum() < 16
    assert table["message"].str.count(re.escape(LATE)).tolist() == late.astype(int).tolist()

    item = items[late].iloc[0].to_dict()
    free = fm.solve(TWO_LEVEL, item, solver=solver)
    assert LATE in free.warnings[0] and free.terms["defective_interest_income"] < 0
    held = fm.solve(TWO_LEVEL, item, constraints=[free.warnings[0].split("'")[1]])
    assert (held.warnings, held.constraints[0]["binding"]) == ([], True)
    for feature in ("credit", "defects"):
        assert fm.solve(TWO_LEVEL, item, solver=solver, without=feature).warnings == []


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        (HOLDING, {"P": 8250}, "the vendor can fall behind"),  # 8,085 good a year, or just 7,920
        (PARTIAL, {"beta": 1}, "has no effect"),
    ],
)
def test_a_broken_assumption_is_flagged(name, changes, said):
    assert any(said in warning for warning in exactly(name, changes).warnings)
    assert not any(said in warning for warning in exactly(name).warnings)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_feature_that_is_off_brings_no_warning(name):
    model = get_model(name)
    for item in random_items(model, 4, seed=5):
        for feature in model.features:
            try:
                found = fm.solve(name, item, without=feature.name, solver="closed-form")
            except fm.InputError:  # the other parts of the bill no longer sum to 1
                assert feature.name == "advance"
                continue
            labels = [model.by_alias[symbol].label for symbol in feature.values]
            assert not [w for w in found.warnings if any(label in w for label in labels)]


def test_a_variants_assumption_may_read_its_policy():
    rule = fm.Rule(lambda p: p.lambda_ * p.q < p.n, "{q} holds {n} or more defective units.")
    model = fm.variant(ADVANCE, name="mine", equations=lambda b: None, assumptions=[rule])
    assert fm.solve(model, fm.example(model)).warnings == []
    said = fm.solve(model, fm.example(model), fix={"lambda": 0.05}).warnings
    assert said == ["shipment_size (q) holds shipments (n) or more defective units."]
    with pytest.raises(fm.InputError, match="not a parameter's symbol"):
        fm.variant(ADVANCE, name="mine", equations=lambda b: None, requirements=[rule])
