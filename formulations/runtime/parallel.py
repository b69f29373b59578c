"""Running many independent tasks: in this process, on several cores, or on a Dask cluster."""

import math
import threading
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar, cast

from formulations import __version__
from formulations.errors import InputError, in_one_line, shorten
from formulations.runtime.interrupts import watch_for_interrupt
from formulations.runtime.journal import TaskResult, finished_tasks, journal_appender
from formulations.runtime.log import LOG
from formulations.runtime.workers import Died, Job, Replies, Worker, next_reply, pack

T = TypeVar("T")
_Finished = Generator[tuple[str, TaskResult], None, None]  # keys and results, as the tasks finish

_CONNECT_SECONDS = 5
_WORKER_WAIT_SECONDS = 60
_POLL_SECONDS = 0.2
_MAX_DASK_TASKS = 10_000  # more work than this goes in batches, to spare the scheduler
# The workers already use every core, so the linear algebra in each gets one thread.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ONE_AT_A_TIME = threading.Lock()


def run_tasks(
    function: Callable[[T], TaskResult],
    tasks: Mapping[str, T],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    journal: Path | None = None,
    progress: str | None = None,
    announce_resume: bool = True,
    still_holds: Callable[[T, TaskResult], bool] = lambda task, result: True,
    on_result: Callable[[str, TaskResult], None] | None = None,
) -> dict[str, TaskResult]:
    """Return `function(task)` for every task, under the task's key and in the order of `tasks`.

    The tasks run on the Dask cluster at `scheduler` if one is given, and else in `jobs` processes.

    Each result is appended to `journal` as it arrives, and a key found there is not run again. So a
    key must stand for everything that its result depends on, or else `still_holds` must check the
    rest. The caller deletes the journal.

    `progress` labels a progress bar, which only a terminal shows. With a label and
    `announce_resume`, the number of results found in the journal is logged. A run's later calls
    turn that off, since they would also find the run's own results there.

    Results that are too large to keep go to `on_result` as they arrive, and are not returned.
    """
    from tqdm import tqdm

    check_jobs(jobs)
    results: dict[str, TaskResult] = {
        key: result
        for key, result in finished_tasks(journal).items()
        if key in tasks and still_holds(tasks[key], result)
    }
    if results and progress and announce_resume:
        LOG.info(f"Resuming: {len(results):,} of {len(tasks):,} are in {journal}.")
    keys = [key for key in tasks if key not in results]
    if scheduler is not None:
        finished = _on_cluster(function, tasks, keys, scheduler)
    elif jobs > 1 and len(keys) > 1:
        finished = _on_cores(function, tasks, keys, min(jobs, len(keys)))
    else:
        finished = ((key, function(tasks[key])) for key in keys)
    hidden = None if progress else True  # with None, tqdm shows the bar only on a terminal
    with (
        journal_appender(journal) as append_to_journal,
        watch_for_interrupt() as interrupted,
        tqdm(desc=progress, total=len(tasks), initial=len(results), disable=hidden) as bar,
        closing(finished),
    ):
        for key, result in finished:
            if interrupted.is_set():  # a solver swallowed it, so this result may be cut short
                raise KeyboardInterrupt
            append_to_journal(key, result)
            (on_result or results.__setitem__)(key, result)
            bar.update()
    return {key: results[key] for key in tasks if key in results}


