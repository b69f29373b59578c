"""Turning a column of cells into numbers at array speed, as `read_quantity` would one by one."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from fractions import Fraction
from functools import cache, partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from formulations.errors import shorten
from formulations.inputs.payment_terms import refuse_discount
from formulations.inputs.quantities import (
    ambiguity,
    read_under_header,
    split_quantity,
    thousands_marks,
)
from formulations.inputs.written_units import Scale, read_unit
from formulations.modeling.types import Array, Index, Mask
from formulations.tables.formats.arrow_text import (
    TEXT,
    Arrow,
    number_shape,
    raw_bytes,
    text_cells,
    whole,
    with_plain_spaces,
)

# Digits that read one way with a decimal point and another way with a decimal comma.
AMBIGUOUS = r"(?:^|[^\d.,' ]) *([1-9]\d{0,2}([.,])\d{3})(?:[^\d.,]|$)"


class FormattedNumber(float):
    """A workbook's number with the format that shows it as `12%`, `30 days` or `00123`."""

    __slots__ = ("number_format", "unit")
    number_format: str
    unit: str  # "%", or the text that the format shows after the number, if that is a time

    @classmethod
    def of(cls, value: float, number_format: str, unit: str = "") -> "FormattedNumber":
        number = cls(value)
        number.number_format, number.unit = number_format, unit
        return number

    @property
    def needs_text(self) -> bool:
        """Whether the number alone would lose its unit or its leading zeros."""
        return bool(self.unit) or self.number_format.startswith("00")


@dataclass(frozen=True)
class Numbers:
    values: Array  # NaN where blank or unreadable
    blank: Mask
    problems: dict[int, str]  # by position
    scales: dict[Scale, Index]  # the positions of the cells that have a unit of their own

    def bare(self) -> Array:
        """The values of the cells that have none."""
        chosen = np.isfinite(self.values)
        for scale, positions in self.scales.items():
            chosen[positions] &= scale == Scale()
        return self.values[chosen]


def is_blank(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell))


def read_column(column: pd.Series, unit: str, decimal: str | None, header: Scale) -> Numbers:
    """`decimal` is None if nothing settles it: then a cell like `1,200` or `1.200` is a problem."""
    blank = column.isna().to_numpy(copy=True)
    scales: dict[Scale, Index] = {}
    if column.dtype.kind in "fiu":
        values = _scaled(column.to_numpy(np.float64, na_value=np.nan), header)
    else:
        text = text_cells(column)
        values = np.full(len(column), np.nan)
        if text is not None:
            empty = _mask(pc.equal(pc.binary_length(text), 0))
            blank |= empty
            text = pc.if_else(empty, None, text) if empty.any() else text
            values = _read_text(text, unit, decimal, header, scales)
        if column.dtype == object:
            cells = column.to_numpy()
            plain = np.array([_is_plain(cell) for cell in cells], bool)
            values[plain] = _scaled(cells[plain].astype(np.float64), header)
    problems = {}
    # What the arrays could not read goes one by one, which also words each problem.
    rest = np.flatnonzero(~np.isfinite(values) & ~blank)
    read = partial(_read_cell, unit=unit, decimal=decimal, header=header)
    read_text, with_unit = cache(read), dict[Scale, list[int]]()
    for position, cell in zip(rest.tolist(), column.iloc[rest].tolist(), strict=True):
        if is_blank(cell):
            blank[position] = True
            continue
        outcome = read_text(cell) if isinstance(cell, str) else read(cell)
        if isinstance(outcome, str):
            problems[position], values[position] = outcome, np.nan
        else:
            values[position] = outcome[0]
            with_unit.setdefault(outcome[1], []).append(position)
    for scale, positions in with_unit.items():
        scales[scale] = np.concatenate([scales.get(scale, rest[:0]), positions])
    return Numbers(values, blank, problems, scales)


def _is_plain(cell: object) -> bool:
    return type(cell) is float or (type(cell) is int and cell.bit_length() < 64)


