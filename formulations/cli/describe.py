"""`jels describe MODEL`."""

import argparse

from formulations.cli import options
from formulations.inputs.examples import examples
from formulations.report.model_page import latex_equations, model_tables, omission_list
from formulations.report.terminal import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a name, or a Python file of your own")
    parser.add_argument("--latex", action="store_true", help="print the equations, for amsmath")


def run(args: argparse.Namespace) -> int:
    with options.results_only():
        model = options.named_model(args.model)
        equations, tables = latex_equations(model) if args.latex else [], model_tables(model)
    if args.latex:
        for words, latex in equations:
            print(f"% {' '.join(words.split())}\n" * bool(words) + f"\\[\n{latex}\n\\]")
        return 0
    source = f"{model.paper}. " if model.paper else ""
    print(
        f"{model.name}: {model.title}\n{source}Objective: {model.sense} {model.measure} per year."
    )
    for title, (headers, rows) in tables.items():
        print(f"\n{title}")
        if "formula" in headers:
            for name, meaning, formula in rows:
                print(f"  {name}: {meaning}".rstrip(": ") + f"\n      {formula}")
        else:
            print(table(rows, headers))
    if model.omissions:
        print("\nWhat the paper's objective leaves out\n" + omission_list(model).replace("`", ""))
    if known := examples(model):
        print("\nExamples\n" + table([[e.label, e.title] for e in known], ["--example", "item"]))
    return 0
