"""No output replaces what it should not, no journal outlives its model, and no cell is spoiled."""

import datetime as dt
import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ADVANCE, ROOT, TWO_LEVEL, jels

import formulations as fm
from formulations.cli import bench
from formulations.models import get_model
from formulations.runtime import journal
from formulations.tables.formats.files import read_table, write_table

EOQ = ["--model", TWO_LEVEL, "--without", "defects", "--without", "credit"]
BENCH = ["bench", "--solvers", "ipopt", "--models", TWO_LEVEL, "--count", 0]
READS_A_FILE = """
import formulations as fm
def extend(b):
    fm.add_cost(b, "buyer", fm.term("Freight", float(open("rate.txt").read()) * 10 / b.T))
MODEL = fm.variant("two_level_credit", name="m", equations=extend)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("demand,ordering_cost,buyer_holding_cost\n1000,50,4\n9,5,4\n")
    return tmp_path


@pytest.mark.parametrize("limit", [[], ["--constraint", "sum(q) <= 5000"]])
@pytest.mark.parametrize("code", [["--model", "m.py"], ["--extend", "m.py"]])
def test_a_journal_counts_only_for_the_model_that_was_built(folder, monkeypatch, code, limit):
    monkeypatch.setattr(journal, "remove_journal", lambda path: None)
    (folder / "m.py").write_text(READS_A_FILE)
    for rate, resumes in ((1, False), (1, True), (5, False), (5, True)):
        (folder / "rate.txt").write_text(str(rate))
        run = jels("in.csv", *EOQ, *code, *limit, "--solver", "ipopt", "-o", "out.csv")
        assert ("Resuming" in run.err) == resumes
        cost = pd.read_csv("out.csv")["objective"][0]
        assert cost == pytest.approx(np.sqrt(2 * 1000 * (50 + 10 * rate) * 4))


def test_a_benchmarks_journal_too(folder, monkeypatch):
    monkeypatch.setattr(bench, "remove_journal", lambda path: None)
    (folder / "m.py").write_text(READS_A_FILE)
    for rate, resumes in ((1, False), (1, True), (5, False)):
        (folder / "rate.txt").write_text(str(rate))
        assert ("Resuming" in jels(*BENCH, "--models", "m.py").err) == resumes


def test_no_output_replaces_a_file_that_a_users_code_reads(folder):
    (folder / "m.py").write_text(READS_A_FILE)
    (folder / "rate.txt").write_text("1")
    run = jels("in.csv", *EOQ, "--extend", "m.py", "-o", "rate.txt")
    assert run.code == 2 and "Your code reads rate.txt" in run.err
    assert (folder / "rate.txt").read_text() == "1"


def test_a_rejected_option_under_a_shared_limit_writes_nothing(folder):
    flags = ["--solver-option", "foo=1", "--constraint", "sum(q) <= 120", "-o", "out.csv"]
    run = jels("in.csv", *EOQ, *flags)
    assert run.code == 2 and "foo=1" in run.err and not (folder / "out.csv").exists()


def test_no_output_replaces_an_input(folder):
    (folder / "it.nl.json").write_text(item := jels(ADVANCE, "--json").out)
    (folder / "link.html").symlink_to("it.nl.json")
    (folder / "link.csv").hardlink_to("in.csv")
    for words in (
        ["export", "it.nl.json", "-o", "it.nl"],
        ["report", "it.nl.json", "-o", "link.html"],
        ["in.csv", *EOQ, "-o", "link.csv"],
    ):
        run = jels(*words)
        assert run.code == 2 and "is the input file" in run.err
    assert (folder / "it.nl.json").read_text() == item


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["in.csv", *EOQ, "-o", "out.xlsx"], "out.xlsx"),
        (["plot", TWO_LEVEL, "-o", "out.png"], "out.png"),
        (["export", TWO_LEVEL, "-o", "out.nl"], "out.row"),
        (BENCH, "bench.png"),
    ],
)
def test_a_write_protected_file_stays(folder, words, name):
    assert jels(*words).code == jels(*words).code == 0  # what jels wrote, it may replace
    (folder / name).chmod(0o444)
    before = {path: path.stat().st_ino for path in folder.iterdir()}
    run = jels(*words)
    assert run.code == 2 and f"{name} is write-protected" in run.err
    assert {path: path.stat().st_ino for path in folder.iterdir()} == before


@pytest.mark.parametrize("name", ["bench.png", "out.col", "out.row", "out.nl.json"])
def test_a_side_file_that_is_not_ours_stays(folder, name):
    (folder / name).write_text("mine")
    run = jels(*(BENCH if name == "bench.png" else ["export", TWO_LEVEL, "-o", "out.nl"]))
    assert run.code == 2 and f"replace {name}, which jels did not write" in run.err
    assert sorted(path.name for path in folder.iterdir()) == sorted(["in.csv", name])


def test_the_longest_name_works_and_a_longer_one_gets_a_message(folder):
    longest = "x" * 251 + ".csv"
    assert jels("in.csv", *EOQ, "--solver", "ipopt", "-o", longest).code == 0
    assert len(list(folder.iterdir())) == 2
    for words in (["in.csv", *EOQ], ["template", TWO_LEVEL]):
        run = jels(*words, "-o", f"x{longest}")
        assert run.code == 2 and "Choose a shorter name" in run.err


@pytest.mark.skipif(sys.platform != "linux", reason="it has a device that is always full")
def test_a_full_disk_gets_a_message():
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [sys.executable, ROOT / "solve.py", "in.csv", *EOQ]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2
    assert run.stderr.endswith("No space left on device. Make room, or write elsewhere.\n")


def test_a_journal_that_cannot_grow_gets_a_message(monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(journal, "this_writer", full)
    run = jels("in.csv", *EOQ, "--solver", "ipopt")
    assert run.code == 2 and "Cannot write in.csv.journal: No space left" in run.err


def test_a_huge_benchmark_is_refused():
    assert "Give at most 10,000" in jels("bench", "--count", 10**12).err


def test_a_misspelt_name_beside_a_blank_cell_is_one_refusal(folder):
    (folder / "u.csv").write_text("demand,ordering_cost,buyer_holding_cost,cap\n9,5,4,\n8,5,4,9\n")
    run = jels("u.csv", *EOQ, "--constraint", "shipmnt_size <= cap")
    assert (run.code, run.out) == (2, "") and "Did you mean 'shipment_size'?" in run.err


def round_trip(cell, suffix):
    frame = pd.DataFrame({"x": pd.Series([cell], dtype=object), "demand": 1, "ordering_cost": 2})
    write_table(frame, f"cells{suffix}")
    return read_table(Path(f"cells{suffix}"), get_model(TWO_LEVEL)).frame.iloc[0, 0]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_cells_survive_a_round_trip(suffix):
    for text in ("_x000D_", "a\rb", " =1+1", "\u00a0=A1", " -5"):
        assert round_trip(text, suffix) == text
    for date in ("0001-01-01", "1753-01-01", "1899-12-30", "1900-01-01", "9999-12-31"):
        assert str(round_trip(dt.date.fromisoformat(date), suffix)).startswith(date)
    assert str(round_trip(dt.datetime.max, suffix)) == str(dt.datetime.max)
    for days in (0.125, 45, 60, 90.25):
        item = fm.example(ADVANCE) | {"credit_period": round_trip(dt.timedelta(days), suffix)}
        assert fm.build(ADVANCE, item).M.value == pytest.approx(days / 365, rel=1e-12)


def test_a_formula_after_a_space_is_guarded(folder):
    round_trip(" =1+1", ".csv")
    assert "\n' =1+1," in (folder / "cells.csv").read_text()


@pytest.mark.parametrize("unit", ["D", "h", "s", "ns"])
def test_numpy_durations_mean_what_they_say(unit):
    item, times = fm.example(ADVANCE), np.array([30, 45], "m8[D]").astype(f"m8[{unit}]")
    frame = pd.DataFrame([item] * 2)
    objectives = [
        [fm.solve(ADVANCE, item | {"credit_period": time}).objective for time in times],
        fm.sweep(ADVANCE, item, {"credit_period": times})["objective"],
        fm.solve_table(frame.assign(credit_period=pd.Series([*times], dtype=object)), ADVANCE)[
            "objective"
        ],
    ]
    assert np.round(objectives, 2).tolist() == [[28427.19, 28433.01]] * 3


def test_other_values_of_numpy_and_pandas():
    item = pd.Series(fm.example(ADVANCE) | {"credit_period": np.timedelta64(2, "M")}, dtype=object)
    solution = fm.solve(
        ADVANCE,
        item,
        fix=pd.Series({"shipments": 2}),
        today=pd.Series({"shipment_size": 200}),
        constraints=np.array(["q <= 150", "q >= 9"]),
        time_limit=np.int64(20),
        certify=np.True_,
    )
    assert (solution.policy["shipments"], solution.policy["shipment_size"]) == (2, 150)
    assert solution.parameters["credit_period"] == 2 / 12
    for bad in (np.timedelta64("NaT"), np.timedelta64(5), np.datetime64(5, "ns"), np.ma.masked):
        with pytest.raises(fm.InputError, match="credit_period"):
            fm.solve(ADVANCE, fm.example(ADVANCE) | {"credit_period": bad})
    with pytest.raises(fm.InputError, match="fix has 'n' twice"):
        fm.solve(ADVANCE, item, fix=pd.Series([2, 3], ["n", "n"]))
