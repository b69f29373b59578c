"""The task runner: order, resuming, Ctrl-C, several cores and a Dask cluster."""

import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

from formulations.errors import InputError
from formulations.runtime import parallel
from formulations.runtime.journal import remove_journal
from formulations.runtime.parallel import run_tasks

ROOT = Path(__file__).parents[2]
TASKS = {f"key{i}": i for i in range(12)}
SQUARES = {key: {"square": i * i} for key, i in TASKS.items()}


def square(number):
    return {"square": number * number}


def test_results_come_in_the_order_of_the_tasks():
    assert list(run_tasks(square, TASKS).items()) == list(SQUARES.items())


def test_several_cores_take_lambdas_and_keep_the_order():
    tasks = {key: (lambda i=i: i * i) for key, i in TASKS.items()}
    results = run_tasks(lambda task: {"square": task(), "pid": os.getpid()}, tasks, jobs=2)
    assert os.getpid() not in {result.pop("pid") for result in results.values()}
    assert list(results.items()) == list(SQUARES.items())


def test_several_cores_need_neither_pgrep_nor_psutil(tmp_path):
    script = (
        "import sys; sys.modules['psutil'] = None;"
        "from formulations.runtime.parallel import run_tasks;"
        "print(run_tasks(lambda i: {'i': i}, {'a': 1, 'b': 2}, jobs=2))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=ROOT,
        capture_output=True,
        text=True,
        env=os.environ | {"PATH": str(tmp_path)},
        timeout=60,
    )
    assert (run.stdout, run.stderr) == ("{'a': {'i': 1}, 'b': {'i': 2}}\n", "")


def test_a_worker_that_dies_is_reported():
    with pytest.raises(InputError, match="worker process failed"):
        run_tasks(lambda task: os._exit(1), TASKS, jobs=2)


def test_bad_input_in_a_worker_is_passed_on():
    def refuse(number):
        raise InputError("first", "second")

    with pytest.raises(InputError) as refusal:
        run_tasks(refuse, TASKS, jobs=2)
    assert refusal.value.problems == ["first", "second"]


def test_work_that_cannot_be_pickled_is_bad_input():
    with pytest.raises(InputError, match=r"cannot be sent to another process: .*lock"):
        run_tasks(square, {"a": 1, "b": threading.Lock()}, jobs=2)


