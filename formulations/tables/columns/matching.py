"""Which column of a table holds which parameter, and in which unit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.parameters import find_quantity
from formulations.inputs.written_units import Kind, Scale, kind_of, read_unit
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Parameter, Quantity
from formulations.tables.columns.headers import (
    as_identifier,
    everyday_matches,
    read_header,
    split_header,
    stated_unit,
    unit_in,
    words_of,
)

# Where a reader puts the cells of a row that is longer than the header.
OVERFLOW = "cells_beyond_header"
SHARES = {"vendor": "vendor_share", "buyer": "buyer_share"}


@dataclass(frozen=True)
class Source:
    """A column to read numbers from."""

    position: int
    header: str
    unit: str  # what its numbers become
    scale: Scale
    written: str = ""  # the unit that its header states, or that the user does
    settled: bool = False  # the user has stated the unit, so its numbers are not second-guessed
    exact: bool = False  # its header is the parameter's own name or symbol
    chosen: bool = False  # the user has named the column


class Problem(NamedTuple):
    """Why a parameter cannot be read, and the entry of a settings file that may mend it."""

    text: str
    table: str = ""
    value: str = ""


@dataclass
class Matching:
    """A table's headers, as far as they are matched to parameters."""

    model: Formulation
    headers: Mapping[int, str]  # by position; those that may be read as input
    units: Mapping[str, str]  # the user's, by the name of a parameter or another column
    wanted: Collection[str] = ()  # the parameters that need a column
    sources: dict[str, Source] = field(default_factory=dict)
    candidates: dict[str, list[int]] = field(default_factory=dict)  # for those that stay open
    readings: list[str] = field(default_factory=list)  # how the table was read, line by line
    replaced: dict[str, Source] = field(default_factory=dict)  # everyday columns under --set
    doubtful: set[str] = field(default_factory=set)  # the parameters whose match is warned of
    notes: list[str] = field(default_factory=list)
    problems: dict[str, Problem] = field(default_factory=dict)  # by parameter

    def match(
        self, chosen: Sequence[tuple[str, object]], wanted: Collection[str], unread: Collection[str]
    ) -> None:
        """By `chosen` columns, then by exact names, then the `wanted` by their everyday names."""
        picked, self.wanted = self._picked(chosen), wanted
        exact = {i: found for i, h in self.headers.items() if (found := read_header(h, self.model))}
        for p in self.model.parameters:
            own = [i for i, (q, _) in exact.items() if q is p and i not in picked.values()]
            positions = [picked[p.name]] if p.name in picked else own
            if p.name in unread:
                self.candidates[p.name] = positions
            elif len(positions) > 1:
                self._refuse_repeated(p, positions)
            elif positions:
                by_name, written = exact.get(positions[0], (None, ""))
                self._take(p, positions[0], written if by_name is p else None, p.name in picked)
                if p.name not in wanted and p.name in self.problems:  # --set replaces it
                    del self.problems[p.name]
                    at = positions[0]
                    self.sources[p.name] = Source(at, self.headers[at], p.unit, Scale())
        taken = {*exact, *picked.values()}
        self._match_everyday([i for i in self.headers if i not in taken], wanted, unread)

    def _match_everyday(
        self, free: list[int], wanted: Collection[str], unread: Collection[str]
    ) -> None:
        claims = {i: everyday_matches(self.headers[i], self.model) for i in free}
        for alone in (True, False):  # `Unit price` is left for whichever price has no other column
            settled = {*self.sources, *self.problems}
            rivals = {*wanted, *unread} - settled
            for p in self.model.parameters:
                if p.name in settled or p.name not in rivals:
                    continue
                mine = [i for i in free if p in claims[i] and (len(claims[i]) == 1) == alone]
                self.candidates.setdefault(p.name, []).extend(mine)
                mine = [i for i in mine if all(q is p or q.name not in rivals for q in claims[i])]
                fitting = [i for i in mine if read_unit(self._written(p, i), p.unit)]
                if p.name in unread:
                    continue
                if len(fitting) > 1:
                    self._refuse_repeated(p, fitting)
                elif fitting or (mine and p.share_of):
                    self._take(p, (fitting or mine)[0], None, chosen=False)
        for p in self.model.parameters:
            if p.name not in {*wanted, *unread, *self.sources}:
                for i in (i for i in free if claims[i] == [p]):
                    if scale := read_unit(self._written(p, i), p.unit):
                        self.replaced.setdefault(p.name, Source(i, self.headers[i], p.unit, scale))

    def _written(self, p: Parameter, position: int) -> str:
        if p.name in self.units:
            return self.units[p.name]
        written, others = stated_unit(self.headers[position], p.unit)
        is_rate = p.share_of and p.unit != units.RATE and {"rate", "ratio"} & set(others)
        in_money = getattr(read_unit(written, p.unit), "currency", "")
        return "%" if is_rate and not in_money else written

    def _take(self, p: Parameter, position: int, exact: str | None, chosen: bool) -> None:
        """`exact` is the unit in a header that has the parameter's own name."""
        header, settled = self.headers[position], p.name in self.units
        written = self._written(p, position) if exact is None or settled else unit_in(exact)
        scale = read_unit(written, p.unit)
        name, remarks = split_header(header)
        odd = [r for r in remarks if not any(read_unit(unit_in(r), unit) for unit in ANY_UNIT)]
        if scale is None and chosen and not settled and odd:  # as `ERP` or `thousands`
            # The user vouches for the column, but what the header says of time or percent holds.
            known = [w for w in words_of(" ".join(odd)) if kind_of(w) is not Kind.UNCONVERTIBLE]
            rest = "".join(f" ({remark})" for remark in remarks if remark not in odd)
            written = stated_unit(f"{name} {' '.join(known)}{rest}", p.unit)[0]
            scale = read_unit(written, p.unit)
            unit = f", in {written}" if written else ""
            self.notes.append(
                f"Column {shorten(header)}: {shorten(' '.join(odd))} cannot be converted to "
                f"{p.unit}, so its numbers are taken as they stand{unit}."
            )
        if scale is None:
            self.problems[p.name] = wrong_unit(self.model, p, header, written)
            self.candidates[p.name] = [position]
            return
        is_exact = exact is not None
        self.sources[p.name] = Source(
            position, header, p.unit, scale, written, settled, is_exact, chosen
        )

    def _refuse_repeated(self, p: Parameter, positions: list[int]) -> None:
        self.candidates[p.name] = positions
        self.problems[p.name] = Problem(self._repeated(p, positions))

    def _repeated(self, p: Parameter, positions: list[int]) -> str:
        columns = " and ".join(f"{shorten(self.headers[i])} (#{i + 1})" for i in positions)
        flags = " or ".join(f"--column {p.name}=#{i + 1}" for i in positions)
        return f"{p.label} has more than one column: {columns}. Choose with {flags}."

    def _picked(self, chosen: Sequence[tuple[str, object]]) -> dict[str, int]:
        picked, problems = {}, []
        for word, header in chosen:
            p, positions = find_quantity(word, self.model.parameters), self.called(header)
            if p is None:
                hint = suggest(str(word), self.model.by_alias)
                problems.append(f"--column: unknown parameter {shorten(word)}.{hint}")
            elif p.name in picked:
                problems.append(f"--column is given twice for {p.label}. Keep one.")
            elif not positions:
                remedy = suggest(str(header), self.headers.values())
                remedy = remedy or " Give a header, or a position such as #3."
                problems.append(f"--column: the table has no column {shorten(header)}.{remedy}")
            elif len(positions) > 1:
                problems.append(self._repeated(p, positions))
            else:
                picked[p.name] = positions[0]
        if problems:
            raise InputError(*problems)
        return picked

    def called(self, header: object) -> list[int]:
        """The columns with this header, with or without its unit, or at this `#position`."""
        wanted = str(header).strip()
        whole = [i for i, h in self.headers.items() if wanted in (h.strip(), f"#{i + 1}")]
        return whole or [i for i, h in self.headers.items() if split_header(h)[0] == wanted]

    def unit_of(self, name: str, position: int) -> str | None:
        """The unit that the user states for a column, under this name or under its header."""
        by_header = (unit for word, unit in self.units.items() if position in self.called(word))
        return self.units.get(name) or next(by_header, None)

    def named(self, name: str) -> int | None:
        """The column that a name stands for: `truck_capacity` finds `Truck capacity (units)`."""
        spellings = [lambda header: split_header(header)[0] == name]
        if len(name) > 1:
            spellings += [
                lambda header: as_identifier(header) == name.lower(),
                lambda header: words_of(split_header(header)[0]) == words_of(name),
            ]
        for fits in spellings:
            found = [i for i, header in self.headers.items() if fits(header)]
            if len(found) > 1:
                columns = " and ".join(shorten(self.headers[i]) for i in found)
                raise InputError(f"The name {name} fits {columns}. Rename all but one.")
            if found:
                return found[0]
        return None


