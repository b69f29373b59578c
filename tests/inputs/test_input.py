"""Parameters, item files and the command line."""

import json
import subprocess
import sys

import pytest
from support import (
    ADVANCE,
    HOLDING,
    PARTIAL,
    REWORK,
    ROOT,
    TWO_LEVEL,
    changed,
    jels,
    jels_json,
    solve,
)

import formulations as fm
from formulations.models import MODEL_NAMES, get_model


def test_every_error_is_listed_at_once():
    given = fm.example(ADVANCE) | {"demnd": 5, "A": 60, "setup_cost": -1, "cash_fraction": 0.9}
    given |= {"selling_price": float("nan"), "penalty_cost": "inf", "production_rate": 900}
    del given["screening_rate"]
    with pytest.raises(fm.InputError) as caught:
        fm.solve(ADVANCE, given)
    expected = ["Did you mean 'demand'", "(A) is given twice", "(S) = -1 is negative", "sum to 1",
                "(p): nan is not a finite", "(C_p): 'inf' is not a finite", "cannot cover",
                "(x) is missing"]  # fmt: skip
    assert len(caught.value.problems) == len(expected)
    for words in expected:
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (PARTIAL, {"P": 10100}),
        (REWORK, {"lambda": 1}),
        (ADVANCE, {"P": 1040}),
        (HOLDING, {"P": 8100}),
    ],
)
def test_production_must_cover_demand(name, changes):
    with pytest.raises(fm.InputError, match="cannot cover"):
        changed(name, changes)


def test_values_with_units_and_symbols():
    written = changed(ADVANCE, {"M": "45/365", "Customer Credit Period": "30 days", "I_c": "3%"})
    assert written == fm.example(ADVANCE)
    assert changed(ADVANCE, {"p": 41})["production_rate"] == 2000


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"M": "30 years"}, "unusually long"),
        ({"I_c": 12}, "100% a year"),
        ({"p": 15}, "paper assumes that"),
    ],
)
def test_slips_and_broken_assumptions_warn_and_still_solve(changes, words):
    solution = solve(ADVANCE, changes)
    assert solution.status == "optimal"
    assert [words in warning for warning in solution.warnings] == [True]


def test_the_examples_that_break_their_papers_assumptions_warn():
    assert len(solve(TWO_LEVEL).warnings) == 3
    assert solve(ADVANCE).warnings == []


@pytest.mark.parametrize(
    ("fix", "words"),
    [({"n": 2.5}, "whole number"), ({"n": 0}, "at least 1"), ({"q": 0}, "above 0"),
     ({"lambda": 0.1}, "at most initial_defect_rate"), ({"shipmnts": 2}, "'shipments'")],
)  # fmt: skip
def test_bad_fixed_values(fix, words):
    with pytest.raises(fm.InputError, match=words):
        solve(ADVANCE, fix=fix)


def test_a_name_has_one_unit_in_all_models():
    units = {}
    for model in map(get_model, MODEL_NAMES):
        for quantity in (*model.parameters, *model.policy):
            assert units.setdefault(quantity.name, quantity.unit) == quantity.unit, quantity.name


@pytest.mark.parametrize("name", MODEL_NAMES)
@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_template_solves_like_the_example(name, suffix, tmp_path):
    path = tmp_path / f"item.{suffix}"
    assert jels("template", name, "-o", path).code == 0
    assert jels_json(path) == jels_json(name) == fm.solve(name, fm.example(name)).to_dict()
    assert jels("template", name, "-o", path).code == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_item_as_windows_saves_it(encoding, ending, tmp_path):
    text = "# Café\n" + jels("template", HOLDING).out.replace(
        "demand = 8000", 'Demand =\xa0"8 000"'
    )
    (path := tmp_path / "item.toml").write_bytes(text.replace("\n", ending).encode(encoding))
    assert jels_json(path)["parameters"] == fm.example(HOLDING)


def test_a_result_repeats_its_run(tmp_path):
    first = jels(ADVANCE, "--set", "D=1100", "--fix", "n=4", "--constraint", "q <= 150", "--json")
    (path := tmp_path / "result.json").write_text(first.out)
    assert jels(path, "--json").out == first.out


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.toml", 'model = "two_level_credit"\nD = 1', "ordering_cost (A) is missing"),
        ("a.toml", "D = 1", "names no model"),
        ("a.toml", 'model = "evil.py"', "Unknown model"),
        ("a.toml", "M = 30 days", "in quotes"),
        ("a.toml", "D = 1\nD = 2", "given twice"),
        ("a.json", '{"model": "two_level_credit", "D": 1, "D": 2}', "given twice"),
        ("a.json", '{"model": "two_level_credit", "D": NaN}', "not a finite"),
        ("a.json", '{"model": "two_level_credit", "D": true}', "not a number"),
        ("a.json", '{"model": "two_level_credit", "D": "1,200"}', "--decimal"),
        ("a.json", '{"schema": 2}', "Upgrade"),
        ("a.json", "[1, 2]", "names with values"),
        ("a.json", "", "is empty"),
        ("a.json", '{"D": 1,}', "not valid JSON"),
        pytest.param("a.json", "[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_bad_item_file(name, content, words, tmp_path):
    (tmp_path / name).write_text(content)
    result = jels(tmp_path / name)
    assert (result.code, result.out) == (2, "")
    assert words in result.err


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["rework_prcing"], "'rework_pricing'"),
        (["missing.toml"], "Cannot read"),
        ([REWORK, "--example", "9"], "5.1, 5.2"),
        ([REWORK, "--set", "beta"], "NAME=VALUE"),
        ([REWORK, "--set", "m=1", "--set", "credit_period=2"], "twice"),
        ([REWORK, "--solver", "ipop"], "'ipopt'"),
        ([REWORK, "--time-limit", "-1"], "more than 0"),
        ([REWORK, "-o", "x.csv"], "for a table"),
        (["--set", "D=1"], "needs a model"),
    ],
)
def test_bad_command(words, remedy):
    result = jels(*words)
    assert (result.code, result.out) == (2, "")
    assert remedy in result.err


def test_summary_and_exit_codes():
    result = jels(ADVANCE, "--by-n")
    for words in ("228.608  units", "83.44 days", "case 12", "28,433.01", "8,978.98", "28,431.46"):
        assert words in result.out
    assert (result.code, result.err) == (0, "")
    assert jels(REWORK, "--set", "beta=5").code == 3


def test_listing_commands_name_everything():
    listed, solved = jels("models").out, jels().out
    for name in MODEL_NAMES:
        assert name in listed
        assert name in solved
        described = jels("describe", name).out
        assert all(p.name in described for p in get_model(name).parameters[:2])


def run_python(*arguments):
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)


def test_no_solver_output_unless_asked_for():
    quiet = run_python("solve.py", HOLDING, "--json", "--certify")
    assert (json.loads(quiet.stdout)["proof"], quiet.stderr) == ("global", "")
    loud = run_python("solve.py", HOLDING, "--json", "--verbose")
    assert json.loads(loud.stdout)["status"] == "optimal"
    assert "Number of Iterations" in loud.stderr


@pytest.mark.parametrize(
    ("word", "unwanted"),
    [("--help", "pyomo casadi numpy pandas"), (HOLDING, "pandas matplotlib scipy pyscipopt")],
)
def test_a_command_imports_only_what_it_needs(word, unwanted):
    log = run_python("-X", "importtime", "solve.py", word).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "formulations.cli" in imported
    assert not imported & set(unwanted.split())
