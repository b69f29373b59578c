"""Preparing the user's own columns for output: amounts as numbers, and codes as they were written.

A CSV file is read as text throughout. A workbook or a Parquet file should have numbers where that
text is an amount, but the item code `00123` must stay text. Either way, the results file must
read back to the same values.
"""

import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from formulations.inputs.quantities import digits_pattern, thousands_marks
from formulations.inputs.written_units import UnitKind, kind_of
from formulations.tables.columns.headers import words_of
from formulations.tables.formats.arrow_text import Arrow, text_cells
from formulations.tables.formats.cells import FormattedNumber, as_text_series
from formulations.tables.formats.decimal_marks import AMBIGUOUS_NUMBER, decimal_evidence
from formulations.tables.output.results import SolvedTable

# A column holds codes if its header has one of these words, or ends in one of those endings.
_CODE_WORDS = {
    *("sku", "id", "code", "ean", "upc", "gtin", "isbn", "barcode", "ref", "reference"),
    *("zip", "postcode", "phone", "version", "revision", "rev", "serial"),
}
_CODE_ENDINGS = {"item", "part", "article", "material", "product", "no", "nr", "number", "account"}
# A cell that is a code, and would change as a number: `007`, `+49 30`, 12 digits or more, `12E3`.
_CODE_CELL = r"^\s*(?:0\d|\+\d|\d{12,}\s*$|\d+[eE]\d+\s*$)"
# One number with a decimal point, perhaps with a short currency before it or a unit after it.
_AMOUNT_WITH_POINT = rf"[^\d.,]{{0,4}}{digits_pattern('.')} ?[^\d.,]{{0,8}}"
_THREE_DECIMALS = r"(?:^|\D)[1-9]\d{0,2},\d{3}(?:\D|$)"  # `1,234`, which may be read as thousands
_MAX_DIGITS = 17  # that a float holds
_MAX_NUMBER = 1e15  # that a spreadsheet shows in full
_MAX_DECIMALS_SHOWN = 10


def with_numbers(solved: SolvedTable, formats: bool = True) -> pd.DataFrame:
    """Return the solved table with numbers in place of the text that spells a number.

    With `formats`, as for a workbook, `$20`, `12%` and `30 days` become FormattedNumbers. Without,
    as for Parquet, a column is converted only if all its cells are plain numbers.
    """
    read_columns = solved.rows.decimal_marks
    frame = solved.frame.copy(deep=False)
    converted = {}
    keeps_ambiguous_text = False
    for position, column, mark in _amount_columns(solved):
        if not isinstance(column.dtype, pd.StringDtype):
            continue
        by_text = {text: _as_number(text, mark) for text in column.dropna().unique()}
        still_text = [cell for cell in by_text.values() if isinstance(cell, str) and cell.strip()]
        if position in read_columns:
            keeps_ambiguous_text |= any(re.search(AMBIGUOUS_NUMBER, cell) for cell in still_text)
        if formats or not (still_text or FormattedNumber in map(type, by_text.values())):
            cells = [by_text.get(text) for text in column.tolist()]
            converted[position] = pd.Series(cells, frame.index, object)
    for position, column in converted.items():
        # A cell such as `1,200 kg` stays text. Reading it back takes the decimal marks of the other
        # input cells, so those must stay text as well.
        if not (keeps_ambiguous_text and position in read_columns):
            frame.isetitem(position, column)
    return frame


def with_decimal_commas(solved: SolvedTable) -> pd.DataFrame:
    """Return the solved table with every amount as text with a decimal comma.

    Thousands marks are dropped, and 1.234 becomes `1,2340`, so that no cell is ambiguous.
    """
    frame = solved.frame.copy(deep=False)
    for position, column, mark in _amount_columns(solved):
        text = as_text_series(column).set_axis(frame.index)
        has_point = pd.Series(mark == "." or column.dtype.kind == "f", frame.index)
        if column.dtype == object:
            has_point |= np.array([not isinstance(cell, str) for cell in column], bool)
        if position not in solved.rows.decimal_marks:  # it may hold dates or sentences too
            has_point &= text.str.fullmatch(_AMOUNT_WITH_POINT)
        commas = text.str.replace(r"(\d),(\d)", r"\1\2", regex=True)
        commas = commas.str.replace(r"\.(\d)", r",\1", regex=True)
        ambiguous = commas.str.contains(_THREE_DECIMALS)
        commas[ambiguous] = [re.sub(r",\d{3}", r"\g<0>0", cell) for cell in commas[ambiguous]]
        frame.isetitem(position, commas.where(has_point, text))
    return frame


