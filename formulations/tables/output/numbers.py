"""The user's own columns in the output: numbers as numbers, and codes as they were written."""

import re
from collections.abc import Iterator
from decimal import Decimal

import pandas as pd
import pyarrow.compute as pc

from formulations.inputs.quantities import digits_pattern, thousands_marks
from formulations.inputs.written_units import Kind, kind_of
from formulations.tables.columns.headers import words_of
from formulations.tables.formats.arrow_text import STRING, Arrow, decimal_evidence, text_cells
from formulations.tables.formats.cells import AMBIGUOUS, FormattedNumber
from formulations.tables.formats.delimited_writing import text_column
from formulations.tables.output.results import SolvedTable

_CODE_WORDS = {"sku", "id", "code", "ean", "upc", "gtin", "isbn", "barcode", "ref", "reference",
               "zip", "postcode", "phone", "version", "revision", "rev", "serial"}  # fmt: skip
_CODE_ENDINGS = {"item", "part", "article", "material", "product", "no", "nr", "number", "account"}
_MOST_DIGITS = 17  # that a float holds
_CODE = r"^\s*(?:0\d|\+\d|\d{12,}\s*$|\d+[eE]\d+\s*$)"


def with_numbers(solved: SolvedTable, formats: bool = True) -> pd.DataFrame:
    """Text that is a number becomes one. With `formats`, so do `$20`, `12%` and `30 days`."""
    frame, converted = solved.frame.copy(deep=False), {}
    read = set(solved.rows.decimals)
    for position, column, mark in _number_columns(solved):
        if isinstance(column.dtype, pd.StringDtype):
            cells = {text: _typed(text, mark) for text in column.dropna().unique()}
            left = [cell for cell in cells.values() if isinstance(cell, str) and cell.strip()]
            if position in read and any(re.search(AMBIGUOUS, cell) for cell in left):
                read = set()  # to read `1,200 kg` back takes the other cells' decimal marks
            if formats or not (left or any(type(c) is FormattedNumber for c in cells.values())):
                typed = [cells.get(text) for text in column.tolist()]
                converted[position] = pd.Series(typed, frame.index, object)
    for position, column in converted.items():
        if read or position not in solved.rows.decimals:
            frame.isetitem(position, column)
    return frame


def with_decimal_commas(solved: SolvedTable) -> pd.DataFrame:
    """Every number as text with a decimal comma, in a form that reads back one way only."""
    frame = solved.frame.copy(deep=False)
    for position, column, mark in _number_columns(solved):
        text = pd.Series(pd.array(text_column(column), STRING), frame.index)
        pointed = pd.Series(mark == "." or column.dtype.kind == "f", frame.index)
        if column.dtype == object:
            pointed |= [not isinstance(cell, str) for cell in column]
        if position not in solved.rows.decimals:
            pointed &= text.str.fullmatch(rf"[^\d.,]{{0,4}}{digits_pattern('.')} ?[^\d.,]{{0,8}}")
        commas = text.str.replace(r"(\d),(\d)", r"\1\2", regex=True)
        commas = commas.str.replace(r"\.(\d)", r",\1", regex=True)
        ambiguous = commas.str.contains(r"(?:^|\D)[1-9]\d{0,2},\d{3}(?:\D|$)")
        commas[ambiguous] = [re.sub(r",\d{3}", r"\g<0>0", cell) for cell in commas[ambiguous]]
        frame.isetitem(position, commas.where(pointed, text))
    return frame


def _number_columns(solved: SolvedTable) -> Iterator[tuple[int, pd.Series, str | None]]:
    """The columns that may hold amounts, each with the decimal mark of its text."""
    decimals, own = solved.rows.decimals, solved.rows.table.shape[1]
    marks = set(decimals.values()) - {None}
    results = solved.frame.columns.tolist().index(solved.headers["status"], own)
    for position, (header, column) in enumerate(solved.frame.items()):
        text = text_cells(column)
        if position in decimals:
            yield position, column, decimals[position]
        elif text is None:
            yield position, column, "."
        elif own <= position < results:
            yield position, column, ","  # only then is a value for all rows written as text
        elif position < own and not _holds_codes(str(header), text):
            found = set(decimal_evidence(text)) or marks
            yield position, column, next(iter(found)) if len(found) == 1 else None


def _holds_codes(header: str, text: Arrow) -> bool:
    words = words_of(header)
    ends_as_one = bool(words) and words[-1] in _CODE_ENDINGS and "/" not in words
    if ends_as_one or header.endswith("#") or _CODE_WORDS.intersection(words):
        return True
    return bool(pc.any(pc.match_substring_regex(text, _CODE)).as_py())


def _typed(text: str, mark: str | None) -> object:
    """The cell as a number that reads back the same, or else as it is."""
    plain = " ".join(text.split())
    parts = re.fullmatch(
        rf"(-?)([^\d.,+-]*?) ?({digits_pattern(mark or '.')}) ?(\D*)", plain, re.ASCII
    )
    if not parts or (mark is None and re.search(AMBIGUOUS, plain)):
        return text if plain else None
    sign, before, digits, after = parts.groups()
    digits = re.sub(f"[{thousands_marks(mark or '.')}]", "", digits).replace(",", ".")
    number = float(sign + digits)
    if not abs(number) < 1e15 or len(Decimal(digits).normalize().as_tuple().digits) > _MOST_DIGITS:
        return text
    if not (before or after):
        return int(number) if digits.isdigit() else number
    places = min(len(digits.partition(".")[2]), 10)
    shown = "#,##0" + "." * bool(places) + "0" * places
    if after == "%" and not before:
        return FormattedNumber.of(float(Decimal(repr(number)).scaleb(-2)), f"{shown}%", "%")
    if kind_of(before + after) is Kind.MONEY:
        return FormattedNumber.of(number, f'"{before}"{shown}' if before else f'{shown} "{after}"')
    if kind_of(after) is Kind.TIME and not before:
        return FormattedNumber.of(number, f'{shown} "{after}"', after)
    return text
