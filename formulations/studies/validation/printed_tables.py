"""Reading the papers' printed figures and their errata from `data/`."""

import csv
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path

from formulations.errors import InputError, shorten
from formulations.inputs.entries import find_quantity
from formulations.inputs.examples import DATA, examples, find_example
from formulations.inputs.items import read_fix, read_parameters
from formulations.modeling.declaration import Formulation
from formulations.models import MODEL_NAMES
from formulations.solvers.request import Item

_ERRATA_COLUMNS = ["model", "place", "row", "column", "printed", "right", "reason"]


@dataclass(frozen=True)
class ColumnCheck:
    """How some columns of a table are computed: a `[[table.check]]` of `tables.toml`."""

    columns: Mapping[str, str]  # the figure that each column holds
    set: Mapping[str, float] = field(default_factory=dict)  # parameters to change in every row
    fix: Mapping[str, float] = field(default_factory=dict)  # decisions to fix in every row
    independent: bool = False  # each party decides for itself
    at: str | None = None  # one of the model's `published.POLICIES`, in place of the optimum
    tolerance: float | None = None  # in place of half a unit of the last printed digit
    reason: str = ""  # why `at` or `tolerance` is needed


@dataclass(frozen=True)
class Erratum:
    """A printed figure that is known to be wrong, with the right digits and the cause."""

    printed: str
    right: str
    reason: str


@dataclass(frozen=True)
class PrintedFigure:
    """One printed figure, and the item whose optimum should give it."""

    item: Item
    place: str  # the table of the paper, or the name of the user's file
    cells: Mapping[str, str]  # the whole row, as printed
    column: str
    check: ColumnCheck
    erratum: Erratum | None = None

    @property
    def row(self) -> str:
        """The settings of the figure's row, such as `example=2; M=0.03`."""
        return self.cells["row"]

    @property
    def printed(self) -> str:
        return self.cells[self.column]


def read_figures(model: Formulation, data: Path = DATA) -> list[PrintedFigure]:
    """Return every figure of the model's paper, table by table, each with its erratum if any.

    Raises InputError if a file in the folder `data` is damaged, or an erratum matches no figure.
    """
    folder = data / "published" / model.name
    errata = _read_errata(data / "errata.csv", model.name)
    figures = [
        replace(figure, erratum=errata.pop((place, figure.row, figure.column), None))
        for place, path, checks, labels in sorted(_read_index(folder), key=lambda table: table[0])
        for figure in _figures_of_table(model, place, path, checks, labels)
    ]
    if errata:
        problems = [
            f"errata.csv names {', '.join(key)} of {model.name}, which is no published figure. "
            "Correct the line or remove it."
            for key in errata
        ]
        raise InputError(*problems)
    return figures


def _read_index(folder: Path) -> Iterator[tuple[str, Path, list[ColumnCheck], list[str]]]:
    """Yield each table in `tables.toml`: its place, file, checks, and columns without results."""
    path = folder / "tables.toml"
    try:
        for table in tomllib.loads(_read_text(path))["table"]:
            checks = [ColumnCheck(**check) for check in table["check"]]
            if any((check.at or check.tolerance) and not check.reason for check in checks):
                raise InputError(f"{path} has an `at` or `tolerance` without a `reason`. Add one.")
            for place, name in table["files"].items():
                yield place, folder / name, checks, table.get("labels", [])
    except (tomllib.TOMLDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). See docs/validation.md.") from None


def _figures_of_table(
    model: Formulation, place: str, path: Path, checks: list[ColumnCheck], labels: list[str]
) -> Iterator[PrintedFigure]:
    """Yield a figure for each filled cell that a check covers, row by row and left to right."""
    columns = [column for check in checks for column in check.columns]
    for cells in _read_csv(path, ["row", *labels, *columns]):
        by_column: dict[str, PrintedFigure] = {}
        for check in checks:
            item = item_for_row(model, cells["row"], check)
            by_column |= {c: PrintedFigure(item, place, cells, c, check) for c in check.columns}
        yield from (by_column[c] for c, text in cells.items() if text and c in by_column)


def half_unit(printed: str) -> float | None:
    """Return half a unit of the last printed digit, such as 0.005 for "1.25".

    The result is None if the text is no finite number.
    """
    try:
        exponent = Decimal(printed).as_tuple().exponent
    except InvalidOperation:
        return None
    return float(f"5e{exponent - 1}") if isinstance(exponent, int) else None


def item_for_row(model: Formulation, row: str, check: ColumnCheck) -> Item:
    """Return the item that a row's settings describe, with the check's own settings added.

    For example, `example=2; M=0.03; n=4` starts from example 2, sets the parameter M and fixes the
    decision n.
    """
    pairs = [part.partition("=") for part in row.split(";") if part.strip()]
    if bare := [name for name, equals, _ in pairs if not equals]:
        raise InputError(f"The setting {shorten(bare[0])} has no value. Write NAME=VALUE.")
    given = {name.strip(): value.strip() for name, _, value in pairs}
    if len(given) < len(pairs):
        raise InputError(f"The row {shorten(row)} sets a name twice. Keep one.")
    number = given.pop("example", 1 if examples(model) else None)
    written = {} if number is None else find_example(model, number).written
    changes, fix = {}, {}
    for name, value in {**given, **check.set, **check.fix}.items():
        # A name that is both a parameter and a derived figure means the parameter.
        is_parameter = find_quantity(name, model.parameters)
        if find_quantity(name, model.decisions if is_parameter else model.policy):
            fix[name] = value
        else:
            changes[name] = value
    parameters = read_parameters(model, written, changes)
    return Item(model, parameters, fix=read_fix(model, fix, parameters))


def _read_errata(path: Path, model_name: str) -> dict[tuple[str, str, str], Erratum]:
    """Return one model's errata, by the place, row and column of the figure."""
    errata = {}
    for line in _read_csv(path, _ERRATA_COLUMNS):
        key = line["place"], line["row"], line["column"]
        if line["model"] not in MODEL_NAMES or not all(line.values()):
            raise InputError(f"{path}: {', '.join(key)} lacks a known model or a cell. Add it.")
        if line["model"] == model_name:
            if key in errata:
                raise InputError(f"{path} has {', '.join(key)} twice. Keep one.")
            errata[key] = Erratum(line["printed"], line["right"], line["reason"])
    return errata


def _read_csv(path: Path, columns: list[str]) -> list[dict[str, str]]:
    """Return each line's cells by header. The file must have exactly these `columns`.

    A column that nothing reads would go unchecked, so an extra one is an error too.
    """
    filled = [line for line in csv.reader(_read_text(path).splitlines()) if line]
    header, *lines = filled or [[]]
    if sorted(header) != sorted(columns) or any(len(line) != len(header) for line in lines):
        raise InputError(f"{path} is damaged. Every line needs the columns {', '.join(columns)}.")
    return [dict(zip(header, map(str.strip, line), strict=True)) for line in lines]


def _read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {path} ({error}). Restore it or reinstall jels.") from None
