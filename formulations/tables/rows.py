"""A table's items as arrays of numbers, with the errors and warnings of each row."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import shorten
from formulations.inputs.parameters import RemovedParameters, passes_rule
from formulations.inputs.written_units import UnitScale, are_one_currency, powers_of, sign_of
from formulations.modeling import units
from formulations.modeling.declaration import Quantity, Rule, Values
from formulations.modeling.parsing import ParsedText
from formulations.modeling.types import Array, Index, Mask
from formulations.tables.columns.headers import EACH, names_an_item
from formulations.tables.columns.matching import Matching, Source
from formulations.tables.formats.cells import Numbers, as_text, read_column
from formulations.tables.questions import Question

RowSelection = int | list[int] | Index | Mask  # one position, several or none, or a mask
TodaySource = Source | ParsedText | float  # a column, a formula, or one value for all rows
CONSTRAINTS = ""  # the key in `Rows.operands` of the columns of all constraints
COMMON_COST = Quantity("common cost", "common cost", units.PER_YEAR, "What a group pays once")


def today_key(figure_name: str) -> str:
    """Return the key in `Rows.operands` of the formula for a figure of today's policy."""
    return f"today {figure_name}"


class Operand(NamedTuple):
    """A column as a formula or a constraint reads it."""

    source: Source
    numbers: Numbers
    scale: UnitScale  # the conversion that was applied to the numbers


class GoodsUse(NamedTuple):
    """A column that has been read, before its goods and its currency are compared with others'."""

    name: str  # as the user's flags call it
    source: Source
    numbers: Numbers
    power: float  # of goods: 1 for an amount, -1 for a price, and 0 if it need not count any
    is_demand: bool = False
    is_money: bool | None = False  # by how a formula uses it. None if that leaves it open


class Periods(NamedTuple):
    """The period that another column, with this header, states for each row of a column."""

    header: str
    rows_by_years: Mapping[Fraction, Mask]
    is_of_demand: bool


