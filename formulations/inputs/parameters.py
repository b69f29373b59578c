"""Turning a user's names and values into checked parameters."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, TypeVar

from formulations.errors import InputError, shorten, suggest, user_code_error
from formulations.inputs.features import Parameters, Removed, Without, find_features, removed_by
from formulations.inputs.formulas import as_formula, in_order, parameters_in
from formulations.inputs.payment_terms import read_terms, refuse_discount
from formulations.inputs.quantities import read_quantity
from formulations.modeling import units
from formulations.modeling.declaration import (
    Formulation,
    Parameter,
    Quantity,
    Rule,
    Values,
    identifier,
)
from formulations.modeling.parsing import Parsed

if TYPE_CHECKING:
    from formulations.modeling.types import Mask

# Pairs, unlike a mapping, can hold the same name twice, which is an error to report.
Entries = Mapping[str, object] | Iterable[tuple[str, object]]
Q = TypeVar("Q", bound=Quantity)

LONGEST_LIKELY_YEARS = 2
_HIGHEST_LIKELY_RATE = 1


def find_quantity(word: object, known: Sequence[Q]) -> Q | None:
    """By exact symbol, or by descriptive name in any letter case and with spaces."""
    text = str(word).strip()
    name = "_".join(text.lower().replace("-", " ").split())
    by_symbol = (q for q in known if text in (q.symbol, identifier(q.symbol)))
    return next(by_symbol, None) or next((q for q in known if q.name == name), None)


def read_entries(
    entries: Entries, known: Sequence[Quantity], kind: str, decimal: str | None = None
) -> tuple[dict[str, float | None], list[str]]:
    """Numbers by descriptive name (None where unreadable), and every problem found."""
    numbers: dict[str, float | None] = {}
    first_seen: dict[str, str] = {}
    problems = []
    by_alias = {alias: q for q in known for alias in (q.name, q.symbol)}
    for word, value in as_pairs(entries, kind):
        quantity = by_alias.get(word) or find_quantity(word, known)
        if quantity is None:
            remedy = suggest(str(word), by_alias) or " `jels describe MODEL` lists the names."
            problems.append(f"Unknown {kind} {shorten(word)} (= {shorten(value)}).{remedy}")
        elif quantity.name in numbers:
            problems.append(
                f"{quantity.label} is given twice, as {first_seen[quantity.name]} and as "
                f"{word} = {shorten(value)}. Keep one."
            )
        else:
            first_seen[quantity.name] = f"{word} = {shorten(value)}"
            try:
                if isinstance(quantity, Parameter):
                    refuse_discount(value, quantity.unit)
                numbers[quantity.name] = read_quantity(value, quantity.unit, decimal)
            except ValueError as error:
                numbers[quantity.name] = None
                problems.append(f"{quantity.label}: {error}")
    return numbers, problems


def as_pairs(entries: Entries, kind: str) -> list[tuple[str, object]]:
    try:
        pairs = entries.items() if hasattr(entries, "items") else entries
        return [(word, value) for word, value in pairs]
    except (TypeError, ValueError):
        raise InputError(
            f"The {kind}s are {shorten(entries)}. Give a mapping from names to values."
        ) from None


def split_formulas(
    model: Formulation, entries: Entries, decimal: str | None, is_name: Callable[[str], bool]
) -> tuple[list[tuple[str, object]], dict[str, Parsed]]:
    """The entries that are values, and by name those that are formulas."""
    pairs = as_pairs(entries, "parameter")
    found = [find_quantity(word, model.parameters) for word, _ in pairs]
    values, formulas = [], {}
    for (word, value), p in zip(pairs, found, strict=True):
        if p and (formula := as_formula(value, p, decimal, is_name)):
            if found.count(p) > 1:
                raise InputError(f"{p.label} is given twice. Keep one.")
            formulas[p.name] = formula
        else:
            values.append((word, value))
    return values, formulas


def refuse_removed(
    model: Formulation,
    without: Without,
    words: Iterable[object],
    flag: str,
    parameters: Mapping[str, float] | None = None,
) -> None:
    """For parameters that `flag` is about to change."""
    kept = parameters.keys() - parameters.removed if isinstance(parameters, Parameters) else ()
    removed = removed_by(model, without, kept)
    found = (find_quantity(word, model.parameters) for word in words)
    if problems := [removed.refusal(p.name, flag) for p in found if p and p.name in removed]:
        raise InputError(*problems)


def unusable_in_formulas(used: Iterable[str], removed: Removed) -> list[str]:
    """A formula is computed before solving, from numbers that the user gave."""
    model = removed.model
    return [
        removed.refusal(name, "a formula that uses it")
        if name in removed
        else f"{model.by_alias[name].label} is decided, so no formula can use it. Give a number."
        for name in sorted(used)
        if name in removed or name in model.decided
    ]


def assumed_in(model: Formulation, entries: Entries) -> list[str]:
    """What reading these values takes for granted, as for `2/10 net 30`."""
    return [
        f"{p.label}: {terms[1].assumed}"
        for word, value in as_pairs(entries, "parameter")
        if isinstance(value, str)
        and (terms := read_terms(" ".join(value.split())))
        and terms[1].assumed
        and (p := find_quantity(word, model.parameters))
    ]


def read_parameters(
    model: Formulation,
    entries: Entries,
    changes: Entries = (),
    decimal: str | None = None,
    without: Without = None,
    needed: Collection[str] = (),
) -> Parameters:
    """Every parameter by name, with `changes` laid over `entries`. Raises all errors at once.

    The features in `without` are switched off, whatever `entries` say. Constraints name `needed`.
    """
    if isinstance(entries, Parameters) and not without:
        without, needed = entries.without, entries.keys() - entries.removed
        entries = {**entries, **entries.formulas}
    is_name = model.by_alias.__contains__
    entries, formulas = split_formulas(model, entries, decimal, is_name)
    changes, new_formulas = split_formulas(model, changes, decimal, is_name)
    changed, problems = read_entries(changes, model.parameters, "parameter", decimal)
    formulas = {name: f for name, f in formulas.items() if name not in changed} | new_formulas
    used = {name for f in formulas.values() for name in parameters_in(f, model).values()}
    removed = removed_by(model, without, {*needed, *used})
    formulas = {name: f for name, f in formulas.items() if name not in removed}
    problems += [removed.refusal(n, "--set") for n in (*changed, *new_formulas) if n in removed]
    replaced = {*changed, *removed.features, *(new_formulas.keys() - used)}
    kept = [
        (word, value)
        for word, value in entries
        if not (replaced and (p := find_quantity(word, model.parameters)) and p.name in replaced)
    ]
    given, earlier = read_entries(kept, model.parameters, "parameter", decimal)
    given = {n: v for n, v in defaults(model).items() if n not in removed} | given | changed
    problems = earlier + problems
    problems += [
        f"{p.label} is missing. Add it: {p.meaning[0].lower()}{p.meaning[1:]} ({p.unit})."
        for p in model.parameters
        if p.name not in given and p.name not in formulas and p.name not in removed
    ]
    known = {name: number for name, number in given.items() if number is not None}
    problems += unusable_in_formulas(used, removed)
    if not problems:
        for name, formula in in_order(formulas, model):
            names = {word: known[p.name] for word, p in model.by_alias.items() if p.name in known}
            known[name] = formula.value(formula.tree, names, math)
        known |= removed.values(known)
    if problems := problems + _broken_rules(model, known, complete=not problems):
        raise InputError(*problems)
    parameters = Parameters((p.name, known[p.name]) for p in model.parameters)
    parameters.without = [feature.name for feature in find_features(model, without)]
    parameters.removed, parameters.stand_ins = list(removed.features), removed.stand_ins
    parameters.figures = removed.figures
    parameters.formulas = {
        n: f.text for n, f in formulas.items() if n not in parameters_in(f, model).values()
    }
    return parameters


def out_of_range(model: Formulation, known: Mapping[str, float]) -> dict[str, str]:
    """What is wrong with each of these parameters on its own, by symbol."""
    values = Values({model.by_alias[name].symbol: number for name, number in known.items()})
    rules = (rule for rule in range_rules(model) if model.by_alias[rule.symbols[0]].name in known)
    return {rule.symbols[0]: model.say(rule, values) for rule in rules if not rule.test(values)}


def _broken_rules(model: Formulation, known: Mapping[str, float], complete: bool) -> list[str]:
    wrong = out_of_range(model, known)
    usable = (p for p in model.parameters if p.name in known and p.symbol not in wrong)
    values, problems = Values({p.symbol: known[p.name] for p in usable}), list(wrong.values())
    for rule in model.requirements:
        try:
            if not holds(rule, values):
                problems.append(model.say(rule, values))
        except InputError:
            if complete and not problems:  # otherwise the rule needs a value that is reported
                raise
    return problems


def parameter_warnings(model: Formulation, values: Values) -> list[str]:
    return [model.say(rule, values) for rule in warning_rules(model) if not holds(rule, values)]


def holds(rule: Rule, values: Values) -> "bool | Mask":
    """The rule's test, which may be a user's code."""
    try:
        return rule.test(values)
    except Exception as error:
        file = getattr(getattr(rule.test, "__code__", None), "co_filename", "")
        cause = user_code_error(error, file)
        raise InputError(f"The rule {shorten(rule.message)} cannot be tested. {cause}") from None


@cache
def defaults(model: Formulation) -> dict[str, float]:
    """Of the parameters that may be left out, by name."""
    declared = {p.name: p.default for p in model.parameters if p.default is not None}
    numbers, problems = read_entries(declared, model.parameters, "parameter")
    if problems:
        raise InputError(*(f"The default of {problem}" for problem in problems))
    return {name: number for name, number in numbers.items() if number is not None}


@cache
def range_rules(model: Formulation) -> list[Rule]:
    """What each parameter must satisfy on its own. `model.requirements` presuppose these."""
    return [rule for parameter in model.parameters for rule in _range_rules(parameter)]


@cache
def warning_rules(model: Formulation) -> list[Rule]:
    """Likely unit slips, then those of the paper's assumptions that need no policy."""
    assumptions = [rule for rule in model.assumptions if rule not in model.policy_assumptions]
    return [rule for p in model.parameters for rule in _slip_rules(p)] + assumptions


