"""The flags that several subcommands share, and the item and settings that they describe."""

import argparse
import math
from collections.abc import Iterable
from pathlib import Path

from formulations.cli import console
from formulations.errors import InputError, shorten, suggest
from formulations.inputs.bare_numbers import refuse_unsettled
from formulations.inputs.entries import Entries, find_quantity, read_entries, update_entries
from formulations.inputs.examples import examples, find_example
from formulations.inputs.features import names_needed
from formulations.inputs.item_files import ITEM_SUFFIXES, ItemFile, read_item
from formulations.inputs.items import read_fix, read_parameters, refuse_removed, with_decisions
from formulations.inputs.user_code import load_extension, load_model
from formulations.modeling.declaration import Formulation
from formulations.models import ALL_NAMES, get_model
from formulations.solvers.request import Item, Settings, as_texts

STUDY_SUFFIXES = (".csv", ".tsv", ".xlsx", ".tex")  # of the table of a sweep or a comparison
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
MODEL_HELP = "a model's name, or a Python file with a model of your own"
_EXTENSIONS_ARE_UNDECLARED = (
    "What --extend adds cannot be set, fixed or varied. For that, declare it in fm.variant."
)

Flags = argparse._ActionsContainer  # a parser, or one group of its flags


def add_repeatable(flags: Flags, flag: str, metavar: str, text: str) -> None:
    """Add a flag that may be given many times, and collects its values in a list."""
    flags.add_argument(flag, action="append", default=[], metavar=metavar, help=text)


def add_switch(flags: Flags, flag: str, text: str) -> None:
    """Add a flag that takes no value."""
    flags.add_argument(flag, action="store_true", help=text)


def add_output(flags: Flags, text: str, required: bool = False) -> None:
    """Add `-o FILE`."""
    flags.add_argument("-o", "--output", type=Path, required=required, metavar="FILE", help=text)


