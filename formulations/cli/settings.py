"""A table's flags in a TOML file: reading one, and writing one to start from or to repeat a run."""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from formulations.cli import options
from formulations.errors import InputError, shorten, suggest
from formulations.inputs.features import removed_by
from formulations.inputs.item_files import read_document
from formulations.inputs.parameters import find_quantity
from formulations.modeling.declaration import Formulation
from formulations.models import MODEL_NAMES

if TYPE_CHECKING:
    from formulations.tables.columns.advice import UnusableTableError
    from formulations.tables.columns.matching import Matching

Pairs = list[tuple[str, object]]

_SINGLE: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("model", "sheet", "encoding", "delimiter", "decimal", "solver"), (str,)),
    "certify": (bool,),
    "time_limit": (int, float),
}
# Each key with its flag. A file may use either word.
_LISTS = {"without": "without", "constraints": "constraint"}
_TABLES = {"columns": "column", "units": "unit", "values": "set", "fix": "fix", "today": "today",
           "decide": "decide", "solver_options": "solver_option"}  # fmt: skip
_KEY_OF = {flag: key for key, flag in (_LISTS | _TABLES).items()} | {"parameters": "values"}


@dataclass
class TableSettings:
    """The flags that take NAME=VALUE. The others are in `args`."""

    args: argparse.Namespace
    model: Formulation
    columns: Pairs
    units: Pairs
    values: Pairs
    fix: Pairs
    today: Pairs
    decide: Pairs
    solver_options: Pairs


def from_flags_and_file(args: argparse.Namespace) -> TableSettings:
    """A flag replaces the file's entry of the same name. Constraints and features add up."""
    stored = _read(args) if args.settings else {}
    for key in _SINGLE:
        if getattr(args, key) is None:
            setattr(args, key, stored.get(key))
    model = options.model_from(args)
    switched_off = set(removed_by(model, args.without, needed=model.by_alias).features)
    for key, flag in _LISTS.items():
        entries = stored.get(key, [])
        listed = entries if isinstance(entries, list) else [entries]
        setattr(args, flag, list(dict.fromkeys([*map(str, listed), *getattr(args, flag)])))
    flags = {key: options.assignments(getattr(args, flag)) for key, flag in _TABLES.items()}
    # A parameter that a flag takes from elsewhere leaves the file's column, unit and value behind.
    moved = [word for word, _ in (*flags["columns"], *flags["values"])]
    dropped = {"columns": moved, "units": moved, "values": [*moved, *switched_off]}
    merged: dict[str, Pairs] = {}
    for key, pairs in flags.items():
        if not isinstance(table := stored.get(key, {}), dict):
            raise InputError(
                f"{args.settings}: {key} is {shorten(table)}. Write it as a table, [{key}]."
            )
        replaced = {_name(word, model) for word in (*dict(pairs), *dropped.get(key, ()))}
        kept = [(word, v) for word, v in table.items() if _name(word, model) not in replaced]
        merged[key] = [*kept, *pairs]
    args.solver_option = [f"{key}={value}" for key, value in merged["solver_options"]]
    return TableSettings(args, model, **merged)


def _name(word: str, model: Formulation) -> str:
    quantity = find_quantity(word, [*model.parameters, *model.policy])
    return quantity.name if quantity else word


