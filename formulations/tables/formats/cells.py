"""Converting a column of cells to numbers, and cells to text.

`read_column` gives the numbers that `inputs/quantities.py` would give for each cell, at array
speed. Arrow splits the text into digits and unit, and each distinct unit is interpreted once. Only
the cells that this leaves unread, such as `Net 30` or a mistake, are read one by one in Python.
"""

import datetime
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from formulations.errors import shorten
from formulations.inputs.arguments import plain_value
from formulations.inputs.payment_terms import refuse_false_ratio
from formulations.inputs.quantities import (
    ambiguous_mark_message,
    read_under_header,
    split_quantity,
    thousands_marks,
)
from formulations.inputs.written_units import UnitKind, UnitScale, kind_of, read_unit
from formulations.modeling.types import Array, Index, Mask
from formulations.tables.formats.arrow_text import (
    STRING,
    TEXT,
    Arrow,
    raw_bytes,
    text_cells,
    unchunked,
    with_plain_separators,
)
from formulations.tables.formats.decimal_marks import AMBIGUOUS_NUMBER, amount_pattern


class FormattedNumber(float):
    """A number in a workbook, with the format that shows it as `12%`, `30 days` or `00123`."""

    __slots__ = ("number_format", "unit")
    number_format: str  # Excel's code, such as `0 "days"`
    unit: str  # what the format shows around the number, such as `{}%` or `Net {}`, or ""

    @classmethod
    def of(cls, value: float, number_format: str, unit: str = "") -> "FormattedNumber":
        number = cls(value)
        number.number_format = number_format
        number.unit = unit
        return number

    @property
    def needs_text(self) -> bool:
        """Whether the number alone would lose leading zeros, or a unit other than a currency."""
        has_unit = self.unit and kind_of(self.unit.replace("{}", "")) is not UnitKind.MONEY
        return bool(has_unit) or self.number_format.startswith("00")

    @property
    def shown(self) -> str:
        """The text that a spreadsheet shows, with all the digits: `12%` for 0.12."""
        number = Decimal(repr(self)).scaleb(2 if "%" in self.unit else 0).normalize()
        return (self.unit or "{}").replace("{}", f"{number:f}")


@dataclass(frozen=True)
class Numbers:
    """The result of reading a column. Rows are identified by their position in the column."""

    values: Array  # in the unit that was asked for; NaN where a cell is blank or unreadable
    blank: Mask
    errors: dict[int, str]  # the message for each unreadable cell
    # The rows whose cell states each unit. `UnitScale()` stands for no unit.
    cell_units: dict[UnitScale, Index]

    def bare_values(self) -> Array:
        """Return the values of the cells with no period or percent: `30`, but not `30 days`."""
        return self.values[self._is_bare()]

    def first_bare_row(self) -> int:
        """Return the first row with a number other than 0 that has no unit of its own."""
        return int((self._is_bare() & (self.values != 0)).argmax())

    def _is_bare(self) -> Mask:
        is_bare = np.isfinite(self.values)
        for scale, rows in self.cell_units.items():
            is_bare[rows] &= not (scale.time or scale.percent)
        return is_bare


def is_blank(cell: object) -> bool:
    """Tell whether a cell is missing, or holds only spaces."""
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell))


