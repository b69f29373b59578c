"""`check_rows`, which turns a table's cells into checked numbers, or asks what they mean."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.bare_numbers import NET_TERMS, refuse_unsettled, written_unit
from formulations.inputs.entries import (
    Entries,
    as_pairs,
    find_quantity,
    parameters_in,
    read_entries,
    split_formulas,
)
from formulations.inputs.features import needed_by_code, removed_parameters
from formulations.inputs.parameters import RemovedParameters, out_of_range, unusable_in_formulas
from formulations.inputs.written_units import is_unit
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Parameter, Role
from formulations.modeling.parsing import ParsedText, parse_constraint
from formulations.tables.checks.mixed_units import refuse_mixed_currencies, settle_typed_figure
from formulations.tables.checks.row_checks import read_parameter_columns
from formulations.tables.checks.sanity_checks import check_table
from formulations.tables.checks.total_rows import A_NOTE, find_non_items
from formulations.tables.columns import today_columns
from formulations.tables.columns.advice import UnusableTableError, missing_column_messages
from formulations.tables.columns.constraint_columns import read_constraint_columns
from formulations.tables.columns.formula_columns import formula_source
from formulations.tables.columns.headers import (
    as_identifier,
    counted_in,
    is_pack_size,
    scale_in,
)
from formulations.tables.columns.matching import Matching, Source
from formulations.tables.columns.unit_columns import find_unit_columns
from formulations.tables.columns.working import BLANK, show_working
from formulations.tables.formats.decimal_marks import choose_decimal_marks
from formulations.tables.output.results import without_results
from formulations.tables.questions import Answer, Question, Setting, answer
from formulations.tables.request import TableRequest
from formulations.tables.rows import Rows

_TITLES = "titles"  # what a user accepts, to say that nothing above the header bears on the items
_SHORT_ROWS = "short rows"  # what a user accepts, to say that only last cells are missing
_MAX_TRIED = 20  # questions whose answers are each tried on a row


def check_rows(table: pd.DataFrame, request: TableRequest) -> Rows:
    """Read and check every number that the model, the constraints and today's policy need.

    A fault in one row is recorded in the result, and leaves the other rows valid. A fault of the
    whole table raises InputError, which asks all the table's questions at once.
    """
    rows = _read_rows(table, request)
    missing = _missing_parameters(rows.matching)
    if rows.questions or missing:
        questions = [_with_previews(rows, request, q) for q in rows.questions[:_MAX_TRIED]]
        questions += rows.questions[_MAX_TRIED:]
        messages = [*map(str, questions), *missing_column_messages(rows.matching, missing)]
        error = UnusableTableError(*messages)
        error.matching, error.missing, error.questions = rows.matching, missing, questions
        raise error
    if len(rows.frame):
        rows.matching.working[:0] = show_working(rows)
    if request.file and (hidden := request.file.hidden_rows):
        rows.matching.working.append(f"Hidden rows count like any other: {hidden:,} in this sheet.")
    return rows


def _missing_parameters(matching: Matching) -> list[Parameter]:
    """Return the parameters that need a column, and have neither one nor a default."""
    lacking = {*matching.needed} - {*matching.sources, *matching.problems}
    return [p for p in matching.model.parameters if p.name in lacking and p.default is None]


def _with_previews(rows: Rows, request: TableRequest, question: Question) -> Question:
    """Return a question with the lines of one row's working in which its answers differ.

    An answer that leaves a value of that row blank, where another does not, is left out.
    """
    marks = set(rows.decimal_marks.values())
    request = replace(request, decimal=marks.pop() if len(marks) == 1 else request.decimal)
    one_row = rows.frame.iloc[question.row : question.row + 1]
    workings: list[list[str]] = [[] for _ in question.answers]
    for working, option in zip(workings, question.answers, strict=True):
        with suppress(InputError):
            working += show_working(_read_rows(one_row, request.answered(option)))[1:]
    answers = [
        option._replace(working=[line for line in own if not all(line in w for w in workings)])
        for option, own in zip(question.answers, workings, strict=True)
    ]
    readable = [a for a in answers if not any(line.endswith(BLANK) for line in a.working)]
    where = f" For row {one_row.index[0]}:" if any(a.working for a in answers) else ""
    return Question(question.text + where, readable or answers, question.row)


def _read_rows(table: pd.DataFrame, request: TableRequest) -> Rows:
    """Read a table as far as it can be read, with whatever is unsettled in `rows.questions`."""
    rows, unit_columns = _prepare_rows(table, request)
    matching = rows.matching
    rows.today_sources = today_columns.find_today_sources(matching, request.today, request.decimal)
    of_today: dict[str, int] = {}
    for given in rows.today_sources.values():
        of_today |= today_columns.columns_of(matching, given)
    if not (matching.problems or _missing_parameters(matching)):
        _refuse_unused_units(rows, of_today)
    by_name = {name: source.position for name, source in rows.sources.items()}
    by_name |= of_today | {**rows.constraint_columns, **rows.formula_columns}
    by_name |= {n: s.position for n, s in rows.today_sources.items() if isinstance(s, Source)}
    positions = [*by_name.values(), *(source.position for source in rows.sources.values())]
    rows.decimal_marks = choose_decimal_marks(
        rows.frame, matching.headers, positions, request.decimal, rows.table_warnings
    )

    formula_sources = {n: formula_source(rows, n, at) for n, at in rows.formula_columns.items()}
    sources = [s for name, s in rows.sources.items() if name not in rows.set_values]
    of_demand = _columns_of_demand(rows)
    sources = sorted(
        [*sources, *formula_sources.values()], key=lambda s: s.position not in of_demand
    )
    rows.set_aside(find_non_items(rows, sources))
    if rows.non_items and rows.frame.empty:
        raise InputError("The table has only totals and notes. Add one row for each item.")
    notes = (rows.table.iloc[row] for row, kind in rows.non_items.items() if kind == A_NOTE)
    rows.titles += [cell for cells in notes for cell in cells if isinstance(cell, str)]
    chosen = {by_name[name]: at for name, at in unit_columns.items() if name in by_name}
    find_unit_columns(rows, of_demand, chosen)
    for name, position in rows.formula_columns.items():
        if position in rows.periods:
            formula_sources[name] = formula_source(rows, name, position)

    read_parameter_columns(rows, formula_sources)
    for figure in rows.model.policy:
        if figure.name in rows.today_sources:
            today_columns.read_today(rows, figure)
    for flag, entries in (("--fix", request.fix), ("--today", request.today)):
        for word, value in as_pairs(entries, "decision"):
            if typed := find_quantity(word, rows.model.policy):
                settle_typed_figure(rows, flag, typed, written_unit(value, typed, request.decimal))
    if len(rows.frame):
        read_constraint_columns(rows, request.extensions)
        refuse_mixed_currencies(rows)
        check_table(rows)
        _ask_about_titles(rows, request)
        _ask_about_short_rows(rows, request)
    return rows


def _columns_of_demand(rows: Rows) -> list[int]:
    """Return the demand's own column, or those in its formula that are no pack sizes."""
    name = next((p.name for p in rows.model.parameters if p.role is Role.DEMAND), "")
    words = rows.formulas[name].names() if name in rows.formulas else ()
    positions = [at for word, at in rows.formula_columns.items() if word in words]
    if name in rows.sources and name in rows.matching.needed:
        positions.append(rows.sources[name].position)
    return [at for at in positions if not is_pack_size(rows.matching.headers[at])]


