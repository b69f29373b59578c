"""Reading and checking all rows at once, by the same rules as a single item."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from formulations.errors import InputError, shorten
from formulations.inputs.fixing import read_fix
from formulations.inputs.formulas import in_order, parameters_in
from formulations.inputs.parameters import (
    Entries,
    defaults,
    out_of_range,
    range_rules,
    read_entries,
    warning_rules,
)
from formulations.inputs.written_units import powers_of
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Quantity, Rule, Values, limit_value
from formulations.modeling.parsing import Parsed, parse_formula
from formulations.modeling.types import Array, Mask
from formulations.tables.checks.sanity_checks import warn_of_money
from formulations.tables.checks.unit_checks import doubt
from formulations.tables.columns.advice import unusable
from formulations.tables.columns.formula_columns import other_source, read_operands
from formulations.tables.columns.headers import as_identifier, names_an_item
from formulations.tables.columns.matching import OVERFLOW, Source
from formulations.tables.formats.arrow_text import (
    decimal_evidence,
    number_shape,
    raw_bytes,
    text_cells,
)
from formulations.tables.formats.cells import AMBIGUOUS, Numbers
from formulations.tables.rows import Operand, Rows, fails, groups

_SHIFTED = (
    "The row has more cells than the header, so its values may be out of place. Put quotation "
    "marks around any cell that holds the delimiter."
)


def read_supplied(model: Formulation, entries: Entries, decimal: str | None) -> dict[str, float]:
    """The values given for all rows, by name. A fault in one is a fault of the whole table."""
    numbers, problems = read_entries(entries, model.parameters, "parameter", decimal)
    supplied = {name: number for name, number in numbers.items() if number is not None}
    if problems := [*problems, *out_of_range(model, supplied).values()]:
        raise InputError(*problems)
    return supplied


def settle_decimals(rows: Rows, more: Sequence[int], decimal: str | None) -> None:
    """Each column's decimal mark: the user's, else the table's, else its own, else None."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {shorten(decimal)}. Give '.' or ','.")
    positions = [*(source.position for source in rows.sources.values()), *rows.named.values()]
    positions += [*rows.operands.values(), *more]
    found: dict[int, dict[str, str]] = {}
    for position in positions if decimal is None else ():
        text = text_cells(rows.frame.iloc[:, position])
        found[position] = {} if text is None else decimal_evidence(text)
    anywhere = {mark: cell for marks in found.values() for mark, cell in marks.items()}
    if len(anywhere) == 1 and any(
        not marks and _is_ambiguous(rows, at) for at, marks in found.items()
    ):
        anywhere = _marks_of_unread_columns(rows, positions) | anywhere
    if len(anywhere) > 1:
        rows.notes.append(
            f"The table has decimal points, as in {shorten(anywhere['.'])}, and decimal commas, "
            f"as in {shorten(anywhere[','])}. Each column is read on its own."
        )
    for position in positions:
        marks = found[position] if len(anywhere) > 1 else anywhere
        rows.decimals[position] = next(iter(marks)) if len(marks) == 1 else decimal


def _is_ambiguous(rows: Rows, position: int) -> bool:
    text = text_cells(rows.frame.iloc[:, position])
    if text is None or not any(mark in raw_bytes(text) for mark in b".,"):
        return False
    return bool(pc.any(pc.match_substring_regex(text, AMBIGUOUS)).as_py())


def _marks_of_unread_columns(rows: Rows, read: Sequence[int]) -> dict[str, str]:
    """Return the decimal marks of the other columns that hold only amounts, each with a cell."""
    marks = {}
    for position in sorted(set(rows.matching.headers) - set(read)):
        text = text_cells(rows.frame.iloc[:, position])
        if text is not None and not names_an_item(rows.matching.headers[position]):
            for mark, cell in decimal_evidence(text).items():
                if pc.all(pc.match_substring_regex(text, f"{number_shape(mark)}|^$")).as_py():
                    marks[mark] = cell
    return marks


