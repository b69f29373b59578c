"""The logger `formulations`: notes on progress at INFO, and the solvers' logs at DEBUG."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

LOG = logging.getLogger("formulations")


@contextmanager
def log_to_stderr(level: int) -> Iterator[None]:
    """Within the block, show what is logged at `level` or above on standard error.

    A record that another handler already shows there is not shown twice.
    """
    level_before = LOG.level
    handler = logging.StreamHandler(sys.stderr)
    handler.setLevel(level)
    others = LOG.handlers + (logging.root.handlers if LOG.propagate else [])
    other_levels = [h.level for h in others if getattr(h, "stream", None) is sys.stderr]
    handler.addFilter(lambda record: all(record.levelno < other for other in other_levels))
    LOG.setLevel(min(level, LOG.getEffectiveLevel()))
    LOG.addHandler(handler)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level_before)


@contextmanager
def solver_log(verbose: bool) -> Iterator[None]:
    """If `verbose`, capture what is printed within the block, and log and show it at the end."""
    if not verbose:
        yield
        return
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            yield
    finally:
        with log_to_stderr(logging.DEBUG):
            for line in printed.getvalue().splitlines():
                LOG.debug(line)
