"""The `jels` command: finding the subcommand, running it, and turning errors into exit codes.

A subcommand NAME is a pair of functions, `add_NAME_arguments(parser)` and `run_NAME(args)`, which
returns the exit code. Only the module of the chosen subcommand is imported, and a library that
it may not need, such as pandas or matplotlib, is imported inside a function. So `jels` starts fast.
"""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from formulations.cli import console
from formulations.cli.console import COMMANDS
from formulations.errors import InputError
from formulations.runtime.files import cannot_write, refusing_to_read
from formulations.runtime.log import log_to_stderr

# Any other subcommand has a module of its own name.
_MODULE_OF = {
    **dict.fromkeys(("models", "describe", "template", "solvers"), "listings"),
    **dict.fromkeys(("compare", "plot", "report", "export"), "one_item"),
}


def start() -> int:
    """Run `jels` as a process, with the arguments in `sys.argv`, and return the exit code."""
    # Searching the imported libraries for garbage, at start and at exit, takes longer than a solve.
    gc.set_threshold(200_000)
    exit_code = main(sys.argv[1:])
    gc.freeze()
    return exit_code


def main(arguments: Sequence[str]) -> int:
    """Run the subcommand that the first argument names, or else solve, and return the exit code."""
    words = list(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        # A user's text may hold characters that the console's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    name = words.pop(0) if words and words[0] in COMMANDS else "solve"
    try:
        module = import_module(f"{__name__}.{_MODULE_OF.get(name, name)}")
        parser = _parser(name)
        getattr(module, f"add_{name}_arguments")(parser)
        args = parser.parse_args(words)
        outputs = [path for flag in ("output", "plot") if (path := getattr(args, flag, None))]
        console.protect_inputs(args, outputs)
        runs_code = any(word.endswith(".py") for word in words)
        with log_to_stderr(logging.INFO), refusing_to_read(outputs if runs_code else ()):
            exit_code = getattr(module, f"run_{name}")(args)
        sys.stdout.flush()
    except InputError as error:
        console.errors(error.problems)
        return console.BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return console.INTERRUPTED
    except OSError as error:
        # Python flushes standard output again at exit, which would fail a second time.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return console.PIPE_CLOSED
        console.errors([cannot_write(error.filename or "the output", error)])
        return console.BAD_INPUT
    return exit_code


def _parser(name: str) -> argparse.ArgumentParser:
    """Return a parser for the subcommand, with its help text and as yet no arguments."""
    # An abbreviated flag would stop working when a later release adds one that starts the same.
    if name in COMMANDS:
        purpose = COMMANDS[name]
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return argparse.ArgumentParser(f"jels {name}", description=description, allow_abbrev=False)
    commands = "\n".join(f"  jels {word:<10}{purpose}" for word, purpose in COMMANDS.items())
    return argparse.ArgumentParser(
        "jels",
        usage="jels [MODEL | ITEM.toml | ITEMS.csv] [options]\n       jels COMMAND [options]",
        description="Find the best vendor-buyer inventory policy. Without a model or a file,\n"
        "solve the examples of all five papers.",
        epilog=f"commands:\n{commands}\n\nexit codes: 0 done, 1 validate found a figure that it "
        "cannot explain,\n2 bad input, 3 no optimum was found, 130 interrupted",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
