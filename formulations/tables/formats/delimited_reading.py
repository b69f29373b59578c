"""Reading CSV and TSV files. Every cell is kept as text, so that a code such as `00123` survives.

The delimiter is the one under which a row looks most like a header. A file with one full row on
each line is then read by Arrow, which is quick. Any other file is read by Python's `csv` module.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from formulations.errors import InputError, shorten
from formulations.inputs.decoding import BLOCK_SIZE, as_utf8
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Index
from formulations.tables.formats.arrow_text import STRING, TEXT, Arrow, raw_bytes
from formulations.tables.formats.delimited_writing import looks_like_formula
from formulations.tables.formats.layout import (
    EXTRA_CELLS,
    HEADER_WITHIN,
    LoadedTable,
    build_table,
    check_size,
    find_header,
    no_header_error,
)

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_HEAD_CHARACTERS = 1 << 18  # in which the header is looked for
_ROWS_AT_ONCE = 10_000
_NUMBERS_IN_AN_ITEM = 8  # a line with so many is a row of the table, and not part of a cell
# Read as one more line after the file. If it ends up inside a cell, a quote was left open.
_END_MARKER = "\uffff"


def read_delimited(
    path: Path, model: Formulation, encoding: str | None, delimiter: str | None
) -> LoadedTable:
    """Read a CSV or TSV file. With no `encoding` it is Unicode. The delimiter is detected."""
    short_rows = np.zeros(0, int)
    with as_utf8(path, encoding) as utf8:
        row_count = _count_rows(path, utf8)
        delimiter, (*above, header) = _find_delimiter_and_header(path, utf8, model, delimiter)
        check_size(path, rows=row_count, columns=len(header))
        is_padded = len(header) > 1 and all(name.startswith(" ") for name in header[1:])  # a, b, c
        with utf8.open(encoding="utf-8-sig", newline="") as file:
            lines = chain(file, [_END_MARKER])
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=is_padded)
            rows = _checked_rows(path, reader)
            header = next(islice(rows, len(above), None))
            columns = None if is_padded else _read_regular(utf8, delimiter, reader.line_num, header)
            if columns is None:
                header, columns, short_rows = _read_irregular(rows, delimiter, header)
    header = _unescaped(pa.array(header, TEXT)).to_pylist()
    columns = [pd.Series(pd.array(_unescaped(cells), STRING), copy=False) for cells in columns]
    table = build_table(path, above, header, columns, model)
    table.short_rows = (short_rows + len(above) + 2).tolist()
    pa.default_memory_pool().release_unused()  # NumPy needs the memory next
    return table


def _count_rows(path: Path, utf8: Path) -> int:
    """Count the lines after the first, and stop early if they are over the limit.

    `utf8` is the file to read, and `path` is its name for the user.
    """
    line_feeds = returns = 0
    with utf8.open("rb") as file:
        while block := file.read(BLOCK_SIZE):
            line_feeds += block.count(b"\n")
            returns += block.count(b"\r") if b"\r" in block else 0
            check_size(path, rows=max(line_feeds, returns) - 1)
    return max(line_feeds, returns) - 1


def _find_delimiter_and_header(
    path: Path, utf8: Path, model: Formulation, user_delimiter: str | None
) -> tuple[str, list[list[str]]]:
    """Return the delimiter that gives the best header, and the rows down to that header."""
    with utf8.open(encoding="utf-8-sig", newline="") as file:
        head = file.read(_HEAD_CHARACTERS)
    rows = {mark: _first_rows(head, mark) for mark in _delimiters_to_try(user_delimiter)}
    headers = {mark: find_header(rows[mark], model) for mark in rows}
    delimiter = max(headers, key=lambda mark: headers[mark].score)
    score, position = headers[delimiter]
    if not score.filled_cells:
        raise no_header_error(path)
    return delimiter, rows[delimiter][: position + 1]


def _delimiters_to_try(user_delimiter: str | None) -> str:
    """Return the one character that `--delimiter` gives, or else all the usual ones."""
    if user_delimiter is None:
        return _DELIMITERS
    if user_delimiter.lower() in ("tab", r"\t"):
        return "\t"
    if len(user_delimiter) != 1 or not user_delimiter.isascii() or user_delimiter in '"\r\n\0':
        raise InputError(f"--delimiter is {shorten(user_delimiter)}. Give one character, or `tab`.")
    return user_delimiter


def _first_rows(head: str, delimiter: str) -> list[list[str]]:
    """Split the start of a file into the rows among which the header may be."""
    rows = []
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter)
    with suppress(csv.Error):  # reading the whole file reports it, if this is the right delimiter
        for row in islice(reader, HEADER_WITHIN):
            # The reader misses quotes after a space, as in `"a", "b"`. The space itself is kept,
            # since it shows that the file is padded.
            rows.append([" " + c.strip().strip('"') if c.startswith(' "') else c for c in row])
    return rows


def _checked_rows(path: Path, reader: "Reader") -> Iterator[list[str]]:
    """Yield the reader's rows, and raise InputError at a quotation mark that is left open."""
    line = 1  # on which the next row starts
    with suppress(csv.Error):  # a cell that is too long for the reader
        for row in reader:
            if row == [_END_MARKER]:
                return
            if reader.line_num > line and _has_unclosed_quote(row, reader.dialect.delimiter):
                break
            yield row
            line = reader.line_num + 1
    raise InputError(
        f"{path}, line {line}: a cell opens with a quotation mark that is not closed, or is over "
        f"{csv.field_size_limit():,} characters long. Close the quotation mark, or remove it."
    )


