"""Settings files, which hold the flags for a table in TOML.

A file is read with `--settings`. One is written into each results workbook, so that the run can be
repeated, and one is offered as a starting point when a table lacks columns or
leaves questions.
"""

from __future__ import annotations

import argparse
import json
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from formulations.cli import options
from formulations.errors import InputError, shorten, suggest
from formulations.inputs.entries import find_quantity
from formulations.inputs.features import removed_parameters
from formulations.inputs.item_files import read_document
from formulations.inputs.quantities import check_decimal_mark
from formulations.modeling.declaration import Formulation
from formulations.models import ALL_NAMES

if TYPE_CHECKING:
    from formulations.tables.columns.advice import UnusableTableError
    from formulations.tables.columns.matching import Matching

Pairs = list[tuple[str, object]]

# A file has three kinds of key. These take one value, of the given types, and are named as their
# flags are.
_SCALARS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("model", "sheet", "encoding", "delimiter", "decimal", "solver"), (str,)),
    "group": (str,),
    "common_cost": (str, int, float),
    "certify": (bool,),
    "time_limit": (int, float),
}
# These take a list, and the next a TOML table of NAME = VALUE. Each is paired with its flag, and a
# file may use either word.
_LISTS = {"without": "without", "constraints": "constraint", "accept": "accept"}
_SECTIONS = {
    "columns": "column",
    "units": "unit",
    "values": "set",
    "convert": "convert",
    "fix": "fix",
    "today": "today",
    "decide": "decide",
    "common": "common",
    "solver_options": "solver_option",
}
_SYNONYMS = {flag: key for key, flag in (_LISTS | _SECTIONS).items()} | {"parameters": "values"}
_MOVED_TO_TOP = (*_LISTS, "group", "common_cost")
_TOP_LEVEL = ""  # stands for the part of a file that comes before its first section


@dataclass
class TableOptions:
    """The options of a run, from the flags and the settings file together.

    Each list holds the NAME=VALUE pairs of one section. The other options are in `args`.
    """

    args: argparse.Namespace
    model: Formulation
    columns: Pairs
    units: Pairs
    values: Pairs
    convert: Pairs
    fix: Pairs
    today: Pairs
    decide: Pairs
    common: Pairs
    solver_options: Pairs


def merge_with_flags(args: argparse.Namespace) -> TableOptions:
    """Combine the `--settings` file, if there is one, with the flags, and update `args` to match.

    A flag replaces the file's entry of the same name. Constraints and features add up.
    """
    stored = _read_file(args) if args.settings else {}
    for key in _SCALARS:
        if getattr(args, key) is None:
            setattr(args, key, stored.get(key))
    check_decimal_mark(args.decimal)
    model = options.model_from(args)
    switched_off = set(removed_parameters(model, args.without, needed=model.by_alias).features)
    for key, flag in _LISTS.items():
        entries = stored.get(key, [])
        listed = entries if isinstance(entries, list) else [entries]
        setattr(args, flag, list(dict.fromkeys([*map(str, listed), *getattr(args, flag)])))

    flagged = {key: options.assignments(getattr(args, flag)) for key, flag in _SECTIONS.items()}
    # If a flag gives a parameter a column or a value, the file's column, unit and value all go.
    reassigned = [word for word, _ in (*flagged["columns"], *flagged["values"])]
    dropped = {"columns": reassigned, "units": reassigned, "values": [*reassigned, *switched_off]}
    merged: dict[str, Pairs] = {}
    for key, pairs in flagged.items():
        if not isinstance(section := stored.get(key, {}), dict):
            raise InputError(
                f"{args.settings}: {key} is {shorten(section)}. Write it as a table, [{key}]."
            )
        replaced = {_full_name(word, model) for word in (*dict(pairs), *dropped.get(key, ()))}
        kept = [pair for pair in section.items() if _full_name(pair[0], model) not in replaced]
        merged[key] = [*kept, *pairs]
    args.solver_option = [f"{key}={value}" for key, value in merged["solver_options"]]
    return TableOptions(args, model, **merged)


def _full_name(word: str, model: Formulation) -> str:
    """Return the descriptive name for a symbol or other spelling: "D" gives "demand"."""
    quantity = find_quantity(word, [*model.parameters, *model.policy])
    return quantity.name if quantity else word


