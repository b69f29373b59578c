"""`jels validate`: solve the papers' examples and tables, and check every figure they print."""

import argparse
import json
from collections import Counter
from itertools import groupby
from pathlib import Path

from tabulate import tabulate
from tqdm import tqdm

from formulations.cli import console, options
from formulations.errors import InputError
from formulations.models import MODEL_NAMES
from formulations.solvers.request import Settings
from formulations.studies.validation.own_table import read_own_table
from formulations.studies.validation.printed_tables import PrintedFigure, read_figures
from formulations.studies.validation.verdicts import (
    CheckedFigure,
    report,
    totals,
    totals_by_table,
    validate,
)

_MAX_LISTED = 20  # unexplained figures in the terminal's summary


def add_validate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", nargs="?", metavar="MODEL", help=f"{options.MODEL_HELP} (default: all five)")
    text = "a table of printed figures to check, in place of the paper's"
    add("--published", type=Path, action="append", metavar="FILE.csv", help=text)
    add("--solver", default=Settings.solver, metavar="NAME", help="default: %(default)s")
    options.add_certify(parser)
    options.add_switch(parser, "--json", "print the totals and every figure as JSON")


def run_validate(args: argparse.Namespace) -> int:
    """Check the printed figures. The exit code is 1 if one is neither reproduced nor an erratum."""
    if args.published and args.model is None:
        raise InputError(
            "--published needs the table's model: jels validate own.py --published ..."
        )
    with console.stray_output_to_stderr():
        figures = _printed_figures(args)
        with tqdm(figures, desc="Validating", unit=" figures", disable=None, leave=False) as bar:
            checked = list(validate(bar, Settings(args.solver, args.certify)))
    result = report(checked, args.solver)
    print(json.dumps(result, indent=2) if args.json else _summary(checked, args.solver))
    return console.UNEXPLAINED_FIGURE if result["unexplained"] else 0


def _printed_figures(args: argparse.Namespace) -> list[PrintedFigure]:
    """Return the figures in the `--published` files, or else those of the models' papers."""
    models = list(map(options.named_model, MODEL_NAMES if args.model is None else [args.model]))
    if args.published:
        return [figure for path in args.published for figure in read_own_table(models[0], path)]
    if not models[0].is_built_in:
        raise InputError(f"{args.model} has no printed figures here. Pass --published TABLE.csv.")
    return [figure for model in models for figure in read_figures(model)]


def _summary(checked: list[CheckedFigure], solver: str) -> str:
    """Return the counts for each printed table, and then the figures that stay unexplained."""
    tables = [*totals_by_table(checked), {"model": "total", "place": "", **totals(checked)}]
    parts = [tabulate(tables, headers="keys", intfmt=",")]
    by_others = Counter((f.model, f.place, f.solver) for f in checked if f.solver != solver)
    if by_others:
        lines = [f"{m}, {place}: {n} by {other}" for (m, place, other), n in by_others.items()]
        heading = f"Figures from another solver, since {solver} cannot solve their problem:"
        parts.append("\n  ".join([heading, *lines]))
    if proven := sum(figure.proof == "global" for figure in checked):
        parts.append(f"{proven:,} of the {len(checked):,} figures come from a proven optimum.")
    if unexplained := [figure for figure in checked if figure.status == "unexplained"]:
        parts.append("\n".join([f"Unexplained with {solver}:", *_list_figures(unexplained)]))
    else:
        parts.append(
            f"With {solver}, every figure is reproduced, or is a known error in the paper. "
            "--json lists each, with its reason."
        )
    return "\n\n".join(parts)


def _list_figures(figures: list[CheckedFigure]) -> list[str]:
    """Return a line for each of the first figures, and one for the reason that a group shares."""
    lines = []
    for reason, group in groupby(figures[:_MAX_LISTED], key=lambda figure: figure.reason):
        for figure in group:
            computed = "nothing" if figure.computed is None else figure.computed
            shown = f"{computed:.10g}" if isinstance(computed, float) else computed
            place = f"{figure.model}, {figure.place}, {figure.row}, {figure.column}"
            lines.append(f"{place}: printed {figure.printed}, computed {shown}.")
        lines.append(f"  {reason}")
    if len(figures) > _MAX_LISTED:
        lines.append(f"... and {len(figures) - _MAX_LISTED:,} more, which --json lists.")
    return lines
