"""Reading and checking all rows at once, by the same rules as a single item."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from formulations.errors import InputError, shorten
from formulations.inputs.fixing import read_fix
from formulations.inputs.formulas import in_order
from formulations.inputs.parameters import (
    Entries,
    defaults,
    out_of_range,
    range_rules,
    read_entries,
    warning_rules,
)
from formulations.modeling.declaration import Formulation, Rule, Values, limit_value
from formulations.modeling.parsing import parse_formula
from formulations.modeling.types import Array, Mask
from formulations.tables.advice import unusable
from formulations.tables.arrow_text import decimal_evidence, text_cells
from formulations.tables.cells import Numbers
from formulations.tables.columns import OVERFLOW, Source
from formulations.tables.doubts import doubt
from formulations.tables.other_columns import in_constraints, in_formulas, other_source
from formulations.tables.rows import Rows, fails, groups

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
    if len(anywhere) > 1:
        rows.notes.append(
            f"The table has decimal points, as in {shorten(anywhere['.'])}, and decimal commas, "
            f"as in {shorten(anywhere[','])}. Each column is read on its own."
        )
    for position in positions:
        marks = found[position] if len(anywhere) > 1 else anywhere
        rows.decimals[position] = next(iter(marks)) if len(marks) == 1 else decimal


def check_parameters(rows: Rows, operands: Mapping[str, Source]) -> None:
    for header, cells in rows.frame.items():
        if isinstance(header, str) and header == OVERFLOW:
            rows.refuse(np.flatnonzero(cells.notna() & (cells != "")), [OVERFLOW], _SHIFTED)
    count, blanks, replaced = len(rows.frame), dict[str, Mask](), {}
    optional = defaults(rows.model)
    for name, source in rows.sources.items():
        numbers = rows.read(source)
        if name in rows.supplied or (name in rows.formulas and name not in rows.matching.wanted):
            if source.position not in rows.operands.values():
                replaced[name] = numbers
            continue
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
    columns = {}
    for word, written in operands.items():
        source = in_formulas(rows, word, written)
        columns[word] = _accept(rows, source, rows.read(source), blanks)
    for group, headers in groups(
        {header: blank for header, blank in blanks.items() if blank.any()}
    ):
        rows.refuse(group, headers, "No value. Fill it in.")
    with np.errstate(all="ignore"):
        _compute_formulas(rows, columns)
        stand_ins = rows.removed.values(rows.parameters)
        known = rows.parameters | {name: np.full(count, v) for name, v in stand_ins.items()}
        rows.parameters = {p.name: known[p.name] for p in rows.model.parameters}
        for name, numbers in replaced.items():
            value = f"{rows.supplied[name]:.10g}" if name in rows.supplied else "its formula"
            rows.warn(
                f"{rows.model.by_alias[name].label} is set to {value} for all rows, in place of "
                f"the value in column {shorten(rows.sources[name].header)}.",
                ~numbers.blank & (numbers.values != rows.parameters[name]),
            )
        _apply_rules(rows)
    for text, positions in rows.marks.warnings().items():
        rows.warn(text, positions)


def _accept(rows: Rows, source: Source, numbers: Numbers, blanks: dict[str, Mask]) -> Array:
    if source.header not in blanks:  # a formula may read a parameter's column again
        blanks[source.header] = numbers.blank
        for row, problem in numbers.problems.items():
            rows.refuse(row, [source.header], problem)
    rows.marks.add(source, numbers)
    return numbers.values


def _compute_formulas(rows: Rows, columns: Mapping[str, Array]) -> None:
    for name, formula in in_order(rows.formulas, rows.model):
        parameters = {
            word: rows.parameters[p.name]
            for word, p in rows.model.by_alias.items()
            if p.name in rows.parameters
        }
        names = {**columns, **parameters}
        values = np.full(len(rows.frame), formula.value(formula.tree, names, np))
        known = np.logical_and.reduce([~np.isnan(names[word]) for word in formula.names()])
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
    summed = {name for text in rows.constraints if "sum(" in text.text for name in text.names()}
    blanks = {}
    for name, position in rows.named.items():
        header = shorten(rows.frame.columns[position])
        if name not in taken:
            source = in_constraints(rows, name, other_source(rows, name, position))
            numbers = rows.read(source)
            rows.constants[name] = numbers.values
            for row, problem in numbers.problems.items():
                rows.refuse(row, [source.header], problem)
            blanks[header] = numbers.blank & (name not in summed)
        elif position not in parameter_columns:
            rows.notes.append(
                f"In constraints, {name} is the model's own figure, not the column {header}. "
                "To use the column, rename it."
            )
    counts = {header: int((blank & rows.valid).sum()) for header, blank in blanks.items()}
    where = [f"{header} in {n:,} row{'s' * (n > 1)}" for header, n in counts.items() if n]
    if where:
        rows.notes.append(f"A comparison with a blank cell does not apply: {', '.join(where)}.")


def check_today(rows: Rows, name: str, source: Source | float) -> None:
    """A cell that cannot be read costs its row the saving, and not the policy."""
    if not isinstance(source, Source):
        rows.today[name] = np.full(len(rows.frame), source)
        return
    numbers = rows.read(source)
    figure = next(figure for figure in rows.model.policy if figure.name == name)
    if problem := doubt(rows.model, figure, source, rows.frame.iloc[:, source.position], numbers):
        raise InputError(problem.text)
    rows.today[name] = numbers.values
    problems = pd.Series(numbers.problems, dtype=object)
    for text, where in problems.groupby(problems, sort=False).groups.items():
        rows.warn(f"No saving, for column {shorten(source.header)}: {text}", where.to_numpy())