def read_column(
    column: pd.Series, unit: str, decimal: str | None, header_scale: UnitScale
) -> Numbers:
    """Convert the cells of a column to numbers in `unit`.

    `header_scale` is the conversion that the header calls for, and a unit in a cell overrides it.
    In years, under a header in days, `73` gives 0.2 and `6 months` gives 0.5. `decimal` is the
    decimal mark. If it is None, an ambiguous cell such as `1,200` is an error.
    """
    blank = column.isna().to_numpy(copy=True)
    cell_units: dict[UnitScale, Index] = {}
    if column.dtype.kind in "fiu":
        values = _scaled(column.to_numpy(np.float64, na_value=np.nan), header_scale)
    else:
        values = np.full(len(column), np.nan)
        if (text := text_cells(column)) is not None:
            empty = _as_mask(pc.equal(pc.binary_length(text), 0))
            blank |= empty
            text = pc.if_else(empty, None, text) if empty.any() else text
            values, cell_units = _read_text(text, unit, decimal, header_scale)
        if column.dtype == object:
            cells = column.to_numpy()
            plain = np.array([_is_plain_number(cell) for cell in cells], bool)
            values[plain] = _scaled(cells[plain].astype(np.float64), header_scale)

    # The remaining cells are read one by one, which also gives a message for each bad one.
    remaining = np.flatnonzero(~np.isfinite(values) & ~blank)
    read = partial(_read_cell, unit=unit, decimal=decimal, header_scale=header_scale)
    read_cached = cache(read)  # only for text, since other cells may not be hashable
    errors = {}
    rows_by_unit: dict[UnitScale, list[int]] = {}
    for row, cell in zip(remaining.tolist(), column.iloc[remaining].tolist(), strict=True):
        if is_blank(cell):
            blank[row] = True
            continue
        outcome = read_cached(cell) if isinstance(cell, str) else read(cell)
        if isinstance(outcome, str):
            errors[row] = outcome
            values[row] = np.nan
        else:
            values[row], scale = outcome
            rows_by_unit.setdefault(scale, []).append(row)
    for scale, rows in rows_by_unit.items():
        cell_units[scale] = np.concatenate([cell_units.get(scale, remaining[:0]), rows])
    return Numbers(values, blank, errors, cell_units)


def _is_plain_number(cell: object) -> bool:
    """Tell whether a cell is a float or a 64-bit integer. A bool or a FormattedNumber is not."""
    return type(cell) is float or (type(cell) is int and cell.bit_length() < 64)


def _read_cell(
    cell: object, unit: str, decimal: str | None, header_scale: UnitScale
) -> tuple[float, UnitScale] | str:
    """Return one cell's number and the unit that the cell states, or else an error message."""
    cell, cell_scale = plain_value(cell), UnitScale()
    if isinstance(cell, FormattedNumber) and cell.unit:
        if "%" in cell.unit and read_unit("%", unit) is None:
            return (
                f"{cell:.10g} is formatted as a percentage, but this column must be in {unit}. "
                "Change the cell's format."
            )
        cell, decimal = cell.shown, "."
    elif isinstance(cell, str) and cell.startswith("="):
        return (
            f"{shorten(cell)} is a formula with no saved result. Open the file in a spreadsheet "
            "program and save it, or type the value."
        )
    try:
        refuse_false_ratio(cell, unit, in_years=header_scale.time in (None, 1))
        number = read_under_header(cell, unit, decimal, header_scale)
    except ValueError as error:
        if decimal and not isinstance(_read_cell(cell, unit, None, header_scale), str):
            return (
                f"{shorten(cell)} is not a number with the decimal mark {decimal!r}, which this "
                "column is read with. Rewrite it with that mark."
            )
        return str(error)
    if isinstance(cell, str):
        ambiguous = re.search(AMBIGUOUS_NUMBER, " ".join(cell.split()).replace("．", "."))
        if ambiguous and decimal is None:
            return ambiguous_mark_message(cell, ambiguous[1], ambiguous[2])
        _, cell_scale = split_quantity(cell, unit, decimal)
        if "/" in cell and cell_scale == UnitScale():  # a fraction such as 45/365 is in years
            cell_scale = UnitScale(time=Fraction(1))
    elif isinstance(cell, datetime.timedelta):
        cell_scale = UnitScale(time=Fraction(1))
    return number, cell_scale


