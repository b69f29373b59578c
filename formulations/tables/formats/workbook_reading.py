"""Reading XLSX. Cells keep their types, and numbers the formats that change how they read.

What openpyxl's streaming reader does not see in an XLSX archive.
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
from formulations.inputs.decoding import BLOCK
from formulations.inputs.written_units import is_unit, read_unit
from formulations.modeling import units
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Foreign
from formulations.tables.formats.cells import FormattedNumber
from formulations.tables.formats.layout import (
    HEADER_WITHIN,
    MOST_COLUMNS,
    Sheet,
    check_size,
    find_header,
    no_header,
    tidy,
)

# Sheets of numbers unpack to some 10 times their size, and a zip bomb to 1,000 times.
_MOST_EXPANSION = 100
_ALWAYS_UNPACKED = 20 * 10**6
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_MERGED = re.compile(rb"""mergeCell +ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


@contextmanager
def ordinary_workbook(path: Path) -> Iterator[Path]:
    """The file itself or, for Excel's strict format, a copy with the usual names in its XML."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_size(path, size=size)
        if size > max(_ALWAYS_UNPACKED, _MOST_EXPANSION * path.stat().st_size):
            raise InputError(
                f"{path} unpacks to {size:,} bytes, over {_MOST_EXPANSION} times its size, which "
                "no ordinary workbook does. Save the sheet as a .csv file."
            )
        if not mentions(archive, "workbook", b"purl.oclc.org/ooxml/"):
            yield path
            return
        with tempfile.TemporaryDirectory() as folder:
            with zipfile.ZipFile(copy := Path(folder, path.name), "w") as out:
                for name in archive.namelist():
                    with out.open(name, "w", force_zip64=True) as member:
                        for block in _blocks(archive, name):
                            member.write(
                                _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", block)
                            )
            yield copy


def mentions(archive: zipfile.ZipFile, name_part: str, *phrases: bytes) -> bool:
    names = [name for name in archive.namelist() if name_part in name]
    return any(p in block for name in names for block in _blocks(archive, name) for p in phrases)


def merged_ranges(reader: ExcelReader, title: str) -> list[str]:
    """Those of one sheet, such as `F2:F3`."""
    part = next(link.target for sheet, link in reader.parser.find_sheets() if sheet.name == title)
    return [ref.decode() for xml in _blocks(reader.archive, part) for ref in _MERGED.findall(xml)]


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A part's content, cut only where a tag starts."""
    with archive.open(name) as member:
        tail = b""
        while block := member.read(BLOCK):
            cut = max(block.rfind(b"<"), 0)
            yield tail + block[:cut]
            tail = block[cut:]
        yield tail


_FEW_NAMES = 3
_CONTROL_CHARACTER = re.compile("_x(00[01][0-9A-F])_")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].')


