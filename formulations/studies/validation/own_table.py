"""Reading a paper's table from a CSV file that the user supplies. It looks like this:

    row,n,q,objective
    D=1000,3,177.2,1786.91
    D=1200; S=300,3,174.7,1717.56

The column `row` has each line's settings, and every other column holds a printed figure.
"""

import csv
import io
from pathlib import Path

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.decoding import as_utf8
from formulations.inputs.entries import find_quantity
from formulations.modeling.declaration import Formulation
from formulations.studies.validation.printed_tables import (
    ColumnCheck,
    PrintedFigure,
    half_unit,
    item_for_row,
)

_OTHER_RESULTS = ("objective", "vendor", "buyer", "case")  # besides the policy's figures
_NOT_PRINTED = ("", "-", "–", "—")


def read_own_table(model: Formulation, path: Path) -> list[PrintedFigure]:
    """Return the figures in a CSV file. One InputError lists the faults of all its lines."""
    (_, header), *lines = _read_lines(path)
    check = ColumnCheck(_figures_by_column(model, path, header))
    figures, problems = [], []
    for number, line in lines:
        place = f"{path}, line {number}"
        if any(line[len(header) :]) or len(line) < len(header):
            problems.append(
                f"{place} has {len(line)} cells, and the header {len(header)}. Separate a row's "
                "settings with semicolons, and write numbers without commas."
            )
            continue
        try:
            figures += _figures_of_line(model, path, dict(zip(header, line, strict=False)), check)
        except InputError as error:
            problems += [f"{place}: {problem}" for problem in error.problems]
    if problems:
        raise InputError(*problems)
    if not figures:
        raise InputError(f"{path} holds no figure. Add a line under its header.")
    return figures


def _figures_of_line(
    model: Formulation, path: Path, cells: dict[str, str], check: ColumnCheck
) -> list[PrintedFigure]:
    """Return the figures of one line, given its cells by header. Raises all its faults at once."""
    cells["row"] = cells.pop(next(name for name in cells if name.lower() == "row"))
    printed = [column for column in check.columns if cells[column] not in _NOT_PRINTED]
    cells |= {column: cells[column].replace("−", "-") for column in printed}
    problems = [
        f"{column} is {shorten(cells[column])}. Give the printed digits alone, "
        "with a decimal point."
        for column in printed
        if check.columns[column] != "case" and half_unit(cells[column]) is None
    ]
    try:
        item = item_for_row(model, cells["row"], check)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*problems)
    return [PrintedFigure(item, path.name, cells, column, check) for column in printed]


def _read_lines(path: Path) -> list[tuple[int, list[str]]]:
    """Return the number and the cells of each line that is not empty. The first is the header."""
    try:
        with as_utf8(path, None) as readable:
            text = readable.read_text(encoding="utf-8-sig")
        first_line = text.lstrip().partition("\n")[0]
        delimiter = max(",\t;", key=first_line.count)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
        lines = [(reader.line_num, [cell.strip() for cell in line]) for line in reader]
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"Cannot read {path}: {error}. Give a CSV file.") from None
    filled = [(number, line) for number, line in lines if any(line)]
    if not filled:
        raise InputError(f"{path} is empty. Give a header such as row,objective, and a line.")
    header = filled[0][1]
    while not header[-1]:  # a spreadsheet's unused columns
        header.pop()
    return filled


def _figures_by_column(model: Formulation, path: Path, header: list[str]) -> dict[str, str]:
    """Return the name of the figure that each column holds. Raises InputError for a bad header."""
    if [name.lower() for name in header].count("row") != 1:
        raise InputError(
            f"{path} needs one column named row, with each line's settings, such as D=1000; n=4. "
            f"Its header is {shorten(','.join(header))}."
        )
    known = [*(figure.name for figure in model.policy), *_OTHER_RESULTS]
    columns: dict[str, str] = {}
    problems = []
    for column in (name for name in header if name.lower() != "row"):
        figure = find_quantity(column, model.policy)
        name = figure.name if figure else column.lower()
        if name not in known:
            problems.append(
                f"{path}: the column {shorten(column)} is no figure of {model.name}."
                f"{suggest(column, known)} Name it for one of {', '.join(known)}. "
                "A parameter belongs in the column row."
            )
        elif name in columns.values():
            problems.append(f"{path} has two columns for {name}. Keep one.")
        columns[column] = name
    if problems:
        raise InputError(*problems)
    return columns
