"""Reading a table of items from a file, by its suffix.

Tables in files: CSV, TSV, XLSX and Parquet, chosen by the file's suffix.
"""

import stat
from pathlib import Path

import pandas as pd

from formulations.errors import InputError
from formulations.modeling.declaration import Formulation
from formulations.runtime.files import atomic_write, check_path
from formulations.tables.formats.layout import Sheet, check_size

_KINDS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt"), "text"),
    **dict.fromkeys((".xlsx", ".xlsm"), "a workbook"),
    ".parquet": "Parquet",
}
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Path,
    model: Formulation,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> Sheet:
    """The file's table. The model's names tell its header from a title."""
    if (kind := _KINDS.get(path.suffix.lower())) is None:
        raise InputError(f"Cannot read {path} as a table. Save it as .xlsx, .csv or .parquet.")
    if sheet is not None and kind != "a workbook":
        raise InputError(f"{path} is {kind}, and has no sheets. Leave out --sheet.")
    if (encoding, delimiter) != (None, None) and kind != "text":
        raise InputError(f"{path} is {kind}. Leave out --encoding and --delimiter.")
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file. Give a .csv, .tsv or .xlsx file.")
        check_size(path, size=status.st_size)
        if kind == "Parquet":
            from formulations.tables.formats.parquet import read_parquet

            return read_parquet(path)
        if kind == "a workbook":
            from formulations.tables.formats.workbook_reading import read_workbook

            return read_workbook(path, model, sheet)
        with path.open("rb") as file:
            if file.read(4) in _WORKBOOK_STARTS:
                raise InputError(f"{path} is a workbook, not text. Save it as a .xlsx file.")
        from formulations.tables.formats.delimited_reading import read_delimited

        return read_delimited(path, model, encoding, delimiter)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None


TEXTS = (".csv", ".tsv", ".txt")


def check_output(path: Path, frame: pd.DataFrame | None = None) -> None:
    """Refuse, before any long work, a path that `write_table` could not write these rows to."""
    check_path(path, (*TEXTS, ".xlsx", ".parquet"))
    if path.suffix.lower() == ".xlsx" and frame is not None:
        from formulations.tables.formats.workbook_writing import check_rows

        check_rows(frame)


def write_table(frame: pd.DataFrame, path: str | Path, delimiter: str = ",") -> None:
    """Write the columns, without the index. The file appears whole or not at all."""
    path = Path(path)
    check_output(path, frame)
    with atomic_write(path) as temporary:
        if path.suffix.lower() == ".xlsx":
            from formulations.tables.formats.workbook_writing import write_workbook

            write_workbook(frame, temporary)
        elif path.suffix.lower() == ".parquet":
            from formulations.tables.formats.parquet import write_parquet

            write_parquet(frame, temporary)
        else:
            from formulations.tables.formats.delimited_writing import write_delimited

            write_delimited(frame, temporary, delimiter if path.suffix.lower() == ".csv" else "\t")
