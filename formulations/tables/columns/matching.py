"""Deciding which column of a table holds which parameter, and in which unit.

A parameter takes the column that the user names with `--column`. Failing that, it takes the column
with its exact name or symbol, and failing that the one column with an everyday name for it. Where
two columns fit equally well, or a column's unit cannot be converted, the user is asked.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.entries import find_quantity
from formulations.inputs.written_units import UnitScale, read_unit
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Parameter, Quantity
from formulations.models.header_names import DEMAND_SPREAD
from formulations.tables.columns.headers import (
    as_identifier,
    may_be_revenue,
    scale_in,
    split_header,
    unit_in_header,
    without_filler,
    words_besides_unit,
    words_of,
)
from formulations.tables.columns.parameter_names import everyday_matches, exact_match
from formulations.tables.questions import Answer, Question, Setting, answer, unit_answers

SHARES = {"vendor": "vendor_share", "buyer": "buyer_share"}  # each party's column of the results
ALIAS_SUFFIX = "_column"  # marks a name in a constraint that `--column` has given to a column
# A column that holds no parameter has no declared unit, and is tried in each of these.
COMMON_UNITS = (
    units.NUMBER,
    units.YEARS,
    units.RATE,
    units.UNITS_PER_YEAR,
    units.PER_UNIT_YEAR,
    units.PER_ORDER,
)


@dataclass(frozen=True)
class Source:
    """A column to read numbers from, and how to convert them."""

    position: int
    header: str
    unit: str  # that the numbers are converted to
    scale: UnitScale  # the conversion from `written_unit` to `unit`
    written_unit: str = ""  # as the header or --unit states it
    has_user_unit: bool = False  # --unit states the unit, so it is not questioned
    has_exact_name: bool = False  # the header is the parameter's own name or symbol
    is_user_choice: bool = False  # --column names the column


@dataclass
class Matching:
    """A table's headers and, after `match`, the column of each parameter.

    Columns are identified by their position, and parameters by their name.

    Attributes:
        model: The model whose parameters are looked for.
        headers: The header of each column that may be read as input.
        user_units: The units from `--unit`, by the name of a parameter or of another column.
        aliases: The columns that `--column` gives to names in the constraints.
        needed: The parameters whose values are to come from a column.
        sources: The column that was found for each parameter.
        problems: Why a parameter's column cannot be used.
        candidates: For a parameter without a source, the columns that may be its own.
        overridden: The columns with an everyday name of a parameter that `--set` gives.
        uncertain: The parameters whose column the user has been asked to confirm.
        working: The lines that tell the user how the table was read.
    """

    model: Formulation
    headers: Mapping[int, str]
    user_units: Mapping[str, str]
    aliases: dict[str, int] = field(default_factory=dict)
    needed: Collection[str] = ()
    sources: dict[str, Source] = field(default_factory=dict)
    problems: dict[str, Question] = field(default_factory=dict)
    candidates: dict[str, list[int]] = field(default_factory=dict)
    overridden: dict[str, Source] = field(default_factory=dict)
    uncertain: set[str] = field(default_factory=set)
    working: list[str] = field(default_factory=list)

    def match(
        self,
        user_columns: Sequence[tuple[str, object]],
        needed: Collection[str],
        unused: Collection[str],
    ) -> None:
        """Find the column of each parameter, and fill in `sources` and `problems`.

        `user_columns` has the pairs of parameter and header from `--column`. The parameters in
        `needed` are to be read from a column. Those in `unused` are switched off or are decisions,
        and their columns are only recorded as candidates. The others are given by `--set`.
        """
        self.needed = needed
        chosen = self._resolve_user_columns(user_columns)
        exact = {
            position: match
            for position, header in self.headers.items()
            if (match := exact_match(header, self.model))
        }
        for p in self.model.parameters:
            exact_units = {at: match.unit for at, match in exact.items() if match.parameter is p}
            if p.name in chosen:
                positions = [chosen[p.name]]
            else:
                positions = [at for at in exact_units if at not in chosen.values()]
            if p.name in unused:
                self.candidates[p.name] = positions
            elif len(positions) > 1:
                self._record_several_columns(p, positions)
            elif positions:
                self._assign(p, positions[0], exact_units.get(positions[0]), p.name in chosen)
        free = [at for at in self.headers if at not in exact and at not in chosen.values()]
        fits = {at: everyday_matches(self.headers[at], self.model) for at in free}
        # Headers that fit one parameter go first. `Unit price`, which fits two, is then left for
        # whichever price still has no column.
        self._match_everyday({at: ps for at, ps in fits.items() if len(ps) == 1}, unused)
        self._match_everyday({at: ps for at, ps in fits.items() if len(ps) > 1}, unused)
        self._find_overridden(fits, unused)

    def _match_everyday(self, fits: Mapping[int, list[Parameter]], unused: Collection[str]) -> None:
        """Assign columns by their everyday names. `fits` has the parameters that each may hold.

        A column is assigned only if just one of its parameters is still without a column.
        """
        unmatched = {*self.needed, *unused} - {*self.sources, *self.problems}
        for p in self.model.parameters:
            if p.name not in unmatched:
                continue
            possible = [at for at in fits if p in fits[at]]
            self.candidates.setdefault(p.name, []).extend(possible)
            if p.name in unused:
                continue
            uncontested = [
                at for at in possible if all(q is p or q.name not in unmatched for q in fits[at])
            ]
            convertible = [at for at in uncontested if read_unit(self._written_unit(p, at), p.unit)]
            convertible = [
                at for at in convertible if not may_be_revenue(self.headers[at])
            ] or convertible
            if len(convertible) > 1:
                self._record_several_columns(p, convertible)
            elif convertible:
                self._assign(p, convertible[0])
            elif uncontested and p.share_of:  # so that `Holding %` gets the formula to use
                self._assign(p, uncontested[0])

    def _find_overridden(
        self, fits: Mapping[int, list[Parameter]], unused: Collection[str]
    ) -> None:
        """Record the columns that would have been read, had `--set` not given their parameter."""
        for p in self.model.parameters:
            if p.name in {*self.needed, *unused, *self.sources}:
                continue
            for at in (at for at in fits if not may_be_revenue(self.headers[at])):
                if fits[at] == [p] and (scale := read_unit(self._written_unit(p, at), p.unit)):
                    self.overridden.setdefault(p.name, Source(at, self.headers[at], p.unit, scale))

    def _written_unit(self, p: Parameter, position: int) -> str:
        """Return the unit of a column that may hold `p`, from `--unit` or else from its header.

        For a cost that is often given as a share of the price, a header such as `Carrying rate`
        counts as `%`, so that 0.2 is not taken for 20 cents.
        """
        header = self.headers[position]
        written = self.user_units.get(p.name) or unit_in_header(header, p.unit)
        if p.share_of and p.unit != units.RATE and p.name not in self.user_units:
            scale = read_unit(written, p.unit)
            says_rate = {"rate", "ratio"}.intersection(words_besides_unit(header, p.unit))
            if says_rate and not (scale and scale.currency):
                return "%"
        return _without_own_period(written, p)

    def _assign(
        self,
        p: Parameter,
        position: int,
        exact_unit: str | None = None,
        is_user_choice: bool = False,
    ) -> None:
        """Make a column the source of `p`, or record a problem if its unit does not convert.

        If the header has the parameter's exact name, `exact_unit` is the unit beside that name.
        """
        header = self.headers[position]
        has_user_unit = p.name in self.user_units
        if exact_unit is None or has_user_unit:
            written = self._written_unit(p, position)
        else:
            written = _without_own_period(without_filler(exact_unit), p)
        if scale := read_unit(written, p.unit):
            is_exact = exact_unit is not None
            self.sources[p.name] = Source(
                position, header, p.unit, scale, written, has_user_unit, is_exact, is_user_choice
            )
            return
        self.candidates[p.name] = [position]
        if p.name in self.needed:
            self.problems[p.name] = wrong_unit_question(self.model, p, header, written)
        else:  # --set overrides the column, so its unit does no harm
            self.sources[p.name] = Source(
                position, header, p.unit, UnitScale(), has_exact_name=exact_unit is not None
            )

    def _record_several_columns(self, p: Parameter, positions: list[int]) -> None:
        self.candidates[p.name] = positions
        columns = " and ".join(shorten(self.headers[at]) for at in positions)
        answers = [self.column_answer(p.name, at) for at in positions]
        self.problems[p.name] = Question(f"{p.label} has more than one column: {columns}.", answers)

    def column_answer(self, name: str, position: int) -> Answer:
        """Return the answer that `name` is read from this column."""
        meaning = f"{name} is column {shorten(self.headers[position])}"
        return answer(meaning, "columns", name, self.reference_to(position))

    def reference_to(self, position: int) -> str:
        """Return the header of a column, or `#3` for the third if its header is not unique."""
        header = self.headers[position].strip()
        return header if self.columns_with_header(header) == [position] else f"#{position + 1}"

    def _resolve_user_columns(self, user_columns: Sequence[tuple[str, object]]) -> dict[str, int]:
        """Return the column that `--column` names for each parameter, or raise InputError."""
        chosen: dict[str, int] = {}
        errors = []
        for word, header in user_columns:
            p = find_quantity(word, self.model.parameters)
            positions = self.columns_with_header(header)
            if p is None and not str(word).endswith(ALIAS_SUFFIX):
                hint = suggest(str(word), self.model.by_alias)
                errors.append(f"--column: unknown parameter {shorten(word)}.{hint}")
            elif p and p.name in chosen:
                errors.append(f"--column is given twice for {p.label}. Keep one.")
            elif not positions:
                remedy = suggest(str(header), self.headers.values())
                remedy = remedy or " Give a header, or a position such as #3."
                errors.append(f"--column: the table has no column {shorten(header)}.{remedy}")
            elif len(positions) > 1:
                choices = " or ".join(f"--column {word}=#{at + 1}" for at in positions)
                errors.append(f"{word} has more than one column {shorten(header)}. Give {choices}.")
            elif p:
                chosen[p.name] = positions[0]
            else:
                self.aliases[word] = positions[0]
        if errors:
            raise InputError(*errors)
        return chosen

    def columns_with_header(self, header: object) -> list[int]:
        """Return the columns that the user means by `Terms (days)`, by `Terms`, or by `#3`."""
        text = str(header).strip()
        in_full = [at for at, own in self.headers.items() if text in (own.strip(), f"#{at + 1}")]
        return in_full or [at for at, own in self.headers.items() if split_header(own).name == text]

    def column_for_name(self, name: str) -> int | None:
        """Return the column that a name in a formula or a constraint stands for, or None.

        `truck_capacity` finds `Truck capacity (units)`. A single letter must match in case, as the
        papers' symbols do. Raises InputError if several columns fit equally well.
        """
        if name in self.aliases:
            return self.aliases[name]
        tests = [lambda header: split_header(header).name == name]
        if len(name) > 1:
            tests += [
                lambda header: as_identifier(header) == name.lower(),
                lambda header: words_of(split_header(header).name) == words_of(name),
            ]
        for fits in tests:
            found = [at for at, header in self.headers.items() if fits(header)]
            if len(found) > 1:
                columns = " and ".join(shorten(self.headers[at]) for at in found)
                raise InputError(f"The name {name} fits the columns {columns}. Rename all but one.")
            if found:
                return found[0]
        return None

    def user_unit(self, name: str, position: int) -> str | None:
        """Return the unit that `--unit` gives a column, under `name` or under its header."""
        by_header = (
            unit
            for word, unit in self.user_units.items()
            if position in self.columns_with_header(word)
        )
        return self.user_units.get(name) or next(by_header, None)


def _without_own_period(written_unit: str, p: Parameter) -> str:
    """Drop `per day` from the unit of a parameter that is for one day by its meaning."""
    return re.sub(r" ?(/ ?|per )day$", "", written_unit) if is_daily_spread(p) else written_unit


def is_daily_spread(quantity: Quantity) -> bool:
    """Tell whether a quantity is the standard deviation of one day's demand."""
    return set(DEMAND_SPREAD) <= set(getattr(quantity, "known_as", ()))


