"""Writing a table as CSV, TSV or JSON, in UTF-8 and with every digit of its numbers.

A spreadsheet program would run a CSV cell such as `=A1` as a formula. Such text is escaped with
an apostrophe in front, which `delimited_reading.py` takes off again.
"""

import codecs
import json
import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from formulations.tables.formats.arrow_text import TEXT, Arrow, raw_bytes
from formulations.tables.formats.cells import FormattedNumber, as_text, as_text_array

# After any apostrophes, spaces and line breaks: `=`, `+` or `-`, or a call such as `@SUM(A1)`.
_FORMULA_START = r"^'*[\s\p{Z}]*(?:[-+=]|@(?s:.*)[(|!])"
# A sign and a number, perhaps with a currency, an exponent or %: `-5`, `+1.5e3`, `-$1,200.50`.
_SIGNED_AMOUNT = r"^'* *[-+][$€£¥]?[\d.,]*(?:[eE][+-]?\d+)?(?: ?[%$€£¥])?$"
_ROWS_AT_ONCE = 20_000


def write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    """Write a CSV or TSV file, with a byte-order mark if its text goes beyond ASCII."""
    with path.open("wb") as file:
        if not (_is_ascii(frame.columns) and all(_is_ascii(cells) for _, cells in frame.items())):
            file.write(codecs.BOM_UTF8)  # or Excel would read the file in a local code page
        file.writelines(delimited_blocks(frame, delimiter))


def delimited_blocks(frame: pd.DataFrame, delimiter: str = ",") -> Iterator[bytes]:
    """Yield the table as CSV or TSV: first the header, and then many lines at a time."""
    header = _as_fields(pd.Series(list(frame.columns), dtype=object), delimiter)
    yield (delimiter.join(header.to_pylist()) + "\n").encode()
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        block = frame.iloc[start : start + _ROWS_AT_ONCE]
        fields = [_as_fields(column, delimiter) for _, column in block.items()]
        fields[-1] = _join([fields[-1], "\n"])
        yield raw_bytes(_join(fields, delimiter))


def json_blocks(frame: pd.DataFrame) -> Iterator[bytes]:
    """Yield the table, in pieces, as a JSON array with one object for each row."""
    keys = unique_headers(frame)
    yield b"["
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        block = frame.iloc[start : start + _ROWS_AT_ONCE]
        rows = zip(*(map(_as_json, column.tolist()) for _, column in block.items()), strict=True)
        lines = ",\n".join(json.dumps(dict(zip(keys, row, strict=True))) for row in rows)
        yield (b",\n" if start else b"\n") + lines.encode()
    yield b"\n]\n"


def unique_headers(frame: pd.DataFrame) -> list[str]:
    """Return the headers as text, with its column's number after a repeated one: `note#7`."""
    names = [as_text(name) for name in frame.columns]
    return [f"{name}#{i + 1}" if name in names[:i] else name for i, name in enumerate(names)]


def looks_like_formula(cells: Arrow) -> Arrow:
    """Tell for each cell whether a spreadsheet would run it, ignoring apostrophes in front.

    That is true of `=A1`, `-A1`, `+44 20 7946` and `-5-3`, but not of an amount such as `-5`.
    """
    is_amount = pc.match_substring_regex(cells, _SIGNED_AMOUNT)
    return pc.and_not(pc.match_substring_regex(cells, _FORMULA_START), is_amount)


def _is_ascii(cells: pd.Series | pd.Index) -> bool:
    """Tell whether all the text in a column, or in the headers, is ASCII."""
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return True
    if isinstance(cells.dtype, pd.StringDtype):
        return pc.all(pc.string_is_ascii(pa.array(cells))).as_py() is not False  # None if empty
    return all(cell.isascii() for cell in cells if isinstance(cell, str))


def _as_fields(column: pd.Series, delimiter: str) -> Arrow:
    """Return a column's cells as CSV fields, escaped and quoted where they need it."""
    fields = as_text_array(column)
    if column.dtype.kind in "fiub":
        return fields
    content = raw_bytes(fields)
    if any(character in content for character in b"=+-@") and _may_hold_formulas(fields):
        fields = pc.if_else(looks_like_formula(fields), _join(["'", fields]), fields)
    if any(character in content for character in f'{delimiter}"\r\n'.encode()):
        needs_quotes = pc.match_substring_regex(fields, f'[{delimiter}"\r\n]')
        quoted = _join(['"', pc.replace_substring(fields, '"', '""'), '"'])
        fields = pc.if_else(needs_quotes, quoted, fields)
    return fields


def _may_hold_formulas(fields: Arrow) -> bool:
    """Tell whether any cell starts as a formula can. It is far quicker than the full test."""
    first_characters = pc.unique(pc.utf8_slice_codeunits(fields, 0, 1)).to_pylist()
    return any(first in "'=+-@" or first.isspace() for first in filter(None, first_characters))


def _join(parts: list[Arrow | str], separator: str = "") -> Arrow:
    """Concatenate columns of text row by row. A part that is a string goes into every row."""
    arguments = (pa.scalar(p, TEXT) if isinstance(p, str) else p for p in (*parts, separator))
    return pc.binary_join_element_wise(*arguments)


def _as_json(cell: object) -> object:
    """Return a cell as it is if JSON can hold it, None if it is blank, and otherwise its text."""
    if isinstance(cell, FormattedNumber) and cell.needs_text:
        return as_text(cell)
    if isinstance(cell, str | int) or (isinstance(cell, float) and math.isfinite(cell)):
        return cell
    return as_text(cell) or None
