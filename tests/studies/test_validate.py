"""The published figures, their errata, and the command that checks them."""

import json
import random
import re
import shutil
from dataclasses import replace
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import formulations as fm
from formulations.cli import main
from formulations.cli import validate as command
from formulations.errors import InputError
from formulations.inputs.examples import DATA
from formulations.models import MODEL_NAMES, get_model
from formulations.solvers.request import Settings
from formulations.studies.validation import verdicts as study
from formulations.studies.validation.printed_tables import Erratum, read_figures
from formulations.studies.validation.verdicts import agrees, half_unit, totals, validate

DOCS = Path(__file__).parents[2] / "docs"
CLOSED_FORM = Settings(solver="closed-form")


@cache
def figures(name):
    return read_figures(get_model(name))


@cache
def findings(name):
    return list(validate(figures(name), CLOSED_FORM))


def first_row(all_figures):
    first = all_figures[0]
    return [f for f in all_figures if (f.place, f.row) == (first.place, first.row)]


def kumar(row, column):
    return next(f for f in figures("two_level_credit") if (f.row, f.column) == (row, column))


def verdict(figure):
    (finding,) = validate([figure], CLOSED_FORM)
    return finding


@pytest.fixture
def data(tmp_path):
    return Path(shutil.copytree(DATA, tmp_path / "data"))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_closed_forms_explain_every_figure(name):
    assert [f for f in findings(name) if f.status == "unexplained"] == []


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_broken_cost_term_is_caught(name):
    model = get_model(name)

    def equations(block):
        model.equations(block)
        block.ordering.set_value(1.001 * block.ordering.expr)

    intact = validate(first_row(figures(name)), Settings())
    broken = validate(first_row(read_figures(replace(model, equations=equations))), Settings())
    assert totals(intact)["unexplained"] == 0
    assert totals(broken)["unexplained"] > 0


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_last_digit_that_is_one_off_is_caught(name):
    def one_off(text):
        return f"{Decimal(text) + Decimal(1).scaleb(Decimal(text).as_tuple().exponent):f}"

    exact = [f for f in figures(name) if half_unit(f.printed) and not f.check.tolerance]
    changed = [
        replace(f, erratum=replace(f.erratum, right=one_off(f.erratum.right)))
        if f.erratum
        else replace(f, cells={**f.cells, f.column: one_off(f.printed)})
        for f in random.Random(1).sample(exact, 12)
    ]
    assert totals(validate(changed, CLOSED_FORM))["unexplained"] == 12


@pytest.mark.parametrize(
    ("computed", "printed", "expected"),
    [
        (228.6104, "228.61", True),
        (228.6106, "228.610", False),
        (471.5499999, "471.6", True),
        (471.549, "471.6", False),
        (-13.146, "-13.15", True),
        (4.0, "3", False),
        (float("nan"), "3", False),
        (3.0, "three", False),
        (3.0, "inf", False),
        ("1 or 2", "2", True),
        ("12", "2", False),
    ],
)
def test_agreement_at_the_printed_precision(computed, printed, expected):
    assert agrees(computed, printed) is expected


def test_a_wrong_figure_without_an_erratum_is_unexplained():
    assert verdict(kumar("example=2", "T")).status == "erratum"
    assert verdict(replace(kumar("example=2", "T"), erratum=None)).status == "unexplained"


@pytest.mark.parametrize(
    ("row", "erratum", "complaint"),
    [
        ("example=2", Erratum("0.10594", "0.06215", "why"), "does not give"),
        ("example=2", Erratum("0.10595", "0.06214", "why"), "not printed here"),
        ("example=1", Erratum("0.07068", "0.070682", "why"), "printed value reproduces"),
    ],
)
def test_a_false_erratum_is_unexplained(row, erratum, complaint):
    finding = verdict(replace(kumar(row, "T"), erratum=erratum))
    assert finding.status == "unexplained"
    assert complaint in finding.reason


