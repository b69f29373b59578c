"""Switching features of a model off, as `--without defects` does.

A feature is switched off by setting some parameters, such as the defect rate to 0. Others then have
no effect, such as the screening rate. They are not asked for, and get an arbitrary *stand-in*.

A stand-in is safe only while nothing depends on it. Without credit, the purchase price has no
effect on the paper's model, but a constraint, a variant or an extension may still use it. For
constraints, the text shows that. For Python code, the model is built with the stand-in and with
other values, and its formulas are compared at one arbitrary point. Code that reads values may build
other formulas for another item, so for such code each item is tried again before it is solved.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.examples import trial_values
from formulations.inputs.parameters import RemovedParameters
from formulations.modeling.declaration import Feature, Formulation
from formulations.modeling.parsing import parse_constraint
from formulations.modeling.types import Extension

Without = str | Iterable[str] | None  # names of features, in a list or separated by commas

_ABOUT_CREDIT = re.compile(r"credit|\bpay(?:s|ment)\b|the threshold|the cycle ends|\bdue\b")
# The multiples of the example's value that a stand-in is compared with. The large one shows a
# dependence that only starts at a threshold.
_TRIAL_FACTORS = (1, 1000)
_SHIFT = 0.987  # moves a value off a round number, at which a factor such as `lots - 1` may be 0


def find_features(model: Formulation, without: Without) -> list[Feature]:
    """Return the named features, in the model's order. An unknown name raises an InputError."""
    known = [feature.name for feature in model.features]
    entries = (
        [without] if isinstance(without, str) or not isinstance(without, Iterable) else without
    )
    texts = [str(entry) for entry in entries if entry is not None]
    names = [re.sub("[- ]", "_", w.strip().lower()) for text in texts for w in text.split(",")]
    choices = f"Its features are {', '.join(known)}." if known else "It has none to switch off."
    problems = [
        f"{model.name} has no feature {shorten(name)}.{suggest(name, known)} {choices}"
        for name in names
        if name not in known
    ]
    if problems:
        raise InputError(*problems)
    return [feature for feature in model.features if feature.name in names]


def removed_parameters(
    model: Formulation, without: Without, needed: Collection[str] = ()
) -> RemovedParameters:
    """Find the parameters that are not asked for when these features are off.

    A parameter gets no stand-in, and so is still asked for, if `needed` has its name or symbol, or
    if the model's own code depends on it.
    """
    needed = {*needed, *needed_by_code(model, without)}
    return _remove(model, find_features(model, without), needed)


def _remove(
    model: Formulation, switched_off: Iterable[Feature], needed: Collection[str]
) -> RemovedParameters:
    """Pick the feature that gives each parameter its value. A number wins over a stand-in."""
    features = {}
    for feature in switched_off:
        for symbol, value in feature.values.items():
            name = model.by_alias[symbol].name
            if not callable(value):
                features[name] = feature
            elif name not in needed and symbol not in needed:
                features.setdefault(name, feature)
    return RemovedParameters(model, features)


def names_needed(
    constraints: Iterable[str],
    model: Formulation,
    without: Without,
    extensions: Sequence[Extension],
) -> set[str]:
    """Return the names that an item's constraints and code use, which must get no stand-in."""
    texts = constraints if without else ()
    in_constraints = {name for text in texts for name in parse_constraint(text).names()}
    return {*in_constraints, *needed_by_code(model, without, extensions)}


def needed_by_code(
    model: Formulation, without: Without, extensions: Sequence[Extension] = ()
) -> Collection[str]:
    """Return the parameters that would get a stand-in, but that a user's Python code depends on."""
    features = find_features(model, without)
    if not features or (model.is_built_in and not extensions):
        return ()
    rules, original = {*model.requirements, *model.assumptions}, model.original
    added_rules = rules - {*original.requirements, *original.assumptions}
    in_rules = {symbol for rule in added_rules for symbol in rule.symbols_used()}
    names = tuple(feature.name for feature in features)
    return {*in_rules, *_stand_ins_in_use(model, names, tuple(extensions))}


def refuse_stand_ins_in_use(
    removed: RemovedParameters, extensions: tuple[Extension, ...], parameters: Mapping[str, float]
) -> None:
    """Raise InputError if the user's code takes a branch for this item that uses a stand-in."""
    from formulations.modeling.dependence import reads_of  # it needs Pyomo

    if not removed.stand_ins or (removed.model.is_built_in and not extensions):
        return
    reads = reads_of(removed.model, extensions, parameters)
    names = parameters.keys() if reads.of_whole_item else reads.parameters
    own = tuple((name, parameters[name]) for name in sorted(names) if name not in removed)
    without = tuple(dict.fromkeys(feature.name for feature in removed.features.values()))
    in_use = _stand_ins_in_use(removed.model, without, extensions, own)
    if name := next((name for name in removed.stand_ins if name in in_use), None):
        feature = removed.features[name].name
        raise InputError(
            f"--without {feature} leaves out {name}, but the model's code uses it for this item. "
            f"Keep {feature} on, or give {name} and add the constraint '{name} >= 0'."
        )


@lru_cache(maxsize=32)
def _stand_ins_in_use(
    model: Formulation,
    without: tuple[str, ...],
    extensions: tuple[Extension, ...],
    own: tuple[tuple[str, float], ...] = (),
) -> frozenset[str]:
    """Return the stand-ins that the user's code reads, or that affect its formulas.

    The trials are on the values in `own`, and for the other parameters near the model's example.
    """
    from formulations.modeling.dependence import changed_formulas, reads_of  # they need Pyomo

    original = model.original
    removed = _remove(model, find_features(model, without), needed=())
    # A parameter that is 0 in the example, such as a tax, would hide whatever it multiplies.
    usual = {name: value or 0.01 for name, value in trial_values(model).items()} | dict(own)
    read = reads_of(model, extensions, usual).parameters
    # A value that the code reads is not shifted, since it may decide which branch is taken.
    kept = {*read, *dict(own)}
    usual = {name: x if name in kept else _SHIFT * x for name, x in usual.items()}
    with_stand_ins = usual | removed.values({n: v for n, v in usual.items() if n not in removed})

    def change_added_formulas(names: list[str]) -> bool:
        others = [with_stand_ins | {n: k * usual[n] for n in names} for k in _TRIAL_FACTORS]
        changed = changed_formulas(model, extensions, with_stand_ins, others)
        return bool(changed and changed - changed_formulas(original, (), with_stand_ins, others))

    # Code may compare a value that it reads with any threshold, which no trial can rule out. But
    # code that reads every parameter is only copying the model, and is judged by the trials.
    is_copy = read == usual.keys()
    in_use = [name for name in removed.stand_ins if name in read and not is_copy]
    # Usually none matters, and one trial of all together shows that.
    rest = [name for name in removed.stand_ins if name not in in_use]
    if rest and change_added_formulas(rest):
        in_use += [name for name in rest if change_added_formulas([name])]
    return frozenset(in_use)


def case_without_credit(case: str) -> str:
    """Drop the clauses about credit from a case's description, for an item without credit.

    "case 11: inspection, last customer pays after the credit period" becomes "case 11: inspection".
    """
    number, colon, words = case.rpartition(": ")
    kept = ", ".join(c for c in re.split("[,;] ", words) if not _ABOUT_CREDIT.search(c))
    return f"{number}{colon}{kept}" if kept else number
