"""The flags that several commands share, and what they stand for."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.examples import examples, find_example
from formulations.inputs.features import names_needed
from formulations.inputs.fixing import read_fix
from formulations.inputs.item_files import ITEM_SUFFIXES, ItemFile, read_item
from formulations.inputs.parameters import (
    assumed_in,
    find_quantity,
    read_entries,
    read_parameters,
    refuse_removed,
)
from formulations.inputs.ranges import with_decisions
from formulations.inputs.user_code import load_extension, load_model
from formulations.modeling.declaration import Formulation
from formulations.models import MODEL_NAMES, get_model
from formulations.solvers.request import Item, Settings, as_texts

if TYPE_CHECKING:
    from formulations.modeling.types import Extension

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")


def add_item_options(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    parser.add_argument(
        "target",
        nargs="?" if optional else None,
        metavar="ITEM",
        help="a model's name, for its paper's example, or a file of your own",
    )
    group = parser.add_argument_group("the item")
    group.add_argument("--model", help="the model of a file: a name, or a Python file of your own")
    group.add_argument("--example", metavar="K", help="which of the paper's examples (default: 1)")
    for flag, metavar, text in (
        ("--set", "NAME=VALUE", "a value, such as credit_period='30 days', or a formula"),
        ("--fix", "NAME=VALUE", "pin a decision"),
        ("--decide", "NAME=LOW:HIGH", "make a parameter a decision within this range"),
        ("--constraint", "EXPR", "add a constraint, such as 'shipment_size <= 150'"),
        ("--extend", "FILE.py", "apply the file's function extend(model)"),
    ):
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=text)
    add_without(parser)
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK",
                       help="the decimal mark, . or , where a number is ambiguous")  # fmt: skip
    group.add_argument("--encoding", metavar="NAME", help="a text file's encoding, such as cp1252")


def add_without(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--without", action="append", default=[], metavar="FEATURE",
                        help="switch off defects, credit, or another feature")  # fmt: skip


def add_today(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--today", action="append", default=[], metavar="NAME=VALUE",
                        help="today's decision, or its column; adds the saving")  # fmt: skip


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the solver")
    group.add_argument("--solver", metavar="NAME", help="default: ipopt; see `jels solvers`")
    group.add_argument("--solver-option", action="append", default=[], metavar="KEY=VALUE",
                       help="pass an option to the solver")  # fmt: skip
    group.add_argument("--time-limit", type=float, metavar="S", help="seconds for each item")
    add_certify(group)
    group.add_argument("--verbose", action="store_true", help="show the solver's log")


def add_certify(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--certify",
        action=argparse.BooleanOptionalAction,
        help="search up to a minute for a proof of optimality, or not at all; by default, one "
        "item and any model that you changed or wrote get a few seconds",
    )


def add_parallel_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("parallel work")
    group.add_argument("--jobs", type=int, default=1, metavar="N", help="processes (default: 1)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def assignments(words: Iterable[str]) -> list[tuple[str, str]]:
    parts = [word.partition("=") for word in words]
    if bad := [name for name, equals, _ in parts if not equals]:
        raise InputError(*(f"{shorten(word)} has no value. Write NAME=VALUE." for word in bad))
    return [(name.strip(), value.strip()) for name, _, value in parts]


def named_model(name: str) -> Formulation:
    """A model named on the command line, where a Python file is allowed."""
    return load_model(name) if name.endswith(".py") else get_model(name)


def model_from(args: argparse.Namespace) -> Formulation:
    if args.model is None:
        raise InputError(
            f"{args.target} names no model. Pass --model with one of {', '.join(MODEL_NAMES)}."
        )
    return named_model(args.model)


def extensions_from(args: argparse.Namespace) -> tuple[Extension, ...]:
    return tuple(map(load_extension, args.extend))


def solver_options(args: argparse.Namespace) -> dict[str, object]:
    return {key: _option_value(text) for key, text in assignments(args.solver_option)}


def settings_from(args: argparse.Namespace) -> Settings:
    options = solver_options(args)
    by_n = getattr(args, "by_n", False)
    return Settings(
        args.solver or "ipopt", args.certify, by_n, args.time_limit, options, args.verbose
    )


def item_from(args: argparse.Namespace) -> Item:
    if Path(args.target).suffix.lower() in TABLE_SUFFIXES:
        raise InputError(
            f"{args.target} is a table, and this command takes one item. For all rows, run `jels "
            f"{args.target} --model MODEL -o results.xlsx`, with --today for the savings. For one "
            "row, put its values in a file from `jels template MODEL -o item.toml`."
        )
    is_file = Path(args.target).suffix.lower() in ITEM_SUFFIXES
    model, written = _from_file(args) if is_file else _from_example(args)
    warn(written.notes)
    model = with_decisions(model, assignments(args.decide), args.decimal)
    flagged = assignments(args.fix)
    overridden = {find_quantity(name, model.policy) for name, _ in flagged} - {None}
    pins = [pair for pair in written.fix if find_quantity(pair[0], model.policy) not in overridden]
    constraints = as_texts([*written.constraints, *args.constraint])
    changes, without = assignments(args.set), [*written.without, *args.without]
    extensions = extensions_from(args)
    needed = names_needed(constraints, model, without, extensions)
    parameters, problems = None, []
    try:
        parameters = read_parameters(
            model, written.parameters, changes, args.decimal, without, needed
        )
    except InputError as error:
        problems += error.problems
    try:
        fix = read_fix(model, pins + flagged, parameters, args.decimal)
    except InputError as error:
        problems += error.problems
    if problems or parameters is None:
        raise InputError(*problems)
    varied = [name for name, _ in assignments(getattr(args, "vary", None) or ())]
    refuse_removed(model, without, varied, "--vary", parameters)
    warn(assumed_in(model, dict(written.parameters) | dict(changes)))
    today, problems = read_entries(
        assignments(getattr(args, "today", ())), model.policy, "decision", args.decimal
    )
    if problems:
        raise InputError(*(f"--today: {problem}" for problem in problems))
    return Item(model, parameters, constraints, fix, extensions, today=today)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(f"warning: {warning}", file=sys.stderr)


def note(notes: Iterable[str]) -> None:
    for text in dict.fromkeys(notes):
        print(f"note: {text}", file=sys.stderr)


def print_json(content: object) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def results_only() -> AbstractContextManager[object]:
    """Sends what a solver or a user's code prints to standard error, away from the results."""
    return redirect_stdout(sys.stderr)