def test_a_setting_without_a_policy_is_unexplained():
    figure = kumar("example=1", "T")
    free_orders = replace(figure.item, parameters={**figure.item.parameters, "ordering_cost": 0.0})
    finding = verdict(replace(figure, item=free_orders))
    assert (finding.status, finding.computed) == ("unexplained", None)
    assert "unbounded" in finding.reason


def test_each_setting_is_solved_once(monkeypatch):
    solved, solve_item = [], study.solve_item
    monkeypatch.setattr(study, "solve_item", lambda *a: solved.append(a) or solve_item(*a))
    list(validate(figures("two_level_credit"), CLOSED_FORM))
    assert len(solved) == 4 + 3  # the examples, and three of them at the rounded cycle


def test_only_independent_decisions_are_left_to_ipopt():
    for finding in (f for name in MODEL_NAMES for f in findings(name)):
        independent = (finding.model, finding.place) == ("holding_investment", "Table 2")
        assert finding.solver == ("ipopt" if independent else "closed-form")
        assert ("Solved with ipopt" in finding.reason) == independent


def test_a_pinned_price_that_the_procedure_cannot_hold_is_left_to_ipopt():
    found = list(validate(first_row(figures("rework_pricing")), Settings(solver="paper")))
    assert {f.status for f in found} == {"reproduced"}
    assert {f.column for f in found if f.solver == "paper"} == {"n", "case", "p", "joint"}


def test_yang_table_1_holds_the_best_of_all_grid_points():
    model = get_model("advance_cash_credit")
    p = model.values({name: np.full(500, value) for name, value in fm.example(model).items()})
    closed_form, steps = model.module("closed_form"), np.arange(1, 501) / 500
    grids = {"lambda_1": 0.005 + 0.045 * steps, "lambda_2": 0.005 * steps}
    rates = [f for f in findings(model.name) if f.column in grids]
    assert len(rates) == 8
    for finding in rates:
        grid = grids[finding.column]
        best = closed_form.solve(p, {"n": np.full(500, float(finding.row[2:])), "lambda": grid})
        profits = closed_form.objective(p, best.decisions)
        assert finding.computed == pytest.approx(grid[profits.argmax()], rel=1e-12)


def needing_wider_tolerance(name, columns):
    reproduced = (f for f in findings(name) if f.status == "reproduced" and f.column in columns)
    return [f for f in reproduced if not agrees(f.computed, f.printed)]


def test_yang_defect_rates_are_rounded_twice():
    wide = needing_wider_tolerance("advance_cash_credit", ["lambda"])
    assert len(wide) == 6
    assert all(f"{round(f.computed, 8) + 1e-12:.7f}" == f.printed for f in wide)


def test_yang_quantities_only_ever_fall_short():
    wide = needing_wider_tolerance("advance_cash_credit", ["q", "Q"])
    assert len(wide) == 32
    assert all(float(f.printed) < f.computed for f in wide)


def test_lo_and_yang_joint_profits_are_sums_of_rounded_shares():
    sums = [f for f in figures("rework_pricing") if f.column in ("joint", "joint_ouyang")]
    assert len(sums) == 32 + 9
    for figure in sums:
        shares = (figure.cells[figure.column.replace("joint", p)] for p in ("vendor", "buyer"))
        assert f"{sum(map(float, shares)):.4f}" == figure.printed


@pytest.mark.parametrize(
    ("example", "credit_period", "policy", "vendor", "buyer"),
    [
        (1, 0.0822, {"n": 3, "T": 0.0822, "theta": 0.00359756}, 88677.60, 43334.23),
        (2, 0.0412, {"n": 4, "T": 0.0412, "theta": 0.01 * np.exp(-6)}, 24101.70, 3207.93),
    ],
)
def test_ritha_and_vinoline_printed_policies(example, credit_period, policy, vendor, buyer):
    parameters = {**fm.example("partial_credit", example), "credit_period": credit_period}
    solution = fm.solve("partial_credit", parameters, fix=policy)
    assert solution.parties == pytest.approx({"vendor": vendor, "buyer": buyer}, abs=0.005)