def wrong_unit(model: Formulation, p: Quantity, header: str, written: str) -> Problem:
    """What to say of a column whose unit is of another kind than the parameter's."""
    column = as_identifier(header) if as_identifier(header).isidentifier() else "COLUMN"
    price = model.by_alias.get(p.share_of) if isinstance(p, Parameter) else None
    start = f"Column {shorten(header)}: {shorten(written)} cannot be converted to {p.unit}."
    if price and read_unit(written, units.RATE):
        formula, what = f"{column} * {price.name}", "share of the price"
    elif price and read_unit(written, units.PER_UNIT_YEAR):
        formula, what = f"{column} / {price.name}", "cost a unit"
    else:
        text = (
            f"{start} Convert it with --set '{p.name}={column} * FACTOR' or, if the header "
            f"misleads, state the unit: --unit '{p.name}={p.unit}'."
        )
        return Problem(text, "values", f"{column} * FACTOR")
    return Problem(f"{start} For a {what}, pass --set '{p.name}={formula}'.", "values", formula)


# A column that is no parameter has no declared unit: it takes whichever of these reads it best.
ANY_UNIT = (
    units.NUMBER,
    units.YEARS,
    units.RATE,
    units.UNITS_PER_YEAR,
    units.PER_UNIT_YEAR,
    units.PER_ORDER,
)
