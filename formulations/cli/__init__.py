"""The `jels` command. Each command is a module here, with `add_arguments` and `run`."""

import argparse
import gc
import logging
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module

from formulations.errors import InputError
from formulations.runtime.log import shown

COMMANDS = {
    "models": "list the models",
    "describe": "show a model's parameters, decisions, cases and equations",
    "template": "write an item file, or a sheet, to fill in",
    "solvers": "list the solvers, and how to install them",
    "compare": "compare the optimum with no investment and with no cooperation",
    "sweep": "solve an item over a range of one or two parameters",
    "plot": "draw an item's objective, stock or cost terms",
    "report": "write one page on an item, for yourself or the other party",
    "validate": "check every figure that the papers print",
    "bench": "benchmark solvers against each other",
    "export": "write an item as .nl, .gms or .bar",
}
BAD_INPUT = 2
NO_OPTIMUM = 3
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def start() -> int:
    """The entry point of a process."""
    # Searching the imported libraries for garbage, at start and at exit, takes longer than a solve.
    gc.set_threshold(200_000)
    status = main(sys.argv[1:])
    gc.freeze()
    return status


_UNDECLARED = (
    "What --extend adds cannot be set, fixed or varied. For that, declare it in fm.variant."
)


def main(arguments: Sequence[str]) -> int:
    words = list(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's text, on a narrow console
    args = None
    try:
        name = words.pop(0) if words and words[0] in COMMANDS else "solve"
        command = import_module(f"{__name__}.{name}")
        parser = _parser(name)
        command.add_arguments(parser)
        with shown(logging.INFO):
            status = command.run(args := parser.parse_args(words))
        sys.stdout.flush()
    except InputError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        if getattr(args, "extend", None) and re.search("Unknown (parameter|decision)", str(error)):
            print(f"note: {_UNDECLARED}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit would flush again
        return _PIPE_CLOSED
    return status


def _parser(name: str) -> argparse.ArgumentParser:
    # An abbreviated flag would stop working when a later release adds one that starts the same.
    if name in COMMANDS:
        description = COMMANDS[name][0].upper() + COMMANDS[name][1:] + "."
        return argparse.ArgumentParser(f"jels {name}", description=description, allow_abbrev=False)
    commands = "\n".join(f"  jels {command:<10}{text}" for command, text in COMMANDS.items())
    return argparse.ArgumentParser(
        "jels",
        usage="jels [MODEL | ITEM.toml | ITEMS.csv] [options]\n       jels COMMAND [options]",
        description="Find the best vendor-buyer inventory policy. Without a model or a file,\n"
        "solve the examples of all five papers.",
        epilog=f"commands:\n{commands}\n\nexit codes: 0 done, 1 an unexplained figure, "
        "2 bad input, 3 no optimum",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
