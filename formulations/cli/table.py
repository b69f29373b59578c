"""`jels items.csv --model MODEL`: read a table, solve every row, and write the results."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.cli import console, options, settings_file
from formulations.cli.settings_file import TableOptions
from formulations.errors import InputError
from formulations.inputs.items import with_decisions
from formulations.inputs.user_code import load_extension
from formulations.plots import kinds
from formulations.runtime.files import check_path
from formulations.solvers.status import Status, Stop

if TYPE_CHECKING:
    import pandas as pd

    from formulations.modeling.declaration import Formulation
    from formulations.tables.formats.layout import LoadedTable
    from formulations.tables.output.results import SolvedTable
    from formulations.tables.request import TableRequest


class _Once(argparse.Action):
    """Stores a flag's value, and refuses a second one, which a user would expect to add to it."""

    def __call__(self, _: object, namespace: object, value: object, flag: object = None) -> None:
        if (first := getattr(namespace, self.dest)) is not None:
            raise InputError(f"{flag} is given twice, as {first!r} and as {value!r}. Keep one.")
        setattr(namespace, self.dest, value)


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
    text = "solve the rows with each of this column's values as a problem of their own"
    group.add_argument("--group", action=_Once, metavar="COLUMN", help=text)
    text = "one decision for all rows of a group: a parameter, or a new name for constraints to use"
    options.add_repeatable(group, "--common", "NAME=LOW:HIGH", text)
    text = "what each group pays a year, as a formula of that decision and of the group's columns"
    group.add_argument("--common-cost", action=_Once, metavar="FORMULA", help=text)
    text = "read flags from this file; those on the command line override it"
    group.add_argument("--settings", type=Path, metavar="FILE.toml", help=text)
    group.add_argument("--sheet", metavar="NAME", help="the workbook's sheet that holds the items")
    group.add_argument("--delimiter", metavar="MARK", help="the mark between cells, or `tab`")
    options.add_switch(group, "--decimal-comma", "write CSV with semicolons and decimal commas")
    options.add_parallel_options(parser)


def run_table(args: argparse.Namespace) -> int:
    """Solve the table that ITEM names. A stopped run keeps its journal, from which it resumes."""
    from formulations.cli.table_summary import summary_lines
    from formulations.runtime.journal import journal_beside, remove_journal
    from formulations.shared_limits.whole_table import WholeTable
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
                solved = WholeTable(frame, request).solve()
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
        print(*summary_lines(solved), sep="\n", file=sys.stderr)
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
        group=args.group,
    ).with_common(chosen.common, args.common_cost)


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