@dataclass
class Rows:
    """A table while it is read and solved. `request.check_rows` makes one, and fills it in.

    A row is identified by its position in `frame`, and each array has one entry for each of those
    rows. A column is identified by its position too. Parameters and figures go by name.

    Attributes:
        table: The user's table, without the results of an earlier run.
        frame: The rows of `table` that are items.
        is_item: For each row of `table`, whether it is in `frame`.
        non_items: What each other row of `table` is, such as "a total".
        matching: The column of each parameter. `model` and `sources` are short for its fields.
        set_values: The values that `--set` gives for all rows, and `set_units` their written units.
        formulas: The formulas that `--set` gives.
        formula_columns: The columns that those formulas name.
        removed: The parameters that `--without` switches off.
        constraints: The constraints, parsed.
        common_cost: The formula of `--common-cost`.
        constraint_columns: The columns that those two name.
        today_sources: What `--today` gives for each figure.
        decimal_marks: The decimal mark of each column that is read, or None if it is unknown.
        operands: The columns of each formula as they were read, by name. A formula is under its
            parameter or its `today_key`, and the constraints are under CONSTRAINTS.
        parameters: The values of every parameter.
        computed: The values of the parameters that formulas give.
        constants: The values of the columns that constraints name, with NaN where blank.
        today: The figures of today's policy, with NaN where blank.
        unreadable_today: The rows in which such a NaN stands for a cell that is no number.
        accepted: What `--accept` says is right as it stands.
        conversions: The formulas of `--convert`, by noun or currency.
        titles: The texts around the table: titles, notes and comments.
        has_results: Whether the table is the result of an earlier run.
        questions: What the user must settle before anything is solved.
        periods, nouns, currency_cells: By column, the units that other columns give its rows.
        currency_headers: By column, the header of the one that has its currencies.
        chosen_currencies: The columns for which `--unit` names that header.
        loose_nouns, loose_period_header: Columns of units that belong to no column for sure.
        goods_uses: The columns that `settle_units` has yet to see.
        converted_parameters: The parameters that a formula multiplies or divides by a pack size.
        demand_nouns: What the demand is counted in, with the rows for each noun.
        currencies: The rows that have an amount in each currency.
        group_column: The column of `--group`.
        valid: For each row, whether it is free of errors.
        from_terms: For each row, whether its payment terms have given its cash discount.
        errors: The errors of each row that has any.
        row_warnings: Each warning about single rows, with the rows that it is for.
        table_warnings: The warnings about the table as a whole.
    """

    table: pd.DataFrame
    matching: Matching
    set_values: Mapping[str, float]
    set_units: Mapping[str, UnitScale]
    formulas: Mapping[str, ParsedText]
    formula_columns: dict[str, int]
    removed: RemovedParameters
    constraints: Sequence[ParsedText]
    common_cost: ParsedText | None
    constraint_columns: dict[str, int]
    accepted: Collection[str]
    conversions: Mapping[str, str]
    titles: list[str]
    has_results: bool
    today_sources: dict[str, TodaySource] = field(default_factory=dict)
    decimal_marks: dict[int, str | None] = field(default_factory=dict)
    operands: dict[str, dict[str, Operand]] = field(default_factory=dict)
    parameters: dict[str, Array] = field(default_factory=dict)
    computed: dict[str, Array] = field(default_factory=dict)
    constants: dict[str, Array] = field(default_factory=dict)
    today: dict[str, Array] = field(default_factory=dict)
    chosen_currencies: set[int] = field(default_factory=set)
    currency_headers: dict[int, str] = field(default_factory=dict)
    unreadable_today: set[int] = field(default_factory=set)
    errors: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    row_warnings: dict[str, Index] = field(default_factory=dict)
    table_warnings: list[str] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)
    periods: dict[int, Periods] = field(default_factory=dict)
    nouns: dict[int, Mapping[str, Mask]] = field(default_factory=dict)
    currency_cells: dict[int, Mapping[str, Mask]] = field(default_factory=dict)
    loose_nouns: dict[int, Mapping[str, Mask]] = field(default_factory=dict)
    loose_period_header: str = ""
    goods_uses: list[GoodsUse] = field(default_factory=list)
    converted_parameters: set[str] = field(default_factory=set)
    demand_nouns: dict[str, Mask] = field(default_factory=dict)
    currencies: dict[str, Mask] = field(default_factory=dict)
    group_column: int | None = None

    def __post_init__(self) -> None:
        self.model = self.matching.model
        self.sources = self.matching.sources
        self.set_aside({})

    def set_aside(self, non_items: Mapping[int, str]) -> None:
        """Leave these rows of `table` out of `frame`. Call it before any array is filled in."""
        self.non_items = non_items
        self.is_item = np.ones(len(self.table), bool)
        self.is_item[list(non_items)] = False
        self.frame = self.table[self.is_item] if non_items else self.table
        self.valid: Mask = np.ones(len(self.frame), bool)
        self.from_terms: Mask = np.zeros(len(self.frame), bool)

    def with_values(self, values: Mapping[str, float]) -> "Rows":
        """Return a copy to solve aside, in which some parameters have these values in all rows."""
        other = copy(self)
        other.parameters = self.parameters | {
            n: np.full(len(self.frame), float(x)) for n, x in values.items()
        }
        other.valid, other.errors = self.valid.copy(), defaultdict(list)
        other.row_warnings, other.table_warnings, other.today = {}, [], {}
        return other

    @property
    def goods(self) -> str:
        """What the demand is counted in, such as `cases`. It is `units` if that is not clear."""
        nouns = self.demand_nouns.keys() - {EACH, "money"}
        return UnitScale(noun=nouns.pop() if len(nouns) == 1 else "").goods

    @property
    def currency_signs(self) -> set[str]:
        """The signs of the currencies that the table's amounts are in, as far as it says."""
        return set(map(sign_of, self.currencies))

    @property
    def has_one_currency(self) -> bool:
        """Whether the amounts of all rows can be added up."""
        return all(are_one_currency(*pair) for pair in combinations(self.currencies, 2))

    def unused_headers(self) -> dict[int, str]:
        """Return the input columns from which no number is read."""
        return {at: h for at, h in self.matching.headers.items() if at not in self.decimal_marks}

    def unit_as_written(self, name: str) -> str:
        """Return the unit under which the column of this name is not converted."""
        is_parameter = name in self.model.by_alias and name in self.sources
        return self.model.by_alias[name].unit if is_parameter else units.NUMBER

    def ask(self, question: Question) -> None:
        """Add a question, unless the same settings answer an earlier one."""
        if not any(
            q.text == question.text or (q.answers and q.answers == question.answers)
            for q in self.questions
        ):
            self.questions.append(question)

    def read(self, source: Source, rows: Index | slice = slice(None)) -> Numbers:
        """Read the numbers of a column, in all rows or in some."""
        column = self.frame.iloc[:, source.position].iloc[rows]
        numbers = read_column(
            column, source.unit, self.decimal_marks[source.position], source.scale
        )
        periods, power = self.periods.get(source.position), powers_of(source.unit).time
        if periods and power and not (source.scale.time or source.has_user_unit):
            _apply_periods(numbers, periods, rows, int(power))
        return numbers

    def read_for_comparison(
        self, position: int, unit: str, scale: UnitScale | None = None
    ) -> Numbers:
        """Read a column that the model may not use, with the table's decimal mark if it has one."""
        marks = set(self.decimal_marks.values())
        mark = self.decimal_marks.get(position, marks.pop() if len(marks) == 1 else None)
        return read_column(self.frame.iloc[:, position], unit, mark, scale or UnitScale())

    def evaluate(self, formula: ParsedText, operands: Mapping[str, Operand]) -> tuple[Array, Mask]:
        """Return a formula's value in each row, and the rows that have all of its inputs.

        The value is NaN wherever it is not finite.
        """
        inputs = {
            word: self.parameters[p.name]
            for word, p in self.model.by_alias.items()
            if p.name in self.parameters
        }
        inputs |= {name: operand.numbers.values for name, operand in operands.items()}
        with np.errstate(all="ignore"):
            values = np.full(len(self.frame), formula.evaluate(formula.tree, inputs, np))
        has_inputs = np.logical_and.reduce([~np.isnan(inputs[name]) for name in formula.names()])
        return np.where(np.isfinite(values), values, np.nan), has_inputs

    def label(self, table_row: int) -> str:
        """Return what to call a row of `table`: its item's code, or else its first text."""
        cells = (as_text(self.table.iloc[table_row, at]) for at in self.text_columns())
        return next(filter(None, cells), "")

    def describe_row(self, row: int) -> str:
        """Return how a message names an item: `Row 2 ('00123')`."""
        label = self.label(int(np.flatnonzero(self.is_item)[row]))
        return f"Row {self.frame.index[row]}" + (f" ({shorten(label, 40)})" if label else "")

    def text_columns(self) -> list[int]:
        """Return the columns that are not read as numbers, with those like `SKU` first."""
        unread = (at for at in range(self.table.shape[1]) if at not in self.decimal_marks)
        return sorted(unread, key=lambda at: not names_an_item(str(self.table.columns[at])))

    def values(self, rows: slice | np.ndarray | int = slice(None)) -> Values:
        """Return the parameters of some rows by symbol, as the closed forms and rules take them."""
        return self.model.values({name: array[rows] for name, array in self.parameters.items()})

    def item(self, row: int) -> dict[str, float]:
        """Return the parameters of one row by name, as `fm.solve` takes them."""
        return {name: float(array[row]) for name, array in self.parameters.items()}

    def refuse(self, rows: RowSelection, headers: Sequence[str], message: str) -> None:
        """Give some rows an error, so that they are not solved. `headers` names its columns."""
        columns = ", ".join(map(shorten, headers))
        noun = "columns" if len(headers) > 1 else "column"
        error = f", {noun} {columns}: {message}" if headers else f": {message}"
        for row in _positions(rows).tolist():
            self.errors[row].append(error)
        self.valid[rows] = False

    def error_text(self, row: int) -> str:
        """Return all errors of a row, each in the form `Row 6, column 'demand': ...`."""
        return " ".join(f"Row {self.frame.index[row]}{error}" for error in self.errors[row])

    def warn(self, message: str, rows: RowSelection) -> None:
        """Give some rows a warning. Any rows that have this warning already keep it."""
        positions = _positions(rows)
        if (earlier := self.row_warnings.get(message)) is not None:
            positions = np.concatenate([earlier, positions[~np.isin(positions, earlier)]])
        if len(positions):
            self.row_warnings[message] = positions


