"""Reading and writing one item as a TOML or JSON file. Nothing in such a file is ever run."""

import json
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from formulations.errors import InputError, shorten
from formulations.inputs.decoding import as_utf8
from formulations.inputs.examples import first_example_entries
from formulations.inputs.features import Without, find_features, removed_parameters
from formulations.inputs.payment_terms import (
    CASH_DISCOUNT,
    CREDIT_PERIOD,
    DISCOUNT_PERIOD,
    weighs_discount,
)
from formulations.modeling.declaration import Formulation, Parameter
from formulations.runtime.files import SCHEMA

ITEM_SUFFIXES = (".toml", ".json")
_MAX_BYTES = 10_000_000
_SECTIONS = ("model", "parameters", "constraints", "fix", "without", "schema")


@dataclass
class ItemFile:
    """The unchecked content of an item file, and in `notes` the warnings from reading it.

    Values are lists of pairs, so that a name that is given twice can be reported later.
    """

    model: object = None
    parameters: list[tuple[str, object]] = field(default_factory=list)
    constraints: list[object] = field(default_factory=list)
    fix: list[tuple[str, object]] = field(default_factory=list)
    without: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_result: bool = False  # jels wrote it, so its numbers are surely in the model's units


class _JsonObject(list[tuple[str, object]]):
    """A JSON object as a list of its entries, which keeps any repeated keys."""


def read_item(path: Path, encoding: str | None = None) -> ItemFile:
    """Read an item file, or the item behind a result that `--json` has written.

    In an item file, parameters may stand at the top level as well as under `parameters`.
    """
    item = ItemFile()
    sections, loose = _split_sections(path, read_document(path, encoding))
    if sections.get("schema", SCHEMA) != SCHEMA:
        raise InputError(
            f"{path} has schema {shorten(sections['schema'])}, and this release reads schema "
            f"{SCHEMA}. Upgrade jels."
        )
    is_result = item.is_result = "schema" in sections and "status" in dict(loose)
    item.model = sections.get("model")
    item.parameters = [] if is_result else loose
    for key, _ in item.parameters:
        if key in ("today", "decide"):
            raise InputError(f"{path} has {key!r}, which an item file cannot hold. Pass --{key}.")
    for key, value in _as_entries(sections.get("parameters", {}), f"'parameters' in {path}"):
        # In TOML, a line at the end of the file belongs to the last table.
        if key in ("constraints", "without") and key not in sections:
            sections[key] = value
        else:
            item.parameters.append((key, value))
    item.fix = _as_entries(sections.get("fix", {}), f"'fix' in {path}")
    item.constraints = _as_list(sections.get("constraints", []))
    item.without = list(map(str, _as_list(sections.get("without", []))))
    if is_result:
        item.constraints = _constraints_of_result(item.constraints, path, item.notes)
    return item


def _split_sections(
    path: Path, entries: list[tuple[str, object]]
) -> tuple[dict[str, object], list[tuple[str, object]]]:
    """Split a file's top-level entries into the known sections, by name, and all other entries."""
    sections: dict[str, object] = {}
    loose = []
    for key, value in entries:
        name = key.strip().lower()
        if name not in _SECTIONS:
            loose.append((key, value))
        elif name in sections:
            raise InputError(f"{path} has {name!r} twice. Keep one.")
        else:
            sections[name] = value
    return sections, loose


def template_values(model: Formulation, without: Without) -> dict[Parameter, object]:
    """Return the parameters to ask for, each with the first example's value, its default or ''."""
    written = first_example_entries(model)
    removed = removed_parameters(model, without)
    # The payment terms give a discount, and would contradict a 0 beside them.
    has_terms = weighs_discount(model.parameters, CREDIT_PERIOD)
    in_terms = (CASH_DISCOUNT, DISCOUNT_PERIOD) if has_terms else ()
    asked = (
        p
        for p in model.parameters
        if p.name not in removed and not (p.name in in_terms and p.default == 0)
    )
    return {
        p: written.get(p.symbol, written.get(p.name, "" if p.default is None else p.default))
        for p in asked
    }


