"""The models' numerical examples. Those of the papers are in `data/examples`."""

import tomllib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from formulations.errors import InputError, shorten
from formulations.inputs.entries import find_quantity, read_entries, update_entries
from formulations.inputs.parameters import GivenParameters, RemovedParameters, defaults
from formulations.modeling.declaration import Formulation
from formulations.models import get_model

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the data inside the package, and a checkout holds it beside the package.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


@dataclass(frozen=True)
class Example:
    """One numerical example of a model."""

    label: str  # its number in the paper
    title: str
    written: dict[str, object]  # the entries as they are written, such as {"M": "30 days"}


def example(model: str | Formulation, number: int | str = 1) -> dict[str, float]:
    """Return the parameters of one of a model's examples.

    Args:
        model: A built-in model's name, or a `Formulation`. A variant has its base's examples.
        number: The example's position, from 1, or its label in the paper.

    Returns:
        A new dict with every parameter's value by descriptive name. Times are in years.

    Raises:
        InputError: If the model is unknown or has no such example, or if the example of a model of
            your own is incomplete or invalid.

    >>> fm.example("two_level_credit")["demand"]
    4200.0
    """
    formulation = get_model(model)
    given = GivenParameters(formulation, find_example(formulation, number).written)
    return dict(given.resolve(RemovedParameters(formulation, {})))


@cache
def examples(model: Formulation) -> list[Example]:
    """Return a model's examples. A variant has its base's, each updated with its own `example`."""
    if model.base and (inherited := examples(model.base)):
        return [_inherit(model, base_example) for base_example in inherited]
    if not model.is_built_in:
        return [Example("1", model.title, dict(model.example))] if model.example else []
    text = (DATA / "examples" / f"{model.name}.toml").read_text(encoding="utf-8")
    entries = tomllib.loads(text)["example"]
    first = entries[0]["parameters"]  # the later examples list only what differs from the first
    return [Example(e["label"], e["title"], first | e.get("parameters", {})) for e in entries]


def _inherit(model: Formulation, base_example: Example) -> Example:
    """Adapt a base's example: drop parameters that the model lacks, and apply its own values."""
    kept = {w: v for w, v in base_example.written.items() if find_quantity(w, model.parameters)}
    return replace(base_example, written=update_entries(model, kept, model.example))


def find_example(model: Formulation, number: int | str = 1) -> Example:
    """Find an example by its position or by its label in the paper, or raise an InputError."""
    known = examples(model)
    for position, candidate in enumerate(known, start=1):
        if str(number) in (str(position), candidate.label):
            return candidate
    choices = ", ".join(candidate.label for candidate in known)
    remedy = f"Choose from {choices}." if known else "Give its parameters in an item file."
    raise InputError(f"{model.name} has no example {shorten(number)}. {remedy}")


def first_example_entries(model: Formulation) -> dict[str, object]:
    """Return the first example's entries as they are written, or none if there is no example."""
    return next((first.written for first in examples(model)), {})


def trial_values(model: Formulation) -> dict[str, float]:
    """Return parameters to build a model with, in order to inspect its formulas and not to solve.

    They are the first example's. If that is missing or incomplete, the rest are made up.
    """
    with suppress(InputError):
        return example(model)
    given, _ = read_entries(first_example_entries(model), model.parameters, "parameter")
    made_up = {p.name: 1 / (2 + position) for position, p in enumerate(model.parameters)}
    return made_up | defaults(model) | {name: v for name, v in given.items() if v is not None}
