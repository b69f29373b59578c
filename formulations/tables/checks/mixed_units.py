"""Warnings about a table that mixes currencies, or counts its goods in more than one unit.

Currencies and packs are never converted, since nothing says by what factor. A demand in single
units with a `Case cost` or a `MOQ (cases)` gives a wrong policy that looks right. So `StatedUnits`
records the unit of each column as it is read, and compares it with the unit of the demand.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import shorten
from formulations.inputs.written_units import UnitScale
from formulations.modeling.types import Mask
from formulations.tables.columns.headers import (
    EACH,
    VAGUE_UNIT,
    as_identifier,
    counted_in,
    is_pack_size,
    is_price,
    pack_described,
)
from formulations.tables.columns.matching import Source
from formulations.tables.formats.cells import Numbers

_MIXED_CURRENCIES = (
    "The row has amounts in more than one currency, and they are not converted. Give them all in "
    "one currency."
)
_MEASURES = {"kg", "lb", "tons", "tonnes", "litres", "liters", "gallons", "metres", "meters"}
_NO_PACK_COLUMN = "PACK_SIZE"  # stands for the pack size in a suggested formula


class _GoodsColumn(NamedTuple):
    """The rows in which one column counts its goods in one noun, such as `case`."""

    noun: str
    rows: Mask
    source: Source
    name: str  # of the column in a formula
    is_demand: bool


class StatedUnits:
    """The currencies, units of goods and assumptions that a table's headers and cells state.

    Attributes:
        currencies: The rows that have an amount in each currency, by its sign.
        converted_parameters: The parameters that a formula multiplies or divides by a pack size.
    """

    def __init__(self, row_count: int, headers: Iterable[str]) -> None:
        self.currencies: dict[str, Mask] = {}
        self.converted_parameters: set[str] = set()
        self._row_count = row_count
        self._headers = headers
        self._assumptions: dict[str, Mask] = {}  # the rows of each, such as a discount not taken
        self._goods_columns: list[_GoodsColumn] = []

    @property
    def currency(self) -> str:
        """The sign of the table's currency, or "" if it states none or several."""
        return next(iter(self.currencies)) if len(self.currencies) == 1 else ""

    @property
    def goods(self) -> str:
        """What the demand is counted in, such as `cases`. It is `units` if that is not clear."""
        nouns = {column.noun for column in self._goods_columns if column.is_demand}
        nouns -= {EACH, VAGUE_UNIT}
        return UnitScale(noun=nouns.pop() if len(nouns) == 1 else "").goods

    @cached_property
    def _pack_column(self) -> str:
        """The name of the first column of pack sizes, or _NO_PACK_COLUMN."""
        return next(map(as_identifier, filter(is_pack_size, self._headers)), _NO_PACK_COLUMN)

    def add(
        self, source: Source, numbers: Numbers, name: str, counts_goods: bool, is_demand: bool
    ) -> None:
        """Record the units of a column that formulas call `name`.

        If it `counts_goods`, it must count them in the same unit as the demand.
        """
        for field, masks in (("currency", self.currencies), ("assumed", self._assumptions)):
            for value, rows in self._rows_by(field, getattr(source.scale, field), numbers).items():
                masks[value] = masks.get(value, rows) | rows
        if counts_goods:
            only_unit_counts = source.has_exact_name or source.has_user_unit
            text = source.written_unit if only_unit_counts else source.header
            header_value = source.scale.noun or counted_in(text)
            if source.has_exact_name and header_value == VAGUE_UNIT:  # as a template's headers say
                header_value = ""
            for noun, rows in self._rows_by("noun", header_value, numbers).items():
                self._goods_columns.append(_GoodsColumn(noun, rows, source, name, is_demand))

    def _rows_by(self, field: str, header_value: str, numbers: Numbers) -> dict[str, Mask]:
        """Group a column's filled rows by one field of their `UnitScale`, such as the currency.

        A cell that states no value for the field gets `header_value`, unless that is empty.
        """
        masks: dict[str, Mask] = {}
        unstated = ~numbers.blank
        for scale, rows in numbers.cell_units.items():
            if value := getattr(scale, field):
                masks.setdefault(value, np.zeros(self._row_count, bool))[rows] = True
                unstated[rows] = False
        if header_value:
            masks[header_value] = masks.get(header_value, unstated) | unstated
        return masks

    def row_warnings(self) -> Iterator[tuple[str, Mask]]:
        """Yield the warnings about the recorded columns, each with its rows, which may be none."""
        yield from self._assumptions.items()
        if len(self.currencies) > 1:
            yield _MIXED_CURRENCIES, np.sum(list(self.currencies.values()), axis=0) > 1
        # "Units" may be kilograms or cases, and so agrees with anything. But in a table that has
        # pack sizes, and no demand by weight, volume or length, it means single units.
        is_each = self._pack_column != _NO_PACK_COLUMN and self.goods not in _MEASURES
        columns = [
            column._replace(noun=EACH) if column.noun == VAGUE_UNIT else column
            for column in self._goods_columns
            if column.noun != VAGUE_UNIT or is_each
        ]
        demands = []  # each noun of the demand, its rows, and what to call the demand there
        unstated = np.ones(self._row_count, bool)
        for column in columns:
            if column.is_demand:
                label = f"the demand in {shorten(column.source.header)}"
                demands.append((column.noun, column.rows & unstated, label))
                unstated &= ~column.rows
        for noun, rows, label in [*demands, (EACH, unstated, "the demand")]:
            for column in columns:
                if column.noun != noun:
                    yield self._describe_mismatch(column, noun, label), rows & column.rows

    def _describe_mismatch(self, column: _GoodsColumn, demand_noun: str, demand_label: str) -> str:
        """Return the warning for a column that counts in another noun than the demand does."""
        source = column.source
        in_singles = column.noun == EACH
        # A noun such as 100 comes from a header such as `Freight per 100`.
        is_per_noun = (
            source.unit.startswith("$") or is_price(source.header) or column.noun.isdigit()
        )
        if is_per_noun:
            own = "per single unit" if in_singles else f"per {column.noun}"
        else:
            own = f"in {_plural(column.noun)}"
        if column.name == self._pack_column:
            remedy = "Give the demand in single units, or leave the pack size out"
        elif EACH in (column.noun, demand_noun):
            operator = "*" if is_per_noun == in_singles else "/"
            remedy = f"Write {column.name} {operator} {self._pack_column} where it is used"
        else:  # the headers do not say which unit is the larger
            remedy = f"Convert {column.name} to the demand's unit with a factor where it is used"
        return _mixed_goods_warning(
            f"{shorten(source.header)} is {own}, but {demand_label} is in {_plural(demand_noun)}",
            f"{remedy}. If a header gives the wrong unit, correct it with --unit.",
        )

    def pack_coefficient_warnings(self, source: Source, name: str) -> Iterator[str]:
        """Yield a warning if a constraint's coefficient is for a pack that the demand is not in.

        In `kg_per_box * shipment_size <= 5000`, the quantity must be in boxes.
        """
        pack = pack_described(source.header)
        if pack and not source.has_user_unit and not self.goods.startswith(pack):
            yield _mixed_goods_warning(
                f"{shorten(source.header)} is for a {pack}, but a constraint multiplies it by a "
                f"quantity in {self.goods}",
                f"Write {name} / {self._pack_column} there. If the constraint is right as it is, "
                f"pass --unit {name}=number.",
            )

    def unit_column_warnings(
        self, header: str, cells: pd.Series, source: Source
    ) -> Iterator[tuple[str, Mask]]:
        """Yield a warning, with its rows, for each pack that a column such as `MOQ UOM` names.

        The column has the `header` and the text `cells`, and gives the unit of `source`.
        """
        for cell in cells.dropna().unique():
            noun = counted_in(cell)
            if noun not in ("", EACH, VAGUE_UNIT) and not self.goods.startswith(noun):
                warning = _mixed_goods_warning(
                    f"{shorten(header)} says {shorten(cell)}, but {shorten(source.header)} is read "
                    f"in {self.goods}",
                    f"Give {shorten(source.header)} in {self.goods}.",
                )
                yield warning, (cells == cell).fillna(False).to_numpy(bool)


def _mixed_goods_warning(mismatch: str, remedy: str) -> str:
    return f"Goods are counted in more than one unit, and are not converted: {mismatch}. {remedy}"


def _plural(noun: str) -> str:
    return "single units" if noun == EACH else UnitScale(noun=noun).goods
