"""Tables in files: CSV, TSV and XLSX, chosen by the file's suffix."""

import os
from pathlib import Path

import pandas as pd

from formulations.errors import InputError
from formulations.io.files import atomic_write

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}


def check_output(path: Path, frame: pd.DataFrame | None = None) -> None:
    """Refuse, before any long work, a path that `write_table` could not write these rows to."""
    suffix = path.suffix.lower()
    if suffix not in (*DELIMITERS, ".xlsx"):
        raise InputError(f"Cannot write a table to {path}. End its name in .csv, .tsv or .xlsx.")
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises for a name that is too long
        raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write {path}: the folder {path.parent} is missing or read-only. "
            "Create it, or choose another."
        )
    if suffix == ".xlsx" and frame is not None:
        from formulations.io.workbook_writing import check_rows

        check_rows(frame)


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write the columns, without the index. The file appears whole or not at all."""
    path = Path(path)
    check_output(path, frame)
    with atomic_write(path) as temporary:
        if path.suffix.lower() == ".xlsx":
            from formulations.io.workbook_writing import write_workbook

            write_workbook(frame, temporary)
        else:
            from formulations.io.delimited_writing import write_delimited

            write_delimited(frame, temporary, DELIMITERS[path.suffix.lower()])
