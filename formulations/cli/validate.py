"""`jels validate`: every figure that the papers print, against the solver."""

import argparse
import json
from collections import Counter
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.cli import options
from formulations.errors import InputError
from formulations.models import MODEL_NAMES
from formulations.solvers.request import Settings

if TYPE_CHECKING:
    from formulations.studies.validation.printed_tables import Figure
    from formulations.studies.validation.verdicts import CheckedFigure

_MOST_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        nargs="?",
        metavar="MODEL",
        help="a name, or a Python file of your own (default: all five)",
    )
    parser.add_argument("--published", type=Path, action="append", metavar="FILE.csv",
                        help="a printed table to check, in place of the paper's")  # fmt: skip
    parser.add_argument(
        "--solver", default=Settings.solver, metavar="NAME", help="default: %(default)s"
    )
    options.add_certify(parser)
    parser.add_argument("--json", action="store_true", help="print the totals and every figure")


def run(args: argparse.Namespace) -> int:
    if args.published and args.model is None:
        raise InputError(
            "--published needs the table's model: jels validate own.py --published ..."
        )

    from tqdm import tqdm

    with options.results_only():
        figures = _figures(args)
        from formulations.studies.validation.verdicts import report, validate

        with tqdm(figures, desc="Validating", unit=" figures", disable=None, leave=False) as bar:
            checked = list(validate(bar, Settings(args.solver, args.certify)))
    result = report(checked, args.solver)
    print(json.dumps(result, indent=2) if args.json else _summary(checked, args.solver))
    return 1 if result["unexplained"] else 0


def _figures(args: argparse.Namespace) -> "list[Figure]":
    from formulations.studies.validation.own_table import read_own_table
    from formulations.studies.validation.printed_tables import read_figures

    models = list(map(options.named_model, MODEL_NAMES if args.model is None else [args.model]))
    if args.published:
        notes: list[str] = []
        figures = [f for path in args.published for f in read_own_table(models[0], path, notes)]
        options.warn(notes)
        return figures
    if not models[0].package:
        raise InputError(f"{args.model} has no printed figures here. Pass --published TABLE.csv.")
    return [figure for model in models for figure in read_figures(model)]


def _summary(checked: "list[CheckedFigure]", solver: str) -> str:
    from tabulate import tabulate

    from formulations.studies.validation.verdicts import totals, totals_by_table

    tables = [*totals_by_table(checked), {"model": "total", "place": "", **totals(checked)}]
    parts = [tabulate(tables, headers="keys", intfmt=",")]
    handed_over = Counter((f.model, f.place, f.solver) for f in checked if f.solver != solver)
    if handed_over:
        notes = (f"{m}, {place}: {n} by {other}" for (m, place, other), n in handed_over.items())
        parts.append("\n  ".join([f"Figures whose setting {solver} cannot pose:", *notes]))
    if proven := sum(f.proof == "global" for f in checked):
        parts.append(f"{proven:,} of the {len(checked):,} figures come from a proven optimum.")
    unexplained = [f for f in checked if f.status == "unexplained"]
    if not unexplained:
        verdict = f"With {solver}, every figure is reproduced or a confirmed erratum."
        return "\n\n".join([*parts, f"{verdict} --json lists each, with its reason."])
    lines = []
    for reason, alike in groupby(unexplained[:_MOST_LISTED], key=lambda each: each.reason):
        lines += [*map(_line, alike), f"  {reason}"]
    if len(unexplained) > _MOST_LISTED:
        lines.append(f"... and {len(unexplained) - _MOST_LISTED:,} more, which --json lists.")
    return "\n\n".join([*parts, "\n".join([f"Unexplained with {solver}:", *lines])])


def _line(each: "CheckedFigure") -> str:
    computed = "nothing" if each.computed is None else each.computed
    shown = f"{computed:.10g}" if isinstance(computed, float) else computed
    return (
        f"{each.model}, {each.place}, {each.row}, {each.column}: "
        f"printed {each.printed}, computed {shown}."
    )
