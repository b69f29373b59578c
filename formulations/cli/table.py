"""`jels items.csv --model MODEL`: a policy for every row of a table."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.cli import options
from formulations.errors import InputError, shorten

if TYPE_CHECKING:
    from formulations.studies.table import SolvedTable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("tables")
    group.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write a .csv, .tsv or .xlsx file"
    )
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="NAME=HEADER",
        help="the column of a parameter, by its header or as #POSITION (repeatable)",
    )
    group.add_argument("--sheet", metavar="NAME", help="the workbook's sheet that holds the items")
    group.add_argument("--delimiter", metavar="MARK", help="the mark between cells, or `tab`")
    options.add_parallel_options(parser)


def run(args: argparse.Namespace) -> int:
    from formulations.io.table_reading import read_table
    from formulations.io.tables import check_output
    from formulations.studies.parallel import remove_journal
    from formulations.studies.table import TableRequest, solve_rows

    source, model = Path(args.target), options.model_from(args)
    request = TableRequest(
        model,
        args.solver,
        options.settings_from(args),
        tuple(args.constraint),
        options.assignments(args.fix),
        tuple(options.extensions_from(args)),
        options.assignments(args.set),
        _chosen_columns(args.column),
        args.decimal,
        args.jobs,
        args.scheduler,
        _journal(args.output or source),
    )
    if args.output:
        check_output(args.output)
        if os.path.exists(args.output) and os.path.exists(source) and source.samefile(args.output):  # noqa: PTH110
            raise InputError(f"-o {args.output} would overwrite the input. Choose another name.")
    sheet = read_table(source, model, args.sheet, args.encoding, args.delimiter)
    _say("warning", sheet.notes)
    if args.output:
        check_output(args.output, sheet.frame)
    try:
        solved = solve_rows(sheet.frame, request)
    except KeyboardInterrupt:
        if request.journal and request.journal.exists():
            _say("note", [f"Finished rows are in {request.journal}. Repeat the command to resume."])
        raise
    _write(solved, args.output, args.json)
    remove_journal(request.journal)
    _summarise(solved)
    return 0 if solved.statuses.keys() == {"optimal"} else 3


def _chosen_columns(entries: list[str]) -> dict[str, object]:
    chosen: dict[str, object] = {}
    for entry in entries:
        name, equals, header = entry.partition("=")
        if not equals or name in chosen:
            raise InputError(f"--column {shorten(entry)}: write NAME=HEADER, once for each name.")
        chosen[name] = header
    return chosen


def _journal(beside: Path) -> Path | None:
    writable = os.access(beside.parent, os.W_OK)
    return beside.parent / f"{beside.name}.journal" if writable else None


def _write(solved: SolvedTable, output: Path | None, as_json: bool) -> None:
    from formulations.io.delimited_writing import delimited_blocks, json_blocks
    from formulations.io.tables import write_table
    from formulations.studies.table_cells import with_plain_numbers

    if output and output.suffix.lower() == ".xlsx":
        write_table(with_plain_numbers(solved.frame, solved.number_columns), output)
    elif output:
        write_table(solved.frame, output)
    if as_json or not output:
        sys.stdout.flush()
        sys.stdout.buffer.writelines((json_blocks if as_json else delimited_blocks)(solved.frame))
        sys.stdout.buffer.flush()


def _summarise(solved: SolvedTable) -> None:
    _say("warning", [*solved.notes, *solved.warnings])
    _say("error", solved.errors)
    if unlisted := solved.statuses.get("error", 0) - len(solved.errors):
        _say("error", [f"{unlisted:,} more: see the message column."])
    counts = ", ".join(f"{count:,} {status}" for status, count in solved.statuses.items())
    rows = len(solved.frame)
    print(f"{rows:,} row{'s' * (rows != 1)}: {counts}.", file=sys.stderr)


def _say(kind: str, lines: list[str]) -> None:
    for line in lines:
        print(f"{kind}: {line}", file=sys.stderr)
