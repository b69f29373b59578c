"""Writing CSV, TSV and JSON records: UTF-8, and numbers to their last digit."""

import codecs
import datetime
import json
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from formulations.tables.formats.arrow_text import TEXT, Arrow, raw_bytes, whole
from formulations.tables.formats.cells import FormattedNumber, is_blank

# A spreadsheet would run such a cell. An apostrophe in front keeps it text; reading takes it off.
# After a sign, anything but an amount makes a formula: `-A1`, `+44 20 7946`, `-5-3`.
_AMOUNT = r"[$€£¥]?[\d.,]*(?:[eE][+-]?\d+)?(?: ?[%$€£¥])?"
_FORMULA = r"'*[\t\r\n]*(?:[-+=]|@(?s:.*)[(|!])"
_BLOCK = 20_000


def write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    with path.open("wb") as file:
        if not all(_is_ascii(cells) for cells in (frame.columns, *(c for _, c in frame.items()))):
            file.write(codecs.BOM_UTF8)  # or Excel would read the file in a local code page
        file.writelines(delimited_blocks(frame, delimiter))


def delimited_blocks(frame: pd.DataFrame, delimiter: str = ",") -> Iterator[bytes]:
    """The file's content, some lines at a time."""
    header = _fields(pd.Series(list(frame.columns), dtype=object), delimiter)
    yield (delimiter.join(header.to_pylist()) + "\n").encode()
    between, nothing, end = (pa.scalar(text, TEXT) for text in (delimiter, "", "\n"))
    for start in range(0, len(frame), _BLOCK):
        block = frame.iloc[start : start + _BLOCK]
        fields = [_fields(column, delimiter) for _, column in block.items()]
        fields[-1] = pc.binary_join_element_wise(fields[-1], end, nothing)
        yield raw_bytes(pc.binary_join_element_wise(*fields, between))


def json_blocks(frame: pd.DataFrame) -> Iterator[bytes]:
    """A JSON array with one object a row."""
    keys = distinct_names(frame)
    yield b"["
    for start in range(0, len(frame), _BLOCK):
        block = frame.iloc[start : start + _BLOCK]
        rows = zip(*(map(_as_json, column.tolist()) for _, column in block.items()), strict=True)
        lines = ",\n".join(json.dumps(dict(zip(keys, row, strict=True))) for row in rows)
        yield (b",\n" if start else b"\n") + lines.encode()
    yield b"\n]\n"


def distinct_names(frame: pd.DataFrame) -> list[str]:
    """A repeated header gets its position: `note#7`."""
    names = [as_text(name) for name in frame.columns]
    return [f"{name}#{i + 1}" if name in names[:i] else name for i, name in enumerate(names)]


def text_column(column: pd.Series) -> Arrow:
    if column.dtype.kind in "fiub" or isinstance(column.dtype, pd.StringDtype):
        return whole(pa.array(column, from_pandas=True).cast(TEXT).fill_null(""))
    return pa.array([as_text(cell) for cell in column], TEXT)


def _is_ascii(cells: pd.Series | pd.Index) -> bool:
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return True
    if isinstance(cells.dtype, pd.StringDtype):
        return pc.all(pc.string_is_ascii(pa.array(cells))).as_py() is not False
    return all(cell.isascii() for cell in cells if isinstance(cell, str))


def _fields(column: pd.Series, delimiter: str) -> Arrow:
    fields = text_column(column)
    if column.dtype.kind in "fiub":
        return fields
    content = raw_bytes(fields)
    if any(character in content for character in b"=+-@") and _may_run(fields):
        fields = _wrap(fields, needs_guard(fields), "'", "")
    if any(character in content for character in f'{delimiter}"\r\n'.encode()):
        quoted = pc.match_substring_regex(fields, f'[{delimiter}"\r\n]')
        fields = _wrap(pc.replace_substring(fields, '"', '""'), quoted, '"', '"')
    return fields


def _may_run(fields: Arrow) -> bool:
    """Look at the first characters alone, which is far quicker than `needs_guard`."""
    starts = pc.unique(pc.utf8_slice_codeunits(fields, 0, 1)).to_pylist()
    return not set(starts).isdisjoint("'\t\r\n=+-@")


def needs_guard(cells: Arrow) -> Arrow:
    """Tell for each cell whether a spreadsheet would run it, but for apostrophes in front."""
    is_amount = pc.match_substring_regex(cells, f"^'*[-+]{_AMOUNT}$")
    return pc.and_not(pc.match_substring_regex(cells, f"^{_FORMULA}"), is_amount)


def _wrap(fields: Arrow, chosen: Arrow, before: str, after: str) -> Arrow:
    first, last, nothing = (pa.scalar(text, TEXT) for text in (before, after, ""))
    wrapped = pc.binary_join_element_wise(first, fields, last, nothing)
    return pc.if_else(chosen, wrapped, fields)


def as_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if cell is pd.NaT or is_blank(cell):
        return ""
    if isinstance(cell, FormattedNumber):
        if cell.unit == "%":
            return f"{Decimal(repr(cell)).scaleb(2):f}%"
        if re.fullmatch("0+", cell.number_format) and cell.is_integer():
            return f"{int(cell):0{len(cell.number_format)}}"
        return f"{repr(cell).removesuffix('.0')} {cell.unit}".strip()
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


def _as_json(cell: object) -> object:
    if isinstance(cell, FormattedNumber) and cell.needs_text:
        return as_text(cell)
    if isinstance(cell, str | int) or (isinstance(cell, float) and math.isfinite(cell)):
        return cell
    return as_text(cell) or None
