"""Reading XLSX workbooks with openpyxl's streaming reader.

Cells keep their types, and a number keeps its format, since `12%` and `30 days` are stored as 0.12
and 30. An XLSX file is a zip archive of XML. What the streaming reader does not handle, such as
merged cells and Excel's strict format, is looked up in that XML directly.
"""

import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice, repeat
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import range_boundaries

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.decoding import BLOCK_SIZE
from formulations.inputs.written_units import is_unit
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Foreign
from formulations.tables.formats.cells import FormattedNumber
from formulations.tables.formats.layout import (
    HEADER_WITHIN,
    MAX_COLUMNS,
    LoadedTable,
    build_table,
    check_size,
    find_header,
    no_header_error,
)

# Sheets of numbers unpack to some 10 times their size, and a zip bomb to 1,000 times.
_MAX_EXPANSION = 100
_HARMLESS_BYTES = 20 * 10**6  # so much is unpacked whatever the expansion
_ENOUGH_EXACT_NAMES = 3  # for a sheet to be preferred to one with everyday names

_STRICT_NAMESPACE = re.compile(
    rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/"
)
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
_MERGED_RANGE = re.compile(rb"""mergeCell +ref=["']([A-Z]+\d+:[A-Z]+\d+)""")  # gives F2:F3
# _x000D_ is a carriage return, and _x005F_ an underscore that would else start such an escape.
_ESCAPED_CONTROL = re.compile("_x(00[01][0-9A-F]|005F|FFF[EF])_")
_RECALCULATE = [f"fullCalcOnLoad={q}{yes}".encode() for q in "\"'" for yes in ("1", "true")]
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row [^>]*\bhidden=["'](?:1|true)""")
# One piece of a number format: "quoted text", a character after a backslash, the currency of
# [$€-407], or else digits or one character. [Red] and padding such as `_)` show nothing.
_FORMAT_PIECE = re.compile(
    r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|(General|[0#?][0#?.,]*(?:E[+-]0+)?|.)'
)


def read_workbook(path: Path, model: Formulation, sheet_name: str | None) -> LoadedTable:
    """Read the named sheet or, given None, the sheet whose header names the model's parameters."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about features that openpyxl skips
            rows, hidden_rows, remarks = _load_rows(path, model, sheet_name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the parser
        raise InputError(
            f"{path} cannot be read as an XLSX workbook ({shorten(str(error), 120)}). If it has a "
            "password or is in another format, save it again as a plain .xlsx or .csv file."
        ) from None
    score, position = find_header(rows[:HEADER_WITHIN], model)
    if not score.filled_cells:
        raise no_header_error(path)
    while not rows[-1]:  # formatted, but empty
        rows.pop()
    grid = np.full((len(rows) - position, max(map(len, rows[position:]))), None, object)
    for grid_row, row in zip(grid, rows[position:], strict=True):
        grid_row[: len(row)] = row
    header = ["" if name is None else name for name in grid[0]]
    columns = [pd.Series(column, dtype=object) for column in grid[1:].T]
    table = build_table(path, rows[:position], header, columns, model)
    table.hidden_rows = hidden_rows
    table.titles += remarks
    return table


def _load_rows(
    path: Path, model: Formulation, sheet_name: str | None
) -> tuple[list[list[object]], int, list[str]]:
    """Return the rows of the items' sheet, with merged cells filled in.

    With them come the number of hidden rows, and the sheet's name with the workbook's comments.
    """
    with ExitStack() as stack:
        readable = stack.enter_context(_readable_workbook(path))

        def load(data_only: bool) -> ExcelReader:
            file = stack.enter_context(readable.open("rb"))
            reader = ExcelReader(file, read_only=True, data_only=data_only, keep_links=False)
            reader.read()
            return reader

        reader = load(data_only=True)
        sheet = _choose_sheet(path, reader.wb.worksheets, model, sheet_name)
        # openpyxl gives either the saved results or the formulas, so formulas take a second pass.
        has_formulas = _archive_contains(reader.archive, "sheet", b"</f>", b":f>")
        formulas = load(data_only=False).wb[sheet.title] if has_formulas else None
        is_uncalculated = _archive_contains(reader.archive, "workbook", *_RECALCULATE)
        rows = list(_iter_rows(path, sheet, formulas, is_uncalculated))
        name = next(link.target for s, link in reader.parser.find_sheets() if s.name == sheet.title)
        hidden_rows = 0
        for xml in _xml_blocks(reader.archive, name):
            hidden_rows += len(_HIDDEN_ROW.findall(xml))
            for cell_range in _MERGED_RANGE.findall(xml):
                _fill_merged(rows, cell_range.decode())
        parts = (
            part for part in reader.archive.namelist() if re.search(r"comments?\d*\.xml$", part)
        )
        comments = (c for part in parts for c in reader.archive.read(part).split(b"</comment>"))
        remarks = [re.sub("(?s).*<text>|<[^>]*>", "", c.decode(errors="replace")) for c in comments]
        return rows, hidden_rows, [sheet.title, *filter(None, remarks)]


def _choose_sheet(
    path: Path, sheets: list[Foreign], model: Formulation, sheet_name: str | None
) -> Foreign:
    """Return the named sheet, or else the visible one whose header names the most parameters.

    Raises InputError if another sheet names at least half as many.
    """
    titles = [sheet.title for sheet in sheets]
    if sheet_name is not None:
        if sheet_name not in titles:
            raise InputError(
                f"{path} has no sheet {shorten(sheet_name)}.{suggest(sheet_name, titles)} "
                f"Its sheets are {shorten(titles, 200)}."
            )
        return sheets[titles.index(sheet_name)]
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    scores = [
        find_header(list(islice(_iter_rows(path, sheet), HEADER_WITHIN)), model).score
        for sheet in sheets
    ]
    counts = [score.parameters for score in scores]
    if max(score.exact_names for score in scores) >= _ENOUGH_EXACT_NAMES:
        counts = [min(score.parameters, score.exact_names) for score in scores]
    likely = [
        sheet
        for sheet, score, count in zip(sheets, scores, counts, strict=True)
        if score.filled_cells and 2 * count >= max(counts)
    ]
    if len(likely) > 1:
        choices = shorten([sheet.title for sheet in likely], 200)
        raise InputError(
            f"{path}: the items may be on any of the sheets {choices}. Choose with --sheet NAME."
        )
    return (likely or sheets)[0]


def _iter_rows(
    path: Path, sheet: Foreign, formulas: Foreign | None = None, is_uncalculated: bool = False
) -> Iterator[list[object]]:
    """Yield the values of each row of a sheet, without the empty cells at its end.

    `formulas` is the same sheet, loaded with its formulas. A formula without a saved result is
    given as its text, such as `=A1*2`. A program that cannot calculate saves no result, or saves 0
    and asks for the workbook to be recalculated, which is what `is_uncalculated` says.
    """
    for version in filter(None, (sheet, formulas)):
        version.reset_dimensions()  # some programs state a size that cuts rows off
    formula_rows = formulas.iter_rows() if formulas else repeat(())
    width = 0
    for number, (cells, formula_cells) in enumerate(
        zip(sheet.iter_rows(), formula_rows, strict=False), 1
    ):
        row = [_cell_value(cell) for cell in cells]
        for position, formula in enumerate(formula_cells):
            is_unsaved = row[position] is None and cells[position].data_type != "str"
            if formula.data_type == "f" and (
                is_unsaved or (is_uncalculated and row[position] == 0)
            ):
                row[position] = str(getattr(formula.value, "text", formula.value))
        while row and row[-1] is None:
            row.pop()
        width = max(width, len(row))
        check_size(path, rows=number, columns=width if row else 0)
        yield row


def _cell_value(cell: Foreign) -> object:
    """Return the value of an openpyxl cell. A number with a format becomes a FormattedNumber."""
    value = cell.value
    if isinstance(value, str):
        return _ESCAPED_CONTROL.sub(lambda match: chr(int(match[1], 16)), value)
    if type(value) not in (int, float) or not cell.has_style or cell.number_format == "General":
        return value
    return FormattedNumber.of(value, cell.number_format, _unit_of_format(cell.number_format))


@lru_cache(maxsize=256)
def _unit_of_format(number_format: str) -> str:
    """Return what a format shows beside the number, with `{}` in the number's place, or "".

    `0.00% "per month"` gives `{}% per month`. A percent sign that is only text becomes `percent`,
    as the workbook then stores 12% as 12. Text after a number that is shown in thousands is left
    out, since the workbook stores the whole number.
    """
    pieces = []
    for quoted, escaped, currency, plain in _FORMAT_PIECE.findall(number_format.split(";")[0]):
        pieces.append((quoted + escaped).replace("%", " percent") + currency + plain)
        pieces[-1] = "\0" if re.search("[0#?]|General", plain) else pieces[-1]
        if re.search("[0#?],+$", plain):
            return ""
    shown = re.sub("\0.*\0", "\0", "".join(pieces)).strip()
    return (
        ""
        if "\0" not in shown or not re.search(r"[^\0\s+()-]", shown)
        else shown.replace("\0", "{}")
    )


def _fill_merged(rows: list[list[object]], cell_range: str) -> None:
    """Copy the value of a merged cell, such as `F2:F3`, into each of its rows.

    Only a unit is also copied into each of its columns.
    """
    left, top, right, bottom = range_boundaries(cell_range)  # counted from 1
    if top > len(rows) or left > len(rows[top - 1]):
        return
    value = rows[top - 1][left - 1]
    right = min(right, MAX_COLUMNS) if isinstance(value, str) and is_unit(value) else left
    for row in filter(None, rows[top - 1 : bottom]):
        row += [None] * (right - len(row))
        row[left - 1 : right] = [value] * (right - left + 1)


@contextmanager
def _readable_workbook(path: Path) -> Iterator[Path]:
    """Check a workbook's unpacked size, and yield a file that openpyxl can read.

    That is the file itself or, for Excel's strict format, a copy with the usual XML namespaces.
    """
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_size(path, size=size)
        if size > max(_HARMLESS_BYTES, _MAX_EXPANSION * path.stat().st_size):
            raise InputError(
                f"{path} unpacks to {size:,} bytes, over {_MAX_EXPANSION} times its size, which "
                "no ordinary workbook does. Save the sheet as a .csv file."
            )
        if not _archive_contains(archive, "workbook", b"purl.oclc.org/ooxml/"):
            yield path
            return
        with tempfile.TemporaryDirectory() as folder:
            copy_path = Path(folder, path.name)
            with zipfile.ZipFile(copy_path, "w") as copy:
                for name in archive.namelist():
                    with copy.open(name, "w", force_zip64=True) as member:
                        for xml in _xml_blocks(archive, name):
                            member.write(_STRICT_NAMESPACE.sub(_USUAL_NAMESPACE, xml))
            yield copy_path


def _archive_contains(archive: zipfile.ZipFile, name_part: str, *phrases: bytes) -> bool:
    """Tell whether a member with `name_part` in its name contains any of the phrases."""
    names = [name for name in archive.namelist() if name_part in name]
    blocks = (xml for name in names for xml in _xml_blocks(archive, name))
    return any(phrase in xml for xml in blocks for phrase in phrases)


def _xml_blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a member of the archive in blocks, which are cut so that no XML tag is split."""
    with archive.open(name) as member:
        tail = b""
        while block := member.read(BLOCK_SIZE):
            cut = max(block.rfind(b"<"), 0)
            yield tail + block[:cut]
            tail = block[cut:]
        yield tail
