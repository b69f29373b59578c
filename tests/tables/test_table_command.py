"""From an export to a workbook in one command, and the settings that repeat it."""

import io
import math
import tomllib
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from formulations.cli import main

EXPORT = """\
SKU,Bin,Monthly usage,Cost per order,Holding %,Unit cost,Lead time,Current qty
00123,007,"1,000",$100.00,20%,1.234,14 days,2000
=A1,012,500,$100.00,20%,20.5,7 days,n/a
4711,013,lots,$100.00,20%,20,7 days,100
Total,,"1,500",,,,,
"""
MODEL = ["--model", "two_level_credit"]
FLAGS = [
    *MODEL,
    "--without",
    "defects",
    "--without",
    "credit",
    "--today",
    "q=current_qty",
    "--set",
    "buyer_holding_cost=holding_percent * purchase_price",
]
HOLDING = 0.2 * 1.234
SIZE = math.sqrt(2 * 12000 * 100 / HOLDING)
SAVING = 12000 * 100 / 2000 + HOLDING * 2000 / 2 - HOLDING * SIZE


@pytest.fixture
def jels(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "export.csv").write_text(EXPORT)
    return lambda *words: (main(words), *capsys.readouterr())


def test_the_workbook_is_ready_to_use(jels):
    code, _, said = jels("export.csv", *FLAGS, "-o", "out.xlsx")
    assert code == 3 and "3 items: 2 optimal, 1 with an error.\nSkipped 1 row with a total" in said
    assert f"Total saving against today: {SAVING:,.2f} a year, over 1 item." in said
    results, summary = openpyxl.load_workbook("out.xlsx")
    cells = {header.value: column for header, *column in results.columns}
    first = {header: (c[0].value, c[0].number_format) for header, c in cells.items()}
    assert [cell.value for cell in cells["SKU"]] == ["00123", "=A1", "4711", "Total"]
    assert cells["SKU"][1].data_type == "s" and first["Bin"][0] == "007"
    assert first["Monthly usage"][0] == 1000 and first["Current qty"][0] == 2000
    assert first["Cost per order"] == (100, '"$"#,##0.00')
    assert first["Holding %"] == (0.2, "#,##0%") and first["Lead time"] == (14, '#,##0 "days"')
    assert first["shipment_size"] == (pytest.approx(SIZE), '#,##0.00 "units"')
    assert first["cycle_time_days"][0] == pytest.approx(365 * SIZE / 12000)
    assert results.auto_filter.ref == results.dimensions
    fills = [cell.fill.fgColor.rgb for cell in cells["status"]]
    assert len(set(fills[:3])) == 3 and fills[3] == fills[0]
    lines = {row[0]: row[1:] for row in summary.values}
    assert lines["Total saving"][:2] == (pytest.approx(SAVING), 1)
    assert lines["00123"] == pytest.approx((SAVING, 2000, SIZE))
    assert (lines["optimal"][0], lines["error"][0]) == (2, 1)


def test_the_workbooks_settings_repeat_the_run(jels, tmp_path):
    _, expected, _ = jels("export.csv", *FLAGS, "--constraint", "q <= 3000")
    jels("export.csv", *FLAGS, "--constraint", "q <= 3000", "-o", "out.xlsx")
    lines = [row[0] or "" for row in openpyxl.load_workbook("out.xlsx")["Summary"].values]
    settings = lines[lines.index("Settings that repeat the run") + 1 :]
    (tmp_path / "review.toml").write_text("\n".join(settings))
    assert jels("export.csv", "--settings", "review.toml")[1] == expected


@pytest.mark.parametrize("output", [["a.xlsx"], ["a.parquet"], ["a.csv", "--decimal-comma"]])
def test_results_are_valid_input(jels, output):
    jels("export.csv", *FLAGS, "-o", "first.csv")
    jels("export.csv", *FLAGS, "-o", *output)
    _, _, said = jels(output[0], *FLAGS, "-o", "second.csv")
    first, second = (pd.read_csv(name, dtype=str) for name in ("first.csv", "second.csv"))
    assert list(first.columns) == list(second.columns) and "in place of" not in said
    same = ["SKU", "Bin", "status", "objective", "shipment_size", "saving"]
    pd.testing.assert_frame_equal(first[same], second[same])


@pytest.mark.parametrize("source", ["a.xlsx", "a.parquet"])
def test_any_input_can_be_written_with_decimal_commas(jels, source):
    jels("export.csv", *FLAGS, "-o", source)
    first = pd.read_csv(io.StringIO(jels(source, *FLAGS)[1]))
    commas = io.StringIO(jels(source, *FLAGS, "--decimal-comma")[1])
    second = pd.read_csv(commas, sep=";", decimal=",")
    assert first["objective"].count() == 2
    pd.testing.assert_series_equal(first["objective"], second["objective"])


def test_an_empty_decimal_mark_is_refused_before_any_number_is_read(jels):
    Path("empty.toml").write_text('decimal = ""')
    code, _, said = jels("export.csv", *FLAGS, "--settings", "empty.toml", "--set", "A=50")
    assert code == 2 and "decimal is ''. Give '.' or ','." in said


def test_csv_with_semicolons_and_decimal_commas(jels):
    line = jels("export.csv", *FLAGS, "--decimal-comma")[1].splitlines()[1]
    assert line.startswith("00123;007;1000;$100,00;20%;1,2340;14 days;2000;0,2468")
    assert "is for CSV" in jels("export.csv", *FLAGS, "--decimal-comma", "-o", "a.xlsx")[2]


def test_an_unusable_table_prints_settings_to_start_from(jels, tmp_path):
    code, out, said = jels("export.csv", *MODEL)
    assert (code, out) == (2, "") and said.count("error:") == 3
    start = said[said.index("# Settings") :]
    assert tomllib.loads(start)["columns"]["demand"] == "Monthly usage"
    chosen = start.replace("# without", "without").replace("# buyer_holding", "buyer_holding")
    (tmp_path / "review.toml").write_text(chosen)
    jels("export.csv", "--settings", "review.toml", "-o", "a.csv")
    assert pd.read_csv("a.csv")["shipment_size"][0] == pytest.approx(SIZE)
    jels("export.csv", "--settings", "review.toml", "--set", "h=4", "--set", "D=200", "-o", "a.csv")
    assert pd.read_csv("a.csv")["shipment_size"][0] == pytest.approx(100)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('modle = "x"', "Did you mean 'model'"),
        ('model = "own.py"', "pass --model FILE.py"),
        ("sheet = 2", "Give text in quotes"),
        ('model = "two_level_credit"\ncolumns = 3', "Write it as a table"),
        ("model = ", "not valid TOML"),
    ],
)
def test_faulty_settings_are_refused(jels, tmp_path, text, cause):
    (tmp_path / "review.toml").write_text(text)
    code, _, said = jels("export.csv", "--settings", "review.toml")
    assert code == 2 and cause in said


@pytest.mark.parametrize("command", [["compare"], ["report", "-o", "a.html"]])
def test_a_command_for_one_item_says_what_to_do_with_a_table(jels, command):
    code, _, said = jels(*command, "export.csv", *MODEL)
    assert code == 2 and "jels export.csv --model MODEL" in said
