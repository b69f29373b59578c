"""Reading and writing a table as CSV, TSV, XLSX or Parquet, chosen by the file's suffix.

The module of each format is imported only when it is needed, since its library is slow to load.
"""

import stat
from pathlib import Path

import pandas as pd

from formulations.errors import InputError
from formulations.modeling.declaration import Formulation
from formulations.runtime.files import atomic_write, check_path
from formulations.tables.formats.layout import LoadedTable, check_size

_TEXT = "a text file"
_WORKBOOK = "a workbook"
_PARQUET = "a Parquet file"
_INPUT_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt"), _TEXT),
    **dict.fromkeys((".xlsx", ".xlsm"), _WORKBOOK),
    ".parquet": _PARQUET,
}
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # the first bytes of .xlsx and .xls
TEXT_OUTPUT_SUFFIXES = (".csv", ".tsv", ".txt")


def read_table(
    path: Path,
    model: Formulation,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> LoadedTable:
    """Read the table of items in a file, or raise InputError if that is not possible.

    The names of the model's parameters serve to tell the header from titles above it. A
    workbook's `sheet`, and a text file's `encoding` and `delimiter`, are detected if they are None.
    """
    if (kind := _INPUT_FORMATS.get(path.suffix.lower())) is None:
        raise InputError(f"Cannot read {path} as a table. Save it as .xlsx, .csv or .parquet.")
    if sheet is not None and kind != _WORKBOOK:
        raise InputError(f"{path} is {kind}, and has no sheets. Leave out --sheet.")
    if (encoding, delimiter) != (None, None) and kind != _TEXT:
        raise InputError(f"{path} is {kind}. Leave out --encoding and --delimiter.")
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file. Give a .csv, .tsv or .xlsx file.")
        check_size(path, size=status.st_size)
        if kind == _PARQUET:
            from formulations.tables.formats.parquet import read_parquet

            return read_parquet(path)
        if kind == _WORKBOOK:
            from formulations.tables.formats.workbook_reading import read_workbook

            return read_workbook(path, model, sheet)
        with path.open("rb") as file:
            if file.read(4) in _WORKBOOK_SIGNATURES:
                raise InputError(f"{path} is a workbook, not text. Save it as a .xlsx file.")
        from formulations.tables.formats.delimited_reading import read_delimited

        return read_delimited(path, model, encoding, delimiter)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None


def check_output(path: Path, frame: pd.DataFrame | None = None) -> None:
    """Raise InputError if `write_table` could not write to `path`, or `frame` would not fit.

    Calling this before solving saves the user from a long run whose results cannot be written.
    """
    check_path(path, (*TEXT_OUTPUT_SUFFIXES, ".xlsx", ".parquet"))
    if path.suffix.lower() == ".xlsx" and frame is not None:
        from formulations.tables.formats.workbook_writing import check_fits_on_sheet

        check_fits_on_sheet(frame)


def write_table(frame: pd.DataFrame, path: str | Path, delimiter: str = ",") -> None:
    """Write a frame's columns, without its index. The file appears whole or not at all.

    `delimiter` is for a .csv file. The other text files get tabs.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    check_output(path, frame)
    with atomic_write(path) as temporary:
        if suffix == ".xlsx":
            from formulations.tables.formats.workbook_writing import write_workbook

            write_workbook(frame, temporary)
        elif suffix == ".parquet":
            from formulations.tables.formats.parquet import write_parquet

            write_parquet(frame, temporary)
        else:
            from formulations.tables.formats.delimited_writing import write_delimited

            write_delimited(frame, temporary, delimiter if suffix == ".csv" else "\t")
