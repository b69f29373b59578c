"""Numbers as people write them: `30 days`, `45/365`, `12%`, `$1,200.50`, `0,5`."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real

from formulations.errors import shorten
from formulations.models import units

_DAYS = {"day": 1, "d": 1, "week": 7, "month": units.DAYS_PER_YEAR / 12}
_DAYS |= dict.fromkeys(("year", "yr", "y"), units.DAYS_PER_YEAR)
_SIZE = r"[\d.,][\d.,' ]*(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"([+-]?) *({_SIZE}) *(?:/ *({_SIZE}))? *(%|[A-Za-z]*)")
_MAX_LENGTH = 100


def read_quantity(value: object, unit: str, decimal: str | None = None) -> float:
    """A finite number in `unit`. A ValueError says what is wrong and how to mend it.

    `decimal` is the decimal mark, where the file or the user has settled it.
    """
    if isinstance(value, str):
        number = _read_text(value, unit, decimal)
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    else:
        raise ValueError(_not_a_number(value, unit))
    if not math.isfinite(number):
        raise ValueError(f"{shorten(value)} is not a finite number. Give a finite value.")
    return number + 0.0  # turns -0.0 into 0.0


def _read_text(text: str, unit: str, decimal: str | None) -> float:
    plain = "".join(
        " " if character.isspace() else character
        for character in text[: _MAX_LENGTH + 1].replace("−", "-").replace("’", "'")
        if unicodedata.category(character) != "Sc" or not unit.startswith("$")
    ).strip()
    if plain.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return float(plain)
    match = _QUANTITY.fullmatch(plain)
    if not match or len(text) > _MAX_LENGTH:
        raise ValueError(_not_a_number(text, unit))
    sign, top, bottom, suffix = match.groups()
    number = _read_digits(top.strip(), decimal, text, unit)
    if bottom:
        divisor = _read_digits(bottom.strip(), decimal, text, unit)
        if divisor == 0:
            raise ValueError(f"{shorten(text)} divides by zero. Give a finite value.")
        number /= divisor
    return _convert(-number if sign == "-" else number, suffix, text, unit)


def _read_digits(digits: str, decimal: str | None, text: str, unit: str) -> float:
    if decimal is None:
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
            raise ValueError(
                f"{shorten(text)} is ambiguous: its comma may mark thousands or decimals. Write "
                f"{digits.replace(',', '')} or {digits.replace(',', '.')}, or pass --decimal."
            )
        comma_is_last = digits.rfind(",") > digits.rfind(".") and digits.count(",") == 1
        decimal = "," if comma_is_last or digits.count(".") > 1 else "."
    grouping = "[.' ]" if decimal == "," else "[,' ]"
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{grouping}\d{{2,3}})*{grouping}\d{{3}}"
    if re.fullmatch(rf"(?=[.,]?\d)(?:{whole})(?:\{decimal}\d*)? *(?:[eE][+-]?\d+)?", digits):
        return float(re.sub(grouping, "", digits).replace(",", "."))
    raise ValueError(_not_a_number(text, unit))


def _convert(number: float, suffix: str, text: str, unit: str) -> float:
    if not suffix:
        return number
    if suffix == "%" and unit in (units.RATE, units.FRACTION, units.NUMBER):
        return float(Decimal(repr(number)) / 100)  # so that 7% is the same float as 0.07
    days = _DAYS.get(suffix.lower().removesuffix("s"))
    if days and unit == units.YEARS:
        return number if days == units.DAYS_PER_YEAR else number * days / units.DAYS_PER_YEAR
    raise ValueError(f"{shorten(text)} is not in {unit}. {_how_to_write(unit)}")


def _not_a_number(value: object, unit: str) -> str:
    return f"{shorten(value)} is not a number. {_how_to_write(unit)}"


def _how_to_write(unit: str) -> str:
    if unit == units.YEARS:
        return "Write a time such as 0.25, 30 days or 45/365."
    if unit in (units.RATE, units.FRACTION):
        return "Write a value such as 0.12 or 12%."
    return f"Write a plain number ({unit})."
