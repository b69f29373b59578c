"""The subcommands that solve nothing: `jels models`, `solvers`, `describe` and `template`."""

import argparse

from formulations.cli import console, options
from formulations.errors import InputError
from formulations.inputs.item_files import ITEM_SUFFIXES, item_template
from formulations.modeling.types import Record
from formulations.models import ALL_NAMES, MODEL_NAMES, get_model
from formulations.report.model_page import latex_reference, terminal_reference
from formulations.report.terminal import table
from formulations.runtime.files import write_text


def add_models_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_switch(parser, "--json", "print the list as JSON")


def run_models(args: argparse.Namespace) -> int:
    """List the papers' models and then the variants, each with the situation that it is for."""
    rows = [
        {"name": model.name, "paper": model.paper, "sense": model.sense, "title": model.title}
        for model in map(get_model, ALL_NAMES)
    ]
    if args.json:
        console.print_json(rows)
    else:
        lines = [[row["name"], row["paper"], row["title"]] for row in rows]
        print(table(lines[: len(MODEL_NAMES)], ["model", "paper", "situation"]), end="\n\n")
        variants = [[name, title] for name, _, title in lines[len(MODEL_NAMES) :]]
        print(table(variants, ["variant", "situation (no paper validates it)"]))
    return 0


add_solvers_arguments = add_models_arguments


def run_solvers(args: argparse.Namespace) -> int:
    """List the solvers, each with its installed version and the command that installs it."""
    from formulations.solvers.catalog import ROUTES

    rows: list[Record] = []
    for route in ROUTES.values():
        try:
            version, install = route.version(), route.install
        except InputError as error:  # The solver is installed, but cannot start.
            version, install = None, str(error)
        row: Record = {"name": route.name, "kind": route.kind, "scope": route.scope}
        rows.append(
            row | {"available": version is not None, "version": version, "install": install}
        )
    if args.json:
        console.print_json(rows)
        return 0
    lines = [row | {"available": "yes" if row["available"] else "no"} for row in rows]
    print(table([[cell or "-" for cell in line.values()] for line in lines], list(rows[0])))
    print("\nAny other solver that Pyomo knows works by its Pyomo name.")
    return 0


def add_describe_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=options.MODEL_HELP)
    options.add_switch(parser, "--latex", "print only the equations, as LaTeX for amsmath")


def run_describe(args: argparse.Namespace) -> int:
    """Print a model's parameters, decisions, cases and equations."""
    with console.stray_output_to_stderr():
        model = options.named_model(args.model)
        text = latex_reference(model) if args.latex else terminal_reference(model)
    print(text)
    return 0


def add_template_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=options.MODEL_HELP)
    options.add_output(parser, "a .toml or .json item, or a table: .csv, .tsv, .xlsx, .parquet")
    options.add_without(parser)
    options.add_switch(parser, "--json", "without -o, print JSON instead of TOML")


def run_template(args: argparse.Namespace) -> int:
    """Write an item file or a sheet with one entry for each of the model's parameters."""
    model = options.named_model(args.model)
    if args.output is None:
        print(item_template(model, args.json, args.without), end="")
    elif args.output.exists():  # It may be a template that someone has filled in.
        raise InputError(f"{args.output} exists already. Delete it, or choose another name.")
    elif (suffix := args.output.suffix.lower()) in ITEM_SUFFIXES:
        write_text(item_template(model, suffix == ".json", args.without), args.output)
    else:
        from formulations.tables.output.template import write_sheet_template

        write_sheet_template(model, args.output, args.without)
    return 0
