"""Checking each field of a declaration when it is made, so that no fault waits for a solve."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from keyword import iskeyword
from numbers import Real
from typing import TYPE_CHECKING

from formulations.errors import InputError, shorten, suggest
from formulations.modeling.parsing import parse_formula

if TYPE_CHECKING:
    from formulations.modeling.declaration import Decision, Formulation, Rule

Check = tuple[Callable[[object], bool], str]  # what a field must pass, and the remedy if it fails


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def one_of(*choices: str) -> Check:
    return lambda v: v in choices, f"Give {' or '.join(map(repr, choices))}."


def list_of(kind: type) -> Check:
    def holds(value: object) -> bool:
        is_list = isinstance(value, Sequence) and not isinstance(value, str)
        return is_list and all(isinstance(entry, kind) for entry in value)  # type: ignore[attr-defined]

    return holds, f"Give a list of {kind.__name__}."


NAME: Check = (lambda v: isinstance(v, str) and bool(v.strip()), "Give a name, as text.")
TEXT: Check = (lambda v: isinstance(v, str), "Give text.")
FLAG: Check = (lambda v: v in (True, False), "Give True or False.")
FUNCTION: Check = (callable, "Give a function.")
MAPPING: Check = (lambda v: isinstance(v, Mapping), "Give a mapping from names to values.")
NUMBER: Check = (lambda v: v is None or is_number(v), "Give a number.")
LIMIT: Check = (
    lambda v: v is None or is_number(v) or isinstance(v, str),
    "Give a number, or a formula of the parameters' symbols, such as 'D / 20'.",
)
SIZE: Check = (
    lambda v: callable(v) or is_number(v) or isinstance(v, str),
    "Give a number, a formula such as 'D / 10', or a function of the parameters.",
)


def check_fields(part: object, **checks: Check) -> None:
    kind, name = type(part).__name__, getattr(part, "name", None)
    subject = f"{kind} {shorten(name)}" if isinstance(name, str) else f"A {kind}"
    check_values(subject, **{field: (getattr(part, field), c) for field, c in checks.items()})


def check_values(subject: str, **fields: tuple[object, Check]) -> None:
    problems = [
        f"{subject}: {field} is {shorten(value)}. {remedy}"
        for field, (value, (holds, remedy)) in fields.items()
        if not holds(value)
    ]
    if problems:
        raise InputError(*problems)


def check_range(decision: Decision) -> None:
    for field, text in _formulas(decision):
        try:
            parse_formula(text)
        except InputError as error:
            raise InputError(f"Decision {decision.name!r}: {field}: {error}") from None
    lower, upper = decision.lower, decision.upper
    if isinstance(lower, str) or isinstance(upper, str):
        return
    if lower is None and upper is not None and upper < 0:
        raise InputError(
            f"Decision {decision.name!r}: upper is {upper}, but a decision without a lower limit "
            "is positive. Give it one, or lower=-math.inf."
        )
    low, high = lower or 0, math.inf if upper is None else upper
    finite = math.isfinite(low) and math.isfinite(high)
    no_whole = decision.integer and finite and math.ceil(low) > high
    if low > high or low == math.inf or high == -math.inf or no_whole:
        raise InputError(
            f"Decision {decision.name!r}: no value lies from lower={lower} to upper={upper}. "
            "Widen the range."
        )


def check_references(model: Formulation) -> None:
    """Whatever one part of the declaration names must be in another."""
    if problems := [*_repeats(model), *_unknown_symbols(model)]:
        raise InputError(*(f"Formulation {model.name!r}: {problem}" for problem in problems))


def _formulas(decision: Decision) -> Iterator[tuple[str, str]]:
    for field in ("typical", "lower", "upper", "without_investment"):
        if isinstance(text := getattr(decision, field), str):
            yield field, text


def _repeats(model: Formulation) -> Iterator[str]:
    if not model.decisions:
        yield "decisions is empty. Give it a Decision."
    for quantities in (model.parameters, model.policy):
        words = Counter(word for q in quantities for word in {q.name, q.symbol})
        yield from (f"{word!r} is declared twice. Rename one." for word in words if words[word] > 1)


def _unknown_symbols(model: Formulation) -> Iterator[str]:
    known = [parameter.symbol for parameter in model.parameters]
    used = [
        (f"{field} of {decision.name}", parse_formula(text).names())
        for decision in model.decisions
        for field, text in _formulas(decision)
    ]
    used += [
        (f"typical of {decision.name}", symbols_read(decision.typical))
        for decision in model.decisions
        if callable(decision.typical)
    ]
    for rule in (*model.requirements, *model.assumptions, *model.causes):
        figures = model.policy if rule in model.assumptions else ()
        symbols = symbols_in(rule) - {figure.symbol for figure in figures}
        used.append((f"the rule {shorten(rule.message)}", symbols))
    used += [(f"the feature {feature.name}", set(feature.values)) for feature in model.features]
    for place, symbols in used:
        for symbol in sorted(symbols):
            if symbol not in known and symbol.removesuffix("_") not in known:
                named = model.by_alias.get(symbol)
                remedy = f" Write {named.symbol}." if named else suggest(symbol, known)
                remedy = remedy or f" The symbols are {', '.join(known)}."
                yield f"{place} names {symbol!r}, which is no parameter's symbol.{remedy}"


class _Recorder:
    def __init__(self, read: dict[str, float]) -> None:
        self.__read = read

    def __getitem__(self, symbol: str) -> float:
        return self.__read[symbol]

    __getattr__ = __getitem__


def symbols_in(rule: Rule) -> set[str]:
    """The symbols that a rule's message shows or its test reads, with `lambda_` as `lambda`."""
    stems = {symbol: symbol.removesuffix("_") for symbol in symbols_read(rule.test)}
    return {*rule.symbols, *(stem if iskeyword(stem) else word for word, stem in stems.items())}


def symbols_read(function: Callable[..., object]) -> set[str]:
    """The symbols that a function of the parameters reads, on a trial with made-up values."""
    read: dict[str, float] = defaultdict(lambda: 1 / (2 + len(read)))
    with suppress(Exception):  # the values need not make sense
        function(_Recorder(read))
    return {symbol for symbol in read if not symbol.startswith("__")}
