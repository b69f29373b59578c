"""Reading CSV and TSV. Every cell stays the text that it is."""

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
from formulations.inputs.decoding import BLOCK, as_utf8
from formulations.modeling.declaration import Formulation
from formulations.tables.columns.matching import OVERFLOW
from formulations.tables.formats.arrow_text import STRING, TEXT, Arrow, raw_bytes
from formulations.tables.formats.delimited_writing import needs_guard
from formulations.tables.formats.layout import (
    HEADER_WITHIN,
    Sheet,
    check_size,
    find_header,
    no_header,
    tidy,
)

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_HEAD = 1 << 18
_ROWS_AT_ONCE = 10_000
_NUMBERS_IN_A_ROW = 8
_END = "\uffff"  # a last line of our own: a quotation mark that is never closed swallows it


def read_delimited(
    path: Path, model: Formulation, encoding: str | None, delimiter: str | None
) -> Sheet:
    notes: list[str] = []
    with as_utf8(path, encoding, notes) as utf8:
        lines = _count_lines(path, utf8)
        with utf8.open(encoding="utf-8-sig", newline="") as file:
            head = file.read(_HEAD)
        candidates = {mark: _first_rows(head, mark) for mark in _choices(delimiter)}
        found = {mark: find_header(rows, model) for mark, rows in candidates.items()}
        delimiter = max(found, key=lambda mark: found[mark][0])
        score, position = found[delimiter]
        if not score.filled:
            raise no_header(path)
        header = candidates[delimiter][position]
        check_size(path, rows=lines, columns=len(header))
        padded = len(header) > 1 and all(name.startswith(" ") for name in header[1:])
        with utf8.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(chain(file, [_END]), delimiter=delimiter, skipinitialspace=padded)
            records = _records(path, reader)
            header = next(islice(records, position, None))
            columns = None if padded else _read_regular(utf8, delimiter, reader.line_num, header)
            if columns is None:
                header, columns = _read_irregular(records, delimiter, header, position + 2, notes)
    names = _without_guards(pa.array(header, TEXT)).to_pylist()
    columns = [pd.Series(pd.array(_without_guards(cells), STRING), copy=False) for cells in columns]
    sheet = tidy(path, [*candidates[delimiter][:position], names], columns, model, notes)
    pa.default_memory_pool().release_unused()  # NumPy needs it next
    return sheet


def _choices(delimiter: str | None) -> str:
    if delimiter is None:
        return _DELIMITERS
    if delimiter.lower() in ("tab", r"\t"):
        return "\t"
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"--delimiter is {shorten(delimiter)}. Give one character, or `tab`.")
    return delimiter


def _count_lines(path: Path, utf8: Path) -> int:
    feeds = returns = 0
    with utf8.open("rb") as file:
        while block := file.read(BLOCK):
            feeds += block.count(b"\n")
            returns += block.count(b"\r") if b"\r" in block else 0
            check_size(path, rows=max(feeds, returns) - 1)
    return max(feeds, returns) - 1


def _first_rows(head: str, delimiter: str) -> list[list[str]]:
    rows = []
    with suppress(csv.Error):  # the full reading reports it, if this is the file's delimiter
        for row in csv.reader(io.StringIO(head, newline=""), delimiter=delimiter):
            rows.append([_unquoted(cell) for cell in row])
            if len(rows) == HEADER_WITHIN:
                break
    return rows


def _unquoted(cell: str) -> str:
    """A space before a quotation mark hides it from the reader, until padding is known of."""
    return " " + cell.strip().strip('"') if cell.startswith(' "') else cell


def _records(path: Path, reader: "Reader") -> Iterator[list[str]]:
    line = 1
    with suppress(csv.Error):  # a cell too long for the reader
        for record in reader:
            if record == [_END]:
                return
            if reader.line_num > line and _swallows_rows(record, reader.dialect.delimiter):
                break
            yield record
            line = reader.line_num + 1
    raise InputError(
        f"{path}, line {line}: a cell opens with a quotation mark that is not closed, or is over "
        f"{csv.field_size_limit():,} characters long. Close the mark, or remove it."
    )


def _swallows_rows(record: list[str], delimiter: str) -> bool:
    """Whether a cell runs on to the end of the file, or through lines that are rows of numbers."""
    for line in chain.from_iterable(cell.splitlines() for cell in record if delimiter in cell):
        if sum(part[:1].isdigit() for part in line.split(delimiter)) >= _NUMBERS_IN_A_ROW:
            return True
    return record[-1].endswith(_END)


def _read_regular(
    utf8: Path, delimiter: str, skipped: int, header: list[str]
) -> list[Arrow] | None:
    """The columns, by Arrow's quick reader. None unless each line is one row of the full width."""
    names = [str(position) for position in range(len(header))]
    try:
        table = pyarrow.csv.read_csv(
            pa.OSFile(str(utf8)),
            pyarrow.csv.ReadOptions(
                column_names=names, skip_rows=skipped, block_size=BLOCK, use_threads=False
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
    records: Iterator[list[str]], delimiter: str, header: list[str], first: int, notes: list[str]
) -> tuple[list[str], list[Arrow]]:
    """The header and columns of a file whose rows differ in length or span lines."""
    width = len(header)
    chunks: list[list[Arrow]] = [[] for _ in range(width + 1)]
    counts = []  # of cells, and 0 for an empty row
    while rows := list(islice(records, _ROWS_AT_ONCE)):
        for row in rows:
            counts.append(len(row) if any(map(str.strip, row)) else 0)
            row += [""] * (width - len(row))
            row[width:] = [delimiter.join(row[width:])]
        for pieces, cells in zip(chunks, zip(*rows, strict=True), strict=True):
            pieces.append(pa.concat_arrays([pa.array(cells, TEXT)]))  # a copy with no spare room
    *columns, beyond = (pa.chunked_array(pieces, TEXT) for pieces in chunks)
    lengths = np.array(counts, int)
    named = max(position for position, name in enumerate(header, 1) if name.strip())
    # Labels with one figure, after an empty row at the end, are a summary and lack nothing.
    at_end = np.arange(len(lengths)) > np.flatnonzero(lengths > 2).max(initial=-1)
    is_summary = np.logical_or.accumulate(at_end & (lengths < 2))
    if len(short := np.flatnonzero((lengths > 1) & (lengths < named) & ~is_summary)):
        notes.append(
            f"Row {first + short[0]} has fewer cells than the header ({len(short):,} such in all). "
            "The missing cells are taken to be the last ones."
        )
    # Empty cells past the header do no harm if all rows have them. In one row, they are a shift.
    usual = min(lengths[lengths >= width], default=width)
    empty = pc.equal(pc.utf8_trim(beyond, delimiter + " "), "")
    beyond = pc.if_else(empty, pa.array(np.where(lengths > usual, "(empty)", ""), TEXT), beyond)
    return ([*header, OVERFLOW], [*columns, beyond]) if raw_bytes(beyond) else (header, columns)


def _without_guards(cells: Arrow) -> Arrow:
    if b"'" not in raw_bytes(cells):
        return cells
    is_guarded = pc.and_(pc.starts_with(cells, "'"), needs_guard(cells))
    return pc.if_else(is_guarded, pc.utf8_slice_codeunits(cells, 1), cells)