def _apply_periods(numbers: Numbers, periods: Periods, rows: Index | slice, power: int) -> None:
    """Convert to years each of a column's numbers that has no period of its own.

    `numbers` are those of these `rows`. `power` is 1 for durations, and -1 for rates.
    """
    lacks_period = np.isfinite(numbers.values)
    for scale, positions in numbers.cell_units.items():
        lacks_period[positions] &= not scale.time
    for years, mask in periods.rows_by_years.items():
        positions = np.flatnonzero(mask[rows] & lacks_period)
        scale = UnitScale(factor := years**power)
        numbers.values[positions] = (
            numbers.values[positions] * factor.numerator / factor.denominator
        )
        numbers.cell_units[scale] = np.r_[numbers.cell_units.get(scale, positions[:0]), positions]
        lacks_period[positions] = False
    numbers.values[lacks_period] = np.nan
    error = f"Column {shorten(periods.header)} has no period here. Write day, week, month or year."
    numbers.errors.update(dict.fromkeys(np.flatnonzero(lacks_period).tolist(), error))
    numbers.cell_units.pop(UnitScale(), None)


def _positions(rows: RowSelection) -> Index:
    selection = np.atleast_1d(rows)
    return np.flatnonzero(selection) if selection.dtype == bool else selection


def group_by_masks(masks: Mapping[str, Mask]) -> list[tuple[Index, list[str]]]:
    """Group the rows that are set in exactly the same masks, so that they can share a message.

    Returns the rows of each group with the names of its masks. Rows in no mask are left out.
    """
    if not masks:
        return []
    rows = np.flatnonzero(np.logical_or.reduce(list(masks.values())))
    if not len(rows):
        return []
    codes = np.zeros(len(rows), np.intp)  # equal for the rows that agree in the masks so far
    for mask in masks.values():
        codes = pd.factorize(2 * codes + mask[rows])[0]
    order = np.argsort(codes, kind="stable")
    groups = np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1)
    return [(group, [name for name, mask in masks.items() if mask[group[0]]]) for group in groups]


def fails(rule: Rule, values: Values) -> Mask:
    """Return the rows whose values break a rule."""
    return np.logical_not(passes_rule(rule, values))