@pytest.mark.parametrize(
    ("interest_earned", "defect_rate", "quantity"),
    [
        (0.09, 0, 417.77),
        (0.06, 0, 443.71),
        (0.05, 0, 452.02),
        (0.06, 0.02, 321.40),
        (0.05, 0.02, 331.04),
    ],
)
def test_kumar_theorem_2_against_the_classical_443_71(interest_earned, defect_rate, quantity):
    changes = {"interest_earned": interest_earned, "defect_rate": defect_rate}
    solution = fm.solve("two_level_credit", {**fm.example("two_level_credit"), **changes})
    assert solution.policy["order_quantity"] == pytest.approx(quantity, abs=0.005)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_errata_page_lists_exactly_the_errata_in_the_data(name):
    sections = (DOCS / "errata.md").read_text(encoding="utf-8").split("\n## ")
    (section,) = (text for text in sections if f"`{name}`" in text.splitlines()[0])
    listed = re.findall(
        r"^\| ([^|]+) \| `(\w+=[^|]+)` \| `([^|]+)` \| (\S+) \| (\S+) \|$", section, re.MULTILINE
    )
    errata = [f for f in figures(name) if f.erratum]
    assert sorted(listed) == sorted(
        (f.place, f.row, f.column, f.printed, f.erratum.right) for f in errata
    )


def test_the_documented_totals_are_current():
    page = (DOCS / "validation.md").read_text(encoding="utf-8")
    groups = {f"`{name}`": findings(name) for name in MODEL_NAMES}
    groups["total"] = [f for found in groups.values() for f in found]
    for label, found in groups.items():
        assert f"| {label} | {' | '.join(f'{n:,}' for n in totals(found).values())} |" in page


@pytest.mark.parametrize(
    ("file", "old", "new", "complaint"),
    [
        ("errata.csv", "example=2,Delta_1", "example=9,Delta_1", "no published figure"),
        ("errata.csv", "example=2,Delta_1", "example=2,T", "twice"),
        ("errata.csv", "two_level_credit", "two_level", "known model"),
        ("published/two_level_credit/examples.csv", ",TC", ",cost", "needs the columns"),
        ("published/two_level_credit/examples.csv", ",4651.65", "", "needs the columns"),
        ("published/two_level_credit/examples.csv", "example=1", "Z=1", "Unknown parameter"),
        ("published/two_level_credit/tables.toml", "reason =", "# reason =", "without a `reason`"),
        ("published/two_level_credit/tables.toml", "at =", "near =", "damaged"),
        ("published/two_level_credit/tables.toml", "examples.csv", "gone.csv", "Cannot read"),
    ],
)
def test_damaged_data_is_refused(data, file, old, new, complaint):
    edit(data / file, old, new)
    with pytest.raises(InputError, match=complaint):
        read_figures(get_model("two_level_credit"), data)


def test_json_has_the_totals_and_every_row(capsys):
    assert main(["validate", "two_level_credit", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    counts = [result[key] for key in ("figures", "reproduced", "errata", "unexplained")]
    assert counts == [20, 9, 11, 0]
    assert len(result["rows"]) == 20
    cost = next(row for row in result["rows"] if row["printed"] == "4651.65")
    assert (cost["status"], cost["right"], cost["solver"]) == ("erratum", "4658.83", "ipopt")
    assert cost["computed"] == pytest.approx(4658.8287, abs=1e-4)


def test_an_unexplained_figure_is_named_and_exits_1(data, monkeypatch, capsys):
    edit(data / "published/two_level_credit/examples.csv", "0.06325", "0.06326")
    monkeypatch.setattr(command, "read_figures", lambda model: read_figures(model, data))
    assert main(["validate", "two_level_credit", "--solver", "closed-form"]) == 1
    out = capsys.readouterr().out
    assert re.search(r"total +20 +8 +11 +1\n", out)
    assert "example=4, T: printed 0.06326, computed 0.063251" in out


@pytest.mark.parametrize("arguments", [["two_level"], ["two_level_credit", "--solver", "ipop"]])
def test_an_unknown_name_exits_2(arguments, capsys):
    assert main(["validate", *arguments]) == 2
    assert arguments[-1] in capsys.readouterr().err
