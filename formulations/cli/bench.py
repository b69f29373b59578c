"""`jels bench`: run several solvers on the same items, and compare their times and answers."""

import argparse
import sys
from pathlib import Path

import pandas as pd

from formulations.cli import console, options
from formulations.errors import InputError
from formulations.modeling.units import format_number
from formulations.models import MODEL_NAMES
from formulations.plots import kinds
from formulations.report.terminal import table
from formulations.runtime.files import check_path, check_side_file
from formulations.runtime.journal import journal_beside, remove_journal
from formulations.solvers.catalog import find_route
from formulations.solvers.request import Settings
from formulations.studies.bench import runs as bench
from formulations.studies.bench.instances import instances
from formulations.tables.formats.files import check_output, write_table

_MAX_COUNT = 10_000  # items for each model. Their reference solves alone take about an hour


def add_bench_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "default: ipopt scip; `baseline` is a plain script around IPOPT"
    add("--solvers", nargs="+", default=["ipopt", "scip"], metavar="NAME", help=text)
    add("--models", nargs="+", default=MODEL_NAMES, metavar="MODEL", help="default: all five")
    text = "random items for each model, beside the paper's examples (default: 10)"
    add("--count", type=int, default=10, metavar="N", help=text)
    add("--seed", type=int, default=0, metavar="S", help="for the random items (default: 0)")
    add("--time-limit", type=float, default=30, metavar="S", help="seconds per run (default: 30)")
    options.add_repeatable(parser, "--solver-option", "KEY=VALUE", "pass an option to every solver")
    options.add_switch(parser, "--certify", "prove each answer, and count that in the run's time")
    options.add_output(parser, "the table of runs, one a row (default: bench.csv)")
    add("--plot", type=Path, metavar="FILE", help="the performance profile (default: beside -o)")
    options.add_switch(parser, "--json", "print the summary as JSON")
    options.add_parallel_options(parser)
    parser.set_defaults(output=Path("bench.csv"))


def run_bench(args: argparse.Namespace) -> int:
    """Write the table of runs and the performance profile, and print a summary."""
    from formulations.plots.performance_profile import is_profile, profile_figure

    for name in ("count", "seed"):
        if getattr(args, name) < 0:
            raise InputError(f"--{name} is {getattr(args, name)}. Give 0 or more.")
    if args.count > _MAX_COUNT:
        raise InputError(f"--count is {args.count:,}. Give at most {_MAX_COUNT:,}.")
    settings = Settings(
        certify=args.certify, time_limit=args.time_limit, options=options.solver_options(args)
    )
    models = [options.named_model(name) for name in _distinct_names(args.models)]
    solvers = _distinct_names(args.solvers)
    for solver in set(solvers) - {bench.BASELINE}:
        find_route(solver)  # Refuses an unknown solver before any work is done.
    check_output(args.output)
    plot = args.plot or args.output.with_suffix(".png")
    check_path(plot, kinds.SUFFIXES)
    if not args.plot:
        check_side_file(plot, is_profile, "Move it, or name the picture with --plot.")
    journal = journal_beside(args.output)

    with console.stray_output_to_stderr(), console.resumable(journal):
        items = [one for model in models for one in instances(model, args.count, args.seed)]
        runs = bench.run_bench(
            items, solvers, settings, jobs=args.jobs, scheduler=args.scheduler, journal=journal
        )
    write_table(runs, args.output)
    remove_journal(journal)
    kinds.write_figure(profile_figure(bench.performance_ratios(runs)), plot)
    summary = bench.summarise(runs, args.time_limit)
    if args.json:
        console.print_json(summary.to_dict("records"))
    else:
        _print_summary(summary)
    print(f"The runs are in {args.output}, and the profile in {plot}.", file=sys.stderr)
    return 0


def _print_summary(summary: pd.DataFrame) -> None:
    """Print one line for each model and solver, with the times in milliseconds."""
    lines = [
        [
            *counts,
            format_number(1e3 * median, 3),
            format_number(1e3 * mean, 3),
            format_number(ratio, 3),
        ]
        for *counts, median, mean, ratio in summary.iloc[:, :8].itertuples(index=False)
    ]
    headers = [*summary.columns[:5], "median ms", "shifted geometric mean ms", "median ratio"]
    print(table(lines, headers, right=range(2, 8)))
    for line in summary[summary.solved == 0].itertuples():
        print(f"\n{line.solver} solved no item of {line.model}. {line.why_none_solved}")


def _distinct_names(words: list[str]) -> list[str]:
    """Return the names in a flag's values, which spaces or commas may separate."""
    if names := [name.strip() for word in words for name in word.split(",") if name.strip()]:
        return list(dict.fromkeys(names))
    raise InputError("--solvers and --models each need at least one name.")
