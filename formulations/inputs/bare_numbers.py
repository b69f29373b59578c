"""Refusing what a user types if its meaning is not settled, such as 30 for a time in years.

Under a quantity's own name, a bare number is in the quantity's unit. But a time above 2 is more
often in days, and a rate above 1 a percentage. Those need their unit: `30 days`, or `30 years`.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

from formulations.errors import InputError, shorten
from formulations.inputs.entries import Entries, as_pairs, find_quantity, parameters_in
from formulations.inputs.monomials import find_balances, model_units
from formulations.inputs.payment_terms import CASH_DISCOUNT, DISCOUNT_PERIOD, weighs_discount
from formulations.inputs.quantities import read_quantity, split_quantity
from formulations.inputs.written_units import Powers, UnitScale
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Parameter, Quantity
from formulations.modeling.parsing import SUM, ParsedText, parse_constraint, parse_formula

# Above these, a time was probably meant in days, and a rate in percent.
LARGEST_BARE = {units.YEARS: 2, units.RATE: 1}
_SHARES = (units.RATE, units.FRACTION)
HOLDING_RATE = "holding_rate"
COUNTED_TWICE = (
    f"{HOLDING_RATE} would count twice: the model charges it, and the formula of the holding cost "
    "uses it too. Drop the formula."
)
NET_TERMS = "net terms"  # what a user accepts, to have a cash discount left aside


def refuse_unsettled(
    model: Formulation,
    entries: Iterable[Entries],
    constraints: Iterable[str] = (),
    decimal: str | None = None,
    takes_net_terms: bool = False,
    columns: Collection[str] | None = None,
) -> list[str]:
    """Raise InputError for each value, formula or constraint whose meaning is not settled.

    `entries` has groups of names with their values. A term that has one of a table's `columns` is
    left to the table's checks, and what cannot be read at all to its reader. For a single item,
    `columns` is None, and a holding rate that counts twice is refused here. A table asks about it.
    Returns a warning for each value that rests on an assumption.
    """
    problems, warnings = [], []
    for word, value in (pair for group in entries for pair in as_pairs(group, "parameter")):
        if quantity := find_quantity(word, [*model.parameters, *model.policy]):
            scale = written_unit(value, quantity, decimal)
            can_weigh = weighs_discount(model.parameters, quantity.name)
            is_weighed = can_weigh and quantity.name not in model.decided
            if scale.discount and not (takes_net_terms or is_weighed):
                why = "a decided period cannot hold" if can_weigh else f"{model.name} cannot weigh"
                remedy = f" To keep it, give {CASH_DISCOUNT} and {DISCOUNT_PERIOD} too."
                problems.append(
                    f"{quantity.label}: {shorten(value)} offers a cash discount, which {why}. "
                    f"To leave it aside, write it like 'Net 30'.{remedy if can_weigh else ''}"
                )
            if scale.assumed:
                warnings.append(f"{quantity.label}: {scale.assumed}")
            problems += bare_value_problems(quantity, value, decimal)
            with suppress(InputError):
                if isinstance(value, str) and (formula := parse_formula(value)).names():
                    problems += _bare_constants(model, formula, quantity, columns or ())
                    if columns is None and counts_rate_twice(model, quantity, formula):
                        problems.append(
                            f"{COUNTED_TWICE} To keep both, write the rate as a number."
                        )
    for text in constraints:
        with suppress(InputError):
            problems += _bare_constants(model, parse_constraint(text), None, columns or ())
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return warnings


def counts_rate_twice(model: Formulation, cost: Quantity, formula: ParsedText) -> bool:
    """Tell whether a holding cost's formula uses the optional rate that the model charges too."""
    is_holding = isinstance(cost, Parameter) and bool(cost.share_of)
    is_used = HOLDING_RATE in parameters_in(formula, model).values()
    return is_holding and is_used and model.by_alias[HOLDING_RATE].default == 0


def bare_value_problems(quantity: Quantity, value: object, decimal: str | None) -> Iterator[str]:
    """Yield a message if a value has no unit, and is too large to be taken for the quantity's."""
    with suppress(ValueError):
        number = read_quantity(value, quantity.unit, decimal)
        has_unit = hasattr(value, "days") or written_unit(value, quantity, decimal) != UnitScale()
        if not has_unit and number > LARGEST_BARE.get(quantity.unit, math.inf):
            yield f"{quantity.label}: {_needs_unit(number, quantity.unit)}"


def written_unit(value: object, quantity: Quantity, decimal: str | None) -> UnitScale:
    """Return the unit that a value states, which is none unless it is a readable text."""
    with suppress(ValueError):
        if isinstance(value, str):
            return split_quantity(value, quantity.unit, decimal)[1]
    return UnitScale()


def _bare_constants(
    model: Formulation, expression: ParsedText, result: Quantity | None, columns: Collection[str]
) -> Iterator[str]:
    """Yield a message for each plain number that stands for too long a time or too high a rate.

    A number stands for whatever unit its term lacks, as the 30 does in `cycle_time <= 30`.
    """
    known = model_units(model, result)
    quantities = (*model.parameters, *model.policy)
    shares = {w for q in quantities if q.unit in _SHARES for w in (q.name, q.symbol)}
    for balance in find_balances(expression, known):
        for term in balance.terms:
            ratio = term * balance.reference**-1
            if SUM in ratio.powers or not ratio.powers.keys() <= known.keys() - set(columns):
                continue
            if any(known[name].model_factor != 1 for name in ratio.powers):
                continue  # the time need not be in years
            size, lacking = math.prod(ratio.numbers), ratio.dimension(known)
            # A rate is a share of something, as of the price in `20 * purchase_price`.
            is_rate = lacking == Powers(1, 0, 0) and result and len(term.powers) < 2
            if lacking == Powers(-1, 0, 0):
                unit = units.YEARS
            elif is_rate or (
                not term.powers and len(ratio.powers) == 1 and ratio.powers.keys() <= shares
            ):
                unit = units.RATE
            else:
                continue
            if size > LARGEST_BARE[unit]:
                yield f"In {shorten(expression.text)}, {_needs_unit(size, unit)}"


def _needs_unit(number: float, unit: str) -> str:
    shown = f"{number:.12g}"
    if unit == units.YEARS:
        return f"{shown} has no unit. Write '{shown} days', or '{shown} years' if that is meant."
    return f"{shown} has no unit. Write '{shown}%', or '{number * 100:.10g}%' if that is meant."