def _ask_about_titles(rows: Rows, request: TableRequest) -> None:
    """Ask about a row of data that is not below the header, and a title that states a scale."""
    if _TITLES in rows.accepted:
        return
    as_it_stands = answer("it has no bearing on the items", "accept", _TITLES)
    if request.file and (numbers := request.file.unread_data):
        text = f"Row {numbers[0]} looks like an item, but is not below a header. Move it there."
        rows.ask(Question(text, [as_it_stands]))
    for title in rows.titles:
        bulk = counted_in(title) if re.search("(?i)price|cost", title) else ""
        if factor := scale_in(title) or {"hundred": 0.01, "thousand": 0.001}.get(bulk):
            unit = units.UNITS_PER_YEAR if factor > 1 else units.PER_UNIT
            names = [name for name, source in rows.sources.items() if source.unit == unit]
            scaled = [Setting("values", name, f"{factor} * {name}") for name in names]
            meaning = f"{' and '.join(names)} times {factor:,}"
            answers = [Answer(meaning, [*scaled, *as_it_stands.settings])] if scaled else []
            text = f"The sheet says {shorten(title)}. Scale the columns that it is for with --set."
            rows.ask(Question(text, [*answers, as_it_stands]))


def _ask_about_short_rows(rows: Rows, request: TableRequest) -> None:
    """Ask before a row is solved that has fewer cells than the header, as any may be missing."""
    if not request.file or _SHORT_ROWS in rows.accepted:
        return
    short = rows.frame.index[rows.valid & rows.frame.index.isin(request.file.short_rows)]
    if len(short):
        text = (
            f"Row {short[0]} has fewer cells than the header (rows like this: {len(short):,}), so "
            "its values may be in the wrong columns. Give it a delimiter for each blank cell."
        )
        rows.ask(Question(text, [answer("only its last cells are blank", "accept", _SHORT_ROWS)]))