def _read_file(args: argparse.Namespace) -> dict[str, object]:
    """Return the entries of the settings file under their standard keys, with types checked."""
    path = args.settings
    if path.suffix.lower() != ".toml":
        raise InputError(f"--settings is {path}. Give a .toml file.")
    entries = read_document(path, None)
    # In TOML, what a user adds at the end of the file lands in the last section.
    for _, section in list(entries):
        if isinstance(section, dict):
            entries += [(key, section.pop(key)) for key in _MOVED_TO_TOP if key in section]

    stored: dict[str, object] = {}
    keys = [*_SCALARS, *_LISTS, *_SECTIONS]
    for word, value in entries:
        key = word.lower().replace("-", "_")
        key = _SYNONYMS.get(key, key)
        if key not in keys:
            remedy = suggest(word, keys) or f" The settings are {', '.join(keys)}."
            raise InputError(f"{path}: unknown setting {shorten(word)}.{remedy}")
        if key in stored:
            raise InputError(f"{path} gives {key} twice. Keep one.")
        if key in _SCALARS and type(value) not in _SCALARS[key]:
            kind = {str: "text in quotes", bool: "true or false", int: "a number"}[_SCALARS[key][0]]
            raise InputError(f"{path}: {key} is {shorten(value)}. Give {kind}.")
        stored[key] = value
    # Only a built-in name is accepted, since a data file must not choose code to run.
    if args.model is None and stored.get("model", ALL_NAMES[0]) not in ALL_NAMES:
        raise InputError(
            f"{path}: model is {shorten(stored['model'])}. Give one of {', '.join(ALL_NAMES)} "
            "or, for your own, pass --model FILE.py."
        )
    return stored


def to_repeat(chosen: TableOptions, matching: Matching) -> str:
    """Return a settings file that repeats a run, and names the columns that were recognised."""
    return _as_toml(chosen, matching, {})


def to_start_from(chosen: TableOptions, error: UnusableTableError) -> str:
    """Return a settings file for a table that cannot be used yet, for the user to complete.

    Each answer to a question is a comment. For each missing parameter, a comment suggests a likely
    column, or else a value to fill in.
    """
    from formulations.tables.columns.advice import absent_features, monthly_sum

    matching = error.matching
    suggestions: dict[str, list[str]] = defaultdict(list)
    if absent := [feature.name for feature in absent_features(matching, error.missing)]:
        features = _toml_value([*chosen.args.without, *absent])
        suggestions[_TOP_LEVEL].append(f"without = {features}  # if they do not apply")
    for meaning, settings, _ in (
        answer for question in error.questions for answer in question.answers
    ):
        for section, key, value in settings:
            line = f"{_toml_value(key)}," if section in _LISTS else _toml_entry(key, value)
            remark = f"{meaning} ({len(settings)} lines)" if len(settings) > 1 else meaning
            suggestions[section].append(f"{line}  # {shorten(remark, 200)[1:-1]}")
    for p in error.missing:
        candidates = matching.candidates.get(p.name, [])
        for position in candidates:
            suggestions["columns"].append(_toml_entry(p.name, matching.reference_to(position)))
        if not candidates:
            entry = _toml_entry(p.name, monthly_sum(matching, p))
            suggestions["values"].append(f"{entry}  # {p.meaning} [{p.unit}]")
    return (
        "# Settings to start from. Save them as review.toml, take the # off the lines that\n"
        "# apply, fill them in, and pass --settings review.toml.\n"
    ) + _as_toml(chosen, matching, suggestions)


def _as_toml(chosen: TableOptions, matching: Matching, suggestions: Mapping[str, list[str]]) -> str:
    """Write the options as a settings file, with each section's `suggestions` as comments."""
    offered = suggestions.get("accept", [])
    lines = _top_level_lines(chosen.args, without="accept" if offered else "")
    lines += [f"# {suggestion}" for suggestion in suggestions.get(_TOP_LEVEL, [])]
    if offered:
        accepted = [f"  {_toml_value(statement)}," for statement in chosen.args.accept]
        lines += ["accept = [", *accepted, *(f"# {suggestion}" for suggestion in offered), "]"]
    named = {_full_name(word, matching.model) for word, _ in chosen.columns}
    recognised = [
        (name, matching.reference_to(source.position))
        for name, source in matching.sources.items()
        if not source.has_exact_name and name not in {*named, *matching.uncertain}
    ]
    for key in _SECTIONS:
        pairs = [*getattr(chosen, key), *(recognised if key == "columns" else [])]
        entries = [_toml_entry(name, value) for name, value in pairs]
        entries += [f"# {suggestion}" for suggestion in dict.fromkeys(suggestions.get(key, []))]
        if entries:
            lines += ["", f"[{key}]", *entries]
    return "\n".join(lines)


def _top_level_lines(args: argparse.Namespace, without: str) -> list[str]:
    """Write the scalars and lists, but for one. Python files can only be named in a comment."""
    values = {key: getattr(args, key) for key in _SCALARS}
    values |= {key: getattr(args, flag) for key, flag in _LISTS.items() if key != without}
    code_flags = [f"--extend {path}" for path in args.extend]
    if args.model not in ALL_NAMES:
        code_flags.append(f"--model {values.pop('model')}")
    lines = [f"# Pass with it: {shorten(' '.join(code_flags), 500)}"] if code_flags else []
    return lines + [_toml_entry(key, v) for key, v in values.items() if v not in (None, [])]


def _toml_entry(key: str, value: object) -> str:
    is_bare_key = re.fullmatch(r"[A-Za-z0-9_]+", key)
    return f"{key if is_bare_key else _toml_value(key)} = {_toml_value(value)}"


def _toml_value(value: object) -> str:
    """Write text, a number or a list. JSON is valid TOML for these, once DEL is escaped."""
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")
