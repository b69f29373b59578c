"""Writing XLSX workbooks, so that text is never run as a formula and numbers keep every digit."""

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
from formulations.tables.formats.cells import FormattedNumber, as_text, is_blank

MAX_ROWS = 1_048_576  # of a sheet
MAX_CHARACTERS = 32_767  # of a cell
_MAX_INTEGER = 10**15  # spreadsheets round longer integers, which are often codes
_ROWS_AT_ONCE = 10_000

Style = tuple[tuple[str, object], ...]  # the properties of an XlsxWriter format, in hashable form
HEADER_STYLE: Style = (
    ("bold", True),
    ("bg_color", "#DDE4EE"),
    ("text_wrap", True),
    ("valign", "top"),
)


def write_workbook(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame as a workbook of one plain sheet."""
    with new_workbook(path) as book:
        writer = SheetWriter(book, "Results")
        writer.add_header(list(frame.columns))
        writer.add_frame(frame)


def check_fits_on_sheet(frame: pd.DataFrame) -> None:
    """Raise InputError if a frame has more rows than an XLSX sheet."""
    if len(frame) >= MAX_ROWS:
        raise InputError(
            f"The table has {len(frame):,} rows, and an XLSX sheet holds only {MAX_ROWS - 1:,} "
            "below its header. Write a .csv file."
        )


@contextmanager
def new_workbook(path: Path) -> Iterator[xlsxwriter.Workbook]:
    """Open a workbook that streams its rows to disk, so each sheet must be filled from the top."""
    options = {"constant_memory": True, "remove_timezone": True, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(path, options) as book:
            yield book
    except FileCreateError as error:
        raise error.args[0] from None  # the OSError that XlsxWriter has wrapped


class SheetWriter:
    """Adds a sheet to a workbook, and fills it row by row.

    `text_style` is added to the style of every cell of text below the first row.
    """

    def __init__(self, book: xlsxwriter.Workbook, name: str, text_style: Style = ()) -> None:
        self._text_style = text_style
        self.sheet = book.add_worksheet(name)
        self.next_row = 0
        # Cached, so that all cells of the same appearance share one XlsxWriter format.
        self.cell_format = cache(
            lambda number_format, style=(): book.add_format(
                {"num_format": number_format, **dict(style)}
            )
        )

    def add_header(self, titles: Sequence[object], widths: Sequence[float] = ()) -> None:
        """Write the first row and keep it in view. By default, the columns fit their titles."""
        self.sheet.freeze_panes(1, 0)
        widths = widths or [min(max(len(str(title)) + 2, 12), 40) for title in titles]
        for column, width in enumerate(widths):
            self.sheet.set_column(column, column, width)
        self.add_row(titles, style=(*HEADER_STYLE, ("align", "center")))

    def add_frame(
        self,
        frame: pd.DataFrame,
        number_formats: Sequence[str] = (),
        row_styles: Mapping[int, Style] | None = None,
    ) -> None:
        """Write a frame's rows. `row_styles` gives the style of some of them, by position."""
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            block = frame.iloc[start : start + _ROWS_AT_ONCE]
            rows = zip(*(column.tolist() for _, column in block.items()), strict=True)
            for position, cells in enumerate(rows, start):
                self.add_row(cells, number_formats, (row_styles or {}).get(position, ()))

    def add_row(
        self, cells: Sequence[object], number_formats: Sequence[str] = (), style: Style = ()
    ) -> None:
        """Write the next row. `number_formats` has Excel's code for each column, or "" for none.

        A date, a time or a FormattedNumber keeps its own format.
        """
        text_style = style + self._text_style if self.next_row else style
        for column, cell in enumerate(cells):
            code = _own_number_format(cell) or (number_formats[column] if number_formats else "")
            own = text_style if isinstance(cell, str) and cell else style
            cell_format = self.cell_format(code or "General", own) if code or own else None
            self._write_cell(column, cell, cell_format)
        self.next_row += 1

    def _write_cell(self, column: int, cell: object, cell_format: Format | None) -> None:
        """Write a cell as its own type, or as text if a spreadsheet could not hold it exactly."""
        place = (self.next_row, column)
        if isinstance(cell, Decimal) and cell.is_finite() and not _survives_as_number(cell):
            self._write_text(column, f"{cell:f}", cell_format)
        elif isinstance(cell, float | Decimal | np.floating) and math.isfinite(cell):
            self.sheet.write_number(*place, _AllDigits(cell), cell_format)
        elif isinstance(cell, str) and cell:
            self._write_text(column, cell, cell_format)
        elif cell is pd.NaT or is_blank(cell):
            self.sheet.write_blank(*place, None, cell_format)
        elif isinstance(cell, bool | np.bool_):
            self.sheet.write_boolean(*place, bool(cell), cell_format)
        elif isinstance(cell, int | np.integer) and -_MAX_INTEGER < int(cell) < _MAX_INTEGER:
            self.sheet.write_number(*place, _AllDigits(cell), cell_format)
        elif isinstance(cell, datetime.time | datetime.timedelta) or _is_sheet_date(cell):
            self.sheet.write_datetime(*place, cell, cell_format)
        else:
            self._write_text(column, as_text(cell), cell_format)

    def _write_text(self, column: int, text: str, cell_format: Format | None) -> None:
        """Write text that is never interpreted. Raises InputError if it is too long for a cell."""
        if len(text) > MAX_CHARACTERS:
            raise InputError(
                f"Row {self.next_row + 1}, column {column + 1} holds {shorten(text)}, which is "
                f"longer than the {MAX_CHARACTERS:,} characters of an XLSX cell. Write a .csv file."
            )
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for XML
            self.sheet.write_rich_string(self.next_row, column, text[0], text[1], text[2:])
        else:
            self.sheet.write_string(self.next_row, column, text, cell_format)


class _AllDigits(float):
    """A float that XlsxWriter writes in full. It would keep 16 digits, and some floats need 17."""

    __slots__ = ()

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0")


def _survives_as_number(cell: Decimal) -> bool:
    """Tell whether a spreadsheet would keep all the digits, which may be those of a code."""
    return abs(cell) < _MAX_INTEGER and Decimal(repr(float(cell))) == cell


def _is_sheet_date(cell: object) -> bool:
    """Tell whether a cell is a date that a spreadsheet holds: from March 1900, and with no zone."""
    if not isinstance(cell, datetime.date) or getattr(cell, "tzinfo", None):
        return False
    is_last_second = isinstance(cell, datetime.datetime) and cell.year == 9999 and cell.microsecond
    return (cell.year, cell.month) >= (1900, 3) and not is_last_second  # which would round up


def _own_number_format(cell: object) -> str | None:
    """Return the format that a date, a time or a FormattedNumber needs, and otherwise None."""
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
