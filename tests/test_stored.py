"""Files that earlier releases wrote open whole. Never write those in tests/stored again.

Commit 7f02ede wrote those whose names start with `review`, and commit b18970e all others.
"""

import csv
import json
import shutil
import tomllib

import openpyxl
import pytest
from support import HOLDING, ROOT, TWO_LEVEL, jels, jels_json

import formulations as fm

STORED = ROOT / "tests" / "stored"
CAPPED = ("--model", TWO_LEVEL, "--constraint", "q <= 300")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def rows(name):
    if name.endswith(".xlsx"):
        header, *lines = openpyxl.load_workbook(name).worksheets[0].values
        return [dict(zip(header, line, strict=True)) for line in lines]
    with open(name, encoding="utf-8-sig", newline="") as file:  # noqa: PTH123
        return list(csv.DictReader(file))


def assert_keeps(new, old):
    """Every column and value, but for the wording of messages."""
    assert len(new) == len(old)
    for ours, theirs in zip(new, old, strict=True):
        assert ours.keys() >= theirs.keys()
        for column in theirs.keys() - {"message"}:
            try:
                assert float(ours[column]) == pytest.approx(float(theirs[column]), rel=1e-9)
            except (ValueError, TypeError):
                assert (ours[column] or "") == (theirs[column] or "")
        assert ours["sku"] == theirs["sku"]


def test_a_result_is_an_item_that_gives_the_same_result():
    old, new = json.loads((STORED / "result.json").read_text()), jels_json("result.json")
    assert new.keys() >= old.keys()
    for key in ("schema", "model", "parameters", "fix", "status", "case", "case_number"):
        assert new[key] == old[key]
    for key in ("objective", "policy", "parties", "terms"):
        assert new[key] == pytest.approx(old[key], rel=1e-9)
    assert [c["expression"] for c in new["constraints"]] == ["q <= 150"]


def test_an_item():
    written, result = tomllib.loads((STORED / "item.toml").read_text()), jels_json("item.toml")
    assert result["parameters"] == written["parameters"] == fm.example(HOLDING)
    assert round(result["objective"], 2) == 15358.98


@pytest.mark.parametrize("name", ["template.csv", "template.xlsx"])
def test_a_template(name):
    assert jels(name, "--model", TWO_LEVEL, "-o", "new.csv").code == 0
    (row,) = rows("new.csv")
    assert (row["item"], round(float(row["objective"]), 2)) == ("example", 4658.83)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_table_of_results_is_valid_input(kind):
    assert jels(f"results.{kind}", *CAPPED, "-o", f"new.{kind}").code == 3  # one row is faulty
    assert_keeps(rows(f"new.{kind}"), rows(f"results.{kind}"))


@pytest.mark.parametrize("name", ["items.csv", "review.xlsx", "review.parquet"])
def test_a_settings_file_repeats_its_run_on_the_table_and_on_its_results(name):
    assert jels(name, "--settings", "review.toml", "-o", "new.xlsx").code == 3
    assert_keeps(rows("new.xlsx"), rows("review.xlsx"))