def check_parameters(rows: Rows, operands: Mapping[str, Source]) -> None:
    for header, cells in rows.frame.items():
        if isinstance(header, str) and header == OVERFLOW:
            rows.refuse(np.flatnonzero(cells.notna() & (cells != "")), [OVERFLOW], _SHIFTED)
    count, blanks, read = len(rows.frame), dict[str, Mask](), {}
    optional, replaced = defaults(rows.model), dict(rows.matching.replaced)
    for name, source in rows.sources.items():
        if name not in rows.matching.wanted:
            replaced[name] = source
            continue
        numbers = read[name] = rows.read(source)
        column = rows.frame.iloc[:, source.position]
        if problem := doubt(rows.model, rows.model.by_alias[name], source, column, numbers):
            rows.matching.problems[name] = problem
        if name in optional and numbers.blank.any():
            numbers.values[numbers.blank], numbers.blank[:] = optional[name], False
            default = rows.model.by_alias[name].default
            rows.matching.readings.append(
                f"A blank cell in column {shorten(source.header)} is the default, {default}."
            )
        rows.parameters[name] = _accept(rows, source, numbers, blanks)
    if rows.matching.problems:
        raise unusable(rows.matching, [])
    constant = {n: v for n, v in optional.items() if n not in rows.parameters} | dict(rows.supplied)
    rows.parameters |= {name: np.full(count, value) for name, value in constant.items()}
    for name, formula in rows.formulas.items():
        sources = {word: operands[word] for word in sorted(formula.names() & operands.keys())}
        own = rows.sources[name] if name in read else None
        if own and own.scale.converts and not own.settled:  # as in demand=12*demand
            words = parameters_in(formula, rows.model)
            sources = {word: own for word in words if words[word] == name} | sources
        rows.operands_of[name] = read_operands(rows, [formula], sources, rows.model.by_alias[name])
        for source, numbers, _ in rows.operands_of[name].values():
            _accept(rows, source, numbers, blanks)
    for name, numbers in read.items():
        _mark(rows, name, numbers)
    for group, headers in groups(
        {header: blank for header, blank in blanks.items() if blank.any()}
    ):
        rows.refuse(group, headers, "No value. Fill it in.")
    with np.errstate(all="ignore"):
        _compute_formulas(rows)
        stand_ins = rows.removed.values(rows.parameters)
        known = rows.parameters | {name: np.full(count, v) for name, v in stand_ins.items()}
        rows.parameters = {p.name: known[p.name] for p in rows.model.parameters}
        for name, source in replaced.items():
            if source.position not in rows.operands.values():
                _warn_of_replaced(rows, name, source)
        _apply_rules(rows)


def _mark(rows: Rows, name: str, numbers: Numbers) -> None:
    """Note the currency and the goods of a parameter's column."""
    p = rows.model.by_alias[name]
    # A formula can convert the parameter itself, or one that is read for that formula alone.
    only_in_formulas = any(p.symbol in f.values for f in rows.removed.features.values())
    is_converted = name in rows.marks.converted and (name in rows.formulas or only_in_formulas)
    counts = bool(powers_of(p.unit)[2]) and not is_converted
    rows.marks.add(rows.sources[name], numbers, name, counts, p.unit == units.UNITS_PER_YEAR)


def _warn_of_replaced(rows: Rows, name: str, source: Source) -> None:
    numbers = rows.peek(source.position, source.unit, source.scale)
    value = f"{rows.supplied[name]:.10g}" if name in rows.supplied else "its formula"
    rows.warn(
        f"{rows.model.by_alias[name].label} is set to {value} for all rows, in place of "
        f"the value in column {shorten(source.header)}.",
        ~numbers.blank & ~np.isclose(numbers.values, rows.parameters[name], rtol=1e-12, atol=0),
    )


def _accept(rows: Rows, source: Source, numbers: Numbers, blanks: dict[str, Mask]) -> Array:
    if source.header not in blanks:  # a formula may read a parameter's column again
        blanks[source.header] = numbers.blank
        for row, problem in numbers.problems.items():
            rows.refuse(row, [source.header], problem)
    return numbers.values


def _evaluate(rows: Rows, formula: Parsed, operands: Mapping[str, Operand]) -> tuple[Array, Mask]:
    """Return a formula's value in each row, and the rows that have all of its numbers."""
    names = {
        word: rows.parameters[p.name]
        for word, p in rows.model.by_alias.items()
        if p.name in rows.parameters
    }
    names |= {word: operand.numbers.values for word, operand in operands.items()}
    values = np.full(len(rows.frame), formula.value(formula.tree, names, np))
    return values, np.logical_and.reduce([~np.isnan(names[word]) for word in formula.names()])


def _compute_formulas(rows: Rows) -> None:
    for name, formula in in_order(rows.formulas, rows.model):
        values, known = _evaluate(rows, formula, rows.operands_of[name])
        problem = f"The formula of {name} has no finite value. Check the row."
        rows.refuse(np.flatnonzero(known & ~np.isfinite(values)), [], problem)
        values[~np.isfinite(values)] = np.nan
        rows.parameters[name] = rows.computed[name] = values