def _prepare_rows(table: pd.DataFrame, request: TableRequest) -> tuple[Rows, dict[str, int]]:
    """Return the rows with no cell read yet, and the columns of units that `--unit` names.

    This matches the columns, and reads the flags. A parameter is switched off, or is given by
    `--set`, or has a column, or keeps its default.
    """
    model = request.model
    width = table.shape[1]
    table, input_columns = without_results(table, model)
    headers = {position: str(table.columns[position]) for position in input_columns}
    user_units = _read_user_units(request)
    matching = Matching(model, headers, user_units)
    unit_columns = {
        name: found[0]
        for name, unit in user_units.items()
        if (found := matching.columns_with_header(unit)) and not is_unit(unit)
    }
    matching.user_units = {n: unit for n, unit in user_units.items() if n not in unit_columns}

    def is_known_name(word: str) -> bool:
        return word in model.by_alias or matching.column_for_name(word) is not None

    values, formulas = split_formulas(model, request.parameters, request.decimal, is_known_name)
    set_values = _read_set_values(model, values, request.decimal)
    formula_columns, formula_parameters = _resolve_formula_names(matching, formulas)
    constraints = [parse_constraint(text) for text in request.constraints]
    common_cost = request.common.cost if request.common else None
    texts = filter(None, [*constraints, common_cost])
    constraint_names = sorted({name for text in texts for name in text.names()})
    removed = _switch_off(request, [*set_values, *formulas], formula_parameters, constraint_names)

    unused = {*removed.features, *model.decided}
    without_column = {*set_values, *formulas, *unused}
    without_column -= _used_in_own_formula(model, formulas, formula_columns)
    needed = [p for p in model.parameters if p.name not in without_column]
    matching.match(request.columns, [p.name for p in needed], unused)
    _report_ignored_columns(matching, removed, set(formula_columns.values()))
    rows = Rows(
        table=table,
        matching=matching,
        set_values=set_values,
        set_units={
            p.name: written_unit(value, p, request.decimal)
            for word, value in values
            if (p := find_quantity(word, model.parameters)) and p.name in set_values
        },
        formulas=formulas,
        formula_columns=formula_columns,
        removed=removed,
        constraints=constraints,
        common_cost=common_cost,
        constraint_columns={
            name: position
            for name in constraint_names
            if (position := matching.column_for_name(name)) is not None
        },
        accepted={" ".join(statement.split()) for statement in request.accept},
        conversions=_read_conversions(request),
        titles=list(request.file.titles if request.file else ()),
        has_results=table.shape[1] < width,
        questions=list(matching.problems.values()),
    )
    today = [
        pair for pair in as_pairs(request.today, "decision") if not is_known_name(str(pair[1]))
    ]
    try:
        entries = [request.parameters, request.fix, today]
        rows.table_warnings += refuse_unsettled(
            model,
            entries,
            request.constraints,
            request.decimal,
            NET_TERMS in rows.accepted,
            {*rows.formula_columns, *rows.constraint_columns} - model.by_alias.keys(),
        )
    except InputError as error:
        rows.questions += map(Question, error.problems)
    return rows, unit_columns


def _read_conversions(request: TableRequest) -> dict[str, str]:
    """Return the formulas of `--convert`, by the noun in the singular or by the currency."""
    conversions: dict[str, str] = {}
    for word, formula in as_pairs(request.convert, "conversion"):
        text = str(word).strip().lower()
        conversions |= dict.fromkeys({text, counted_in(text) or text}, str(formula))
    return conversions


def _read_user_units(request: TableRequest) -> dict[str, str]:
    """Return the units of `--unit`, by a parameter's own name or else by the name as given."""
    user_units = {}
    pairs = as_pairs(request.units, "unit")
    for word, unit in ((w, unit) for words, unit in pairs for w in _split_names(str(words))):
        parameter = find_quantity(word, request.model.parameters)
        name = parameter.name if parameter else str(word)
        if name in user_units:
            raise InputError(f"--unit is given twice for {name}. Keep one.")
        if not isinstance(unit, str) or not unit.strip():
            raise InputError(f"--unit {name} is {shorten(unit)}. Give a unit such as days or %.")
        user_units[name] = unit.strip()
    return user_units


def _split_names(text: str) -> list[str]:
    """Split `jan, feb` into its names. A text with any other kind of part stays whole."""
    names = [name.strip() for name in text.split(",")]
    return names if all(name.isidentifier() and name.islower() for name in names) else [text]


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
    reasons = {n: f"Without {f.name}, no parameter is" for n, f in removed.features.items()}
    reasons |= {name: f"As {name} is decided, it is not" for name in matching.model.decided}
    ignored: dict[str, list[int]] = {}
    for name, reason in reasons.items():
        ignored.setdefault(reason, []).extend(matching.candidates[name])
    for reason, positions in ignored.items():
        headers = [shorten(matching.headers[at]) for at in positions if at not in in_formulas]
        if headers:
            listed = ", ".join(dict.fromkeys(headers))
            matching.working.append(f"{reason} read from {listed}.")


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
