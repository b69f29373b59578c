"""Reading one value as people write it: `30 days`, `45/365`, `12%`, `$1,200.50`, `0,5`, `Net 30`.

A value that cannot be read raises a ValueError, whose message says what to write. The caller adds
which parameter or cell it was.
"""

import math
import re
from datetime import timedelta
from decimal import Decimal
from numbers import Real

from formulations.errors import InputError, shorten
from formulations.inputs.arguments import plain_value
from formulations.inputs.payment_terms import read_payment_terms
from formulations.inputs.written_units import UnitKind, UnitScale, kind_of, read_unit
from formulations.modeling import units
from formulations.modeling.parsing import from_percent

_DIGITS = r"[\d.,](?:[\d.,' ]*[\d.,])?(?: *[eE][+-]?\d+)?"
# A sign, a currency, a sign after the currency, a numerator, a denominator, and the rest.
_QUANTITY = re.compile(
    rf"([+-]?) *(Rs\.|[^\d.,+-]*?) *([+-]?) *({_DIGITS}) *(?:/ *({_DIGITS}))? *(.*)"
)
_UNIT_AFTER_NUMBER = re.compile(r"(?:[^\d.,+-]\D*(?<![/*·-]))?")
_DASH = re.compile(r"(\S*?) ?[-–—] ?(\S*)")
_MAX_LENGTH = 100
_DAYS_OF_A_YEAR = (360, 365, 366)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TO_ASCII = _FULL_WIDTH | {ord("−"): ord("-"), ord("’"): ord("'")}


def read_quantity(value: object, unit: str, decimal: str | None = None) -> float:
    """Convert a number, a text or a timedelta into a finite number in `unit`.

    `decimal` is the decimal mark, "." or ",". Without it, the mark is inferred from the digits.
    """
    return read_under_header(value, unit, decimal, UnitScale())


def check_decimal_mark(decimal: object) -> None:
    """Raise InputError unless a user's `decimal` is a point, a comma or None."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {shorten(decimal)}. Give '.' or ','.")


def read_under_header(value: object, unit: str, decimal: str | None, header: UnitScale) -> float:
    """Read a table's cell as `read_quantity` does. `header` is the unit in its column's header."""
    value, scale = plain_value(value), UnitScale()
    if isinstance(value, str):
        number, scale = split_quantity(value, unit, decimal)
    elif isinstance(value, timedelta) and (in_days := read_unit("days", unit)):
        number, scale = value / timedelta(days=1), in_days
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    else:
        raise _not_a_number(value, unit)
    scale = scale.with_header(header)
    if scale.percent:
        number = from_percent(number)
    if scale.time:
        number = number * scale.time.numerator / scale.time.denominator
    if not math.isfinite(number):
        raise ValueError(f"{shorten(value)} is not a finite number. Give a finite value.")
    return number + 0.0  # turns -0.0 into 0.0


def split_quantity(text: str, unit: str, decimal: str | None) -> tuple[float, UnitScale]:
    """Return the number in a text, unconverted, and how its written unit converts into `unit`.

    For a time in years, `30 days` gives 30 and a scale of 1/365.
    """
    if len(text) > _MAX_LENGTH:
        raise _not_a_number(text, unit)
    plain = " ".join(text.translate(_TO_ASCII).split())
    if re.fullmatch("[+-]?(nan|inf|infinity)", plain.lower()):
        return float(plain), UnitScale()
    if unit == units.YEARS and (terms := read_payment_terms(plain)):
        return terms
    if (dash := _DASH.fullmatch(plain)) and kind_of(dash[1] + dash[2]) is UnitKind.MONEY:
        plain = f"0 {dash[1]}{dash[2]}"  # the accounting format shows zero as `$ -`
    return _split_plain_quantity(plain, text, unit, decimal)


def _split_plain_quantity(
    plain: str, text: str, unit: str, decimal: str | None
) -> tuple[float, UnitScale]:
    """Split a number or a ratio from its sign, currency and unit. Errors quote `text`."""
    match = _QUANTITY.fullmatch(plain)
    if not match:
        raise _not_a_number(text, unit)
    sign, currency, second_sign, numerator, denominator, suffix = match.groups()
    bad_currency = currency and not (unit.startswith("$") and kind_of(currency) is UnitKind.MONEY)
    if bad_currency or (sign and second_sign) or not _UNIT_AFTER_NUMBER.fullmatch(suffix):
        raise _not_a_number(text, unit)
    number = _read_digits(numerator, decimal, text, unit)
    if denominator:
        divisor = _read_digits(denominator, decimal, text, unit)
        if divisor == 0:
            raise ValueError(f"{shorten(text)} divides by zero. Give a finite value.")
        number /= divisor
        if not suffix and unit == units.YEARS and divisor in _DAYS_OF_A_YEAR:
            suffix = "years"  # 45/365 is in years, even under a header that says days
    scale = (currency and read_unit(f"{currency} {suffix}", unit)) or read_unit(suffix, unit)
    if not scale:
        raise ValueError(f"{shorten(text)} is not in {unit}. {_how_to_write(unit)}")
    return (-number if "-" in (sign, second_sign) else number), scale


def _read_digits(digits: str, decimal: str | None, text: str, unit: str) -> float:
    """Read digits with thousands marks and a decimal mark. Errors quote `text`.

    If the decimal mark is not given, it is a comma where a single comma is the last mark or several
    points occur, and otherwise a point. `1,200` could be either, and is refused.
    """
    if decimal is None:
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
            raise ValueError(ambiguous_mark_message(text, digits, ","))
        comma_is_last = digits.rfind(",") > digits.rfind(".") and digits.count(",") == 1
        decimal = "," if comma_is_last or digits.count(".") > 1 else "."
    if re.fullmatch(digits_pattern(decimal), digits):
        return float(re.sub(f"[{thousands_marks(decimal)}]", "", digits).replace(",", "."))
    raise _not_a_number(text, unit)


def digits_pattern(decimal: str) -> str:
    """Return a pattern, valid in Python and Arrow, for an unsigned number with this decimal mark.

    Groups of two digits are allowed before the last group of three, as in the Indian `12,34,567`.
    """
    grouped = (rf"(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}" for mark in thousands_marks(decimal))
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{'|'.join(grouped)}))"
    return rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?: *[eE][+-]?\d+)?"


def thousands_marks(decimal: str) -> str:
    """Return the characters that may group thousands in a number with this decimal mark."""
    return ".' " if decimal == "," else ",' "


def ambiguous_mark_message(text: str, digits: str, mark: str) -> str:
    """Return the message for a number whose `mark` could group thousands or start the decimals."""
    as_thousands = digits.replace(mark, "")
    # `1.200` would be as ambiguous as before, so a fourth decimal is added.
    as_decimals = digits.replace(",", ".") if mark == "," else f"{digits}0"
    return (
        f"{shorten(text)} is ambiguous: its {'comma' if mark == ',' else 'point'} may mark "
        f"thousands or decimals. Write {as_thousands} or {as_decimals}, or pass --decimal."
    )


def _not_a_number(value: object, unit: str) -> ValueError:
    return ValueError(f"{shorten(value)} is not a number. {_how_to_write(unit)}")


def _how_to_write(unit: str) -> str:
    if unit == units.YEARS:
        return "Write a time such as 0.25, 30 days, Net 30 or 45/365."
    if unit in (units.RATE, units.FRACTION):
        return "Write a value such as 0.12 or 12%."
    return "Write a plain number." if unit == units.NUMBER else f"Write a plain number ({unit})."
