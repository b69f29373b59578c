"""What the user asks for a table, and `check_rows`, which turns its cells into checked numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.entries import (
    Entries,
    as_pairs,
    find_quantity,
    parameters_in,
    payment_terms_warnings,
    read_entries,
    split_formulas,
)
from formulations.inputs.features import Without, needed_by_code, removed_parameters
from formulations.inputs.parameters import RemovedParameters, out_of_range, unusable_in_formulas
from formulations.modeling.declaration import Formulation
from formulations.modeling.parsing import ParsedText, parse_constraint
from formulations.modeling.types import Extension
from formulations.solvers.request import Settings
from formulations.tables.checks.row_checks import read_constraint_columns, read_parameter_columns
from formulations.tables.checks.sanity_checks import check_table
from formulations.tables.checks.total_rows import find_non_items, warn_of_hidden_totals
from formulations.tables.columns import today_columns
from formulations.tables.columns.advice import unusable_table_error
from formulations.tables.columns.formula_columns import formula_source
from formulations.tables.columns.headers import as_identifier
from formulations.tables.columns.matching import Matching, Source
from formulations.tables.columns.working import show_working
from formulations.tables.formats.decimal_marks import choose_decimal_marks
from formulations.tables.output.results import without_results
from formulations.tables.rows import Rows


@dataclass(frozen=True)
class TableRequest:
    """How to read and solve a table. The fields are the arguments of `solve_table`."""

    model: Formulation
    solver: str | None = None  # None is the closed form where it applies, and otherwise IPOPT
    settings: Settings = field(default_factory=Settings)  # its own solver is ignored
    constraints: tuple[str, ...] = ()
    fix: Entries = ()
    extensions: tuple[Extension, ...] = ()
    parameters: Entries = ()  # values or formulas for all rows
    columns: Sequence[tuple[str, object]] = ()  # pairs of a parameter and its header
    decimal: str | None = None
    jobs: int = 1
    scheduler: str | None = None
    journal: Path | None = None
    today: Entries = ()  # a value, a header or a formula for some figures of the policy
    units: Entries = ()  # of some columns, by the name of the parameter or the column
    without: Without = None


def check_rows(table: pd.DataFrame, request: TableRequest) -> Rows:
    """Read and check every number that the model, the constraints and today's policy need.

    A fault in one row is recorded in the result, and leaves the other rows valid. A fault of the
    whole table, such as a missing column, raises InputError.
    """
    rows = _match_columns(table, request)
    matching = rows.matching
    rows.today_sources = today_columns.find_today_sources(matching, request.today, request.decimal)
    of_today: dict[str, int] = {}
    for given in rows.today_sources.values():
        of_today |= today_columns.columns_of(matching, given)
    _refuse_unused_units(rows, of_today)
    positions = [source.position for source in rows.sources.values()]
    positions += [*rows.constraint_columns.values(), *rows.formula_columns.values()]
    positions += of_today.values()
    rows.decimal_marks = choose_decimal_marks(
        rows.frame, matching.headers, positions, request.decimal, rows.table_warnings
    )

    formula_sources = {n: formula_source(rows, n, at) for n, at in rows.formula_columns.items()}
    parameter_sources = [s for name, s in rows.sources.items() if name not in rows.set_values]
    rows.set_aside(find_non_items(rows, [*parameter_sources, *formula_sources.values()]))
    if rows.non_items and rows.frame.empty:
        raise InputError("The table has only totals and notes. Add one row for each item.")

    read_parameter_columns(rows, formula_sources)
    for figure in rows.model.policy:
        if figure.name in rows.today_sources:
            today_columns.read_today(rows, figure)
    if rows.valid.any():
        read_constraint_columns(rows, request.extensions)
    if len(rows.frame):
        check_table(rows)
        warn_of_hidden_totals(rows)
        matching.working[:0] = show_working(rows)
    return rows


def _match_columns(table: pd.DataFrame, request: TableRequest) -> Rows:
    """Find where each parameter comes from, and return the rows with no cell read yet.

    A parameter is switched off, or is given by `--set`, or has a column, or keeps its default.
    """
    model = request.model
    table, input_columns = without_results(table, model)
    headers = {position: str(table.columns[position]) for position in input_columns}
    matching = Matching(model, headers, _read_user_units(request))

    def is_known_name(word: str) -> bool:
        return word in model.by_alias or matching.column_for_name(word) is not None

    values, formulas = split_formulas(model, request.parameters, request.decimal, is_known_name)
    set_values = _read_set_values(model, values, request.decimal)
    formula_columns, formula_parameters = _resolve_formula_names(matching, formulas)
    constraints = [parse_constraint(text) for text in request.constraints]
    constraint_names = sorted({name for constraint in constraints for name in constraint.names()})
    removed = _switch_off(request, [*set_values, *formulas], formula_parameters, constraint_names)

    unused = {*removed.features, *model.decided}
    without_column = {*set_values, *formulas, *unused}
    without_column -= _used_in_own_formula(model, formulas, formula_columns)
    needed = [p for p in model.parameters if p.name not in without_column]
    matching.match(request.columns, [p.name for p in needed], unused)
    found = {*matching.sources, *matching.problems}
    missing = [p for p in needed if p.name not in found and p.default is None]
    if missing or matching.problems:
        raise unusable_table_error(matching, missing)
    _report_ignored_columns(matching, removed, set(formula_columns.values()))
    return Rows(
        table=table,
        matching=matching,
        set_values=set_values,
        formulas=formulas,
        formula_columns=formula_columns,
        removed=removed,
        constraints=constraints,
        constraint_columns={
            name: position
            for name in constraint_names
            if (position := matching.column_for_name(name)) is not None
        },
        table_warnings=[*matching.warnings, *payment_terms_warnings(model, values)],
    )


def _read_user_units(request: TableRequest) -> dict[str, str]:
    """Return the units of `--unit`, by a parameter's own name or else by the name as given."""
    user_units = {}
    for word, unit in as_pairs(request.units, "unit"):
        parameter = find_quantity(word, request.model.parameters)
        name = parameter.name if parameter else str(word)
        if name in user_units:
            raise InputError(f"--unit is given twice for {name}. Keep one.")
        if not isinstance(unit, str) or not unit.strip():
            raise InputError(f"--unit {name} is {shorten(unit)}. Give a unit such as days or %.")
        user_units[name] = unit.strip()
    return user_units


