"""What all subcommands tell the terminal: their names, the exit codes, and messages.

Results go to standard output. Errors, warnings and notes go to standard error.
"""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout, suppress
from itertools import product
from pathlib import Path

from formulations.errors import InputError

COMMANDS = {
    "models": "list the models",
    "describe": "show a model's parameters, decisions, cases and equations",
    "template": "write an item file, or a sheet, to fill in",
    "solvers": "list the solvers, and how to install them",
    "compare": "show what investing and cooperating each gain a year",
    "sweep": "solve an item over a range of one or two parameters",
    "plot": "draw an item's objective, stock or cost terms",
    "report": "write one page on an item, for yourself or the other party",
    "validate": "check every figure that the papers print",
    "bench": "benchmark solvers against each other",
    "export": "write an item as .nl, .gms or .bar, for other solvers",
}
UNEXPLAINED_FIGURE = 1
BAD_INPUT = 2
NO_OPTIMUM = 3
INTERRUPTED = 130
PIPE_CLOSED = 141


def exit_code(*statuses: str) -> int:
    """Return 0 if there are results and all of them are optimal, and else NO_OPTIMUM."""
    return 0 if set(statuses) == {"optimal"} else NO_OPTIMUM


def errors(problems: Iterable[str]) -> None:
    """Print each problem on a line that starts with `error:`."""
    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    """Print each distinct warning on a line that starts with `warning:`."""
    for warning in dict.fromkeys(warnings):
        print(f"warning: {warning}", file=sys.stderr)


def note(notes: Iterable[str]) -> None:
    """Print each distinct note on a line that starts with `note:`."""
    for text in dict.fromkeys(notes):
        print(f"note: {text}", file=sys.stderr)


def print_json(content: object) -> None:
    """Print a result as strict JSON, which has no NaN or infinity."""
    print(json.dumps(content, indent=2, allow_nan=False))


def stray_output_to_stderr() -> AbstractContextManager[object]:
    """Send whatever a solver or a user's code prints to standard error, away from the results."""
    return redirect_stdout(sys.stderr)


def protect_inputs(args: argparse.Namespace, outputs: Iterable[Path]) -> None:
    """Raise InputError if an output is, under any name, a file that the command reads."""
    inputs = [getattr(args, flag, None) for flag in ("target", "model", "settings")]
    inputs += [*getattr(args, "extend", ()), *getattr(args, "models", ())]
    for output, source in product(outputs, filter(None, inputs)):
        with suppress(OSError):  # either may not exist
            if output.samefile(source):
                raise InputError(f"{output} is the input file, and would be lost. Change -o.")


def offer_to_resume(journal: Path | None) -> None:
    """Tell the user how to resume a stopped run, if it has left a journal of finished work."""
    if journal and journal.exists():
        note([f"Finished work is in {journal}. Repeat the command to resume."])


@contextmanager
def resumable(journal: Path | None) -> Iterator[None]:
    """Run a block of work, and offer to resume it if Ctrl-C stops it."""
    try:
        yield
    except KeyboardInterrupt:
        offer_to_resume(journal)
        raise