def _range_rules(parameter: Parameter) -> Iterator[Rule]:
    symbol, it = parameter.symbol, "{" + parameter.symbol + "}"
    if lower := parameter.lower:
        yield Rule(lambda p: p[symbol] >= lower, f"{it} is too low. Give {lower:.10g} or more.")
    elif parameter.positive:
        yield Rule(lambda p: p[symbol] > 0, f"{it} is zero or negative. Give a value above 0.")
    else:
        yield Rule(lambda p: p[symbol] >= 0, f"{it} is negative. Give 0 or more.")
    as_percentage = "For two percent, write 0.02 or 2%."
    if parameter.below_one:
        yield Rule(lambda p: p[symbol] < 1, f"{it} must be below 1. {as_percentage}")
    elif parameter.unit == units.FRACTION:
        yield Rule(lambda p: p[symbol] <= 1, f"{it} must be at most 1. {as_percentage}")


def _slip_rules(parameter: Parameter) -> Iterator[Rule]:
    symbol, it = parameter.symbol, "{" + parameter.symbol + "}"
    if parameter.unit == units.YEARS:
        yield Rule(
            lambda p: p[symbol] <= LONGEST_LIKELY_YEARS,
            f"{it} is read in years, which is unusually long. For days, write it like '30 days'.",
        )
    elif parameter.unit == units.RATE:
        yield Rule(
            lambda p: p[symbol] <= _HIGHEST_LIKELY_RATE,
            f"{it} is more than 100% a year. For a percentage, write it like '12%' or 0.12.",
        )
