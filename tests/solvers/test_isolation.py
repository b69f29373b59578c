"""Solvers in a child process, forked as on Linux and spawned as on Windows."""

import ctypes
import io
import logging
import math
import os
import subprocess
import sys
import threading
import time

import pytest
from pyomo.common.tee import TeeStream, capture_output
from support import ADVANCE, HOLDING, ROOT, build, solve
from test_backends import has_ended

import formulations as fm
from formulations.runtime import workers
from formulations.runtime.isolation import Overdue, run_isolated, stop_spares
from formulations.runtime.parallel import run_tasks
from formulations.solvers.backends.isolation import search_in_child
from formulations.solvers.outcomes import SearchResult


@pytest.fixture(params=["fork", "spawn"])
def method(request, monkeypatch):
    if request.param == "spawn":
        monkeypatch.delattr(os, "fork", raising=False)
    elif not hasattr(os, "fork"):
        pytest.skip("this system cannot fork")
    return request.param


@pytest.fixture(scope="module", autouse=True)
def no_process_is_left():
    yield
    stop_spares()


def soon(seconds=60):
    return time.monotonic() + seconds


def test_certificates_and_edited_models_come_back(method, capfd):
    assert solve(HOLDING, certify=True).proof == "global"
    model = build(ADVANCE)
    model.q.setub(150)
    assert round(fm.solve(model, solver="scip").objective, 3) == 28398.375
    assert solve(HOLDING, constraints=["n <= 2", "n >= 3"]).conflict == ["n <= 2", "n >= 3"]
    assert capfd.readouterr() == ("", "")


def test_a_hang_is_ended_with_what_it_started(method, tmp_path, monkeypatch):
    pids = tmp_path / "pids"

    def hang():
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        (tmp_path / "draft").write_text(f"{helper.pid} {os.getpid()}")
        (tmp_path / "draft").rename(pids)
        ctypes.PyDLL(None).sleep(600)  # it keeps the interpreter's lock

    assert run_isolated(os.getpid, math.inf, False) != os.getpid()
    # The deadline passes as soon as the child hangs.
    monkeypatch.setattr(workers, "monotonic", lambda: soon(60 if pids.exists() else 0))
    with pytest.raises(Overdue):
        run_isolated(hang, soon(60), False)
    assert all(has_ended(int(pid)) for pid in pids.read_text().split())


def test_a_crash_says_how_and_a_refusal_is_passed_on(method):
    def refuse():
        raise fm.InputError("first", "second")

    with pytest.raises(fm.InputError) as refusal:
        run_isolated(refuse, soon(), False)
    assert refusal.value.problems == ["first", "second"]
    result = search_in_child(lambda: os._exit(9), soon(), False)
    assert (result.status, "exit code 9" in result.message) == ("error", True)


def test_a_long_log_is_shown_and_logged_whole(method, capsys, caplog):
    def chatter():
        with capture_output(TeeStream(io.StringIO()), capture_fd=True):
            ctypes.PyDLL(None).write(2, (b"w" * 99 + b"\n") * 4000, 400_000)
        return SearchResult("optimal", "")

    assert search_in_child(chatter, soon(), True).status == "optimal"
    out, err = capsys.readouterr()
    assert (out, err.count("w" * 99)) == ("", 4000)
    assert caplog.record_tuples.count(("formulations", logging.DEBUG, "w" * 99)) == 4000


@pytest.mark.parametrize("solver", ["ipopt", "casadi_ipopt"])
def test_the_log_of_a_solver_in_this_process_is_logged_too(solver, capsys, caplog):
    solve(HOLDING, solver=solver, verbose=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("EXIT: Optimal") == caplog.text.count("EXIT: Optimal") > 0
    assert logging.getLogger("formulations").handlers == []


def test_a_spawned_worker_is_used_again_in_the_same_surroundings(monkeypatch, tmp_path):
    monkeypatch.delattr(os, "fork", raising=False)
    first, second = (run_isolated(os.getpid, soon(), False) for _ in range(2))
    monkeypatch.chdir(tmp_path)
    assert first == second
    assert run_isolated(os.getcwd, soon(), False) == str(tmp_path)
    assert has_ended(first)


def test_work_that_cannot_be_sent_runs_here_with_a_warning(monkeypatch, caplog):
    monkeypatch.delattr(os, "fork", raising=False)
    lock = threading.Lock()
    assert run_isolated(lambda: lock.locked(), soon(), False) is False
    assert "only its own time limit holds" in caplog.text


def test_it_works_inside_a_worker(method):
    def task(_):
        if method == "spawn" and hasattr(os, "fork"):
            del os.fork
        return {"apart": run_isolated(os.getpid, math.inf, False) != os.getpid()}

    assert list(run_tasks(task, {"a": 1, "b": 2}, jobs=2).values()) == [{"apart": True}] * 2


UNGUARDED = """
import math, os, sys, time
from formulations.runtime.isolation import run_isolated
if sys.argv[1] == "spawn" and hasattr(os, "fork"):
    del os.fork
print("once")
run_isolated(lambda: print(os.getpid(), flush=True) or time.sleep(600), math.inf, True)
"""


def test_a_script_needs_no_guard_and_its_child_does_not_outlive_it(method, tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    with subprocess.Popen(
        [sys.executable, "-u", script, method],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        child = process.stderr.readline()
        process.kill()
        assert process.stdout.read() == "once\n"
    assert has_ended(int(child))
