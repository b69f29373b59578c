"""`jels items.csv --model MODEL`: read a table, solve every row, and write the results."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.cli import console, options, settings_file
from formulations.cli.settings_file import TableOptions
from formulations.errors import InputError
from formulations.inputs.items import with_decisions
from formulations.inputs.user_code import load_extension
from formulations.modeling.units import format_count, format_money, format_number
from formulations.plots import kinds
from formulations.runtime.files import check_path
from formulations.solvers.status import Status, Stop

if TYPE_CHECKING:
    import pandas as pd

    from formulations.modeling.declaration import Formulation
    from formulations.shared_limits.shared_problem import LimitReport, SharedReport
    from formulations.tables.formats.layout import LoadedTable
    from formulations.tables.output.results import SolvedTable
    from formulations.tables.request import TableRequest

# The statuses whose own names say little after a count, as in "3 limit".
_STATUS_WORDS = {"error": "with an error", "limit": "stopped at a limit"}


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("tables")
    options.add_output(
        group,
        "write the results as .csv, .tsv, .xlsx or .parquet, or plot the total against each "
        "sum(...) limit as .png, .svg or .pdf",
    )
    text = "the column that holds a parameter, by its header or as #POSITION"
    options.add_repeatable(group, "--column", "NAME=HEADER", text)
    text = "the unit of a column that a parameter, formula or constraint uses: defect_rate=%%"
    options.add_repeatable(group, "--unit", "NAME=UNIT", text)
    text = "the size of a unit of goods in the demand's, or a currency's worth: case=case_pack"
    options.add_repeatable(group, "--convert", "UNIT=FORMULA", text)
    text = "say that something is right as it stands, in the words that an error offers"
    options.add_repeatable(group, "--accept", "STATEMENT", text)
    text = "read flags from this file; those on the command line override it"
    group.add_argument("--settings", type=Path, metavar="FILE.toml", help=text)
    group.add_argument("--sheet", metavar="NAME", help="the workbook's sheet that holds the items")
    group.add_argument("--delimiter", metavar="MARK", help="the mark between cells, or `tab`")
    options.add_switch(group, "--decimal-comma", "write CSV with semicolons and decimal commas")
    options.add_parallel_options(parser)


def run_table(args: argparse.Namespace) -> int:
    """Solve the table that ITEM names. A stopped run keeps its journal, from which it resumes."""
    from formulations.runtime.journal import journal_beside, remove_journal
    from formulations.table_api import solve_rows
    from formulations.tables.columns.advice import UnusableTableError

    source = Path(args.target)
    chosen = settings_file.merge_with_flags(args)
    journal = journal_beside(args.output or source)
    with console.resumable(journal):
        try:
            with console.stray_output_to_stderr():
                request = _request(args, chosen, journal)
                _check_output_flags(args)
                file = _read_input(args, source, request.model)
                request, frame = replace(request, file=file), file.frame
                if _wants_plot(args):
                    _plot_limits(frame, request, args.output)
                    remove_journal(journal)
                    return 0
                solved = solve_rows(frame, request)
        except UnusableTableError as error:
            console.note(error.matching.working)
            console.errors(error.problems)
            print("\n" + settings_file.to_start_from(chosen, error), file=sys.stderr)
            return console.BAD_INPUT
        print(*solved.rows.matching.working, sep="\n", file=sys.stderr)
        is_empty = Status.LIMIT in solved.statuses and not solved.has_policies()
        keeps_old_output = is_empty and args.output and args.output.exists()
        if keeps_old_output:
            console.note([f"The run ended without policies, so {args.output} is left as it was."])
            args.output = None
        if args.json or not keeps_old_output:
            _write_output(solved, args, chosen)
        console.warn(solved.all_warnings)
        console.errors(solved.errors)
        print(*_summary_lines(solved), sep="\n", file=sys.stderr)
        if solved.stop is Stop.INTERRUPT:
            raise KeyboardInterrupt
    if solved.stop:
        console.offer_to_resume(journal)
    else:
        remove_journal(journal)
    return console.exit_code(*solved.statuses)


def _request(args: argparse.Namespace, chosen: TableOptions, journal: Path | None) -> TableRequest:
    from formulations.tables.request import TableRequest

    options.note_undeclared_names(args, chosen.model)
    return TableRequest(
        model=with_decisions(chosen.model, chosen.decide, args.decimal),
        solver=args.solver,
        settings=options.settings_from(args),
        constraints=tuple(args.constraint),
        fix=chosen.fix,
        extensions=tuple(map(load_extension, args.extend)),
        parameters=chosen.values,
        columns=chosen.columns,
        units=chosen.units,
        without=args.without,
        today=chosen.today,
        decimal=args.decimal,
        jobs=args.jobs,
        scheduler=args.scheduler,
        journal=journal,
        convert=chosen.convert,
        accept=tuple(args.accept),
    )


def _check_output_flags(args: argparse.Namespace) -> None:
    """Refuse an output that could not be written, before any time is spent on solving."""
    from formulations.tables.formats.files import TEXT_OUTPUT_SUFFIXES, check_output

    is_text = args.output.suffix.lower() in TEXT_OUTPUT_SUFFIXES if args.output else not args.json
    if args.decimal_comma and not is_text:
        raise InputError(
            "--decimal-comma is for CSV and TSV output. Drop it, or write a .csv file."
        )
    if _wants_plot(args):
        check_path(args.output, kinds.SUFFIXES)
        if args.json:
            raise InputError("--json does not go with a plot. Drop it, or write a table.")
    elif args.output:
        check_output(args.output)


def _read_input(args: argparse.Namespace, source: Path, model: Formulation) -> LoadedTable:
    """Read the input file, and check that the output format can hold a table of its size."""
    from formulations.tables.formats.files import check_output, read_table

    file = read_table(source, model, args.sheet, args.encoding, args.delimiter)
    if args.output and not _wants_plot(args):
        check_output(args.output, file.frame)
    return file


def _wants_plot(args: argparse.Namespace) -> bool:
    return bool(args.output) and args.output.suffix.lower() in kinds.SUFFIXES


def _plot_limits(frame: pd.DataFrame, request: TableRequest, path: Path) -> None:
    """Draw the best total against each shared limit, in place of writing the policies."""
    figure, solved = kinds.shared_limits_figure(frame, request)
    print(*solved.rows.matching.working, sep="\n", file=sys.stderr)
    console.warn(solved.all_warnings)
    kinds.write_figure(figure, path)


def _write_output(solved: SolvedTable, args: argparse.Namespace, chosen: TableOptions) -> None:
    """Write the results to the `-o` file. With `--json`, or without `-o`, print them."""
    from formulations.tables.formats.delimited_writing import delimited_blocks, json_blocks
    from formulations.tables.formats.files import write_table
    from formulations.tables.output.numbers import with_decimal_commas, with_numbers

    suffix = args.output.suffix.lower() if args.output else ""
    frame = with_decimal_commas(solved) if args.decimal_comma else solved.frame
    delimiter = ";" if args.decimal_comma else ","
    if suffix == ".xlsx":
        from formulations.tables.output.workbook import write_results

        write_results(solved, settings_file.to_repeat(chosen, solved.rows.matching), args.output)
    elif suffix == ".parquet":
        write_table(with_numbers(solved, formats=False), args.output)
    elif suffix:
        write_table(frame, args.output, delimiter)
    if args.json or not suffix:
        blocks = json_blocks(solved.frame) if args.json else delimited_blocks(frame, delimiter)
        sys.stdout.flush()
        sys.stdout.buffer.writelines(blocks)
        sys.stdout.buffer.flush()


def _summary_lines(solved: SolvedTable) -> Iterator[str]:
    """Yield the closing lines of a run: the count of each status, the saving, and the limits."""
    if unlisted := len(solved.rows.errors) - len(solved.errors):
        yield f"error: {unlisted:,} more; see the message column."
    counts = ", ".join(f"{n:,} {_STATUS_WORDS.get(s, s)}" for s, n in solved.statuses.items())
    yield f"{format_count(sum(solved.statuses.values()), 'item')}: {counts}."
    if skipped := len(solved.rows.non_items):
        yield f"Skipped {format_count(skipped, 'row')} with a total, a heading or a note."
    if "saving" in solved.headers:
        saving, items = solved.total("saving")
        if items:
            total = f"{format_money(saving)} a year, over {format_count(items, 'item')}"
        else:
            total = "unknown, as no item has both an optimum and a policy for today"
        yield f"Total saving against today: {total}."
    if shared := solved.frame.attrs.get("shared"):
        yield from _shared_limit_lines(shared, solved.rows.model.measure)


def _shared_limit_lines(shared: SharedReport, measure: str) -> Iterator[str]:
    """Yield the status and total under the shared limits, and then a line for each limit."""
    yield f"Shared limits: {shared['status']}. {shared['message']}"
    if shared["objective"] is None:
        return
    bound = (
        "" if shared["bound"] is None else f", against a bound of {format_money(shared['bound'])}"
    )
    yield f"  Total {measure}: {format_money(shared['objective'])} a year{bound}."
    for limit in shared["constraints"]:
        usage = f"{format_number(limit['used'], 8)} used of {format_number(limit['limit'], 8)}"
        yield f"  {limit['expression']}: {usage}. {_shadow_price_sentence(limit, measure)}"


def _shadow_price_sentence(limit: LimitReport, measure: str) -> str:
    """Say what one more unit of a shared limit does to the total cost or profit (`measure`)."""
    price = limit["shadow_price"]
    if price is None:
        return "Its shadow price is unknown, since the search stopped early."
    if not limit["binding"]:
        return "This limit is not binding."
    if not price:
        return f"One more unit of this limit does not change the {measure}."
    moves = "raises" if price > 0 else "lowers"
    effect = f"{moves} the {measure} by about {format_number(abs(price), 3)}"
    if limit["shadow_price_is_average"]:
        return f"One more unit of this limit {effect} a year on average, as orders move in steps."
    return f"One more unit of this limit {effect} a year."
