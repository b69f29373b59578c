"""Columns that state the unit of another column, row by row: `Period`, `Currency`, `MOQ UOM`.

Such a column belongs to the one whose header shares a word with it, or that `--unit` gives it to.
If its header says no more than `Period` or `UOM`, it belongs to the demand, and `Currency` to
every amount of money.
"""

import re
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import TypeVar

import numpy as np

from formulations.inputs.written_units import UnitKind, kind_of, read_unit, with_slashes
from formulations.modeling import units
from formulations.modeling.types import Mask
from formulations.tables.columns import headers
from formulations.tables.formats.cells import as_text, as_text_series
from formulations.tables.rows import Periods, Rows

T = TypeVar("T")

PRICE_UNIT = "price unit"  # the noun for the number of units that a price is for
_SAMPLE_ROWS = 200  # whose cells show what kind of column it is
_PERIOD_WORDS = {"period", "frequency", "freq", "basis", "bucket", "interval", "time", "periode"}
_UOM_WORDS = {"uom", "um", "unit", "units", "measure", "base", "stock", "stocking", "einheit"}
_CURRENCY_WORDS = {"currency", "curr", "ccy", "cur", "währung", "devise", "moneda", "valuta"}
_GENERIC_WORDS = {
    *_PERIOD_WORDS,
    *_UOM_WORDS,
    *_CURRENCY_WORDS,
    "/",
    "of",
    "code",
    "type",
    "u",
    "m",
}
_CALENDAR_WORDS = {"period", "frequency", "bucket", "week", "month", "months", "quarter", "periode"}
_PERIOD_LETTERS = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
_NUMBER = re.compile(r"-?[\d.,]+(?:e[-+]\d+)?")
_COUNT_OF_UNITS = re.compile(r"(?i)(?:per |/)?(1[.,]000|\d+)(?:[.,]0+)? ?[a-z]{0,6}")
_SPEAKS_OF_FIGURES = re.compile(r"(?i)\b(?:demand|usage|sales|figures|prices?|costs?)\b.* ")


def find_unit_columns(rows: Rows, of_demand: Collection[int], chosen: Mapping[int, int]) -> None:
    """Fill in the periods, nouns and currencies that other columns give to those that are read.

    `of_demand` has the columns that make up the demand. `chosen` has the column of units that
    `--unit` names for some columns.
    """
    all_headers = rows.matching.headers
    read = {at: all_headers[at] for at in rows.decimal_marks}
    unused = rows.unused_headers()
    for position, header in all_headers.items():
        if position not in unused and not headers.is_price_unit(header):
            continue
        owners = [at for at in chosen if chosen[at] == position]
        sample = {as_text(c).strip() for c in rows.frame.iloc[:_SAMPLE_ROWS, position]} - {""}
        if not sample:
            continue
        if not headers.is_price_unit(header) and all(map(_NUMBER.fullmatch, sample)):
            sample = {min(sample)}  # numbers name no unit, so one of them will do
        words = set(headers.words_of(header))
        own_words = words - _GENERIC_WORDS
        owners = owners or [at for at in read if own_words & set(headers.words_of(read[at]))]
        is_calendar = words and words - {"of", "history", "data"} <= _CALENDAR_WORDS
        is_chosen = position in chosen.values()
        has_letters = {cell.upper() for cell in sample} <= _PERIOD_LETTERS.keys()
        is_for_prices = headers.is_price_unit(header) and not (has_letters and len(sample) > 1)
        if is_for_prices and _mostly(sample, units_priced) and max(map(units_priced, sample)) > 1:
            prices = [at for at in read if at != position and headers.is_price(read[at])]
            nouns = _rows_by(rows, position, lambda cell: PRICE_UNIT * (units_priced(cell) > 1))
            rows.nouns |= dict.fromkeys(prices, nouns)
        elif words & _CURRENCY_WORDS or _mostly(sample, lambda c: kind_of(c) is UnitKind.MONEY):
            if not _mostly(sample, lambda cell: re.search(r"\d", cell)):  # not a rate of exchange
                currencies = _rows_by(rows, position, str.lower)
                owners = owners if owners and own_words else list(read)
                rows.currency_cells |= dict.fromkeys(owners, currencies)
                rows.currency_headers |= dict.fromkeys(owners, header.strip())
                rows.chosen_currencies |= {at for at in chosen if chosen[at] == position}
        elif (
            _mostly(sample, _years_in)
            and (is_chosen or not has_letters)
            and (owners or not own_words)
        ):
            years = _rows_by(rows, position, _years_in)
            rows.periods |= {
                at: Periods(header, years, at in of_demand) for at in owners or of_demand
            }
        elif _mostly(sample, headers.counted_in) or ("uom" in words and owners):
            nouns = _rows_by(rows, position, _noun if owners else headers.counted_in)
            if words & _UOM_WORDS or owners:
                rows.nouns |= dict.fromkeys(owners or (() if own_words else of_demand), nouns)
                rows.loose_nouns |= {} if owners else {position: nouns}
        elif (_mostly(sample, _years_in) and sample != {"Y"}) or is_calendar:
            rows.loose_period_header = header
        else:  # a comment may say `demand is per month`
            rows.titles += [cell for cell in sorted(sample) if _SPEAKS_OF_FIGURES.search(cell)]


def _mostly(cells: Collection[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _noun(cell: str) -> str:
    """Return the unit of goods that a cell names. An unknown word is a unit of its own."""
    return headers.counted_in(cell) or cell.lower()


def units_priced(cell: str) -> float:
    """Return how many units a cell of `Price unit` stands for, or 0 if it is no such cell.

    `100`, `per 100`, `100 EA` and the Roman `C` give 100. `EA`, `0` and a blank give 1.
    """
    if count := _COUNT_OF_UNITS.fullmatch(cell.strip()):
        return max(int(re.sub("[.,]", "", count[1])), 1)
    return {"C": 100, "M": 1000}.get(cell.strip().upper(), not re.search(r"\d", cell))


def _years_in(cell: str) -> Fraction | None:
    """Return the length in years of `month`, `Weekly`, `per day` or `W`, or else None."""
    word = _PERIOD_LETTERS.get(cell.upper(), with_slashes(cell).lstrip("/ "))
    scale = read_unit(word, units.YEARS)
    return scale.time if scale else None


def _rows_by(rows: Rows, position: int, meaning: Callable[[str], T | None]) -> dict[T, Mask]:
    """Group the rows by what their cell in a column means. Cells that mean nothing are left out."""
    codes, cells = as_text_series(rows.frame.iloc[:, position]).factorize()
    meanings = [meaning(cell.strip()) for cell in cells]
    return {
        each: np.array([other == each for other in meanings])[codes]
        for each in dict.fromkeys(meanings)
        if each
    }
