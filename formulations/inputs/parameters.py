"""Completing an item's parameters, and checking their values.

A parameter's value comes from the first of these that has one: a feature that is switched off, a
change (`--set`), the item's own entries, and its default. Formulas are then computed, and the
values are tested against each parameter's range and the model's requirements. All problems are
reported together.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from formulations.errors import InputError, shorten, user_code_error
from formulations.inputs.bare_numbers import LARGEST_BARE
from formulations.inputs.entries import (
    Entries,
    find_quantity,
    in_dependency_order,
    parameters_in,
    read_entries,
    split_formulas,
)
from formulations.modeling import units
from formulations.modeling.declaration import (
    Feature,
    Formulation,
    Parameter,
    Rule,
    Values,
    source_file,
)
from formulations.modeling.types import Array, Mask

Number = TypeVar("Number", float, Array)


@dataclass(frozen=True)
class RemovedParameters:
    """The parameters that are not asked for, because `--without` switches their features off.

    Attributes:
        model: The declaration.
        features: The feature that gives each such parameter its value, by the parameter's name.
    """

    model: Formulation
    features: Mapping[str, Feature]

    def __contains__(self, name: object) -> bool:
        return name in self.features

    def __iter__(self) -> Iterator[str]:
        return iter(self.features)

    @property
    def stand_ins(self) -> list[str]:
        """The names of those whose value is arbitrary, and so must not be shown in results."""
        symbols = {name: self.model.by_alias[name].symbol for name in self.features}
        return [n for n, feature in self.features.items() if callable(feature.values[symbols[n]])]

    @property
    def zeroed_figures(self) -> list[str]:
        """The names of the derived figures that come from a stand-in, and so are reported as 0."""
        sources = (pair for feature in self.features.values() for pair in feature.figures.items())
        return sorted({figure for figure, parameter in sources if parameter in self})

    def conflict_message(self, name: str, other_use: str) -> str:
        """Return the error for a removed parameter that is also used, such as by "--set"."""
        return (
            f"{self.model.by_alias[name].label} is removed by --without "
            f"{self.features[name].name}, which conflicts with {other_use}. Drop one of the two."
        )

    def values(self, given: Mapping[str, Number]) -> dict[str, Number | float]:
        """Return the removed parameters' values by name, from the `given` values of all others."""
        symbols = {name: self.model.by_alias[name].symbol for name in (*given, *self.features)}
        known: dict[str, Number | float] = {symbols[name]: given[name] for name in given}
        for name, feature in self.features.items():
            declared = feature.values[symbols[name]]
            value = declared(Values(known)) if callable(declared) else declared
            known[symbols[name]] = 1.0 * value  # a float, or a new array
        return {name: known[symbols[name]] for name in self.features}


class ItemParameters(dict[str, float]):
    """An item's checked parameter values by name, with a record of where they came from.

    So when they are read again with a change, as in a sweep, formulas and stand-ins follow it.

    Attributes:
        without: The names of the features that are switched off.
        removed: The parameters whose values those features give.
        formulas: The text of each formula that can be computed again, by the parameter's name.
    """

    without: Sequence[str] = ()
    removed: RemovedParameters
    formulas: Mapping[str, str] = {}


class GivenParameters:
    """An item's entries and the changes to them, sorted into values and formulas.

    Which parameters `--without` may remove depends on which ones the formulas use. So reading has
    two steps: make this object and look at `used_in_formulas`, and then call `resolve`.
    """

    def __init__(
        self,
        model: Formulation,
        entries: Entries,
        changes: Entries = (),
        decimal: str | None = None,
    ) -> None:
        self._model = model
        self._decimal = decimal
        is_name = model.by_alias.__contains__
        self._entries, formulas = split_formulas(model, entries, decimal, is_name)
        changes, self._changed_formulas = split_formulas(model, changes, decimal, is_name)
        self._changed, self._problems = read_entries(
            changes, model.parameters, "parameter", decimal
        )
        self._formulas = {name: f for name, f in formulas.items() if name not in self._changed}
        self._formulas |= self._changed_formulas
        self.used_in_formulas = {
            name for f in self._formulas.values() for name in parameters_in(f, model).values()
        }

    def resolve(self, removed: RemovedParameters) -> ItemParameters:
        """Return every parameter's checked value, or raise an InputError with all problems."""
        model = self._model
        formulas = {name: f for name, f in self._formulas.items() if name not in removed}
        numbers, problems = self._read_numbers(removed)
        problems += _missing_parameters(model, {*numbers, *formulas, *removed.features})
        problems += unusable_in_formulas(self.used_in_formulas, removed)
        known = {name: number for name, number in numbers.items() if number is not None}
        if not problems:
            for name, formula in in_dependency_order(formulas, model):
                names = {w: known[p.name] for w, p in model.by_alias.items() if p.name in known}
                known[name] = formula.evaluate(formula.tree, names, math)
            known |= removed.values(known)
        problems += _failed_rules(model, known, is_complete=not problems)
        if problems:
            raise InputError(*problems)

        parameters = ItemParameters((p.name, known[p.name]) for p in model.parameters)
        parameters.removed = removed
        # A formula such as `demand = 1.1 * demand` must not be applied a second time.
        parameters.formulas = {
            name: formula.text
            for name, formula in formulas.items()
            if name not in parameters_in(formula, model).values()
        }
        return parameters

    def _read_numbers(
        self, removed: RemovedParameters
    ) -> tuple[dict[str, float | None], list[str]]:
        """Lay the entries over the defaults and the changes over both, and list the problems."""
        model = self._model
        # An entry that is overridden is not read, so it may be invalid. One that a new formula
        # replaces is still read if some formula uses it.
        unused = self._changed_formulas.keys() - self.used_in_formulas
        overridden = {*self._changed, *removed.features, *unused}

        def is_overridden(word: str) -> bool:
            parameter = find_quantity(word, model.parameters) if overridden else None
            return parameter is not None and parameter.name in overridden

        kept = [(word, value) for word, value in self._entries if not is_overridden(word)]
        given, problems = read_entries(kept, model.parameters, "parameter", self._decimal)
        problems += self._problems
        changed = (*self._changed, *self._changed_formulas)
        problems += [removed.conflict_message(name, "--set") for name in changed if name in removed]
        by_default = {
            name: number for name, number in defaults(model).items() if name not in removed
        }
        return by_default | given | self._changed, problems


