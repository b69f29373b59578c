"""`jels sweep ITEM --vary NAME=VALUES` and `jels sweep ITEM --all`."""

import argparse
import sys
from pathlib import Path

from formulations.cli import NO_OPTIMUM, options, outputs
from formulations.errors import InputError
from formulations.plots import kinds
from formulations.runtime.files import check_path, write_text

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".tex")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument(
        "--vary", action="append", metavar="NAME=VALUES",
        help="a range START:STOP:POINTS, a list such as 800,1000,1200, or signed changes such as "
        "-20%%,+20%%; give it twice for a grid",
    )  # fmt: skip
    what.add_argument("--all", action="store_true", help="rank every parameter by its effect")
    parser.add_argument("--change", metavar="PERCENT", help="how far --all moves each (10%%)")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE",
                        help="write the table as .csv, .tsv, .xlsx or .tex")  # fmt: skip
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw it as .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="processes (default: 1)")
    options.add_item_options(parser)
    options.add_solver_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.change is not None and not args.all:
        raise InputError("--change is for --all. With --vary, write NAME=-10%,+10%.")
    for path, suffixes in ((args.output, _TABLE_SUFFIXES), (args.plot, kinds.SUFFIXES)):
        if path:
            check_path(path, suffixes)
    with options.results_only():
        item, settings = options.item_from(args), options.settings_from(args)
        from formulations.studies.sweep.points import all_optimal, rank_parameters, sweep_item

        if args.all:
            change = "10%" if args.change is None else args.change
            frame = rank_parameters(item, settings, change, args.decimal, args.jobs)
        else:
            vary = options.assignments(args.vary)
            frame = sweep_item(item, settings, vary, args.decimal, args.jobs)

    from formulations.report.sweep_table import as_latex, as_text
    from formulations.tables.formats.delimited_writing import json_blocks
    from formulations.tables.formats.files import write_table

    if args.output and args.output.suffix.lower() == ".tex":
        write_text(as_latex(frame), args.output)
    elif args.output:
        write_table(frame, args.output)
    if args.json:
        print(b"".join(json_blocks(frame)).decode(), end="")
    elif not args.output:
        print(as_text(frame))
    if args.plot:
        outputs.write_figure(kinds.table_figure(frame), args.plot)
    options.warn(frame.attrs["notes"])
    if all_optimal(frame):
        return 0
    if args.output:
        print(f"Some points have no optimum. {args.output} gives their status.", file=sys.stderr)
    return NO_OPTIMUM
