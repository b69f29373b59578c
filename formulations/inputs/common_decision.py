"""Reading `--common`, the one decision that all rows of a group take together."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from formulations.errors import InputError, shorten
from formulations.inputs.bare_numbers import bare_value_problems, written_unit
from formulations.inputs.entries import Entries, find_quantity
from formulations.inputs.items import range_ends, range_entries, with_decisions
from formulations.inputs.quantities import read_quantity
from formulations.modeling import units
from formulations.modeling.declaration import Decision, Formulation, Quantity, middle_of
from formulations.modeling.parsing import DiscreteRule, ParsedText, parse_constraint, parse_formula


class Common(NamedTuple):
    """A common decision: the name of its figure, its range, and what each group pays for it."""

    name: str
    low: float
    high: float
    cost: ParsedText | None
    constraints: tuple[str, ...] = ()  # that keep each row's figure within the range


def read_common(
    model: Formulation,
    entries: Entries | None,
    cost: object,
    constraints: Iterable[str],
    decimal: str | None,
) -> tuple[Formulation, Common | None]:
    """Return the model in which the common decision is a figure of each row, and that decision.

    A parameter is decided, as by `--decide`. A name that the model lacks becomes a new decision.
    """
    ranges = range_entries(entries, "common") if entries else []
    if not isinstance(cost, str | int | float | None):
        raise InputError(f"common_cost is {shorten(cost)}. Give a formula, such as 'fee / base'.")
    if not ranges and cost is None:
        return model, None
    if len(ranges) != 1:
        names = " and ".join(str(word) for word, _ in ranges)
        raise InputError(
            f"--common is given for {names}. A group can share only one decision, so keep one."
            if ranges
            else "--common-cost needs the decision that it pays for. Add --common NAME=LOW:HIGH."
        )
    [(word, given)] = ranges
    formula = None if cost is None else parse_formula(str(cost))
    figure = find_quantity(word, model.policy)
    if not figure and (parameter := find_quantity(word, model.parameters)):
        model = with_decisions(model, ranges, decimal)
        decision = model.decisions[-1]
        return model, Common(
            parameter.name, float(decision.lower or 0), float(decision.upper or 0), formula
        )

    ends = range_ends(word, given)
    quantity = figure or _new_quantity(model, str(word), ends, constraints, decimal)
    low, high = _read_ends(quantity, ends, decimal)
    rules = ((text, c) for text in map(parse_constraint, constraints) for c in text.conditions)
    steps = {text.source_of(c.step) for text, c in rules if isinstance(c, DiscreteRule) and c.step}
    if low <= 0 and quantity.name in steps:
        raise InputError(
            f"The range of {word} starts at {low:.10g}, and a constraint asks for multiples of "
            "it. Start it above 0."
        )
    if figure:
        in_unit = " years" if figure.unit == units.YEARS else ""
        within = f"{low!r}{in_unit} <= {figure.name} <= {high!r}{in_unit}"
        return model, Common(figure.name, low, high, formula, (within,))
    typical = middle_of(low, high)
    decision = Decision(
        quantity.name, quantity.name, quantity.unit, quantity.meaning, typical, low, high
    )
    model = replace(model, decisions=[*model.decisions, decision])
    return model, Common(decision.name, low, high, formula)


def _new_quantity(
    model: Formulation,
    name: str,
    ends: Iterable[object],
    constraints: Iterable[str],
    decimal: str | None,
) -> Quantity:
    """Return the quantity for a name that the model lacks, which a constraint must use.

    It is a time if its range or such a constraint says so. Otherwise it has the unit of the
    figures in those constraints, if they agree, or none.
    """
    if not re.fullmatch(r"[A-Za-z]\w*", name):
        raise InputError(f"--common names {shorten(name)}. Give one word, such as base.")
    naming = [text.names() for text in map(parse_constraint, constraints) if name in text.names()]
    if not naming:
        raise InputError(
            f"--common names {name}, which is no parameter of {model.name} and is in no "
            f"constraint. Correct it, or add a constraint such as 'multiple(cycle_time, {name})'."
        )
    as_time = Quantity(name, name, units.YEARS, "Decision that the rows of a group share")
    beside = {q.unit for q in model.policy if q.aliases & set().union(*naming)} - {units.NUMBER}
    if units.YEARS in beside or any(written_unit(end, as_time, decimal).time for end in ends):
        return as_time
    return replace(as_time, unit=beside.pop() if len(beside) == 1 else units.NUMBER)


def _read_ends(quantity: Quantity, ends: Iterable[object], decimal: str | None) -> list[float]:
    """Return the two ends of a range in the quantity's unit, or raise InputError."""
    try:
        low, high = (read_quantity(end, quantity.unit, decimal) for end in ends)
    except ValueError as error:
        raise InputError(f"The range of {quantity.name}: {error}") from None
    if problems := [text for end in ends for text in bare_value_problems(quantity, end, decimal)]:
        raise InputError(*problems)
    if low > high:
        span = f"from {low:.10g} down to {high:.10g}"
        raise InputError(f"The range of {quantity.name} goes {span}. Put the lower end first.")
    return [low, high]