def _amount_columns(solved: SolvedTable) -> Iterator[tuple[int, pd.Series, str | None]]:
    """Yield the position, the cells and the decimal mark of each column that may hold amounts."""
    decimal_marks = solved.rows.decimal_marks
    user_width = solved.rows.table.shape[1]
    first_result = solved.frame.columns.tolist().index(solved.headers["status"], user_width)
    for position, (header, column) in enumerate(solved.frame.items()):
        text = text_cells(column)
        if position in decimal_marks:
            yield position, column, decimal_marks[position]
        elif text is None:
            yield position, column, "."
        elif position == solved.rows.group_column:
            continue  # as numbers, the labels 1.1 and 1.10 would be one
        elif user_width <= position < first_result:
            yield position, column, ","  # the column of a --set is text only for decimal commas
        elif position < user_width and not _holds_codes(str(header), text):
            marks = set(decimal_evidence(text)) or set(decimal_marks.values()) - {None}
            yield position, column, marks.pop() if len(marks) == 1 else None


def _holds_codes(header: str, text: Arrow) -> bool:
    """Tell whether a column holds codes, by a header such as `Part no` or a cell such as `007`."""
    words = words_of(header)
    has_code_ending = bool(words) and words[-1] in _CODE_ENDINGS and "/" not in words
    if has_code_ending or header.endswith("#") or _CODE_WORDS.intersection(words):
        return True
    return bool(pc.any(pc.match_substring_regex(text, _CODE_CELL)).as_py())


def _as_number(text: str, mark: str | None) -> object:
    """Return the number that a text spells, or the text itself if a number would lose something.

    `1,200` gives 1200 under the decimal mark ".", and `$20` gives a FormattedNumber. `5 kg` stays
    text, and a blank gives None.
    """
    plain = " ".join(text.split())
    # The sign, a currency, the digits and a unit.
    pattern = rf"(-?)([^\d.,+-]*?) ?({digits_pattern(mark or '.')}) ?(\D*)"
    parts = re.fullmatch(pattern, plain, re.ASCII)
    if not parts or (mark is None and re.search(AMBIGUOUS_NUMBER, plain)):
        return text if plain else None
    sign, before, digits, after = parts.groups()
    digits = re.sub(f"[{thousands_marks(mark or '.')}]", "", digits).replace(",", ".")
    number = float(sign + digits)
    if (
        abs(number) >= _MAX_NUMBER
        or len(Decimal(digits).normalize().as_tuple().digits) > _MAX_DIGITS
    ):
        return text
    if not (before or after):
        return int(number) if digits.isdigit() else number
    formatted = _with_format(number, len(digits.partition(".")[2]), before, after)
    return text if formatted is None else formatted


def _with_format(number: float, decimals: int, before: str, after: str) -> FormattedNumber | None:
    """Return a number in a format that shows the text `before` and `after` it.

    The result is None unless that text is a percent sign, a currency or a unit of time.
    """
    digits = f"#,##0.{'0' * min(decimals, _MAX_DECIMALS_SHOWN)}".removesuffix(".")
    if after == "%" and not before:
        return FormattedNumber.of(float(Decimal(repr(number)).scaleb(-2)), f"{digits}%", "{}%")
    if kind_of(before + after) is UnitKind.MONEY:
        return FormattedNumber.of(
            number, f'"{before}"{digits}' if before else f'{digits} "{after}"'
        )
    if kind_of(after) is UnitKind.TIME and not before:
        return FormattedNumber.of(number, f'{digits} "{after}"', f"{{}} {after}")
    return None