def _read_text(
    text: Arrow, unit: str, decimal: str | None, header_scale: UnitScale
) -> tuple[Array, dict[UnitScale, Index]]:
    """Read, all at once, the cells that hold digits and perhaps a currency or a unit.

    Returns the numbers, with NaN for every other cell, and the rows that have each unit.
    """
    mark = decimal or "."
    if decimal == "." or b"." not in raw_bytes(text):
        with suppress(pa.ArrowInvalid):  # the quickest route, for a column of plain numbers
            return _scaled(_parse_floats(text, mark), header_scale), {}
    text = with_plain_separators(text)
    if decimal is None:
        text = pc.if_else(pc.match_substring_regex(text, AMBIGUOUS_NUMBER), None, text)
    parts = pc.extract_regex(text, amount_pattern(mark))
    rows = np.flatnonzero(_as_mask(parts.is_valid()))
    before, digits, after = unchunked(parts.drop_null()).flatten()
    for thousands in thousands_marks(mark):
        if thousands.encode() in raw_bytes(digits):
            digits = pc.replace_substring(digits, thousands, "")
    numbers = _parse_floats(digits, mark)
    # With 1 in place of the digits, few distinct texts remain to interpret: `$1`, `1%`, `1 days`.
    styles = pc.binary_join_element_wise(before, after, pa.scalar("1", TEXT)).dictionary_encode()
    scales = [_scale_of_style(style, unit) for style in styles.dictionary.to_pylist()]
    values = np.full(len(text), np.nan)
    cell_units = {}
    for scale in filter(None, set(scales)):
        has_scale = np.array([other == scale for other in scales])[styles.indices.to_numpy()]
        values[rows[has_scale]] = _scaled(numbers[has_scale], scale.with_header(header_scale))
        cell_units[scale] = rows[has_scale]
    return values, cell_units


def _scale_of_style(style: str, unit: str) -> UnitScale | None:
    """Return the conversion of a text such as `1 days` to `unit`.

    The result is None if there is none, or if the text changes the number, as `-$1` does.
    """
    try:
        number, scale = split_quantity(style, unit, ".")
    except ValueError:
        return None
    return scale if number == 1 else None


def _parse_floats(digits: Arrow, mark: str) -> Array:
    """Parse plain numbers with this decimal mark. Raises ArrowInvalid if any text is not one."""
    if mark == ",":
        digits = pc.replace_substring(digits, ",", ".")
    return np.asarray(digits.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _scaled(numbers: Array, scale: UnitScale) -> Array:
    """Return a copy of the numbers, converted from percentages and to years as `scale` says."""
    if scale.percent:
        # Move the decimal point in the text, since dividing by 100 can change the last digit.
        # A number that has an exponent already becomes NaN, and is later read on its own.
        digits = pa.array(numbers).cast(pa.string())
        movable = np.isfinite(numbers) & ~_as_mask(pc.match_substring(digits, "e"))
        moved = pc.binary_join_element_wise(digits.filter(movable), "e-2", "")
        numbers = np.full(len(numbers), np.nan)
        numbers[movable] = _parse_floats(moved, ".")
    if scale.time:
        with np.errstate(over="ignore"):
            numbers = numbers * scale.time.numerator / scale.time.denominator
    return numbers + 0.0  # copies, and turns -0.0 into 0.0


def _as_mask(flags: Arrow) -> Mask:
    """Convert Arrow's booleans to NumPy's, with False for null."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))


def as_text(cell: object) -> str:
    """Return a cell as text that keeps its meaning: `12%` for 0.12 formatted as a percentage."""
    if isinstance(cell, str):
        return cell
    if cell is pd.NaT or is_blank(cell):
        return ""
    if isinstance(cell, FormattedNumber):
        if re.fullmatch("0+", cell.number_format) and cell.is_integer():  # leading zeros
            return f"{int(cell):0{len(cell.number_format)}}"
        return cell.shown if cell.needs_text else repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta):
        return f"{repr(cell / datetime.timedelta(days=1)).removesuffix('.0')} days"
    return str(cell)


def as_text_array(column: pd.Series) -> Arrow:
    """Return every cell of a column of any type as text, with "" for a missing one."""
    if column.dtype.kind in "fiub" or isinstance(column.dtype, pd.StringDtype):
        return unchunked(pa.array(column, from_pandas=True).cast(TEXT).fill_null(""))
    return pa.array([as_text(cell) for cell in column], TEXT)


def as_text_series(column: pd.Series) -> pd.Series:
    """Return the cells as `as_text_array` does, in a Series that is indexed by position."""
    return pd.Series(pd.array(as_text_array(column), STRING))
