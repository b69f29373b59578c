"""Running one function in a child process, so that a hang, a crash or its noise stays there."""

import atexit
import logging
import math
import os
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from queue import SimpleQueue
from typing import TypeVar, cast

from formulations.errors import in_one_line
from formulations.runtime.log import LOG, log_to_stderr
from formulations.runtime.workers import Job, Output, Worker, next_reply, pack

T = TypeVar("T")

_ORPHAN_SECONDS = 2.0  # past the deadline, a child whose parent is gone ends itself
_LONGEST_SECONDS = 1e6  # the most that a timer accepts on every system

# A spawned worker takes a second to import the solvers, so one that has finished is used again,
# as long as it would be started in the same directory, with the same paths and environment.
_spares: list[tuple[object, Worker]] = []


class Overdue(Exception):
    """The process was ended at its deadline."""


def run_isolated(work: Callable[[], T], deadline: float, verbose: bool) -> T:
    """Run `work()` in a child process, and return its result or raise its exception.

    Raises `Overdue` at the `deadline`, which is by time.monotonic(), and `Died` if the child
    crashes. What the child prints is logged if `verbose`, and dropped otherwise. Where the child
    is spawned and the work cannot be pickled, it runs in this process, with a warning.
    """
    seconds = max(deadline - time.monotonic(), 0) + _ORPHAN_SECONDS
    job = Job(work, min(seconds, _LONGEST_SECONDS) if math.isfinite(seconds) else None)
    output: Output = "logged" if verbose else "dropped"
    # On macOS, the system's libraries can crash in a forked child.
    forking = hasattr(os, "fork") and sys.platform != "darwin"
    reusable = False
    try:
        packed = b"" if forking else pack(job)
    except Exception as error:
        LOG.warning(
            "The solver runs in this process, where only its own time limit holds: its work "
            f"cannot be sent to another ({in_one_line(error)})."
        )
        return work()
    with log_to_stderr(logging.DEBUG) if verbose else nullcontext():
        worker = Worker(SimpleQueue(), output, forked=job) if forking else _spare_or_new(output)
        try:
            if not forking:
                worker.send(packed)
            if (reply := next_reply(worker.replies, deadline)) is None:
                raise Overdue
            result = cast(T, worker.result(reply.message))
            reusable = not forking and not verbose
        finally:
            if reusable:
                _spares.append((_process_state(), worker))
            else:
                worker.stop()
    return result


def _spare_or_new(output: Output) -> Worker:
    """Return a spawned worker. Only those that drop their output are kept as spares."""
    if output == "dropped":
        with suppress(IndexError):  # no spare is left, or another thread has just taken the last
            while True:
                state, worker = _spares.pop()
                if state == _process_state() and worker.replies.empty():  # else it has died
                    return worker
                worker.stop()
    return Worker(SimpleQueue(), output)


def _process_state() -> object:
    """Return what a new child process would inherit from this one."""
    return os.path.realpath(os.curdir), list(sys.path), dict(os.environ)


@atexit.register
def stop_spares() -> None:
    """End the idle workers that were kept for reuse."""
    while _spares:
        _, worker = _spares.pop()
        worker.stop()
