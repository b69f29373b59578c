"""What to do with every row of a table, and the way from its cells to checked numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.features import Removed, Without, needed_by_code, removed_by
from formulations.inputs.formulas import parameters_in
from formulations.inputs.parameters import (
    Entries,
    as_pairs,
    assumed_in,
    find_quantity,
    split_formulas,
    unusable_in_formulas,
)
from formulations.inputs.quantities import read_quantity
from formulations.inputs.written_units import read_unit
from formulations.modeling.declaration import Formulation, Quantity
from formulations.modeling.parsing import Parsed, parse, parse_formula
from formulations.modeling.types import Extension
from formulations.solvers.request import Settings
from formulations.tables.checks import row_checks as checking
from formulations.tables.checks.sanity_checks import check_table
from formulations.tables.checks.total_rows import find_non_items, warn_of_hidden_totals
from formulations.tables.columns.advice import unusable
from formulations.tables.columns.formula_columns import other_source
from formulations.tables.columns.headers import as_identifier, stated_unit
from formulations.tables.columns.matching import Matching, Source
from formulations.tables.columns.working import working
from formulations.tables.output.results import without_results
from formulations.tables.rows import Rows

_FORMULA = re.compile(r"[A-Za-z].*[*/+]|[*/] ?[A-Za-z]")  # as the value of --today


@dataclass(frozen=True)
class TableRequest:
    """What to do with every row."""

    model: Formulation
    solver: str | None = None  # the closed form where it applies, and IPOPT where not
    settings: Settings = field(default_factory=Settings)  # `solver` replaces the one in here
    constraints: tuple[str, ...] = ()
    fix: Entries = ()
    extensions: tuple[Extension, ...] = ()
    parameters: Entries = ()  # values or formulas for all rows
    columns: Sequence[tuple[str, object]] = ()  # the headers of some parameters
    decimal: str | None = None
    jobs: int = 1
    scheduler: str | None = None
    journal: Path | None = None
    today: Entries = ()  # for figures of the policy: a value, or a column's header
    units: Entries = ()  # of some columns, by the name of the parameter or the column
    without: Without = None


def check_rows(table: pd.DataFrame, request: TableRequest) -> Rows:
    """Raises InputError for a fault of the whole table, and records those of single rows."""
    table, usable = without_results(table, request.model)
    headers = {position: str(table.columns[position]) for position in usable}
    rows = _find_columns(table, Matching(request.model, headers, _units(request)), request)
    rows.todays = _find_today(rows, request)
    todays = {
        word: position
        for name, given in rows.todays.items()
        for word, position in checking.today_columns(rows, given).items()
    }
    _refuse_idle_units(rows, todays)
    checking.settle_decimals(rows, list(todays.values()), request.decimal)
    operands = {
        word: other_source(rows, word, position) for word, position in rows.operands.items()
    }
    read = [source for name, source in rows.sources.items() if name not in rows.supplied]
    rows.set_aside(find_non_items(rows, [*read, *operands.values()]))
    if rows.others and rows.frame.empty:
        raise InputError("The table has only totals and notes. Add one row for each item.")
    checking.check_parameters(rows, operands)
    for figure in rows.model.policy:
        if figure.name in rows.todays:
            checking.check_today(rows, figure, rows.todays[figure.name])
    if rows.valid.any():
        _check_rules(rows, request.extensions)
    if len(rows.frame):
        check_table(rows)
        warn_of_hidden_totals(rows)
        rows.matching.readings[:0] = working(rows)
    return rows


def _check_rules(rows: Rows, extensions: Sequence[Extension]) -> None:
    """Read the columns of the constraints. Only a table that needs Pyomo for that imports it."""
    taken = set[str]()
    if rows.named or extensions:
        from formulations.tables.columns.model_names import model_names, refuse_extension_columns

        if extensions:
            refuse_extension_columns(rows, extensions)
        taken = model_names(rows, extensions)
    checking.check_constants(rows, taken)


def _find_columns(table: pd.DataFrame, matching: Matching, request: TableRequest) -> Rows:
    """Where each parameter comes from: a value, a formula, a column, or a feature that is off."""
    model = request.model
    values, formulas = split_formulas(
        model,
        request.parameters,
        request.decimal,
        lambda word: word in model.by_alias or matching.named(word) is not None,
    )
    supplied = checking.read_supplied(model, values, request.decimal)
    operands, used = _operands(matching, formulas)
    constraints = [parse(text) for text in request.constraints]
    constrained = sorted({name for text in constraints for name in text.names()})
    in_code = needed_by_code(model, request.without, request.extensions)
    today = " ".join(str(value) for _, value in as_pairs(request.today, "--today decision"))
    in_today = re.findall(r"\w+", today) if _FORMULA.search(today) else []
    removed = removed_by(model, request.without, {*constrained, *used, *in_code, *in_today})
    clashes = [removed.refusal(n, "--set") for n in (*supplied, *formulas) if n in removed]
    if clashes := clashes + unusable_in_formulas(used, removed):
        raise InputError(*clashes)

    # In its own formula, a parameter is still read from its column.
    own = {
        name
        for name, formula in formulas.items()
        if any(n == name and w not in operands for w, n in parameters_in(formula, model).items())
    }
    unread = {*removed.features, *model.decided}
    wanted = [p for p in model.parameters if p.name not in {*supplied, *formulas, *unread} - own]
    matching.match(request.columns, [p.name for p in wanted], unread)
    absent = [p for p in wanted if p.name not in {*matching.sources, *matching.problems}]
    missing = [p for p in absent if p.default is None]
    if missing or matching.problems:
        raise unusable(matching, missing)
    _note_unread(matching, removed, set(operands.values()))
    named = {name: at for name in constrained if (at := matching.named(name)) is not None}
    notes = [*matching.notes, *assumed_in(model, values)]
    return Rows(table, matching, supplied, formulas, operands, removed, constraints, named, notes)


def _note_unread(matching: Matching, removed: Removed, read: set[int]) -> None:
    reasons = {name: f"Without {feature.name}" for name, feature in removed.features.items()}
    reasons |= {name: f"As {name} is decided" for name in matching.model.decided}
    for reason in dict.fromkeys(reasons.values()):
        idle = (
            at for name in reasons if reasons[name] == reason for at in matching.candidates[name]
        )
        if shown := ", ".join(
            dict.fromkeys(shorten(matching.headers[at]) for at in idle if at not in read)
        ):
            matching.readings.append(f"{reason}, no parameter is read from {shown}.")


def _operands(
    matching: Matching, formulas: Mapping[str, Parsed]
) -> tuple[dict[str, int], set[str]]:
    """The columns that the formulas name, and the parameters."""
    model, columns, parameters = matching.model, {}, set()
    for name, formula in formulas.items():
        for word in sorted(formula.names()):
            parameter = model.by_alias.get(word)
            is_column = parameter is None or parameter.name == name  # as in demand=1000*demand
            if is_column and (position := matching.named(word)) is not None:
                columns[word] = position
            elif parameter:
                parameters.add(parameter.name)
            else:
                known = [*map(as_identifier, matching.headers.values()), *model.by_alias]
                raise InputError(
                    f"The formula of {name} names {shorten(word)}, which is no column and no "
                    f"parameter.{suggest(word, known)} Write headers with _ for spaces."
                )
    return columns, parameters


def _units(request: TableRequest) -> dict[str, str]:
    units = {}
    for word, unit in as_pairs(request.units, "unit"):
        parameter = find_quantity(word, request.model.parameters)
        name = parameter.name if parameter else str(word)
        if name in units:
            raise InputError(f"--unit is given twice for {name}. Keep one.")
        if not isinstance(unit, str) or not unit.strip():
            raise InputError(f"--unit {name} is {shorten(unit)}. Give one such as days or %.")
        units[name] = unit.strip()
    return units


def _refuse_idle_units(rows: Rows, todays: Mapping[str, int]) -> None:
    matching = rows.matching
    read = {*rows.operands.values(), *rows.named.values(), *todays.values()}
    names = [*(set(rows.sources) - set(rows.supplied)), *rows.operands, *rows.named, *todays]
    names += [name for name, given in rows.todays.items() if isinstance(given, Source)]
    for name in matching.units.keys() - {*rows.removed.features, *rows.model.decided}:
        if name not in names and not read.intersection(matching.called(name)):
            raise InputError(
                f"--unit {shorten(name)} names no column that is read.{suggest(name, names)} Give "
                "a parameter that has a column, or a column of a formula, a constraint or --today."
            )


def _find_today(rows: Rows, request: TableRequest) -> dict[str, Source | Parsed | float]:
    found: dict[str, Source | Parsed | float] = {}
    for word, value in as_pairs(request.today, "--today decision"):
        figure = find_quantity(word, rows.model.policy)
        if figure is None:
            names = [figure.name for figure in rows.model.policy]
            remedy = suggest(str(word), names) or f" Choose from {', '.join(names)}."
            raise InputError(f"--today: unknown decision {shorten(word)}.{remedy}")
        if figure.name in found:
            raise InputError(f"--today is given twice for {figure.label}. Keep one.")
        try:
            found[figure.name] = read_quantity(value, figure.unit, request.decimal)
        except ValueError as error:
            found[figure.name] = _today_column(rows.matching, figure, str(value), str(error))
    return found


def _today_column(
    matching: Matching, figure: Quantity, text: str, as_number: str
) -> Source | Parsed:
    positions = matching.called(text)
    position = positions[0] if len(positions) == 1 else matching.named(text)
    if position is None and _FORMULA.search(text):
        return parse_formula(text)
    if position is None:
        hint = suggest(text, map(as_identifier, matching.headers.values()))
        raise InputError(f"--today {figure.name}: {as_number} Or name a column.{hint}")
    header = matching.headers[position]
    stated = matching.units.get(figure.name) or matching.unit_of(text, position)
    written = stated or stated_unit(header, figure.unit)[0]
    if (scale := read_unit(written, figure.unit)) is None:
        raise InputError(
            f"--today {figure.name}: column {shorten(header)} is in {shorten(written)}, which "
            f"cannot be converted. If that misleads, pass --unit {figure.name}={figure.unit}."
        )
    return Source(position, header, figure.unit, scale, written, settled=bool(stated))