def _has_unclosed_quote(row: list[str], delimiter: str) -> bool:
    """Tell whether a cell runs on to the end of the file, or over lines that are items."""
    for line in chain.from_iterable(cell.splitlines() for cell in row if delimiter in cell):
        if sum(part[:1].isdigit() for part in line.split(delimiter)) >= _NUMBERS_IN_AN_ITEM:
            return True
    return row[-1].endswith(_END_MARKER)


def _read_regular(
    utf8: Path, delimiter: str, skipped_lines: int, header: list[str]
) -> list[Arrow] | None:
    """Read the columns with Arrow. Return None unless each line is one row of the full width."""
    names = [str(position) for position in range(len(header))]
    try:
        table = pyarrow.csv.read_csv(
            pa.OSFile(str(utf8)),
            pyarrow.csv.ReadOptions(
                column_names=names,
                skip_rows=skipped_lines,
                block_size=BLOCK_SIZE,
                use_threads=False,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    contents = map(raw_bytes, table.columns)
    return None if any(b"\n" in text or b"\r" in text for text in contents) else table.columns


def _read_irregular(
    rows: Iterator[list[str]], delimiter: str, header: list[str]
) -> tuple[list[str], list[Arrow], Index]:
    """Return the header, the columns and the short rows of a file that is not regular.

    A short row is filled up with empty cells. What a long row has beyond the header goes into one
    more column, EXTRA_CELLS.
    """
    width = len(header)
    chunks: list[list[Arrow]] = [[] for _ in range(width + 1)]
    cell_counts = []  # 0 for an empty row
    while block := list(islice(rows, _ROWS_AT_ONCE)):
        for row in block:
            cell_counts.append(len(row) if any(map(str.strip, row)) else 0)
            row += [""] * (width - len(row))
            row[width:] = [delimiter.join(row[width:])]
        for pieces, cells in zip(chunks, zip(*block, strict=True), strict=True):
            pieces.append(pa.concat_arrays([pa.array(cells, TEXT)]))  # a copy with no spare memory
    *columns, extra = (pa.chunked_array(pieces, TEXT) for pieces in chunks)
    lengths = np.array(cell_counts, int)
    short = _short_rows(lengths, header)
    # Empty cells beyond the header do no harm if all rows have them. If only some rows have them,
    # the values of those rows have shifted.
    usual_length = min(lengths[lengths >= width], default=width)
    is_empty = pc.equal(pc.utf8_trim(extra, delimiter + " "), "")
    shifted = pa.array(np.where(lengths > usual_length, "(empty)", ""), TEXT)
    extra = pc.if_else(is_empty, shifted, extra)
    if raw_bytes(extra):
        return [*header, EXTRA_CELLS], [*columns, extra], short
    return header, columns, short


def _short_rows(lengths: Index, header: list[str]) -> Index:
    """Return the rows that end before the others or the header, given each row's count of cells.

    A row of one cell is a heading or a note, and is left out. So is a summary: rows of a label and
    one figure at the end of the file, after an empty row or a heading.
    """
    named_width = max(position for position, name in enumerate(header, 1) if name.strip())
    # If the header and some row end in a delimiter, a row without that cell is short too.
    width = np.clip(lengths.max(initial=0), named_width, len(header))
    is_at_end = np.arange(len(lengths)) > np.flatnonzero(lengths > 2).max(initial=-1)
    is_summary = np.logical_or.accumulate(is_at_end & (lengths < 2))
    return np.flatnonzero((lengths > 1) & (lengths < width) & ~is_summary)


def _unescaped(cells: Arrow) -> Arrow:
    """Remove the apostrophe that keeps a cell such as `'=A1` from being run as a formula."""
    if b"'" not in raw_bytes(cells):
        return cells
    is_escaped = pc.and_(pc.starts_with(cells, "'"), looks_like_formula(cells))
    return pc.if_else(is_escaped, pc.utf8_slice_codeunits(cells, 1), cells)
