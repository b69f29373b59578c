"""Asking for the unit of a parameter's column, where neither its header nor its cells state it.

The whole column is questioned, and not only its odd cells. If one cell of a defect rate is 4.85,
the 0.23 in another is likely a percentage too.
"""

import re

from formulations.errors import shorten
from formulations.inputs.bare_numbers import LARGEST_BARE
from formulations.inputs.written_units import powers_of
from formulations.modeling import units
from formulations.modeling.declaration import Parameter, Quantity
from formulations.modeling.types import Array
from formulations.tables.columns import headers
from formulations.tables.columns.matching import Source, wrong_unit_question
from formulations.tables.columns.parameter_names import unknown_words
from formulations.tables.formats.cells import FormattedNumber, Numbers
from formulations.tables.questions import Question, answer, unit_answers
from formulations.tables.rows import Rows

_ONE_PERCENT = 0.01
_TOO_SMALL_FOR_OTHER_UNITS = {units.YEARS: 1, units.RATE: 0.5, units.FRACTION: 0.1}
# Words by which a title states a period: `Monthly usage report`, `Sales Jan - Jun`.
_PERIOD_IN_TITLE = re.compile(r"/ (?:day|week|month|quarter)\b")
_SPAN_IN_TITLE = re.compile(rf"\d (?:days|weeks|months)\b|\b(?:{headers.PART_OF_YEAR.pattern})\b")
# A number, a word for `per`, or a pack in some language: `Preis je 100`, `Prezzo al cartone`.
_AMOUNT_IN_PRICE = re.compile(r"\b\d|/|[ck]art[oó]n|\b(?:je|pro|par|por|au|al|for|ext|value)\b")
_ABOUT_GOODS = re.compile(r"usage|demand|sales|consumption|forecast|units|qty|quantit|volume")


def unit_question(
    rows: Rows, quantity: Quantity, source: Source, numbers: Numbers
) -> Question | None:
    """Return the question about a column whose unit is not settled, or None if it is."""
    name, header = quantity.name, shorten(source.header)
    if quantity.unit.startswith("$") and _holds_only_percentages(rows, source, numbers):
        return wrong_unit_question(rows.model, quantity, source.header, "%")
    bare = numbers.bare_values()
    if source.has_user_unit or not bare.any():
        return None
    if headers.scale_in(source.header) and name not in rows.formulas:
        return wrong_unit_question(rows.model, quantity, source.header, "multiples")
    if source.scale.percent:
        return percent_question(name, source, numbers)
    if source.scale.time and quantity.unit != units.RATE:
        return average_question(name, source)
    if quantity.unit in (units.YEARS, units.RATE, units.FRACTION):
        if _are_in_own_unit(rows, quantity, source, bare):
            return None
        text = f"Column {header} states no unit for numbers such as {bare.max():.10g}."
    elif reason := _why_period_is_open(rows, quantity, source):
        text = f"Column {header} states no period{reason}"
    elif quantity.unit == units.PER_UNIT and _may_be_for_several(quantity, source):
        text = f"Column {header} may be the price of several units. If so, divide it with --set."
    else:
        return None
    answers = unit_answers(name, quantity.unit)
    if quantity.unit == units.UNITS_PER_YEAR and (other := rows.loose_period_header):
        answers.insert(0, answer(f"as {shorten(other)} says", "units", name, other.strip()))
    return Question(text, answers, numbers.first_bare_row())


def _may_be_for_several(quantity: Quantity, source: Source) -> bool:
    """Tell whether the words of a price's header that are not understood may name an amount."""
    unknown = " ".join(unknown_words(source.header, quantity))
    return bool(_AMOUNT_IN_PRICE.search(unknown)) and not headers.counted_in(source.header)


def _are_in_own_unit(rows: Rows, quantity: Quantity, source: Source, bare: Array) -> bool:
    """Tell whether a header vouches that its bare times are in years, or its shares fractions.

    The name to the letter does, up to 2 years or 100%. Written as words, such as `Lead time`, it is
    also what any export might say, and vouches only for numbers too small for days or percentages.
    """
    if units.FRACTION in source.written_unit.lower():
        return True
    is_share = quantity.unit == units.FRACTION
    largest = bare[bare <= 100].max(initial=0) if is_share else bare.max()  # more is a row's error
    name = headers.split_header(source.header).name
    if name in (quantity.name, quantity.symbol) or source.written_unit == quantity.unit:
        return rows.has_results or largest <= LARGEST_BARE.get(quantity.unit, 1)
    # A share with a floor, such as a service level, cannot be under one percent.
    has_floor = isinstance(quantity, Parameter) and quantity.lower
    is_usually_small = quantity.name.endswith(("rate", "discount"))
    if is_share and (has_floor or (source.has_exact_name and not is_usually_small)):
        return largest <= 1
    return source.has_exact_name and largest < _TOO_SMALL_FOR_OTHER_UNITS[quantity.unit]


def _why_period_is_open(rows: Rows, quantity: Quantity, source: Source) -> str:
    """Return the end of a sentence on why a rate need not be per year, or "" if it is.

    A cost of holding is per year if its whole header is understood, and a rate of goods only under
    the parameter's own name. Neither is if some text around the table speaks of another period.
    """
    powers = powers_of(quantity.unit)
    if powers.time != -1 or headers.names_a_year(source.header):
        return ""
    for title in rows.titles:
        words = headers.normalized(title)
        has_period, is_about_goods = _PERIOD_IN_TITLE.search(words), _ABOUT_GOODS.search(words)
        if powers.goods > 0:
            is_open = has_period or (is_about_goods and _SPAN_IN_TITLE.search(words))
        else:
            is_open = None if is_about_goods else has_period
        if is_open:
            return f", and the sheet says {shorten(title)}."
    if powers.goods <= 0:
        return "." if not source.has_exact_name and unknown_words(source.header, quantity) else ""
    if not source.has_exact_name:
        return "."
    if source.position not in rows.periods and rows.loose_period_header:
        return f", and the table has a column {shorten(rows.loose_period_header)}."
    return ""


def _holds_only_percentages(rows: Rows, source: Source, numbers: Numbers) -> bool:
    """Tell whether every filled cell of a column is a percentage that could not be read."""
    filled = ~numbers.blank
    return len(numbers.errors) == filled.sum() > 0 and all(
        "%" in (cell.unit if isinstance(cell, FormattedNumber) else str(cell))
        for cell in rows.frame.iloc[:, source.position][filled]
    )


def percent_question(name: str, source: Source, numbers: Numbers) -> Question | None:
    """Ask about a column such as `Holding %` that has only numbers like 0.2, and none like 20."""
    is_yearly = source.scale.percent and source.scale.time in (None, 1)
    if is_yearly and 0 < numbers.bare_values().max(initial=0) < _ONE_PERCENT:
        text = f"Column {shorten(source.header)} says percent, but none of its numbers is above 1."
        return Question(text, unit_answers(name, units.RATE)[::-1], numbers.first_bare_row())
    return None


def average_question(name: str, source: Source) -> Question | None:
    """Ask about a header such as `12 month avg usage`, which may be per month, week or day."""
    if source.has_user_unit or not (source.scale.time and headers.is_moving_average(source.header)):
        return None
    answers = unit_answers(name, source.unit)
    span = re.search(r"\d+ (?:days|weeks|months)", headers.normalized(source.header))
    if span and powers_of(source.unit).time == -1:
        answers.append(answer(f"per {span[0]}", "units", name, f"/{span[0]}"))
    text = f"Column {shorten(source.header)} does not say which period its average is for."
    return Question(text, answers)
