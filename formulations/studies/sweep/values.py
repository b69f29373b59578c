"""Reading the values that a sweep takes. They can be given in three forms:

800:1200:5        a range, with its number of points
800,1000,1200     a list, as text or as any iterable
-20%,+20%         changes relative to the item's own value, as a list or a range
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.bare_numbers import bare_value_problems, written_unit
from formulations.inputs.entries import find_quantity
from formulations.inputs.quantities import read_quantity, split_quantity
from formulations.inputs.written_units import UnitScale
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Parameter

MAX_POINTS = 10_000
_FORMS = "Write START:STOP:POINTS, a list such as 800,1000,1200, or changes such as -20%,+20%."
_PERCENT = re.compile(r"\s*([-+−]?).*(?:%|percent|pct)\s*", re.IGNORECASE)  # group 1: the sign


@dataclass(frozen=True)
class Axis:
    """One varied parameter, with the values that it takes."""

    parameter: Parameter
    values: list[float]
    changes: list[float] | None = None  # relative to the item's value, if given that way
    note: str = ""  # for the user, if the text could be read in two ways


def read_axes(
    model: Formulation,
    parameters: Mapping[str, float],
    vary: Iterable[tuple[str, object]],
    decimal: str | None = None,
) -> list[Axis]:
    """Return an axis for each pair of a parameter's name and its values.

    `parameters` are the item's own values, and `decimal` is the decimal mark in texts. One
    InputError lists the problems of all pairs.
    """
    axes: list[Axis] = []
    problems = []
    for word, given in vary:
        parameter = find_quantity(word, model.parameters)
        if parameter is None:
            problems.append(_not_a_parameter(model, word))
        elif parameter.name in model.decided:
            problems.append(f"{parameter.label} is both decided and varied. Keep one of the two.")
        elif any(axis.parameter is parameter for axis in axes):
            problems.append(f"{parameter.label} is varied twice. Keep one.")
        else:
            try:
                axes.append(_read_axis(parameter, parameters[parameter.name], given, decimal))
            except ValueError as error:
                problems.append(f"Cannot vary {parameter.label} over {shorten(given)}: {error}")
    if problems:
        raise InputError(*problems)
    if len(axes) not in (1, 2):
        raise InputError(f"A sweep varies one or two parameters, not {len(axes)}.")
    if (count := math.prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        raise InputError(f"The sweep has {count:,} points. Give at most {MAX_POINTS:,}.")
    return axes


def read_change(given: object, decimal: str | None = None) -> float:
    """Return the fraction by which a ranking moves each parameter, from 0.1 or "10%", say."""
    try:
        change = read_quantity(given, units.FRACTION, decimal)
    except ValueError as error:
        raise InputError(f"change: {error}") from None
    if not 0 < change <= 1:
        raise InputError(f"change is {shorten(given)}. Give more than 0 and at most 1, or 10%.")
    return change


def read_changes(given: object, decimal: str | None = None) -> list[str]:
    """Return some relative changes as signed percentages. One without a sign goes both ways."""
    try:
        entries, point_count, _ = _split_entries(given, decimal)
        changes = [read_quantity(entry, units.FRACTION, decimal) for entry in entries]
    except ValueError as error:
        raise InputError(f"change: {error}") from None
    for entry, change in zip(entries, changes, strict=True):
        if abs(change) > 1 and not _PERCENT.fullmatch(str(entry)):
            raise InputError(f"change has {shorten(entry)}. For a percentage, write {change:+g}%.")
    if point_count:
        step = (changes[1] - changes[0]) / (point_count - 1)
        changes = [round(changes[0] + i * step, 12) for i in range(point_count)]
    elif len(entries) == 1 and entries[0] is given and changes[0] > 0 and "+" not in str(given):
        changes.insert(0, -changes[0])
    return [f"{100 * change:+.12g}%" for change in changes]


def changed_by(value: float, change: float) -> float:
    """Return `value * (1 + change)` without rounding error, so that 0.1 and +10% give 0.11."""
    return float(as_fraction(value) * (1 + as_fraction(change)))


def as_fraction(value: float) -> Fraction:
    """Return the simple fraction that a float stands for, such as 30/365 for 0.0821917808219178.

    Computing with these makes a range's 30 days the very float that "30 days" is read as. That
    matters where two equal periods are one case, and the slightest difference another.
    """
    simple = Fraction(value).limit_denominator(10**7)
    return simple if float(simple) == value else Fraction(repr(float(value)))


def _read_axis(parameter: Parameter, current: float, given: object, decimal: str | None) -> Axis:
    """Read the values of one parameter, which the item has at `current`. Raises ValueError."""
    entries, point_count, note = _split_entries(given, decimal)
    if not entries or any(isinstance(entry, str) and not entry.strip() for entry in entries):
        raise ValueError(f"a value is missing. {_FORMS}")
    are_changes = _are_changes(entries, parameter, decimal)
    unit = units.NUMBER if are_changes else parameter.unit
    numbers = [read_quantity(entry, unit, decimal) for entry in entries]
    if any(written_unit(entry, parameter, decimal).discount for entry in entries):
        raise ValueError("a cash discount in the terms would be lost. Vary only the days to pay.")
    if isinstance(given, str):
        _require_unit_on_each([*map(str, entries)], unit, decimal)
    if not are_changes and (
        bare := [p for e in entries for p in bare_value_problems(parameter, e, decimal)]
    ):
        raise InputError(bare[-1])
    if point_count:
        start, stop = map(as_fraction, numbers)
        step = (stop - start) / (point_count - 1)
        numbers = [float(start + i * step) for i in range(point_count)]
    numbers = list(dict.fromkeys(numbers))
    if not are_changes:
        return Axis(parameter, numbers, note=f"{parameter.name}: {note}" if note else "")
    if current == 0:
        raise ValueError("it is 0, and so is any percentage of it. Give the values themselves.")
    try:
        return Axis(parameter, [changed_by(current, change) for change in numbers], numbers)
    except OverflowError:
        raise ValueError("the result is not a finite number. Give smaller changes.") from None


def _split_entries(given: object, decimal: str | None) -> tuple[Sequence[object], int | None, str]:
    """Return the entries of a list or the two ends of a range, a range's points, and any note."""
    if isinstance(given, str) and ":" in given:
        *ends, points = given.split(":")
        if len(ends) != 2:
            raise ValueError(f"a range has three parts. {_FORMS}")
        return ends, _read_point_count(points), ""
    if isinstance(given, str):
        entries, note = _split_list(given, decimal)
        return entries, None, note
    if isinstance(given, Iterable) and not isinstance(given, Mapping | bytes):
        return list(islice(given, MAX_POINTS + 1)), None, ""  # an iterator may be endless
    return [given], None, ""