def _read_cell(
    cell: object, unit: str, decimal: str | None, header: Scale
) -> tuple[float, Scale] | str:
    """The number and the cell's own unit, or what is wrong."""
    own = Scale()
    if isinstance(cell, FormattedNumber) and cell.unit == "%":
        if read_unit("%", unit) is None:
            return f"{cell:.10g} is formatted as a percentage, which is not in {unit}. Reformat it."
        # The workbook stores 12% as 0.12.
        header, own = replace(header, percent=False), Scale(percent=True)
    elif isinstance(cell, FormattedNumber) and cell.unit:
        cell, decimal = f"{cell!r} {cell.unit}", "."
    elif isinstance(cell, str) and cell.startswith("="):
        return (
            f"{shorten(cell)} is a formula with no saved result. Open the file in a spreadsheet "
            "program and save it, or type the value."
        )
    try:
        refuse_discount(cell, unit)
        number = read_under_header(cell, unit, decimal, header)
    except ValueError as error:
        if decimal and not isinstance(_read_cell(cell, unit, None, header), str):
            return f"{shorten(cell)} does not have the decimal mark {decimal!r}. Rewrite it."
        return str(error)
    if isinstance(cell, str):
        digits = re.search(AMBIGUOUS, " ".join(cell.split()).replace("．", "."))
        if digits and decimal is None:
            return ambiguity(cell, digits[1], digits[2])
        own = split_quantity(cell, unit, decimal)[1]
        own = replace(own, time=Fraction(1)) if "/" in cell and own == Scale() else own  # 45/365
    return number, Scale(Fraction(1)) if isinstance(cell, timedelta) else own


def _read_text(
    text: Arrow, unit: str, decimal: str | None, header: Scale, found: dict[Scale, Index]
) -> Array:
    """The cells that hold digits, perhaps with a sign or unit beside them. NaN for the others.

    The positions of each unit are put in `found`.
    """
    content = raw_bytes(text)
    mark = decimal or "."
    if decimal == "." or b"." not in content:
        with suppress(pa.ArrowInvalid):
            return _scaled(_floats(text, mark), header)
    text = with_plain_spaces(text)
    if decimal is None:
        text = pc.if_else(pc.match_substring_regex(text, AMBIGUOUS), None, text)
    parts = pc.extract_regex(text, number_shape(mark))
    rows = np.flatnonzero(_mask(parts.is_valid()))
    before, digits, after = whole(parts.drop_null()).flatten()
    for thousands in thousands_marks(mark):
        if thousands.encode() in raw_bytes(digits):
            digits = pc.replace_substring(digits, thousands, "")
    numbers = _floats(digits, mark)
    # With 1 for its digits, each style is read once: `$1`, `1%`, `1 days`.
    styles = pc.binary_join_element_wise(before, after, pa.scalar("1", TEXT)).dictionary_encode()
    scales = [_style_scale(style, unit) for style in styles.dictionary.to_pylist()]
    values = np.full(len(text), np.nan)
    for scale in filter(None, set(scales)):
        alike = np.array([s == scale for s in scales])[styles.indices.to_numpy()]
        values[rows[alike]] = _scaled(numbers[alike], scale.under(header))
        found[scale] = rows[alike]
    return values


def _style_scale(style: str, unit: str) -> Scale | None:
    try:
        one, scale = split_quantity(style, unit, ".")
    except ValueError:
        return None
    return scale if one == 1 else None


def _floats(digits: Arrow, mark: str) -> Array:
    if mark == ",":
        digits = pc.replace_substring(digits, ",", ".")
    return np.asarray(digits.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _scaled(numbers: Array, scale: Scale) -> Array:
    if scale.percent:  # moving the decimal point, as dividing would miss the last digit
        digits = pa.array(numbers).cast(pa.string())
        movable = np.isfinite(numbers) & ~_mask(pc.match_substring(digits, "e"))
        moved = _floats(pc.binary_join_element_wise(digits.filter(movable), "e-2", ""), ".")
        numbers = np.full(len(numbers), np.nan)
        numbers[movable] = moved
    if scale.time:
        with np.errstate(over="ignore"):
            numbers = numbers * scale.time.numerator / scale.time.denominator
    return numbers + 0.0  # a copy, and 0.0 for -0.0


def _mask(flags: Arrow) -> Mask:
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))
