"""Deciding which column of a table holds which parameter, and in which unit.

A parameter takes the column that the user names with `--column`. Failing that, it takes the column
with its exact name or symbol, and failing that the one column with an everyday name for it. Where
two columns fit equally well, or a column's unit cannot be converted, the user is asked.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.entries import find_quantity
from formulations.inputs.written_units import UnitKind, UnitScale, kind_of, read_unit
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Parameter, Quantity
from formulations.tables.columns.headers import (
    as_identifier,
    split_header,
    unit_in_header,
    without_filler,
    words_besides_unit,
    words_of,
)
from formulations.tables.columns.parameter_names import everyday_matches, exact_match

SHARES = {"vendor": "vendor_share", "buyer": "buyer_share"}  # each party's column of the results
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


@dataclass(frozen=True)
class ColumnProblem:
    """Why a parameter's column cannot be used, and the setting that may mend it."""

    message: str
    section: str = ""  # of a settings file, such as "units"; "" if no setting is suggested
    value: str = ""  # to give the parameter in that section, such as "days"


@dataclass
class Matching:
    """A table's headers and, after `match`, the column of each parameter.

    Columns are identified by their position, and parameters by their name.

    Attributes:
        model: The model whose parameters are looked for.
        headers: The header of each column that may be read as input.
        user_units: The units from `--unit`, by the name of a parameter or of another column.
        needed: The parameters whose values are to come from a column.
        sources: The column that was found for each parameter.
        problems: Why a parameter's column cannot be used.
        candidates: For a parameter without a source, the columns that may be its own.
        overridden: The columns with an everyday name of a parameter that `--set` gives.
        uncertain: The parameters whose column the user has been asked to confirm.
        working: The lines that tell the user how the table was read.
        warnings: The warnings that came up while matching.
    """

    model: Formulation
    headers: Mapping[int, str]
    user_units: Mapping[str, str]
    needed: Collection[str] = ()
    sources: dict[str, Source] = field(default_factory=dict)
    problems: dict[str, ColumnProblem] = field(default_factory=dict)
    candidates: dict[str, list[int]] = field(default_factory=dict)
    overridden: dict[str, Source] = field(default_factory=dict)
    uncertain: set[str] = field(default_factory=set)
    working: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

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
            for at in fits:
                if fits[at] == [p] and (scale := read_unit(self._written_unit(p, at), p.unit)):
                    self.overridden.setdefault(p.name, Source(at, self.headers[at], p.unit, scale))

    def _written_unit(self, p: Parameter, position: int) -> str:
        """Return the unit of a column that may hold `p`, from `--unit` or else from its header.

        For a cost that is often given as a share of the price, a header such as `Carrying rate`
        counts as `%`, so that 0.2 is not taken for 20 cents.
        """
        if p.name in self.user_units:
            return self.user_units[p.name]
        header = self.headers[position]
        written = unit_in_header(header, p.unit)
        if p.share_of and p.unit != units.RATE:
            scale = read_unit(written, p.unit)
            says_rate = {"rate", "ratio"}.intersection(words_besides_unit(header, p.unit))
            if says_rate and not (scale and scale.currency):
                return "%"
        return written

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
            written = without_filler(exact_unit)
        if read_unit(written, p.unit) is None and is_user_choice and not has_user_unit:
            written = self._ignore_unknown_brackets(p, header, written)
        if scale := read_unit(written, p.unit):
            is_exact = exact_unit is not None
            self.sources[p.name] = Source(
                position, header, p.unit, scale, written, has_user_unit, is_exact, is_user_choice
            )
            return
        self.candidates[p.name] = [position]
        if p.name in self.needed:
            self.problems[p.name] = wrong_unit_problem(self.model, p, header, written)
        else:  # --set overrides the column, so its unit does no harm
            self.sources[p.name] = Source(position, header, p.unit, UnitScale())

    def _ignore_unknown_brackets(self, p: Parameter, header: str, written: str) -> str:
        """Return a header's unit without brackets such as `(ERP)` or `(thousands)`, and warn.

        The user vouches for a column by naming it, but what its header says of time or percent
        still holds. If the header has no such brackets, the `written` unit is returned unchanged.
        """
        name, bracketed = split_header(header)
        unknown = [
            text
            for text in bracketed
            if not any(read_unit(without_filler(text), unit) for unit in COMMON_UNITS)
        ]
        if not unknown:
            return written
        usable = [
            w for w in words_of(" ".join(unknown)) if kind_of(w) is not UnitKind.UNCONVERTIBLE
        ]
        known = "".join(f" ({text})" for text in bracketed if text not in unknown)
        written = unit_in_header(f"{name} {' '.join(usable)}{known}", p.unit)
        in_unit = f", in {written}" if written else ""
        self.warnings.append(
            f"Column {shorten(header)}: {shorten(' '.join(unknown))} cannot be converted to "
            f"{p.unit}, so the numbers are taken as they stand{in_unit}. If they need scaling, "
            "give a formula with --set."
        )
        return written

    def _record_several_columns(self, p: Parameter, positions: list[int]) -> None:
        self.candidates[p.name] = positions
        self.problems[p.name] = ColumnProblem(self._several_columns_message(p, positions))

    def _several_columns_message(self, p: Parameter, positions: list[int]) -> str:
        columns = " and ".join(f"{shorten(self.headers[at])} (#{at + 1})" for at in positions)
        flags = " or ".join(f"--column {p.name}=#{at + 1}" for at in positions)
        return f"{p.label} has more than one column: {columns}. Choose with {flags}."

    def _resolve_user_columns(self, user_columns: Sequence[tuple[str, object]]) -> dict[str, int]:
        """Return the column that `--column` names for each parameter, or raise InputError."""
        chosen: dict[str, int] = {}
        errors = []
        for word, header in user_columns:
            p = find_quantity(word, self.model.parameters)
            positions = self.columns_with_header(header)
            if p is None:
                hint = suggest(str(word), self.model.by_alias)
                errors.append(f"--column: unknown parameter {shorten(word)}.{hint}")
            elif p.name in chosen:
                errors.append(f"--column is given twice for {p.label}. Keep one.")
            elif not positions:
                remedy = suggest(str(header), self.headers.values())
                remedy = remedy or " Give a header, or a position such as #3."
                errors.append(f"--column: the table has no column {shorten(header)}.{remedy}")
            elif len(positions) > 1:
                errors.append(self._several_columns_message(p, positions))
            else:
                chosen[p.name] = positions[0]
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