def _apply_rules(rows: Rows) -> None:
    model, values = rows.model, rows.values()
    usable = {p.symbol: ~np.isnan(values[p.symbol]) for p in model.parameters}

    def refuse(rule: Rule, failing: Mask) -> None:
        names = dict.fromkeys(model.by_alias[symbol].name for symbol in rule.symbols)
        read = rows.sources.keys() - rows.supplied.keys() - rows.formulas.keys()
        headers = [rows.sources[name].header for name in names if name in read]
        for row in np.flatnonzero(failing).tolist():
            own = Values({symbol: values[symbol][row] for symbol in rule.symbols})
            rows.refuse(row, headers, model.say(rule, own))

    for rule in range_rules(model):
        failing = usable[rule.symbols[0]] & fails(rule, values)
        usable[rule.symbols[0]] &= ~failing
        if model.by_alias[rule.symbols[0]].name not in rows.removed:
            refuse(rule, failing)
    for rule in model.requirements:
        known = np.logical_and.reduce([usable[symbol] for symbol in rule.symbols or usable])
        refuse(rule, known & fails(rule, values))
    for rule in warning_rules(model):
        rows.warn(model.say(rule), rows.valid & fails(rule, values))


def check_fix(rows: Rows, fix: Mapping[str, float]) -> None:
    """Refuse the rows whose own parameters put a pinned decision out of its limits."""
    values = rows.values()
    doubtful = np.zeros_like(rows.valid)
    headers = []
    for decision in rows.model.decisions:
        for limit, sign in ((decision.lower, -1), (decision.upper, 1)):
            if decision.name in fix and isinstance(limit, str):
                pinned = fix[decision.name]  # read_fix has the last word on each of these rows
                with np.errstate(all="ignore"):
                    doubtful |= (sign * pinned > sign * limit_value(limit, values)) | (pinned <= 0)
                names = sorted(rows.model.by_alias[s].name for s in parse_formula(limit).names())
                headers += [rows.sources[name].header for name in names if name in rows.sources]
    for row in np.flatnonzero(doubtful & rows.valid).tolist():
        try:
            read_fix(rows.model, fix, rows.item(row))
        except InputError as error:
            rows.refuse(row, headers, " ".join(error.problems))


def check_constants(rows: Rows, taken: set[str]) -> None:
    """Read the columns that constraints name, unless the model has `taken` the name."""
    parameter_columns = {source.position for source in rows.sources.values()}
    rows.notes += [
        f"In constraints, {name} is the model's own figure, not the column "
        f"{shorten(rows.frame.columns[position])}. To use the column, rename it."
        for name, position in rows.named.items()
        if name in taken and position not in parameter_columns
    ]
    sources = {n: other_source(rows, n, at) for n, at in rows.named.items() if n not in taken}
    operands = rows.operands_of[""] = read_operands(rows, rows.constraints, sources, None)
    summed = {name for text in rows.constraints if "sum(" in text.text for name in text.names()}
    blanks = {}
    for name, (source, numbers, _) in operands.items():
        rows.constants[name] = numbers.values
        for row, problem in numbers.problems.items():
            rows.refuse(row, [source.header], problem)
        blanks[shorten(source.header)] = numbers.blank & (name not in summed)
    counts = {header: int((blank & rows.valid).sum()) for header, blank in blanks.items()}
    where = [f"{header} in {n:,} row{'s' * (n > 1)}" for header, n in counts.items() if n]
    if where:
        rows.notes.append(f"A comparison with a blank cell does not apply: {', '.join(where)}.")


def check_today(rows: Rows, figure: Quantity, given: Source | Parsed | float) -> None:
    """A cell that cannot be read costs its row the saving, and not the policy."""
    name, operands = figure.name, {}
    if isinstance(given, Source):
        numbers = rows.read(given)
        if problem := doubt(rows.model, figure, given, rows.frame.iloc[:, given.position], numbers):
            raise InputError(problem.text)
        word = as_identifier(given.header)
        operands[word], rows.today[name] = Operand(given, numbers, given.scale), numbers.values
        if powers_of(figure.unit) == powers_of(units.UNITS):
            rows.marks.add(given, numbers, word, counts=True, is_demand=False)
            warn_of_money(rows, word, operands[word])
    elif isinstance(given, Parsed):
        sources = {w: other_source(rows, w, at) for w, at in today_columns(rows, given).items()}
        operands = rows.operands_of[f"today {name}"] = read_operands(rows, [given], sources, figure)
        with np.errstate(all="ignore"):
            values = _evaluate(rows, given, operands)[0]
        rows.today[name] = np.where(np.isfinite(values), values, np.nan)
    else:
        rows.today[name] = np.full(len(rows.frame), given)
    for source, numbers, _ in operands.values():
        problems = pd.Series(numbers.problems, dtype=object)
        for text, where in problems.groupby(problems, sort=False).groups.items():
            rows.warn(f"No saving, for column {shorten(source.header)}: {text}", where.to_numpy())


def today_columns(rows: Rows, given: Source | Parsed | float) -> dict[str, int]:
    """Return the positions of the columns that a figure of today is read from, by name."""
    if not isinstance(given, Parsed):
        return {given.header: given.position} if isinstance(given, Source) else {}
    words = sorted(given.names() - rows.model.by_alias.keys())
    return {word: at for word in words if (at := rows.matching.named(word)) is not None}