@contextmanager
def resumable(journal: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if journal and journal.exists():
            note([f"Finished work is in {journal}. Repeat the command to resume."])
        raise


def _from_example(args: argparse.Namespace) -> tuple[Formulation, ItemFile]:
    from formulations.cli import COMMANDS

    if args.target not in MODEL_NAMES and not args.target.endswith(".py"):
        raise InputError(
            f"{shorten(args.target)} is no model, and no .toml or .json item."
            f"{suggest(args.target, [*MODEL_NAMES, *COMMANDS])} "
            f"The models are {', '.join(MODEL_NAMES)}."
        )
    if args.model not in (None, args.target):
        raise InputError(f"Both {args.target} and --model {args.model} name a model. Keep one.")
    model = named_model(args.target)
    if not (examples(model) or args.example):
        return model, ItemFile()
    written = find_example(model, 1 if args.example is None else args.example).written
    return model, ItemFile(parameters=list(written.items()))


def _from_file(args: argparse.Namespace) -> tuple[Formulation, ItemFile]:
    if args.example is not None:
        raise InputError(f"--example is for a model's name, and {args.target} is a file. Drop it.")
    written = read_item(Path(args.target), args.encoding)
    name = written.model.strip() if isinstance(written.model, str) else written.model
    if args.model is None and name is not None:
        try:
            return get_model(str(name)), written  # a built-in name only: a file may not choose code
        except InputError as error:
            raise InputError(
                f"{args.target}: {error} For your own, pass --model FILE.py."
            ) from None
    model = model_from(args)
    if name not in (None, model.name):
        raise InputError(f"{args.target} is an item of {shorten(name)}, not of {model.name}. "
                         "Change one of the two.")  # fmt: skip
    return model, written


def _option_value(text: str) -> object:
    for kind in (int, float):
        try:
            value = kind(text)
        except ValueError:
            continue
        return value if abs(value) < float("inf") else text
    return {"true": True, "false": False}.get(text.lower(), text)