def _read(args: argparse.Namespace) -> dict[str, object]:
    path, stored, known = args.settings, {}, [*_SINGLE, *_LISTS, *_TABLES]
    if path.suffix.lower() != ".toml":
        raise InputError(f"--settings is {path}. Give a .toml file.")
    entries = read_document(path, None, notes := list[str]())
    options.warn(notes)
    for _, table in list(entries):  # in TOML, a line at the end of the file belongs to a table
        if isinstance(table, dict):
            entries += [(key, table.pop(key)) for key in _LISTS if key in table]
    for word, value in entries:
        key = word.lower().replace("-", "_")
        key = _KEY_OF.get(key, key)
        if key not in known:
            remedy = suggest(word, known) or f" The settings are {', '.join(known)}."
            raise InputError(f"{path}: unknown setting {shorten(word)}.{remedy}")
        if key in stored:
            raise InputError(f"{path} gives {key} twice. Keep one.")
        if type(value) not in _SINGLE.get(key, (type(value),)):
            kind = {str: "text in quotes", bool: "true or false", int: "a number"}[_SINGLE[key][0]]
            raise InputError(f"{path}: {key} is {shorten(value)}. Give {kind}.")
        stored[key] = value
    if args.model is None and stored.get("model", MODEL_NAMES[0]) not in MODEL_NAMES:
        raise InputError(  # a file may not choose code to run
            f"{path}: model is {shorten(stored['model'])}. Give one of {', '.join(MODEL_NAMES)} "
            "or, for your own, pass --model FILE.py."
        )
    return stored


def to_repeat(chosen: TableSettings, matching: Matching) -> str:
    """The settings of a run, with the columns that were matched by their everyday names."""
    return _as_toml(chosen, matching, {})


def to_start_from(chosen: TableSettings, error: UnusableTableError) -> str:
    """As far as the headers allow. What is left to decide stands in comments."""
    from formulations.tables.columns.advice import absent_features, monthly_sum

    matching = error.matching
    absent = [feature.name for feature in absent_features(matching, error.missing)]
    hints: dict[str, list[str]] = {"": [], "columns": [], "units": [], "values": []}
    if absent:
        features = _toml([*chosen.args.without, *absent])
        hints[""].append(f"without = {features}  # if they do not apply")
    for p in matching.model.parameters:
        if (problem := matching.problems.get(p.name)) and problem.table:
            hints[problem.table].append(f"{p.name} = {_toml(problem.value)}")
        elif p in error.missing or p.name in matching.problems:
            near = matching.candidates.get(p.name, [])
            hints["columns"] += [f"{p.name} = {_toml(_column(matching, at))}" for at in near]
            if not near:
                value = _toml(monthly_sum(matching, p))
                hints["values"].append(f"{p.name} = {value}  # {p.meaning} [{p.unit}]")
    start = "# Settings to start from. Save them as review.toml, take the # off the lines that\n"
    start += "# apply, fill them in, and pass --settings review.toml.\n"
    return start + _as_toml(chosen, matching, hints)


def _as_toml(chosen: TableSettings, matching: Matching, hints: Mapping[str, list[str]]) -> str:
    args, model = chosen.args, matching.model
    single = {key: getattr(args, flag) for key, flag in ({k: k for k in _SINGLE} | _LISTS).items()}
    code = [f"--extend {path}" for path in args.extend]
    code += [] if args.model in MODEL_NAMES else [f"--model {single.pop('model')}"]
    lines = [f"# Pass with it: {shorten(' '.join(code), 500)}"] if code else []
    lines += [f"{key} = {_toml(value)}" for key, value in single.items() if value not in (None, [])]
    lines += [f"# {hint}" for hint in hints.get("", [])]
    picked = {_name(word, model) for word, _ in chosen.columns}
    matched = [
        (name, _column(matching, source.position))
        for name, source in matching.sources.items()
        if not source.exact and name not in {*picked, *matching.doubtful}
    ]
    for key in _TABLES:
        pairs = [*getattr(chosen, key), *(matched if key == "columns" else [])]
        entries = [
            f"{w if re.fullmatch(r'[A-Za-z0-9_]+', w) else _toml(w)} = {_toml(v)}" for w, v in pairs
        ]
        entries += [f"# {hint}" for hint in hints.get(key, [])]
        lines += ["", f"[{key}]", *entries] if entries else []
    return "\n".join(lines)


def _column(matching: Matching, position: int) -> str:
    header = matching.headers[position].strip()
    return header if matching.called(header) == [position] else f"#{position + 1}"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")
