"""A table's items as arrays of numbers, with what is wrong in each row."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import shorten
from formulations.inputs.features import Removed
from formulations.inputs.parameters import holds
from formulations.inputs.written_units import Scale
from formulations.modeling.declaration import Rule, Values
from formulations.modeling.parsing import Parsed
from formulations.modeling.types import Array, Index, Mask
from formulations.tables.checks.unit_checks import Marks
from formulations.tables.columns.headers import names_an_item
from formulations.tables.columns.matching import Matching, Source
from formulations.tables.formats.cells import Numbers, read_column
from formulations.tables.formats.delimited_writing import as_text


class Operand(NamedTuple):
    """A column as a formula or a constraint reads it."""

    source: Source
    numbers: Numbers
    scale: Scale  # the conversion that the numbers have had


@dataclass
class Rows:
    """Rows go by their position in `frame`, which is `table` without its totals and notes."""

    table: pd.DataFrame
    matching: Matching
    supplied: Mapping[str, float]  # the values for all rows
    formulas: Mapping[str, Parsed]
    operands: Mapping[str, int]  # the positions of the columns that formulas name
    removed: Removed
    constraints: Sequence[Parsed]
    named: Mapping[str, int]  # the positions of the columns that constraints name
    notes: list[str]
    decimals: dict[int, str | None] = field(default_factory=dict)  # by column position
    parameters: dict[str, Array] = field(default_factory=dict)  # by name
    computed: dict[str, Array] = field(default_factory=dict)  # those from formulas
    constants: dict[str, Array] = field(default_factory=dict)  # NaN where blank
    # By a formula's parameter, by `today FIGURE`, and under "" for the constraints.
    operands_of: dict[str, dict[str, Operand]] = field(default_factory=dict)
    todays: dict[str, Source | Parsed | float] = field(default_factory=dict)  # as they are given
    today: dict[str, Array] = field(default_factory=dict)  # by figure's name; NaN where blank
    errors: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    warnings: dict[str, Index] = field(default_factory=dict)  # the positions that have each

    def __post_init__(self) -> None:
        self.model, self.sources = self.matching.model, self.matching.sources
        self.set_aside({})

    def set_aside(self, others: Mapping[int, str]) -> None:
        """Leave out these rows of the table, each with what it is instead of an item."""
        self.others = others
        self.is_item = np.ones(len(self.table), bool)
        self.is_item[list(others)] = False
        self.frame = self.table[self.is_item] if others else self.table
        self.valid: Mask = np.ones(len(self.frame), bool)
        self.marks = Marks(len(self.frame))

    def read(self, source: Source, rows: Index | slice = slice(None)) -> Numbers:
        column = self.frame.iloc[:, source.position].iloc[rows]
        return read_column(column, source.unit, self.decimals[source.position], source.scale)

    def peek(self, position: int, unit: str, scale: Scale | None = None) -> Numbers:
        """Read a column that gives the model nothing, to compare another with it."""
        marks = set(self.decimals.values())
        mark = self.decimals.get(position, marks.pop() if len(marks) == 1 else None)
        return read_column(self.frame.iloc[:, position], unit, mark, scale or Scale())

    def label(self, row: int) -> str:
        """Return what a row of `table` is called: its item's code, or else its first text."""
        return next(
            filter(None, (as_text(self.table.iloc[row, i]) for i in self.text_columns())), ""
        )

    def text_columns(self) -> list[int]:
        """Return the columns that are not read as numbers, with those like `SKU` first."""
        texts = (i for i in range(self.table.shape[1]) if i not in self.decimals)
        return sorted(texts, key=lambda i: not names_an_item(str(self.table.columns[i])))

    def values(self, rows: slice | np.ndarray | int = slice(None)) -> Values:
        return self.model.values({name: array[rows] for name, array in self.parameters.items()})

    def item(self, row: int) -> dict[str, float]:
        return {name: float(array[row]) for name, array in self.parameters.items()}

    def refuse(self, rows: int | Index, headers: Sequence[str], problem: str) -> None:
        where = f", column{'s' * (len(headers) > 1)} {', '.join(map(shorten, headers))}"
        error = f"{where if headers else ''}: {problem}"
        for row in np.atleast_1d(rows).tolist():
            self.errors[row].append(error)
        self.valid[rows] = False

    def error_text(self, row: int) -> str:
        return " ".join(f"Row {self.frame.index[row]}{error}" for error in self.errors[row])

    def warn(self, text: str, rows: np.ndarray) -> None:
        """`rows` is a mask, or positions."""
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        if len(positions):
            self.warnings[text] = positions


def groups(masks: Mapping[str, Mask]) -> list[tuple[np.ndarray, list[str]]]:
    """The rows that are in the same masks, and the names of those masks."""
    if not masks:
        return []
    rows = np.flatnonzero(np.logical_or.reduce(list(masks.values())))
    codes = np.zeros(len(rows), np.intp)
    for mask in masks.values():
        codes = pd.factorize(2 * codes + mask[rows])[0]
    order = np.argsort(codes, kind="stable")
    alike = np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1) if len(rows) else []
    return [(group, [name for name, mask in masks.items() if mask[group[0]]]) for group in alike]


def fails(rule: Rule, values: Values) -> Mask:
    return np.logical_not(holds(rule, values))