def add_item_options(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    """Add the argument ITEM and the flags that change the item. `item_from` reads them."""
    parser.add_argument(
        "target",
        nargs="?" if optional else None,
        metavar="ITEM",
        help="a model's name or Python file, to solve its example, or a file with your values",
    )
    group = parser.add_argument_group("the item")
    group.add_argument("--model", help=f"the model for a file of values: {MODEL_HELP}")
    group.add_argument("--example", metavar="K", help="which of the paper's examples (default: 1)")
    for flag, metavar, text in (
        ("--set", "NAME=VALUE", "give a parameter a value or formula: credit_period='30 days'"),
        ("--fix", "NAME=VALUE", "hold a decision or derived figure at this value"),
        ("--decide", "NAME=LOW:HIGH", "optimise a parameter too, within this range"),
        ("--constraint", "EXPR", "add a constraint, such as 'shipment_size <= 150'"),
        ("--extend", "FILE.py", "edit the Pyomo model with the file's function extend(model)"),
    ):
        add_repeatable(group, flag, metavar, text)
    add_without(group)
    group.add_argument(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, . or , which settles numbers such as 1,200",
    )
    group.add_argument("--encoding", metavar="NAME", help="a text file's encoding, such as cp1252")


def add_without(flags: Flags) -> None:
    """Add `--without FEATURE`."""
    text = "switch off defects, credit, or another feature that `jels describe` lists"
    add_repeatable(flags, "--without", "FEATURE", text)


def add_today(flags: Flags) -> None:
    """Add `--today NAME=VALUE`."""
    text = "a figure of the policy in use today (in a table, its column); reports the saving"
    add_repeatable(flags, "--today", "NAME=VALUE", text)


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose and steer the solver. `settings_from` reads them."""
    group = parser.add_argument_group("the solver")
    group.add_argument(
        "--solver",
        metavar="NAME",
        help="one that `jels solvers` lists (default: ipopt; for a table, the array search)",
    )
    add_repeatable(group, "--solver-option", "KEY=VALUE", "pass an option to the solver")
    group.add_argument(
        "--time-limit",
        type=float,
        metavar="S",
        help="seconds for each item (default: 50), or for a whole table that has a sum(...) limit",
    )
    add_certify(group)
    add_switch(group, "--verbose", "show the solver's log")


def add_certify(flags: Flags) -> None:
    """Add `--certify` and `--no-certify`."""
    flags.add_argument(
        "--certify",
        action=argparse.BooleanOptionalAction,
        help="prove the answer, or do not (default: prove it, except for closed-form and paper)",
    )


def add_jobs(flags: Flags) -> None:
    """Add `--jobs N`."""
    text = "solve in this many processes at once (default: 1)"
    flags.add_argument("--jobs", type=int, default=1, metavar="N", help=text)


def add_parallel_options(parser: argparse.ArgumentParser) -> None:
    """Add `--jobs N` and `--scheduler ADDRESS`."""
    group = parser.add_argument_group("parallel work")
    add_jobs(group)
    group.add_argument("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")


def assignments(words: Iterable[str]) -> list[tuple[str, str]]:
    """Split each `NAME=VALUE` into a pair of texts, and refuse any word without `=`."""
    parts = [word.partition("=") for word in words]
    if bad := [name for name, equals, _ in parts if not equals]:
        raise InputError(*(f"{shorten(word)} has no value. Write NAME=VALUE." for word in bad))
    return [(name.strip(), value.strip()) for name, _, value in parts]


def named_model(name: str) -> Formulation:
    """Return a built-in model by its name, or run a user's Python file and return its model."""
    return load_model(name) if name.endswith(".py") else get_model(name)


def model_from(args: argparse.Namespace) -> Formulation:
    """Return the model that `--model` names, for a file that names none itself."""
    if args.model is None:
        raise InputError(
            f"{args.target} names no model. Pass --model with one of {', '.join(ALL_NAMES)}."
        )
    return named_model(args.model)


def solver_options(args: argparse.Namespace) -> dict[str, object]:
    """Return each `--solver-option`, with numbers and booleans converted from text."""
    return {key: _option_value(text) for key, text in assignments(args.solver_option)}


def settings_from(args: argparse.Namespace) -> Settings:
    """Return the settings that the flags of `add_solver_options` ask for."""
    return Settings(
        solver=args.solver or Settings.solver,
        certify=args.certify,
        by_n=getattr(args, "by_n", False),
        hessian=getattr(args, "hessian", False),
        time_limit=args.time_limit,
        options=solver_options(args),
        verbose=args.verbose,
    )


def item_from(args: argparse.Namespace) -> Item:
    """Return the checked item that ITEM names, with the changes that the flags make to it.

    The faults in the parameters and in the fixed values are reported together, in one InputError.
    """
    model, written = _read_target(args)
    console.warn(written.notes)
    note_undeclared_names(args, model)
    model = with_decisions(model, assignments(args.decide), args.decimal)
    fixed_entries = _fixed_entries(model, written, args.fix)
    constraints = as_texts([*written.constraints, *args.constraint])
    changes = assignments(args.set)
    without = [*written.without, *args.without]
    extensions = tuple(map(load_extension, args.extend))
    needed = names_needed(constraints, model, without, extensions)

    parameters = None
    problems = []
    try:
        parameters = read_parameters(
            model, written.parameters, changes, args.decimal, without, needed
        )
    except InputError as error:
        problems += error.problems
    try:
        fix = read_fix(model, fixed_entries, parameters, args.decimal)
    except InputError as error:
        problems += error.problems
    if problems or parameters is None:
        raise InputError(*problems)

    varied = [name for name, _ in assignments(getattr(args, "vary", None) or ())]
    refuse_removed(model, without, varied, "--vary", parameters)
    each = ",".join(getattr(args, "each", None) or ()).split(",")
    refuse_removed(model, without, each, "--each", parameters)
    today_entries = assignments(getattr(args, "today", ()))
    typed = ItemFile() if written.is_result else written
    values = update_entries(model, dict(typed.parameters), dict(changes))
    entries: list[Entries] = [values, typed.fix, assignments(args.fix), today_entries]
    texts = as_texts([*typed.constraints, *args.constraint])
    console.warn(refuse_unsettled(model, entries, texts, args.decimal))
    today, problems = read_entries(today_entries, model.policy, "decision", args.decimal)
    if problems:
        raise InputError(*(f"--today: {problem}" for problem in problems))
    return Item(model, parameters, constraints, fix, extensions, today=today)


def note_undeclared_names(args: argparse.Namespace, model: Formulation) -> None:
    """Point to variants if a flag names what the model lacks, and an extension may have added."""
    flags = ("set", "fix", "decide", "vary", "today") if args.extend else ()
    entries = assignments(word for flag in flags for word in getattr(args, flag, None) or ())
    if not all(find_quantity(name, [*model.parameters, *model.policy]) for name, _ in entries):
        console.note([_EXTENSIONS_ARE_UNDECLARED])


def _fixed_entries(
    model: Formulation, written: ItemFile, flags: Iterable[str]
) -> list[tuple[str, object]]:
    """Return the fixed values of the file and of `--fix`. If both fix a figure, the flag wins."""
    flagged = assignments(flags)
    overridden = {find_quantity(name, model.policy) for name, _ in flagged} - {None}
    kept = [pair for pair in written.fix if find_quantity(pair[0], model.policy) not in overridden]
    return [*kept, *flagged]


def _read_target(args: argparse.Namespace) -> tuple[Formulation, ItemFile]:
    """Return the model and the unchecked values that ITEM stands for."""
    suffix = Path(args.target).suffix.lower()
    if suffix in TABLE_SUFFIXES:
        raise InputError(
            f"{args.target} is a table, and this command takes one item. For all rows, run `jels "
            f"{args.target} --model MODEL -o results.xlsx`. For one "
            "row, put its values in a file from `jels template MODEL -o item.toml`."
        )
    return _read_item_file(args) if suffix in ITEM_SUFFIXES else _read_example(args)


def _read_example(args: argparse.Namespace) -> tuple[Formulation, ItemFile]:
    """Return the model that ITEM names, and its example. A user's model may have no values."""
    if args.target not in ALL_NAMES and not args.target.endswith(".py"):
        raise InputError(
            f"{shorten(args.target)} is neither a model nor a .toml or .json item file."
            f"{suggest(args.target, [*ALL_NAMES, *console.COMMANDS])} "
            f"The models are {', '.join(ALL_NAMES)}."
        )
    if args.model not in (None, args.target):
        raise InputError(f"Both {args.target} and --model {args.model} name a model. Keep one.")
    model = named_model(args.target)
    if not (examples(model) or args.example):
        return model, ItemFile()
    written = find_example(model, 1 if args.example is None else args.example).written
    return model, ItemFile(parameters=list(written.items()))


def _read_item_file(args: argparse.Namespace) -> tuple[Formulation, ItemFile]:
    """Return an item file's content, and the model that it or `--model` names."""
    if args.example is not None:
        raise InputError(f"--example is for a model's name, and {args.target} is a file. Drop it.")
    written = read_item(Path(args.target), args.encoding)
    name = written.model.strip() if isinstance(written.model, str) else written.model
    if args.model is None and name is not None:
        try:
            # Only a built-in name is accepted, since a data file must not choose code to run.
            return get_model(str(name)), written
        except InputError as error:
            raise InputError(
                f"{args.target}: {error} For your own, pass --model FILE.py."
            ) from None
    model = model_from(args)
    if name not in (None, model.name):
        raise InputError(
            f"{args.target} is an item of {shorten(name)}, not of {model.name}. "
            "Change the file's model, or --model."
        )
    return model, written


def _option_value(text: str) -> object:
    """Convert "3", "1e-8" or "true" to a number or boolean. Other text, "inf" too, stays text."""
    for kind in (int, float):
        try:
            value = kind(text)
        except ValueError:
            continue
        return value if abs(value) < math.inf else text
    return {"true": True, "false": False}.get(text.lower(), text)
