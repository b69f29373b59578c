"""Judging a column as a whole, where its cells alone would be read in the wrong unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import shorten
from formulations.inputs.parameters import LONGEST_LIKELY_YEARS
from formulations.inputs.written_units import Scale
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Quantity
from formulations.modeling.types import Mask
from formulations.tables.columns.headers import counted_in, words_of
from formulations.tables.columns.matching import Problem, Source, wrong_unit
from formulations.tables.formats.cells import FormattedNumber, Numbers

_ONE_PERCENT = 0.01
_CURRENCIES = "The row has amounts in more than one currency. They are not converted."
_EACH = "each"
_MEASURES = {"kg", "lb", "tons", "tonnes", "litres", "liters", "gallons", "metres", "meters"}


def doubt(
    model: Formulation, p: Quantity, source: Source, column: pd.Series, numbers: Numbers
) -> Problem | None:
    """Why the column cannot be read until the user states its unit."""
    if len(numbers.problems) == (~numbers.blank).sum() > 0 and p.unit.startswith("$"):
        cells = column[~numbers.blank]
        if all(c.unit == "%" if isinstance(c, FormattedNumber) else "%" in str(c) for c in cells):
            return wrong_unit(model, p, source.header, "%")
    if source.settled or p.unit not in (units.FRACTION, units.RATE, units.YEARS):
        return None
    bare, scale, start = numbers.bare(), source.scale, f"Column {shorten(source.header)}"
    above_one = bare[(bare > 1) & (bare <= 100)]
    stated = scale.converts or "fraction" in source.written.lower()
    if (
        len(above_one)
        and not stated
        and (p.unit == units.FRACTION or (p.unit == units.RATE and not source.exact))
    ):
        text = (
            f"{start} holds {above_one[0]:.10g}, which is above 1, so its other numbers may be "
            f"percentages too. If so, pass --unit {p.name}=%. If not, --unit {p.name}=fraction."
        )
        return Problem(text, "units", "%")
    if source.exact or not len(bare):
        return None
    among_times = any(own.converts for own in numbers.scales)  # then a bare 1 is hardly a year
    too_long = bare.max() >= 1 if among_times else bare.max() > LONGEST_LIKELY_YEARS
    if p.unit == units.YEARS and not scale.time and too_long:
        text = (
            f"{start} states no unit, and {bare.max():.10g} is unlikely to be years. Pass "
            f"--unit {p.name}=days, or weeks, months or years."
        )
        return Problem(text, "units", "days")
    if p.unit == units.RATE and looks_like_fractions(source, numbers):
        text = (
            f"{start} says percent, but none of its numbers is above 1. If 0.2 is 20%, pass "
            f"--unit {p.name}=fraction. If it is 0.2%, pass --unit {p.name}=%."
        )
        return Problem(text, "units", "fraction")
    return None


def looks_like_fractions(source: Source, numbers: Numbers) -> bool:
    """Whether a column under `Holding %` has 0.2 where 20 would be expected."""
    yearly_percent = source.scale.percent and source.scale.time in (None, 1)
    return (
        yearly_percent and not source.settled and 0 < numbers.bare().max(initial=0) < _ONE_PERCENT
    )


class _Count(NamedTuple):
    """The rows in which a column counts its goods in one noun."""

    noun: str
    rows: Mask
    source: Source
    name: str  # that a formula calls the column by
    is_demand: bool


class Marks:
    """The currencies, nouns and assumptions that a table's headers and cells come with."""

    def __init__(self, count: int) -> None:
        self._size, self._counts = count, list[_Count]()
        self.rows: dict[str, dict[str, Mask]] = {"currency": {}, "assumed": {}}
        self.converted: set[str] = set()  # the parameters that a formula scales by a pack size

    def add(
        self, source: Source, numbers: Numbers, name: str, counts: bool, is_demand: bool
    ) -> None:
        """Note a column. If it `counts`, its goods must be in the same unit as the demand."""
        for kind, masks in self.rows.items():
            for word, mask in self._by_word(kind, getattr(source.scale, kind), numbers).items():
                masks[word] = masks.get(word, mask) | mask
        if counts:
            said = source.written if source.exact or source.settled else source.header
            noun = source.scale.noun or counted_in(said)
            nouns = self._by_word("noun", "" if source.exact and noun == "unit" else noun, numbers)
            self._counts += [_Count(*found, source, name, is_demand) for found in nouns.items()]

    def _by_word(self, kind: str, of_header: str, numbers: Numbers) -> dict[str, Mask]:
        """Return the rows that have each word of this kind, in their cell or else by the header."""
        rest, masks = ~numbers.blank, dict[str, Mask]()
        for scale, where in numbers.scales.items():
            if word := getattr(scale, kind):
                masks.setdefault(word, np.zeros(self._size, bool))[where] = True
                rest[where] = False
        if of_header:
            masks[of_header] = masks.get(of_header, rest) | rest
        return masks

    def only(self, kind: str) -> str:
        """Return the table's currency, if it has just one."""
        return next(iter(self.rows[kind])) if len(self.rows[kind]) == 1 else ""

    @property
    def goods(self) -> str:
        """What the demand is counted in, in the plural."""
        nouns = {count.noun for count in self._counts if count.is_demand} - {_EACH, "unit"}
        return Scale(noun=nouns.pop() if len(nouns) == 1 else "").goods

    def warnings(self, pack: str) -> dict[str, Mask]:
        """Return each warning with its rows. `pack` names the column of pack sizes, if any."""
        found = dict(self.rows["assumed"])
        if len(currencies := self.rows["currency"]) > 1:
            found[_CURRENCIES] = np.sum(list(currencies.values()), axis=0) > 1
        # A `unit` may be a kilogram or a case, but not a case if the table has pack sizes too.
        is_each = pack and self.goods not in _MEASURES
        counts = [
            c._replace(noun=_EACH) if c.noun == "unit" and is_each else c for c in self._counts
        ]
        counts = [count for count in counts if count.noun != "unit"]
        demands, rest = [], np.ones(self._size, bool)
        for count in (count for count in counts if count.is_demand):
            demands.append((count.noun, count.rows & rest, f" in {shorten(count.source.header)}"))
            rest &= ~count.rows
        for noun, rows, where in [*demands, (_EACH, rest, "")]:
            for count in counts:
                if count.noun != noun and (mixed := rows & count.rows).any():
                    found[_mixed_goods(count, noun, where, pack or "PACK_SIZE")] = mixed
        return found


def _mixed_goods(count: _Count, demand_noun: str, where: str, pack: str) -> str:
    is_price = count.source.unit.startswith("$") or bool(
        {"cost", "price"}.intersection(words_of(count.source.header))
    )
    is_price |= count.noun.isdigit()  # as in `Freight per 100`
    own, other = (
        "single units" if noun == _EACH else Scale(noun=noun).goods
        for noun in (count.noun, demand_noun)
    )
    if is_price:
        own = f"per {'single unit' if count.noun == _EACH else count.noun}"
    converted = f"{count.name} {'/' if is_price != (count.noun == _EACH) else '*'} {pack}"
    remedy = f"Write {converted} where it is used"
    if _EACH not in (count.noun, demand_noun):  # the headers do not say which unit is the larger
        remedy = f"Convert {count.name} to the demand's unit with a factor where it is used"
    if count.name == pack:
        remedy = "Give the demand in single units, or leave the pack size out"
    return (
        f"The row counts its goods in more than one unit: {shorten(count.source.header)} is "
        f"{'in ' * (not is_price)}{own}, and the demand{where} is in {other}. Nothing is "
        f"converted. {remedy}, or state the unit with --unit."
    )