def wrong_unit_problem(
    model: Formulation, quantity: Quantity, header: str, written_unit: str
) -> ColumnProblem:
    """Describe a column whose unit is of the wrong kind, and suggest a formula that converts it.

    For a holding cost in the column `Holding %`, that is `holding_percent * purchase_price`.
    """
    column = as_identifier(header) if as_identifier(header).isidentifier() else "COLUMN"
    price = model.by_alias.get(quantity.share_of) if isinstance(quantity, Parameter) else None
    name = quantity.name
    if price and read_unit(written_unit, units.RATE):
        formula = f"{column} * {price.name}"
        remedy = f"If it is a share of the price, pass --set '{name}={formula}'."
    elif price and read_unit(written_unit, units.PER_UNIT_YEAR):
        formula = f"{column} / {price.name}"
        remedy = f"If it is a cost per unit, pass --set '{name}={formula}'."
    else:
        formula = f"{column} * FACTOR"
        remedy = (
            f"Convert it with --set '{name}={formula}'. If the numbers are in {quantity.unit} "
            f"already, pass --unit '{name}={quantity.unit}'."
        )
    message = (
        f"Column {shorten(header)} is in {shorten(written_unit)}, which cannot be converted to "
        f"{quantity.unit}. {remedy}"
    )
    return ColumnProblem(message, "values", formula)
