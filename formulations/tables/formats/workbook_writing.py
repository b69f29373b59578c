"""Writing XLSX, with text as text and numbers to their last digit."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.format import Format

from formulations.errors import InputError, shorten
from formulations.tables.formats.cells import FormattedNumber, is_blank

MOST_ROWS = 1_048_576
MOST_CHARACTERS = 32_767
_EXACT_INTEGERS = 10**15  # spreadsheets round longer ones, which are codes as often as not
_BLOCK = 10_000

Look = tuple[tuple[str, object], ...]  # properties of an XlsxWriter format
HEADER: Look = (("bold", True), ("bg_color", "#DDE4EE"), ("text_wrap", True), ("valign", "top"))


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, and some need 17 to read back the same."""

    __slots__ = ()

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0")


def check_rows(frame: pd.DataFrame) -> None:
    if len(frame) >= MOST_ROWS:
        raise InputError(
            f"The table has {len(frame):,} rows, and an XLSX sheet holds {MOST_ROWS - 1:,} below "
            "its header. Write a .csv file."
        )


@contextmanager
def new_workbook(path: Path) -> Iterator[xlsxwriter.Workbook]:
    options = {"constant_memory": True, "remove_timezone": True, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(path, options) as book:
            yield book
    except FileCreateError as error:
        raise error.args[0] from None


class SheetWriter:
    """One sheet, filled from the top."""

    def __init__(self, book: xlsxwriter.Workbook, name: str, text_look: Look = ()) -> None:
        self._text_look = text_look
        self.sheet = book.add_worksheet(name)
        self.row = 0  # the next to be written
        self.format = cache(
            lambda code, look=(): book.add_format({"num_format": code, **dict(look)})
        )

    def add_header(self, titles: Sequence[object], widths: Sequence[float] = ()) -> None:
        """The first row, which stays in view."""
        self.sheet.freeze_panes(1, 0)
        for column, width in enumerate(
            widths or [min(max(len(str(t)) + 2, 12), 40) for t in titles]
        ):
            self.sheet.set_column(column, column, width)
        self.add_row(titles, look=(*HEADER, ("align", "center")))

    def add_frame(
        self,
        frame: pd.DataFrame,
        codes: Sequence[str] = (),
        looks: Mapping[int, Look] | None = None,
    ) -> None:
        """`codes` are the columns' number formats, and `looks` those of some rows by position."""
        for start in range(0, len(frame), _BLOCK):
            block = frame.iloc[start : start + _BLOCK]
            lines = zip(*(column.tolist() for _, column in block.items()), strict=True)
            for position, cells in enumerate(lines, start):
                self.add_row(cells, codes, (looks or {}).get(position, ()))

    def add_row(self, cells: Sequence[object], codes: Sequence[str] = (), look: Look = ()) -> None:
        for column, cell in enumerate(cells):
            code = _own_format(cell) or (codes[column] if codes else "")
            own = look + self._text_look if isinstance(cell, str) and cell and self.row else look
            style = self.format(code or "General", own) if code or own else None
            self._write(column, cell, style)
        self.row += 1

    def _write(self, column: int, cell: object, style: Format | None) -> None:
        place = (self.row, column)
        if isinstance(cell, Decimal) and cell.is_finite() and not _survives_as_number(cell):
            self._write_text(column, f"{cell:f}", style)
        elif isinstance(cell, float | Decimal | np.floating) and math.isfinite(cell):
            self.sheet.write_number(*place, _Exact(cell), style)
        elif isinstance(cell, str) and cell:
            self._write_text(column, cell, style)
        elif cell is pd.NaT or is_blank(cell):
            self.sheet.write_blank(*place, None, style)
        elif isinstance(cell, bool | np.bool_):
            self.sheet.write_boolean(*place, bool(cell), style)
        elif isinstance(cell, int | np.integer) and -_EXACT_INTEGERS < int(cell) < _EXACT_INTEGERS:
            self.sheet.write_number(*place, _Exact(cell), style)
        elif isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            self.sheet.write_datetime(*place, cell, style)
        else:
            self._write_text(column, str(cell), style)

    def _write_text(self, column: int, text: str, style: Format | None) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(
                f"Row {self.row + 1}, column {column + 1} holds {shorten(text)}, which is longer "
                f"than the {MOST_CHARACTERS:,} characters of an XLSX cell. Write a .csv file."
            )
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for XML
            self.sheet.write_rich_string(self.row, column, text[0], text[1], text[2:])
        else:
            self.sheet.write_string(self.row, column, text, style)


def _survives_as_number(cell: Decimal) -> bool:
    """Tell whether a spreadsheet would keep all the digits, which may be those of a code."""
    return abs(cell) < _EXACT_INTEGERS and Decimal(repr(float(cell))) == cell


def _own_format(cell: object) -> str | None:
    if type(cell) in (float, str) or cell is pd.NaT:
        return None
    if isinstance(cell, FormattedNumber):
        return cell.number_format
    if isinstance(cell, datetime.datetime) and cell.time() != datetime.time():
        return "yyyy-mm-dd hh:mm:ss"
    if isinstance(cell, datetime.date):
        return "yyyy-mm-dd"
    if isinstance(cell, datetime.time):
        return "hh:mm:ss"
    return "[h]:mm:ss" if isinstance(cell, datetime.timedelta) else None


def write_workbook(frame: pd.DataFrame, path: Path) -> None:
    check_rows(frame)
    with new_workbook(path) as book:
        writer = SheetWriter(book, "Results")
        writer.add_header(list(frame.columns))
        writer.add_frame(frame)