def _read_point_count(text: str) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,9}\s*", text) or not 2 <= int(text) <= MAX_POINTS:
        raise ValueError(
            f"the third part is the number of points, not a step. Give 2 to {MAX_POINTS:,}."
        )
    return int(text)


def _split_list(text: str, decimal: str | None) -> tuple[list[str], str]:
    """Split a list at its semicolons, or else at its commas. Return the entries and a note.

    The note is empty unless a comma could also be part of a number, as in `1,200` or `0,5`.
    """
    if ";" in text or decimal == ",":
        return text.split(";"), ""
    remedy = "To write commas within numbers, separate the values with semicolons."
    if re.search(r"\d,0\d", text):
        problem = "commas separate the values, so 1,050 would be read as 1 and 050."
        raise ValueError(f"{problem} {remedy}")
    entries = text.split(",")
    if re.search(r"(?<![\d.])(?:0,\d+|[1-9],\d{3})(?![\d.])", text):
        values = shorten(" and ".join(entries))
        return entries, f"read as the {len(entries)} values {values}. {remedy}"
    return entries, ""


def _are_changes(entries: Sequence[object], parameter: Parameter, decimal: str | None) -> bool:
    """Return whether the entries are relative changes, and not values.

    A percentage with a sign is a change, and one without is a value. A mixture raises ValueError,
    but `0%` may stand among changes.
    """
    matches = [_PERCENT.fullmatch(entry) if isinstance(entry, str) else None for entry in entries]
    if not any(match and match[1] for match in matches):
        if any(matches) and parameter.unit not in (units.RATE, units.FRACTION):
            raise ValueError(
                "a percentage without a sign is a value, which only a rate or a fraction can "
                "have. For a change, write the sign: -20% or +20%."
            )
        return False
    for entry, match in zip(entries, matches, strict=True):
        if not (match and (match[1] or read_quantity(entry, units.NUMBER, decimal) == 0)):
            raise ValueError(
                f"a signed percentage is a change, but {shorten(entry)} is a value. "
                "Give every change a sign and a %, as in -20%,0%,+20%, or give only values."
            )
    return True


def _require_unit_on_each(entries: list[str], unit: str, decimal: str | None) -> None:
    """Refuse a list such as `30,60,90 days`, which would otherwise begin with 30 years."""
    *earlier, (_, last_scale) = (split_quantity(entry, unit, decimal) for entry in entries)
    no_unit = UnitScale()
    if last_scale != no_unit and any(number and scale == no_unit for number, scale in earlier):
        raise ValueError(
            f"{shorten(entries[-1])} has a unit and another value has none. "
            "Write the unit after each."
        )


def _not_a_parameter(model: Formulation, word: str) -> str:
    """Return the error message for a name that cannot be varied."""
    if figure := find_quantity(word, model.policy):
        return f"{figure.label} is a result, not a parameter. Vary a parameter, or fix this one."
    remedy = suggest(str(word), model.by_alias) or " `jels describe MODEL` lists the names."
    return f"Unknown parameter {shorten(word)} to vary.{remedy}"
