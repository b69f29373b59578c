"""A child process that runs functions, and can be ended with all that it has started.

It is forked, or spawned as a new interpreter. Unlike a child of `multiprocessing`, it never imports
the user's script again, and it may be started by a daemon such as a Dask worker.

The library loky would not do for `--jobs` either. Its workers outlive a parent that is killed, they
print tracebacks if Ctrl-C comes while they start, and a daemon cannot start them.
"""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from threading import Thread
from time import monotonic
from typing import IO, Literal, NamedTuple, NoReturn

from formulations.errors import in_one_line
from formulations.runtime.log import LOG

Output = Literal["dropped", "logged", "shown"]  # what happens to whatever the child prints

_SPAWN_COMMAND = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C does not interrupt a wait


class Job(NamedTuple):
    work: Callable[[], object]
    seconds: float | None = None  # after which the child ends itself, in case its parent is gone


class Reply(NamedTuple):
    worker: "Worker"
    message: bytes  # for `Worker.result`. It is empty if the worker has ended


Replies = SimpleQueue[Reply]


class Died(Exception):
    """The process ended without an answer. The message says how."""


@dataclass(frozen=True)
class _Raised:
    """The reply to a job that raised an exception."""

    error: BaseException


class Worker:
    """One child process, which puts a reply to each job on the queue `replies`.

    Given a `forked` job, it is a copy of this process, and does just that job, at once. Otherwise
    it is a new interpreter that waits for jobs from `send`, with `environment` added to its
    variables.
    """

    def __init__(
        self,
        replies: Replies,
        output: Output,
        *,
        forked: Job | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.replies = replies
        inbox, jobs = os.pipe()  # the child reads jobs from `inbox`
        answers, outbox = os.pipe()  # and writes its replies to `outbox`
        if output == "logged":
            lines, log = os.pipe()
        elif output == "shown":
            log = os.dup(2)
        else:
            log = os.open(os.devnull, os.O_WRONLY)
        try:
            if forked:
                self._pid = _fork(forked, inbox, outbox, log, parent_ends=(jobs, answers))
                self._wait = lambda: os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
            else:
                process = subprocess.Popen(
                    [sys.executable, "-c", _SPAWN_COMMAND, *map(str, sys.path)],
                    stdin=inbox,
                    stdout=outbox,
                    stderr=log,
                    env=os.environ | dict(environment or {}),
                    start_new_session=True,  # Ctrl-C is for the parent, which ends its workers
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
                self._pid = process.pid
                self._wait = process.wait
        finally:
            for descriptor in (inbox, outbox, log):
                os.close(descriptor)
        self._jobs = os.fdopen(jobs, "wb")
        self._exit_code: int | None = None
        self._readers = [_in_thread(_receive, answers, lambda m: replies.put(Reply(self, m)))]
        if output == "logged":
            self._readers.append(_in_thread(_log_lines, lines))

    def send(self, packed: bytes) -> None:
        """Give a spawned worker a job, as `pack` returns it."""
        with suppress(OSError):  # it has died, which its reply will say
            _send(self._jobs, packed)

    def result(self, message: bytes) -> object:
        """Return what the job's function returned, or raise what it raised. May raise `Died`."""
        if not message:
            code = self.stop()
            how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise Died(how)
        value = pickle.loads(message)
        if isinstance(value, _Raised):
            raise value.error
        return value

    def stop(self) -> int:
        """Kill the process and its descendants, if not yet done, and return its exit code."""
        if self._exit_code is None:
            _kill_with_descendants(self._pid)
            self._exit_code = 0
            with suppress(ChildProcessError):  # a program that ignores SIGCHLD gets no code
                self._exit_code = self._wait()
            with suppress(OSError):
                self._jobs.close()
            for reader in self._readers:
                reader.join(1)
        return self._exit_code


def pack(job: Job) -> bytes:
    """Pickle a job for a spawned worker. Unlike with plain pickle, it may hold local functions."""
    import cloudpickle

    return cloudpickle.dumps(job)


def next_reply(replies: Replies, deadline: float) -> Reply | None:
    """Wait for a reply from any of the queue's workers. Return None if the deadline passes."""
    while True:
        with suppress(Empty):
            return replies.get(timeout=min(max(deadline - monotonic(), 0), _WAKE_SECONDS))
        if monotonic() >= deadline:
            return None


def serve() -> NoReturn:
    """Run jobs for ever. This is the main function of a spawned worker.

    Jobs and replies travel on its standard input and output. So those pipes are first moved to
    other descriptors, where nothing that a job reads or prints can disturb them.
    """
    inbox = os.dup(0)
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    jobs = _listen(inbox)

    def run(packed: bytes) -> object:
        work, seconds = pickle.loads(packed)
        if seconds is not None:  # a watchdog that needs neither signals nor the interpreter's lock
            faulthandler.dump_traceback_later(seconds, exit=True)
        try:
            return work()
        finally:
            faulthandler.cancel_dump_traceback_later()

    while True:
        _run_and_reply(outbox, lambda: run(jobs.get()))


def _fork(job: Job, inbox: int, outbox: int, log: int, parent_ends: tuple[int, int]) -> int:
    """Fork a child that runs one job and exits, and return its process id.

    The child replies on `outbox`, prints to `log`, and ends if `inbox` is closed. It closes its
    copies of `parent_ends`, the parent's ends of those pipes, or they would stay open after the
    parent.
    """
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if pid := os.fork():  # warns of NumPy's idle threads, which the child does not need
            return pid
    try:
        os.setpgid(0, 0)
        for descriptor in parent_ends:
            os.close(descriptor)
        work, seconds = job
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, seconds or 0)
        os.dup2(log, 1)
        os.dup2(log, 2)
        # The parent's streams stay referenced, so that what they hold is not written twice.
        _inherited = sys.stdout, sys.stderr
        sys.stdout = sys.stderr = os.fdopen(log, "w", buffering=1, errors="replace")
        LOG.handlers = []  # the parent logs what the child prints
        LOG.propagate = False
        _listen(inbox)
        with os.fdopen(outbox, "wb") as file:
            _run_and_reply(file, work)
    finally:
        os._exit(0)


def _listen(inbox: int) -> SimpleQueue[bytes]:
    """Return a queue of the jobs that arrive at `inbox`, and end this process when that closes.

    A closed pipe means that the parent is gone, and then nothing else would end the child.
    """
    jobs: SimpleQueue[bytes] = SimpleQueue()

    def deliver(job: bytes) -> None:
        if job:
            jobs.put(job)
        else:
            _kill_with_descendants(os.getpid())

    _in_thread(_receive, inbox, deliver)
    return jobs


def _run_and_reply(outbox: IO[bytes], work: Callable[[], object]) -> None:
    """Run `work()`, and send its result or its exception to the parent."""
    try:
        reply = pickle.dumps(work())
    except BaseException as error:
        error.add_note(f"In the worker process:\n{traceback.format_exc()}")
        try:
            reply = pickle.dumps(_Raised(error))
            pickle.loads(reply)  # some exceptions can be pickled, but not rebuilt
        except Exception:
            reply = pickle.dumps(_Raised(RuntimeError(in_one_line(error))))
    sys.stderr.flush()
    _send(outbox, reply)


def _send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _receive(descriptor: int, deliver: Callable[[bytes], object]) -> None:
    """Pass each message from a pipe to `deliver`, and then an empty one when the pipe ends."""
    with os.fdopen(descriptor, "rb") as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            deliver(pickle.load(pipe))
    deliver(b"")


def _log_lines(descriptor: int) -> None:
    """Log each line that a child prints to this pipe."""
    with os.fdopen(descriptor, errors="replace") as lines:
        for line in lines:
            LOG.debug(line.rstrip("\n"))


def _in_thread(function: Callable[..., None], *arguments: object) -> Thread:
    thread = Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _kill_with_descendants(pid: int) -> None:
    """Kill a worker and every process that it has started, such as a solver's executable."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
        return
    for kill in (os.killpg, os.kill):  # the second, should it not yet lead a group of its own
        with suppress(ProcessLookupError, PermissionError):
            kill(pid, signal.SIGKILL)
