"""Turn a solver's crash or hang into a status, so that the user never sees a traceback."""

from collections.abc import Callable
from functools import partial

from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode

from formulations.errors import InputError, in_one_line
from formulations.runtime.isolation import Overdue, run_isolated
from formulations.runtime.workers import Died
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.status import Status

GRACE_SECONDS = 2.0  # past its time limit, in which a solver may still hand in its best policy

Search = Callable[[], SearchResult]


def catch_failure(search: Search) -> SearchResult:
    """Run a search. Any exception but InputError becomes a result with the status `error`."""
    try:
        return search()
    except Exception as error:
        return failure_result(error)


def failure_result(error: Exception) -> SearchResult:
    """Return the result of a search that has raised an exception. An InputError is raised again."""
    if isinstance(error, InputError):
        raise error
    return SearchResult(Status.ERROR, f"The solver failed with {in_one_line(error)}")


def search_in_child(search: Search, deadline: float, verbose: bool) -> SearchResult:
    """Run a search in a child process, which is killed soon after the deadline.

    A child that is killed gives the status `limit`, and one that crashes gives `error`.
    """

    def wait_for_child() -> SearchResult:
        try:
            return run_isolated(partial(_run_uncaptured, search), deadline + GRACE_SECONDS, verbose)
        except Overdue:
            message = "The solver did not answer within the time limit and was stopped."
            return SearchResult(Status.LIMIT, message)
        except Died as how:
            message = f"The solver's process ended without an answer ({how})."
            return SearchResult(Status.ERROR, message)

    return catch_failure(wait_for_child)


def _run_uncaptured(search: Search) -> SearchResult:
    """Run a search without letting Pyomo capture the solver's log.

    Pyomo would pipe the log to a Python thread, which cannot run while a solver holds the
    interpreter's lock. Once that pipe is full, the solver hangs.
    """
    before = tee.OVERRIDE_CAPTURE_OUTPUT
    tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE_FD_CAPTURE
    try:
        return catch_failure(search)
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = before