def check_jobs(jobs: object) -> None:
    """Raise InputError unless `jobs` is a usable number of processes."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs is {shorten(jobs)}. Give a whole number of processes, 1 or more.")


def _packed(work: Callable[[], object], flag: str) -> bytes:
    """Pickle work for another process. If that fails, the error says to leave out `flag`."""
    try:
        return pack(Job(work))
    except Exception as error:
        raise InputError(
            f"The work cannot be sent to another process: {in_one_line(error)}. "
            f"Run it without {flag}."
        ) from None


def _on_cores(
    function: Callable[[T], TaskResult], tasks: Mapping[str, T], keys: list[str], jobs: int
) -> _Finished:
    """Run the tasks with these `keys` in `jobs` worker processes, one task each at a time."""
    replies: Replies = SimpleQueue()
    waiting = iter(keys)
    running: dict[Worker, str] = {}

    def give_next_task(worker: Worker) -> None:
        if (key := next(waiting, None)) is None:
            return
        running[worker] = key
        worker.send(_packed(partial(function, tasks[key]), "--jobs"))

    with ExitStack() as stack:
        workers = []
        for _ in range(jobs):
            workers.append(Worker(replies, "shown", environment=_ONE_THREAD))
            stack.callback(workers[-1].stop)
        for worker in workers:
            give_next_task(worker)
        while running and (reply := next_reply(replies, math.inf)):
            worker = reply.worker
            if worker not in running:
                continue  # it has ended with nothing left to do
            key = running.pop(worker)
            try:
                result = cast(TaskResult, worker.result(reply.message))
            except Died as how:
                raise InputError(
                    f"A worker process failed ({how}). If memory ran out, run it again with "
                    "fewer --jobs."
                ) from None
            give_next_task(worker)
            yield key, result


def _run_batch(
    function: Callable[[T], TaskResult], batch: list[tuple[str, T]]
) -> list[tuple[str, TaskResult]]:
    """Run some tasks on a Dask worker, and return each one's key and result."""
    with _ONE_AT_A_TIME:  # a Dask worker may have several threads, and the solvers allow only one
        return [(key, function(task)) for key, task in batch]


def _version_guard() -> Callable[[bytes], object]:
    """Return a function that runs a packed job, if its process has this version of jels.

    It raises ImportError otherwise. A local function is pickled whole, so it runs without jels.
    """
    wanted = __version__

    def run(packed: bytes) -> object:
        import pickle

        try:
            from formulations import __version__ as found
        except ImportError:
            raise ImportError("jels is not installed there") from None
        if found != wanted:
            raise ImportError(f"it has jels {found}")
        return pickle.loads(packed).work()

    return run


def _on_cluster(
    function: Callable[[T], TaskResult], tasks: Mapping[str, T], keys: list[str], scheduler: str
) -> _Finished:
    """Run the tasks with these `keys` on a Dask cluster. Its failures become InputErrors."""
    if not keys:
        return
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it: pip install 'jels[dask]'") from None
    try:
        if not scheduler.strip():  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach the Dask scheduler {shorten(scheduler)}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    with client:
        size = 1 + len(keys) // _MAX_DASK_TASKS
        batches = ([(k, tasks[k]) for k in keys[i : i + size]] for i in range(0, len(keys), size))
        name = f"The Dask scheduler {shorten(scheduler)}"
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            jobs = (_packed(partial(_run_batch, function, b), "--scheduler") for b in batches)
            work = (partial(_version_guard(), job) for job in jobs)
            futures = as_completed([client.submit(w, pure=False) for w in work], loop=client.loop)
            while not futures.is_empty():
                if futures.has_ready():
                    yield from next(futures).result()
                    continue
                time.sleep(_POLL_SECONDS)
                if not futures.has_ready():  # without workers, Dask would wait for ever
                    client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"{name} has no workers. Start some with "
                "`dask worker ADDRESS --nworkers auto --nthreads 1`, and repeat the command."
            ) from None
        except ImportError as error:
            raise InputError(
                f"A Dask worker cannot do this work: {error}. Give every worker jels "
                f"{__version__}, and any module that your model imports. Then restart them."
            ) from None
        except KilledWorker as error:
            raise InputError(
                f"A Dask worker died each time that it ran one task, last at "
                f"{error.last_worker.address}. Its log says why, such as a lack of memory. "
                "Then repeat the command."
            ) from None
        except (CancelledError, OSError) as error:
            raise InputError(
                f"{name} was lost ({in_one_line(error)}). Start it again, and repeat the command."
            ) from None
