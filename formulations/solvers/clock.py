"""The time of a solve: how it is shared out, and what a terminal shows while it passes.

A deadline is a time of `time.monotonic`.
"""

import math
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from formulations.modeling.units import format_number

_QUIET_SECONDS = 3.0  # a solve that ends sooner shows no progress
_REFRESH_SECONDS = 0.5


class OutOfTime(Exception):
    """The time limit has passed."""


def share_of_time(deadline: float, fraction: float) -> float:
    """Return the deadline of a step that may take this fraction of the time that is left."""
    now = time.monotonic()
    return min(deadline, now + fraction * (deadline - now))


def turn_of(deadline: float, jobs_left: int) -> float:
    """Return the deadline of the next of some jobs that share the time that is left.

    Most jobs end early, so each may take nearly twice an equal share. The last may take it all.
    """
    return share_of_time(deadline, 2 / (jobs_left + 1))


@dataclass
class Progress:
    """How far the searches of one problem have come. They update it as they go."""

    objective: float = math.nan  # of the incumbent. It is not finite while there is none
    bound: float = math.nan  # proven, and likewise
    sign: int = 1  # -1 if the two are the negatives of a profit


@contextmanager
def showing_progress(parts: Sequence[Progress], deadline: float, is_quiet: bool) -> Iterator[None]:
    """Show the incumbent, the bound and the time, if standard error is a terminal.

    The figures are sums over the independent `parts` of a model. The line appears after a few
    seconds, and is erased at the end. A thread writes it, so that it goes on while a solver runs.
    """
    terminal = sys.stderr
    if is_quiet or not (terminal and terminal.isatty()):
        yield
        return
    started, is_done = time.monotonic(), threading.Event()
    of_limit = f" of {deadline - started:.0f}" if deadline < math.inf else ""

    def show() -> None:
        line = ""
        while not is_done.wait(_REFRESH_SECONDS if line else _QUIET_SECONDS):
            line = (
                f"Solving: best {_figure(sum(part.sign * part.objective for part in parts))}, "
                f"bound {_figure(sum(part.sign * part.bound for part in parts))}, "
                f"{time.monotonic() - started:.0f} s{of_limit}"
            ).ljust(len(line))
            print(f"\r{line}", end="", file=terminal, flush=True)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=terminal, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()


def _figure(value: float) -> str:
    return format_number(value, 9) if math.isfinite(value) else "none yet"
