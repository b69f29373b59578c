"""`jels items.csv --model MODEL`: a policy for every row of a table."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.cli import BAD_INPUT, NO_OPTIMUM, options, outputs, settings
from formulations.cli.settings import TableSettings
from formulations.errors import InputError
from formulations.inputs.ranges import with_decisions
from formulations.modeling.formatting import money, number
from formulations.plots import kinds
from formulations.runtime.files import check_path
from formulations.solvers.status import Status, Stop

if TYPE_CHECKING:
    import pandas as pd

    from formulations.tables.output.results import SolvedTable
    from formulations.tables.request import TableRequest
    from formulations.tables.shared_limits.portfolio import LimitReport, SharedReport


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("tables")
    group.add_argument("-o", "--output", type=Path, metavar="FILE",
                       help="write a .csv, .tsv, .xlsx or .parquet file, or plot the total against "
                            "each sum(...) limit in a .png, .svg or .pdf")  # fmt: skip
    for flag, metavar, text in (
        ("--column", "NAME=HEADER", "the column of a parameter, by its header or as #POSITION"),
        ("--unit", "NAME=UNIT", "the unit of a parameter's column, such as defect_rate=%%"),
    ):
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=text)
    group.add_argument("--settings", type=Path, metavar="FILE.toml",
                       help="a file of these flags; those given here override it")  # fmt: skip
    group.add_argument("--sheet", metavar="NAME", help="the workbook's sheet that holds the items")
    group.add_argument("--delimiter", metavar="MARK", help="the mark between cells, or `tab`")
    group.add_argument("--decimal-comma", action="store_true",
                       help="write CSV with semicolons and decimal commas")  # fmt: skip
    options.add_parallel_options(parser)


def run(args: argparse.Namespace) -> int:
    from formulations.runtime.journal import remove_journal
    from formulations.tables.columns.advice import UnusableTableError
    from formulations.tables.solving.all_rows import solve_rows

    source, chosen = Path(args.target), settings.from_flags_and_file(args)
    journal = _journal(args.output or source)
    with options.resumable(journal):
        try:
            with options.results_only():
                frame, request = _read(args, chosen, source, journal)
                if _is_plot(args):
                    _plot(frame, request, args.output)
                    remove_journal(journal)
                    return 0
                solved = solve_rows(frame, request)
        except UnusableTableError as error:
            options.note(error.matching.readings)
            problems = [f"error: {problem}" for problem in error.problems]
            print(*problems, "", settings.to_start_from(chosen, error), sep="\n", file=sys.stderr)
            return BAD_INPUT
        print(*solved.rows.matching.readings, sep="\n", file=sys.stderr)
        is_empty = Status.LIMIT in solved.statuses and not solved.has_policies()
        if keeps_output := is_empty and args.output and args.output.exists():
            options.note([f"The run ended without policies, so {args.output} is left as it was."])
            args.output = None
        if args.json or not keeps_output:
            _write(solved, args, chosen)
        _summarise(solved)
        if solved.stop is Stop.INTERRUPT:
            raise KeyboardInterrupt
    if not solved.stop:
        remove_journal(journal)
    elif journal and journal.exists():
        options.note([f"Finished work is in {journal}. Repeat the command to resume."])
    return 0 if solved.statuses.keys() == {Status.OPTIMAL} else NO_OPTIMUM


def _read(
    args: argparse.Namespace, chosen: TableSettings, source: Path, journal: Path | None
) -> tuple[pd.DataFrame, TableRequest]:
    from formulations.tables.formats.files import TEXTS, check_output, read_table
    from formulations.tables.request import TableRequest

    request = TableRequest(
        model=with_decisions(chosen.model, chosen.decide, args.decimal),
        solver=args.solver,
        settings=options.settings_from(args),
        constraints=tuple(args.constraint),
        fix=chosen.fix,
        extensions=options.extensions_from(args),
        parameters=chosen.values,
        columns=chosen.columns,
        units=chosen.units,
        without=args.without,
        today=chosen.today,
        decimal=args.decimal,
        jobs=args.jobs,
        scheduler=args.scheduler,
        journal=journal,
    )
    is_text = args.output.suffix.lower() in TEXTS if args.output else not args.json
    if args.decimal_comma and not is_text:
        raise InputError(
            "--decimal-comma is for CSV and TSV output. Drop it, or write a .csv file."
        )
    if _is_plot(args):
        check_path(args.output, kinds.SUFFIXES)
        if args.json:
            raise InputError("A plot has no place for --json. Drop it, or write a table.")
    elif args.output:
        check_output(args.output)
        with suppress(OSError):  # one of the two is not there
            if source.samefile(args.output):
                raise InputError(f"-o {args.output} is the input file. Choose another name.")
    sheet = read_table(source, request.model, args.sheet, args.encoding, args.delimiter)
    options.warn(sheet.notes)
    if args.output and not _is_plot(args):
        check_output(args.output, sheet.frame)
    return sheet.frame, request


def _is_plot(args: argparse.Namespace) -> bool:
    return bool(args.output) and args.output.suffix.lower() in kinds.SUFFIXES


def _plot(frame: pd.DataFrame, request: TableRequest, path: Path) -> None:
    figure, solved = kinds.shared_figure(frame, request)
    print(*solved.rows.matching.readings, sep="\n", file=sys.stderr)
    options.warn([*solved.notes, *solved.warnings])
    outputs.write_figure(figure, path)


def _journal(beside: Path) -> Path | None:
    writable = os.access(beside.parent, os.W_OK)
    return beside.parent / f"{beside.name}.journal" if writable else None


def _write(solved: SolvedTable, args: argparse.Namespace, chosen: TableSettings) -> None:
    from formulations.tables.formats.delimited_writing import delimited_blocks, json_blocks
    from formulations.tables.formats.files import write_table
    from formulations.tables.output.numbers import with_decimal_commas, with_numbers

    suffix = args.output.suffix.lower() if args.output else ""
    frame, delimiter = (
        (with_decimal_commas(solved), ";") if args.decimal_comma else (solved.frame, ",")
    )
    if suffix == ".xlsx":
        from formulations.tables.output.workbook import write_results

        write_results(solved, settings.to_repeat(chosen, solved.rows.matching), args.output)
    elif suffix == ".parquet":
        write_table(with_numbers(solved, formats=False), args.output)
    elif suffix:
        write_table(frame, args.output, delimiter)
    if args.json or not suffix:
        blocks = json_blocks(solved.frame) if args.json else delimited_blocks(frame, delimiter)
        sys.stdout.flush()
        sys.stdout.buffer.writelines(blocks)
        sys.stdout.buffer.flush()


def _summarise(solved: SolvedTable) -> None:
    options.warn([*solved.notes, *solved.warnings])
    lines = [f"error: {error}" for error in solved.errors]
    if unlisted := len(solved.rows.errors) - len(solved.errors):
        lines.append(f"error: {unlisted:,} more; see the message column.")
    counts = ", ".join(f"{count:,} {status}" for status, count in solved.statuses.items())
    others = f", {len(solved.rows.others):,} no item" * bool(solved.rows.others)
    lines.append(f"{_rows(len(solved.frame))}: {counts}{others}.")
    if "saving" in solved.headers:
        saving, count = solved.total("saving")
        total = (
            f"{money(saving)} a year, over {_rows(count)}"
            if count
            else "unknown, as no row has one"
        )
        lines.append(f"Total saving against today: {total}.")
    if shared := solved.frame.attrs.get("shared"):
        lines += _shared_lines(shared, solved.rows.model.measure)
    print(*lines, sep="\n", file=sys.stderr)


def _shared_lines(shared: SharedReport, measure: str) -> Iterator[str]:
    yield f"Shared limits: {shared['status']}. {shared['message']}"
    if shared["objective"] is None:
        return
    bound = f", bound {money(shared['bound'])}" * (shared["bound"] is not None)
    yield f"  Total {measure}: {money(shared['objective'])} a year{bound}."
    for limit in shared["constraints"]:
        used, size = number(limit["used"], 8), number(limit["limit"], 8)
        yield f"  {limit['expression']}: {used} used of {size}, {_worth(limit)}."


def _worth(limit: LimitReport) -> str:
    if limit["shadow_price"] is None:
        return "no shadow price, since the search stopped early"
    if not limit["binding"]:
        return "not binding"
    basis = " on average, as the total moves in steps" * limit["shadow_price_is_average"]
    return f"shadow price {number(limit['shadow_price'], 3)} a year for one more{basis}"


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