def _missing_parameters(model: Formulation, given: Collection[str]) -> list[str]:
    return [
        f"{p.label} is missing. Add it: {p.meaning[0].lower()}{p.meaning[1:]} ({p.unit})."
        for p in model.parameters
        if p.name not in given
    ]


def unusable_in_formulas(used: Iterable[str], removed: RemovedParameters) -> list[str]:
    """Return an error for each of these parameters that is removed or decided.

    A formula is computed before solving, from numbers that the user gave, so it can use neither.
    """
    problems = []
    for name in sorted(used):
        if name in removed:
            problems.append(removed.conflict_message(name, "a formula that uses it"))
        elif name in removed.model.decided:
            label = removed.model.by_alias[name].label
            problems.append(
                f"{label} is chosen by --decide, so no formula can use it. Give a number."
            )
    return problems


@cache
def defaults(model: Formulation) -> dict[str, float]:
    """Return the default of each parameter that has one, as a number, by name."""
    declared = {p.name: p.default for p in model.parameters if p.default is not None}
    numbers, problems = read_entries(declared, model.parameters, "parameter")
    if problems:
        raise InputError(*(f"The default of {problem}" for problem in problems))
    return {name: number for name, number in numbers.items() if number is not None}


def out_of_range(model: Formulation, known: Mapping[str, float]) -> dict[str, str]:
    """Return an error, by symbol, for each value that is outside its parameter's range.

    `known` has the values of some or all parameters, by name.
    """
    values = Values({model.by_alias[name].symbol: number for name, number in known.items()})
    return {
        rule.symbols[0]: model.rule_message(rule, values)
        for rule in range_rules(model)
        if model.by_alias[rule.symbols[0]].name in known and not rule.test(values)
    }


def _failed_rules(model: Formulation, known: Mapping[str, float], is_complete: bool) -> list[str]:
    """Return the errors for values out of range, and for the requirements that the others fail."""
    invalid = out_of_range(model, known)
    problems = list(invalid.values())
    valid = (p for p in model.parameters if p.name in known and p.symbol not in invalid)
    values = Values({p.symbol: known[p.name] for p in valid})
    for rule in model.requirements:
        try:
            if not passes_rule(rule, values):
                problems.append(model.rule_message(rule, values))
        except InputError:
            # The test may only lack a value that is already reported as missing or invalid.
            if is_complete and not problems:
                raise
    return problems


def parameter_warnings(model: Formulation, values: Values) -> list[str]:
    """Return the message of each of the `warning_rules` that one item fails."""
    failed = (rule for rule in warning_rules(model) if not passes_rule(rule, values))
    return [model.rule_message(rule, values) for rule in failed]


def passes_rule(rule: Rule, values: Values) -> bool | Mask:
    """Run a rule's test on numbers or arrays. A failure in a user's test becomes an InputError."""
    try:
        return rule.test(values)
    except Exception as error:
        cause = user_code_error(error, source_file(rule.test))
        raise InputError(f"The rule {shorten(rule.message)} cannot be tested. {cause}") from None


@cache
def range_rules(model: Formulation) -> list[Rule]:
    """Return the rules that each parameter must pass on its own, before `model.requirements`."""
    return [rule for parameter in model.parameters for rule in _range_rules(parameter)]


@cache
def warning_rules(model: Formulation) -> list[Rule]:
    """Return the rules against likely mistakes of unit, and the assumptions that need no policy."""
    assumptions = [rule for rule in model.assumptions if rule not in model.policy_assumptions]
    return [rule for p in model.parameters for rule in _unit_mistake_rules(p)] + assumptions


def _range_rules(parameter: Parameter) -> Iterator[Rule]:
    symbol = parameter.symbol
    it = "{" + symbol + "}"  # in a rule's message, this becomes the name and the value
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


def _unit_mistake_rules(parameter: Parameter) -> Iterator[Rule]:
    symbol = parameter.symbol
    it = "{" + symbol + "}"
    if parameter.unit == units.YEARS:
        yield Rule(
            lambda p: p[symbol] <= LARGEST_BARE[units.YEARS],
            f"{it} is in years, which is unusually long.",
        )
    elif parameter.unit == units.RATE:
        yield Rule(
            lambda p: p[symbol] <= LARGEST_BARE[units.RATE],
            f"{it} is more than 100% a year, which is unusually high.",
        )