def item_template(model: Formulation, as_json: bool = False, without: Without = None) -> str:
    """Return the text of an item file for the user to edit, with the first example's values."""
    values = template_values(model, without)
    features = [feature.name for feature in find_features(model, without)]
    start = {"model": model.name} | ({"without": features} if features else {})
    if as_json:
        parameters = {p.name: value for p, value in values.items()}
        return json.dumps({**start, "constraints": [], "parameters": parameters}, indent=2) + "\n"
    lines = {p: f"{p.name} = {json.dumps(value)}" for p, value in values.items()}
    width = max(map(len, lines.values()), default=0)
    return "\n".join(
        [
            "# The values are an example's. Replace each with your own.",
            '# Times and rates may be written "30 days", "45/365" or "12%", in quotes.',
            *(f"{key} = {json.dumps(value)}" for key, value in start.items()),
            'constraints = []  # such as ["shipment_size <= 150"]',
            "",
            "[parameters]",
            *(
                f"{line:<{width}}  # {p.symbol}: {p.meaning} [{p.unit}]"
                for p, line in lines.items()
            ),
            "",
        ]
    )


def read_document(path: Path, encoding: str | None) -> list[tuple[str, object]]:
    """Return the top-level entries of a TOML or JSON file."""
    return _as_entries(_parse(path, _read_text(path, encoding)), f"The content of {path}")


def _read_text(path: Path, encoding: str | None) -> str:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(
                f"{path} is larger than {_MAX_BYTES:,} bytes, which is too much for one item. "
                "Put many items in a CSV file."
            )
        with as_utf8(path, encoding) as readable:
            text = readable.read_text(encoding="utf-8-sig")
            # Old editors end a file with Ctrl-Z, and text from web pages has no-break spaces.
            return text.rstrip("\x1a").replace("\xa0", " ")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name.") from None


def _parse(path: Path, text: str) -> object:
    """Parse JSON or TOML, by the file's suffix. An error quotes the line, with a likely remedy."""
    if not text.strip():
        raise InputError(f"{path} is empty. `jels template MODEL` writes an item to fill in.")
    is_json = path.suffix.lower() == ".json"
    try:
        return json.loads(text, object_pairs_hook=_JsonObject) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. `jels template` shows the form.") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(number[1]), len(lines)) - 1 if number else -1]
        remedy = 'Put a value with a unit or a comma in quotes, like "30 days", "12%" or "0,5".'
        if "overwrite" in str(error):
            remedy = "That name is given twice. Keep one."
        elif line.startswith("```"):
            remedy = "Remove the lines with ```."
        elif is_json:
            remedy = "Use double quotes, no comments, and no comma after the last entry."
        raise InputError(
            f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}, in "
            f"{shorten(line.strip())}. {remedy}"
        ) from None


def _as_list(value: object) -> list[object]:
    return value if type(value) is list else [value]


def _as_entries(value: object, what: str) -> list[tuple[str, object]]:
    """Return the entries of a TOML table or JSON object. `what` names the value in an error."""
    if not isinstance(value, dict | _JsonObject):
        raise InputError(
            f"{what} is {shorten(value)}. Give names with values; `jels template` shows the form."
        )
    return list(value.items() if isinstance(value, dict) else value)


def _constraints_of_result(entries: list[object], path: Path, notes: list[str]) -> list[object]:
    """Return the texts of a result's constraints, and warn of those that were written in Pyomo."""
    tables = [dict(_as_entries(entry, f"A constraint in {path}")) for entry in entries]
    if in_pyomo := [str(table["name"]) for table in tables if table.get("name")]:
        notes.append(
            f"{path} was solved with the Pyomo constraints {', '.join(in_pyomo)}, which a file "
            "cannot hold. Pass their --extend again."
        )
    return [table.get("expression") for table in tables if not table.get("name")]