def read_workbook(path: Path, model: Formulation, sheet: str | None) -> Sheet:
    try:
        with warnings.catch_warnings(action="ignore"):  # about features that openpyxl skips
            rows = _read_rows(path, model, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the parser
        raise InputError(
            f"{path} cannot be read as an XLSX workbook ({shorten(str(error), 120)}). If it has a "
            "password or is in another format, save it again as a plain .xlsx or .csv file."
        ) from None
    score, position = find_header(rows[:HEADER_WITHIN], model)
    if not score.filled:
        raise no_header(path)
    while not rows[-1]:  # formatted, but empty
        rows.pop()
    cells = np.full((len(rows) - position, max(map(len, rows[position:]))), None, object)
    for line, row in zip(cells, rows[position:], strict=True):
        line[: len(row)] = row
    header = ["" if name is None else name for name in cells[0]]
    columns = [pd.Series(column, dtype=object) for column in cells[1:].T]
    return tidy(path, [*rows[:position], header], columns, model, [])


def _read_rows(path: Path, model: Formulation, wanted: str | None) -> list[list[object]]:
    with ExitStack() as stack:
        readable = stack.enter_context(ordinary_workbook(path))

        def load(values: bool) -> ExcelReader:
            file = stack.enter_context(readable.open("rb"))
            reader = ExcelReader(file, read_only=True, data_only=values, keep_links=False)
            reader.read()
            return reader

        reader = load(values=True)
        sheet = _choose_sheet(path, reader.wb.worksheets, model, wanted)
        has_formulas = mentions(reader.archive, "sheet", b"</f>", b":f>")
        formulas = load(values=False).wb[sheet.title] if has_formulas else None
        uncalculated = mentions(reader.archive, "workbook", b'fullCalcOnLoad="1"')
        rows = list(_rows(path, sheet, formulas, uncalculated))
        for cells in merged_ranges(reader, sheet.title):
            _fill_merged(rows, *range_boundaries(cells))
        return rows


def _fill_merged(rows: list[list[object]], left: int, top: int, right: int, bottom: int) -> None:
    """A merged cell counts in each of its rows. Only a unit counts in each of its columns."""
    if top > len(rows) or left > len(rows[top - 1]):
        return
    value = rows[top - 1][left - 1]
    right = min(right, MOST_COLUMNS) if isinstance(value, str) and is_unit(value) else left
    for row in filter(None, rows[top - 1 : bottom]):
        row += [None] * (right - len(row))
        row[left - 1 : right] = [value] * (right - left + 1)


def _choose_sheet(
    path: Path, sheets: list[Foreign], model: Formulation, wanted: str | None
) -> Foreign:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        if wanted not in titles:
            raise InputError(
                f"{path} has no sheet {shorten(wanted)}.{suggest(wanted, titles)} "
                f"Its sheets are {shorten(titles, 200)}."
            )
        return sheets[titles.index(wanted)]
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    scores = [find_header(list(islice(_rows(path, s), HEADER_WITHIN)), model)[0] for s in sheets]
    # A sheet with the parameters' own names comes before one with everyday names.
    by_name = max(score.exact for score in scores) >= _FEW_NAMES
    counts = [min(score.names, score.exact) if by_name else score.names for score in scores]
    likely = [
        sheet
        for sheet, score, count in zip(sheets, scores, counts, strict=True)
        if score.filled and 2 * count >= max(counts)
    ]
    if len(likely) > 1:
        choices = shorten([sheet.title for sheet in likely], 200)
        raise InputError(f"{path}: the items may be on any of {choices}. Choose with --sheet NAME.")
    return (likely or sheets)[0]


def _rows(
    path: Path, sheet: Foreign, formulas: Foreign | None = None, uncalculated: bool = False
) -> Iterator[list[object]]:
    for source in filter(None, (sheet, formulas)):
        source.reset_dimensions()  # some programs state a size that cuts rows off
    written = formulas.iter_rows() if formulas else repeat(())
    width = 0
    for number, (cells, sources) in enumerate(zip(sheet.iter_rows(), written, strict=False), 1):
        row = [_value(cell) for cell in cells]
        for position, source in enumerate(sources):
            # A program that cannot calculate saves no result, or 0 and a request to recalculate.
            unsaved = row[position] is None and cells[position].data_type != "str"
            if source.data_type == "f" and (unsaved or (uncalculated and row[position] == 0)):
                row[position] = str(getattr(source.value, "text", source.value))
        while row and row[-1] is None:
            row.pop()
        width = max(width, len(row))
        check_size(path, rows=number, columns=width if row else 0)
        yield row


def _value(cell: Foreign) -> object:
    value = cell.value
    if isinstance(value, str):
        return _CONTROL_CHARACTER.sub(lambda match: chr(int(match[1], 16)), value)
    if type(value) not in (int, float) or not cell.has_style or cell.number_format == "General":
        return value
    return FormattedNumber.of(value, cell.number_format, _shown_unit(cell.number_format))


@lru_cache(maxsize=256)
def _shown_unit(number_format: str) -> str:
    """The unit that a format such as `0%` or `0 "days"` shows, if it changes the number."""
    first = number_format.split(";")[0]
    if "%" in _LITERAL.sub("", first):
        return "%"
    text = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(first)).strip()
    for unit in (units.YEARS, units.RATE, units.UNITS_PER_YEAR, units.PER_UNIT_YEAR):
        if (scale := read_unit(text, unit)) and (scale.time or scale.percent):
            return "percent" if text == "%" else text  # a quoted % does not multiply by 100
    return ""