def test_a_daemon_may_use_several_cores(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert run_tasks(lambda i: {"square": i * i}, TASKS, jobs=2) == SQUARES


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_an_error_in_the_midst_of_quick_tasks_stops_the_pool_cleanly():
    with pytest.raises(ZeroDivisionError):
        run_tasks(lambda i: {"x": 1 / (i - 200)}, {str(i): i for i in range(900)}, jobs=2)


@pytest.mark.parametrize("jobs", [0, -1, 1.5, "2", True])
def test_jobs_must_be_a_count(jobs):
    with pytest.raises(InputError, match="jobs is"):
        run_tasks(square, TASKS, jobs=jobs)


def test_a_torn_journal_resumes_with_only_the_unfinished_tasks(tmp_path):
    journal = tmp_path / "journal"
    run_tasks(square, dict(list(TASKS.items())[:5]) | {"stale": 99}, journal=journal)
    run_tasks(square, {"key5": 5}, journal=journal)
    journal.write_bytes(journal.read_bytes()[:-4])
    ran = []
    for _ in range(2):
        assert run_tasks(lambda i: ran.append(i) or square(i), TASKS, journal=journal) == SQUARES
        assert ran == list(range(5, 12))


def test_the_results_of_other_code_are_not_used(tmp_path):
    journal = tmp_path / "journal"
    journal.write_text("\n" + json.dumps(["key3", {"square": -1}, "9.9+0"]))
    assert run_tasks(square, TASKS, journal=journal) == SQUARES
    assert run_tasks(lambda task: 1 / 0, TASKS, journal=journal) == SQUARES
    remove_journal(journal)
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_is_no_journal_is_neither_written_nor_deleted(tmp_path):
    (diary := tmp_path / "journal").write_text("mine")
    with pytest.raises(InputError, match="is in the way"):
        run_tasks(square, TASKS, journal=diary)
    remove_journal(diary)
    assert diary.read_text() == "mine"


def test_a_result_cut_short_by_a_swallowed_interrupt_is_not_kept(tmp_path):
    def swallowing(number):
        with suppress(KeyboardInterrupt):
            if number == 3:
                signal.raise_signal(signal.SIGINT)
            return square(number)
        return {"square": None}

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_tasks(swallowing, TASKS, journal=tmp_path / "journal")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert run_tasks(square, TASKS, journal=tmp_path / "journal") == SQUARES


UNGUARDED_SCRIPT = """
import signal, sys, time
from pathlib import Path
from formulations.runtime.parallel import run_tasks

signal.signal(signal.SIGINT, signal.default_int_handler)
tasks = {str(i): 0 if i < 4 else 600 for i in range(20)}

def sleep(seconds):
    import pyomo.common.dependencies
    return {"slept": time.sleep(seconds)}

try:
    run_tasks(sleep, tasks, jobs=2, journal=Path(sys.argv[1]))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
@pytest.mark.parametrize("by_ctrl_c", [True, False])
def test_stopping_ends_the_workers_and_keeps_finished_tasks(tmp_path, by_ctrl_c):
    script, journal = tmp_path / "script.py", tmp_path / "journal"
    script.write_text(UNGUARDED_SCRIPT)
    with subprocess.Popen(
        [sys.executable, script, journal],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            while process.poll() is None and not (
                journal.exists() and journal.read_text().count("slept") == 4
            ):
                time.sleep(0.05)
            os.killpg(process.pid, signal.SIGINT) if by_ctrl_c else process.kill()
            _, errors = process.communicate(timeout=60)  # until no worker holds the pipe
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert (process.returncode, errors) == (130 if by_ctrl_c else -signal.SIGKILL, b"")
    assert run_tasks(square, {"3": 0}, journal=journal) == {"3": {"slept": None}}


def test_a_dask_cluster_gives_the_same_results_and_passes_errors_on(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_MAX_DASK_TASKS", 5)
    monkeypatch.setattr(parallel, "_WORKER_WAIT_SECONDS", 0.1)

    def refuse(number):
        raise InputError("first", "second")

    with distributed.LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        address = cluster.scheduler_address
        with pytest.raises(InputError, match="has no workers"):
            run_tasks(square, TASKS, scheduler=address)
        monkeypatch.setattr(parallel, "_WORKER_WAIT_SECONDS", 60)
        cluster.scale(1)
        results = run_tasks(square, TASKS, scheduler=address, journal=tmp_path / "journal")
        with pytest.raises(InputError) as refusal:
            run_tasks(refuse, TASKS, scheduler=address)
    assert list(results.items()) == list(SQUARES.items())
    assert refusal.value.problems == ["first", "second"]
    assert run_tasks(refuse, TASKS, journal=tmp_path / "journal") == SQUARES


@pytest.mark.parametrize(("retries", "words"), [(0, "Dask worker died"), (3, "has no workers")])
def test_a_dask_worker_that_dies_is_reported(monkeypatch, tmp_path, retries, words):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_WORKER_WAIT_SECONDS", 0.1 if retries else 1)

    def fatal(number):
        from formulations.runtime.isolation import run_isolated

        pid = run_isolated(os.getpid, time.monotonic() + 30, False)
        return os._exit(1) if number else {"isolated": pid != os.getpid()}

    with (
        distributed.LocalCluster(
            n_workers=0,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"allowed_failures": retries},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        address = cluster.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--no-nanny",
            "--no-dashboard",
            "--host=127.0.0.1",
            "--nthreads=1",
        ]
        with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as worker:
            try:
                client.wait_for_workers(1, timeout=60)
                assert run_tasks(fatal, {"a": 0}, scheduler=address) == {"a": {"isolated": True}}
                with pytest.raises(InputError, match=words):
                    run_tasks(fatal, {"b": 1}, scheduler=address)
            finally:
                worker.kill()


@pytest.mark.parametrize(
    ("package", "words"),
    [("__version__ = '0.0.1'", "it has jels 0.0.1"), ("raise ImportError", "not installed there")],
)
def test_a_dask_worker_with_another_version_is_refused(tmp_path, package, words):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "formulations.py").write_text(package)  # which hides the real one from the worker
    with distributed.LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as worker:
            try:
                with pytest.raises(InputError, match=f"{words}. Give every worker jels"):
                    run_tasks(square, TASKS, scheduler=address)
            finally:
                worker.kill()


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach the Dask scheduler"):
            run_tasks(square, TASKS, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"jels\[dask\]"):
        run_tasks(square, TASKS, scheduler="unused")
