"""`jels template MODEL [-o FILE]`."""

import argparse
from pathlib import Path

from formulations.cli import options
from formulations.errors import InputError
from formulations.inputs.item_files import ITEM_SUFFIXES, item_template
from formulations.runtime.files import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a name, or a Python file of your own")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="a .toml or .json item, or a table: .csv, .tsv, .xlsx, .parquet",
    )
    options.add_without(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of TOML")


def run(args: argparse.Namespace) -> int:
    model = options.named_model(args.model)
    if args.output is None:
        print(item_template(model, args.json, args.without), end="")
    elif args.output.exists():  # it may hold a day's typing
        raise InputError(f"{args.output} exists already. Delete it, or choose another name.")
    elif (suffix := args.output.suffix.lower()) in ITEM_SUFFIXES:
        write_text(item_template(model, suffix == ".json", args.without), args.output)
    else:
        from formulations.tables.output.template import write_sheet_template

        write_sheet_template(model, args.output, args.without)
    return 0