def wrong_unit_question(
    model: Formulation, quantity: Quantity, header: str, written_unit: str
) -> Question:
    """Ask about a column whose unit cannot be converted, and suggest a formula that converts it.

    For a holding cost in the column `Holding %`, that is `holding_percent * purchase_price`.
    """
    column = as_identifier(header) if as_identifier(header).isidentifier() else "COLUMN"
    price = model.by_alias.get(quantity.share_of) if isinstance(quantity, Parameter) else None
    name = quantity.name
    text = (
        f"Column {shorten(header)} is in {shorten(written_unit)}, which cannot be converted to "
        f"{quantity.unit}."
    )
    answers = unit_answers(name, quantity.unit)
    if price and read_unit(written_unit, units.RATE):
        share = answer("a share of the price", "values", name, f"{column} * {price.name}")
        return Question(text, [share, answers[-1]])
    if price and read_unit(written_unit, units.PER_UNIT_YEAR):
        cost = answer("a cost per unit", "values", name, f"{column} / {price.name}")
        return Question(text, [cost, answers[-1]])
    per_year = read_unit(written_unit, units.UNITS_PER_YEAR)
    if per_year and per_year.time and is_daily_spread(quantity):
        days = float(units.DAYS_PER_YEAR / per_year.time)  # whose variances add up
        daily = Setting("values", name, f"{name} / sqrt({days:.10g})")
        goods = answer("for one day", "units", name, written_unit.split("/")[0] or quantity.unit)
        over = Answer(f"over {days:.4g} independent days", [*goods.settings, daily])
        text = f"Column {shorten(header)} is per {days:.4g} days, and {name} is for one day."
        return Question(text, [over, goods])
    if factor := scale_in(header):
        scaled = Setting("values", name, f"{factor} * {name}")
        options = [Answer(f"times {factor:,}, {a.meaning}", [*a.settings, scaled]) for a in answers]
        return Question(text, [*options, answers[-1]])
    remedy = f"If its numbers need scaling, also pass --set '{name}=FACTOR * {name}'."
    return Question(f"{text} {remedy}", answers)
