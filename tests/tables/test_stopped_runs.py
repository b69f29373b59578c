"""A run that ends early loses nothing: by a real Ctrl-C on each route, and by a time limit."""

import os
import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT, TWO_LEVEL, jels

from formulations.runtime.journal import finished_tasks

# Runs the command, and sends the process a real SIGINT at the given call of a function.
INTERRUPTING = """
import itertools, os, pkgutil, signal, sys
from formulations.cli import main

home, name, call, *words = sys.argv[1:]
owner, calls = pkgutil.resolve_name(home), itertools.count(1)
function = getattr(owner, name)

def interrupting(*arguments):
    if next(calls) == int(call):
        os.kill(os.getpid(), signal.SIGINT)
    return function(*arguments)

setattr(owner, name, interrupting)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main(words))
"""
ON_ARRAYS = "formulations.solvers.array_search.policies", "search"
AT_A_RESULT = "formulations.runtime.journal", "this_writer"  # which each journal entry calls
CAP, BY_ROW = ["--constraint", "sum(q) <= 300"], ["--solver", "ipopt", "--no-certify"]
LAST_MONTH = "last month's results\n"


@pytest.fixture
def words(tmp_path):
    frame = {"demand": [400, 1600, 3600], "ordering_cost": 50, "buyer_holding_cost": 4}
    pd.DataFrame(frame).to_csv(tmp_path / "items.csv", index=False)
    (tmp_path / "out.csv").write_text(LAST_MONTH)
    model = ["--model", TWO_LEVEL, "--without", "defects", "--without", "credit"]
    return [str(tmp_path / "items.csv"), *model, "-o", str(tmp_path / "out.csv")]


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill cannot send Ctrl-C there")
@pytest.mark.parametrize(
    ("flags", "where", "call", "has_policies"),
    [
        ([], ON_ARRAYS, 1, False),
        (BY_ROW, AT_A_RESULT, 3, False),
        (CAP, ON_ARRAYS, 1, False),
        (CAP, ON_ARRAYS, 6, True),
        ([*CAP, *BY_ROW], AT_A_RESULT, 3, False),
        ([*CAP, *BY_ROW, "--jobs", "2"], AT_A_RESULT, 2, False),
        ([*CAP, *BY_ROW], AT_A_RESULT, 20, True),
    ],
)
def test_ctrl_c(words, tmp_path, flags, where, call, has_policies):
    output, journal = tmp_path / "out.csv", tmp_path / "out.csv.journal"
    run = subprocess.run(
        [sys.executable, "-c", INTERRUPTING, *where, str(call), *words, *flags],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 130 and "Traceback" not in run.stderr
    if has_policies:
        results = pd.read_csv(output)
        assert set(results["status"]) == {"limit"} and 0 < results["shipment_size"].sum() <= 300
        assert "shadow price is unknown, since the search stopped early" in run.stderr
    else:
        assert output.read_text() == LAST_MONTH
    if where == AT_A_RESULT:
        assert finished_tasks(journal) and "Repeat the command to resume" in run.stderr
        again = jels(*words, *(flag for flag in flags if flag not in ("--jobs", "2")))
        assert again.code == 0 and again.err.count("Resuming") == 1 and not journal.exists()
        total = pd.read_csv(output)["objective"].sum()
        assert total == pytest.approx(3000 if CAP[0] in flags else 2400, 1e-6)


def test_a_time_limit_keeps_the_journal_and_the_output(words, tmp_path, monkeypatch):
    from formulations.shared_limits import table_pricing

    solve, solved = table_pricing.solve_row_until, []

    def two_rows_in_time(item, settings, until, task):
        solved.append(task)
        return solve(item, settings, until if len(solved) != 3 else 0, task)

    monkeypatch.setattr(table_pricing, "solve_row_until", two_rows_in_time)
    stopped = jels(*words, *CAP, *BY_ROW, "--time-limit", 500)
    assert stopped.code == 3 and "is left as it was" in stopped.err and not stopped.out
    assert (tmp_path / "out.csv").read_text() == LAST_MONTH
    assert len(finished_tasks(tmp_path / "out.csv.journal")) == 2
    assert jels(*words, *CAP, *BY_ROW, "--time-limit", 900).code == 0
    assert solved.count(solved[0]) == 1 and not (tmp_path / "out.csv.journal").exists()
