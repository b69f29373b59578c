"""Switching parts of a model off: `--without defects`."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from formulations.errors import InputError, shorten, suggest
from formulations.modeling.declaration import Feature, Formulation, Values
from formulations.modeling.parsing import parse

if TYPE_CHECKING:
    from formulations.modeling.types import Array, Extension

    Extensions = Sequence[Extension]

_OF_CREDIT = re.compile(r"credit|\bpay(?:s|ment)\b|the threshold|the cycle ends|\bdue\b")

Without = str | Iterable[str] | None
Number = TypeVar("Number", float, "Array")


@dataclass(frozen=True)
class Removed:
    """The parameters that are not asked for, each with the feature that removes it."""

    model: Formulation
    features: Mapping[str, Feature]  # by the parameter's name

    def __contains__(self, name: object) -> bool:
        return name in self.features

    @property
    def stand_ins(self) -> list[str]:
        symbols = {name: self.model.by_alias[name].symbol for name in self.features}
        return [n for n, feature in self.features.items() if callable(feature.values[symbols[n]])]

    @property
    def figures(self) -> list[str]:
        """The derived figures that are given as 0, as they rest on a stand-in."""
        features = self.features.values()
        return sorted({f for one in features for f, name in one.figures.items() if name in self})

    def refusal(self, name: str, flag: str) -> str:
        return (
            f"{self.model.by_alias[name].label} is removed by --without "
            f"{self.features[name].name}, and also has {flag}. Drop one of the two."
        )

    def values(self, given: Mapping[str, Number]) -> dict[str, Number | float]:
        """What the model computes with in their place, by name. `given` has all the others."""
        symbols = {name: self.model.by_alias[name].symbol for name in (*given, *self.features)}
        known: dict[str, Number | float] = {symbols[name]: given[name] for name in given}
        for name, feature in self.features.items():
            value = feature.values[symbols[name]]
            known[symbols[name]] = 1.0 * (value(Values(known)) if callable(value) else value)
        return {name: known[symbols[name]] for name in self.features}


class Parameters(dict[str, float]):
    """An item's values by name. Read again with a change, its formulas and stand-ins follow."""

    without: Sequence[str] = ()  # the features that are off
    removed: Collection[str] = ()  # the parameters that those features give a value
    stand_ins: Collection[str] = ()  # of these, the ones whose value is arbitrary
    figures: Collection[str] = ()  # the derived figures that rest on one
    formulas: Mapping[str, str] = {}


def case_without_credit(case: str) -> str:
    """Keep a case's number, and those of its clauses that do not speak of credit."""
    number, colon, words = case.rpartition(": ")
    kept = ", ".join(c for c in re.split("[,;] ", words) if not _OF_CREDIT.search(c))
    return f"{number}{colon * bool(kept)}{kept}"


def find_features(model: Formulation, without: Without) -> list[Feature]:
    known = {feature.name: feature for feature in model.features}
    entries = (
        without if isinstance(without, Iterable) and not isinstance(without, str) else [without]
    )
    words = [w.strip() for entry in entries if entry is not None for w in str(entry).split(",")]
    names = [word.lower().replace("-", "_").replace(" ", "_") for word in words]
    choices = f"It can do without {', '.join(known)}." if known else "It declares none."
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            *(
                f"{model.name} has no feature {shorten(n)}.{suggest(n, known)} {choices}"
                for n in unknown
            )
        )
    return [feature for feature in model.features if feature.name in names]


def removed_by(model: Formulation, without: Without, needed: Collection[str] = ()) -> Removed:
    """A stand-in is never used for a `needed` name or symbol, such as one in a constraint.

    Nor is it used for a parameter on which a variant's own equations or rules depend.
    """
    needed = {*needed, *needed_by_code(model, without)}
    return Removed(model, removable(model, find_features(model, without), needed))


def removable(
    model: Formulation, switched_off: Iterable[Feature], needed: Collection[str]
) -> dict[str, Feature]:
    """The feature that gives each parameter its value, by the parameter's name."""
    features = {}
    for feature in switched_off:
        for symbol, value in feature.values.items():
            name = model.by_alias[symbol].name
            if not callable(value):
                features[name] = feature
            elif name not in needed and symbol not in needed:
                features.setdefault(name, feature)
    return features


def needed_by_code(
    model: Formulation, without: Without, extensions: "Extensions" = ()
) -> Collection[str]:
    """The parameters that these features leave idle in the paper, but not in a user's code."""
    features = find_features(model, without)
    if not features or (model.package and not extensions):
        return ()
    from formulations.inputs.stand_ins import still_in_use

    return still_in_use(model, tuple(feature.name for feature in features), tuple(extensions))


def names_needed(
    constraints: Iterable[str], model: Formulation, without: Without, extensions: "Extensions"
) -> set[str]:
    """The names in an item's constraints and extensions for which no stand-in may be used."""
    named = {name for text in constraints for name in parse(text).names()} if without else set()
    return {*named, *needed_by_code(model, without, extensions)}