def _read_set_values(model: Formulation, entries: Entries, decimal: str | None) -> dict[str, float]:
    """Return the values that `--set` gives for all rows. Raises InputError if any is bad."""
    numbers, errors = read_entries(entries, model.parameters, "parameter", decimal)
    values = {name: number for name, number in numbers.items() if number is not None}
    if errors := [*errors, *out_of_range(model, values).values()]:
        raise InputError(*errors)
    return values


def _resolve_formula_names(
    matching: Matching, formulas: Mapping[str, ParsedText]
) -> tuple[dict[str, int], set[str]]:
    """Return the columns that the formulas name, with their positions, and the parameters.

    A parameter's name means the parameter, except in its own formula: in `demand=1000 * demand`
    it is the column.
    """
    model = matching.model
    columns = {}
    parameters = set()
    for name, formula in formulas.items():
        for word in sorted(formula.names()):
            parameter = model.by_alias.get(word)
            may_be_column = parameter is None or parameter.name == name
            if may_be_column and (position := matching.column_for_name(word)) is not None:
                columns[word] = position
            elif parameter:
                parameters.add(parameter.name)
            else:
                known = [*map(as_identifier, matching.headers.values()), *model.by_alias]
                raise InputError(
                    f"The formula of {name} names {shorten(word)}, which is no column and no "
                    f"parameter.{suggest(word, known)} Write a header with _ in place of spaces."
                )
    return columns, parameters


def _used_in_own_formula(
    model: Formulation, formulas: Mapping[str, ParsedText], formula_columns: Mapping[str, int]
) -> set[str]:
    """Return the parameters that have a formula, and must still be matched to a column.

    `demand=12 * demand` is such a formula, if the column is called `Usage` and not `demand`.
    """
    return {
        name
        for name, formula in formulas.items()
        for word, parameter in parameters_in(formula, model).items()
        if parameter == name and word not in formula_columns
    }


def _switch_off(
    request: TableRequest, given: Sequence[str], in_formulas: set[str], in_constraints: list[str]
) -> RemovedParameters:
    """Return the parameters that `--without` removes.

    A price that a formula, a constraint or an extension needs is kept. Raises InputError if a
    removed parameter is `given` by `--set`, or is used in a formula.
    """
    in_code = needed_by_code(request.model, request.without, request.extensions)
    in_today = today_columns.words_in_today_formulas(request.today)
    needed = {*in_constraints, *in_formulas, *in_code, *in_today}
    removed = removed_parameters(request.model, request.without, needed)
    errors = [removed.conflict_message(name, "--set") for name in given if name in removed]
    errors += unusable_in_formulas(in_formulas, removed)
    if errors:
        raise InputError(*errors)
    return removed


def _report_ignored_columns(
    matching: Matching, removed: RemovedParameters, in_formulas: set[int]
) -> None:
    """Add to the working the columns whose parameter is switched off or is a decision."""
    reasons = {name: f"Without {feature.name}" for name, feature in removed.features.items()}
    reasons |= {name: f"As {name} is decided" for name in matching.model.decided}
    ignored: dict[str, list[int]] = {}
    for name, reason in reasons.items():
        ignored.setdefault(reason, []).extend(matching.candidates[name])
    for reason, positions in ignored.items():
        headers = [shorten(matching.headers[at]) for at in positions if at not in in_formulas]
        if headers:
            listed = ", ".join(dict.fromkeys(headers))
            matching.working.append(f"{reason}, no parameter is read from {listed}.")


def _refuse_unused_units(rows: Rows, of_today: Mapping[str, int]) -> None:
    """Raise InputError for a `--unit` that applies to no column, as its name is likely a slip.

    `of_today` has the columns that today's policy is read from.
    """
    matching = rows.matching
    by_name = (rows.formula_columns, rows.constraint_columns, of_today)
    positions = {position for columns in by_name for position in columns.values()}
    names = [name for name in rows.sources if name not in rows.set_values]
    names += [name for columns in by_name for name in columns]
    names += [name for name, given in rows.today_sources.items() if isinstance(given, Source)]
    for name in matching.user_units.keys() - {*rows.removed.features, *rows.model.decided}:
        if name not in names and positions.isdisjoint(matching.columns_with_header(name)):
            raise InputError(
                f"--unit {shorten(name)} names no column that is read.{suggest(name, names)} Give "
                "a parameter that has a column, or a column of a formula, a constraint or --today."
            )
