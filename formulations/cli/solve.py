"""The default command: `jels`, `jels MODEL`, `jels item.toml` and `jels items.csv`."""

import argparse
from pathlib import Path

from formulations import __version__
from formulations.cli import console, options, table
from formulations.errors import InputError
from formulations.inputs.examples import example, examples
from formulations.models import MODEL_NAMES, get_model
from formulations.solvers.request import Item

# Flags that only some kinds of ITEM can honour. With any other they are refused, not ignored.
_TABLE_FLAGS = """output column unit convert accept settings sheet delimiter decimal-comma scheduler
    group common common-cost"""
_SINGLE_ITEM_FLAGS = "example by-n hessian"
_FLAGS_THAT_NEED_A_MODEL = "example set fix constraint extend by-n hessian without today decide"


def add_solve_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_item_options(parser, optional=True)
    options.add_switch(parser, "--by-n", "also show the best policy for each number of shipments")
    options.add_switch(parser, "--hessian", "also show the Hessian, and its eigenvalues")
    options.add_today(parser)
    options.add_switch(parser, "--json", "print the result as JSON")
    parser.add_argument("--version", action="version", version=f"jels {__version__}")
    options.add_solver_options(parser)
    table.add_table_arguments(parser)


def run_solve(args: argparse.Namespace) -> int:
    """Solve a table, one item or, if nothing is named, all the papers' examples."""
    args.target = args.target or args.model
    if args.target and Path(args.target).suffix.lower() in options.TABLE_SUFFIXES:
        _refuse(args, _SINGLE_ITEM_FLAGS, "is for one item, not for a table. Drop it.")
        return table.run_table(args)
    _refuse(args, _TABLE_FLAGS, "is for a table. To keep one item's result, use --json > FILE.")
    if args.target is None:
        _refuse(args, _FLAGS_THAT_NEED_A_MODEL, "needs a model or a file, as in `jels MODEL`.")
        return _solve_examples(args)
    return _solve_one_item(args)


def _solve_one_item(args: argparse.Namespace) -> int:
    with console.stray_output_to_stderr():
        item = options.item_from(args)
        settings = options.settings_from(args)
        # Imported only now, so that bad input is reported without waiting for the solvers to load.
        from formulations.solvers.solve import solve_item

        solution = solve_item(item, settings)
    if args.json:
        console.print_json(solution.to_dict())
    else:
        from formulations.report.terminal import summary

        print(summary(solution, item.model))
    console.warn(solution.warnings)
    return console.exit_code(solution.status)


def _solve_examples(args: argparse.Namespace) -> int:
    """Solve every example of the five papers, and print one line for each."""
    from formulations.report.terminal import overview
    from formulations.solvers.solve import solve_item

    settings = options.settings_from(args)
    with console.stray_output_to_stderr():
        labelled = [
            (printed.label, solve_item(Item(model, example(model, printed.label)), settings))
            for model in map(get_model, MODEL_NAMES)
            for printed in examples(model)
        ]
    solutions = [solution for _, solution in labelled]
    if args.json:
        console.print_json([solution.to_dict() for solution in solutions])
    else:
        print(overview(labelled))
    if warned := " and ".join(dict.fromkeys(s.model for s in solutions if s.warnings)):
        console.warn([f"The examples of {warned} have warnings. Run `jels MODEL` to read them."])
    return console.exit_code(*(solution.status for solution in solutions))


def _refuse(args: argparse.Namespace, flags: str, reason: str) -> None:
    """Raise an InputError for each of these flags, separated by spaces, that the user gave."""
    if given := [flag for flag in flags.split() if getattr(args, flag.replace("-", "_"))]:
        raise InputError(*(f"--{flag} {reason}" for flag in given))
