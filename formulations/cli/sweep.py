"""`jels sweep ITEM`, with `--vary NAME=VALUES`, `--each NAMES` or `--all`."""

import argparse
import sys
from pathlib import Path

from formulations.cli import console, options
from formulations.errors import InputError
from formulations.plots import kinds
from formulations.runtime.files import check_path


def add_sweep_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument(
        "--vary",
        action="append",
        metavar="NAME=VALUES",
        help="a range START:STOP:POINTS, a list such as 800,1000,1200, or signed changes such as "
        "-20%%,+20%%; give it twice for a grid",
    )
    options.add_switch(what, "--all", "move each parameter down and up, and rank their effects")
    text = "move these parameters one at a time, by each change, and give the whole policy"
    what.add_argument("--each", action="append", metavar="NAME,NAME", help=text)
    text = "how far --all moves each parameter (default: 10%%), or for --each a list: =-20%%,+20%%"
    parser.add_argument("--change", metavar="PERCENT", help=text)
    options.add_output(parser, "write the table as .csv, .tsv, .xlsx or .tex")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw it as .png, .svg or .pdf")
    options.add_switch(parser, "--json", "print the rows as JSON")
    options.add_jobs(parser)
    options.add_item_options(parser)
    options.add_solver_options(parser)


def run_sweep(args: argparse.Namespace) -> int:
    """Solve the item at each point of the sweep, and print, write or plot the table."""
    if args.change is not None and args.vary:
        raise InputError("--change is for --all and --each. With --vary, write NAME=-10%,+10%.")
    if args.each and args.plot:
        raise InputError("--each has no plot. Use --vary for one parameter, or --all to rank them.")
    for path, suffixes in ((args.output, options.STUDY_SUFFIXES), (args.plot, kinds.SUFFIXES)):
        if path:
            check_path(path, suffixes)
    with console.stray_output_to_stderr():
        item = options.item_from(args)
        settings = options.settings_from(args)
        from formulations.studies.sweep.points import (
            all_optimal,
            rank_parameters,
            sweep_each,
            sweep_item,
        )

        change = "10%" if args.change is None else args.change
        if args.all:
            frame = rank_parameters(item, settings, change, args.decimal, args.jobs)
        elif args.each:
            words = ",".join(args.each).split(",")
            frame = sweep_each(item, settings, words, change, args.decimal, args.jobs)
        else:
            vary = options.assignments(args.vary)
            frame = sweep_item(item, settings, vary, args.decimal, args.jobs)

    from formulations.report.sweep_table import as_text, write_study
    from formulations.tables.formats.delimited_writing import json_blocks

    if args.output:
        console.warn(write_study(frame, args.output))
    if args.json:
        print(b"".join(json_blocks(frame)).decode(), end="")
    elif not args.output:
        print(as_text(frame))
    if args.plot:
        kinds.write_figure(kinds.sweep_table_figure(frame), args.plot)
    console.warn(frame.attrs["notes"])
    if all_optimal(frame):
        return 0
    if args.output:
        print(f"Some points have no optimum. {args.output} gives their status.", file=sys.stderr)
    return console.NO_OPTIMUM
