"""The papers' numerical examples, from `data/examples`."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from formulations.errors import InputError, shorten
from formulations.inputs.parameters import defaults, find_quantity, read_entries, read_parameters
from formulations.modeling.declaration import Formulation
from formulations.models import get_model

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the data inside the package, and a checkout holds it beside the package.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


@dataclass(frozen=True)
class Example:
    label: str  # its number in the paper
    title: str
    written: dict[str, object]  # by symbol, as the file has them: "30 days"


@cache
def examples(model: Formulation) -> list[Example]:
    """A variant has its base's examples, each updated with its own `example`."""
    if model.base and (inherited := examples(model.base)):
        return [
            replace(e, written=updated(model, _declared(model, e.written), model.example))
            for e in inherited
        ]
    if not model.package:
        return [Example("1", model.title, dict(model.example))] if model.example else []
    text = (DATA / "examples" / f"{model.name}.toml").read_text(encoding="utf-8")
    entries = tomllib.loads(text)["example"]
    first = entries[0]["parameters"]
    return [Example(e["label"], e["title"], first | e.get("parameters", {})) for e in entries]


def updated(
    model: Formulation, values: Mapping[str, object], changes: Mapping[str, object]
) -> dict[str, object]:
    """`values | changes`, where either may call a parameter by its name or by its symbol."""
    changed = [find_quantity(word, model.parameters) for word in changes]
    kept = {w: v for w, v in values.items() if find_quantity(w, model.parameters) not in changed}
    return kept | dict(changes)


def _declared(model: Formulation, values: Mapping[str, object]) -> dict[str, object]:
    return {word: v for word, v in values.items() if find_quantity(word, model.parameters)}


def trial_values(model: Formulation) -> dict[str, float]:
    """Parameters to build a model with, in order to read its formulas and not to solve it.

    They are the first example's. Where that is incomplete, the missing ones are made up.
    """
    with suppress(InputError):
        return example(model)
    written = next((known.written for known in examples(model)), {})
    given, _ = read_entries(written, model.parameters, "parameter")
    made_up = {p.name: 1 / (2 + position) for position, p in enumerate(model.parameters)}
    return made_up | defaults(model) | {name: v for name, v in given.items() if v is not None}


def find_example(model: Formulation, number: int | str = 1) -> Example:
    """An example by its position, or by its number in the paper."""
    known = examples(model)
    for position, candidate in enumerate(known, start=1):
        if str(number) in (str(position), candidate.label):
            return candidate
    choices = ", ".join(candidate.label for candidate in known)
    remedy = f"Choose from {choices}." if known else "Give its parameters in an item file."
    raise InputError(f"{model.name} has no example {shorten(number)}. {remedy}")


def example(model: str | Formulation, number: int | str = 1) -> dict[str, float]:
    """The parameters of one of the paper's examples, by descriptive name.

    >>> fm.example("two_level_credit")["demand"]
    4200.0
    """
    formulation = get_model(model)
    return dict(read_parameters(formulation, find_example(formulation, number).written))
