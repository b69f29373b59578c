"""Showing the first item as it was understood: each value's source, arithmetic and unit."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from formulations.errors import InputError, shorten
from formulations.inputs.written_units import Scale
from formulations.modeling import units
from formulations.modeling.declaration import Quantity
from formulations.modeling.formatting import number
from formulations.modeling.parsing import SUM, Parsed, number_with_unit
from formulations.tables.columns.dimensional_analysis import compared_sides
from formulations.tables.columns.headers import unknown_words
from formulations.tables.columns.matching import Source
from formulations.tables.formats.delimited_writing import as_text
from formulations.tables.rows import Operand, Rows


def working(rows: Rows) -> list[str]:
    """Return a heading, and a line for each parameter, each rule and each figure of today."""
    row = int(rows.valid.argmax())
    label = rows.label(int(np.flatnonzero(rows.is_item)[row]))
    heading = f"Row {rows.frame.index[row]}{f' ({shorten(label, 40)})' * bool(label)} is read as:"
    return [heading, *(f"  {line}" for line in _lines(rows, row))]


def _lines(rows: Rows, row: int) -> Iterator[str]:
    for p in rows.model.parameters:
        if p.name in rows.removed or p.name in rows.model.decided:
            continue
        formula, operands = rows.formulas.get(p.name), rows.operands_of.get(p.name, {})
        value = _with_unit(rows, rows.parameters[p.name][row], p.unit)
        if formula:
            if p.name in rows.matching.wanted and p.name in rows.sources:
                value = f", where {p.name} is column {shorten(rows.sources[p.name].header)}"
            shown = filled_in(rows, formula, operands, row, p)
            yield f"{p.name} = {formula.text} = {shown}{value * value.startswith(', ')}"
        elif p.name in rows.supplied:
            yield f"{p.name} = {value}, set for all rows"
        elif p.name in rows.sources:
            yield f"{p.name} = {_from_column(rows, p, rows.sources[p.name], row, value)}"
        else:
            yield f"{p.name} = {value}, its default"
    for text in rows.constraints:
        shown = filled_in(rows, text, rows.operands_of.get("", {}), row, None)
        yield shown if shown.startswith(text.text) else f"{text.text}, that is {shown}"
    for figure in rows.model.policy:
        if (given := rows.todays.get(figure.name)) is None:
            continue
        value = _with_unit(rows, rows.today[figure.name][row], figure.unit)
        if isinstance(given, Source):
            value = _from_column(rows, figure, given, row, value)
        elif isinstance(given, Parsed):
            operands = rows.operands_of[f"today {figure.name}"]
            value = f"{given.text} = {filled_in(rows, given, operands, row, figure)}"
        yield f"today's {figure.name} = {value}"


def _from_column(rows: Rows, quantity: Quantity, source: Source, row: int, value: str) -> str:
    """Describe a value that is read from one cell, with the cell if it is converted."""
    steps = [f"column {shorten(source.header)}", value]
    own = next(iter(rows.read(source, slice(row, row + 1)).scales), Scale())
    if own.under(source.scale).converts and value != "blank":
        unit = "" if own.time or not source.scale.converts else source.written
        unit = " ".join(unit.replace("%", "%" * (not own.percent)).replace("/", " per ").split())
        cell = " ".join(as_text(rows.frame.iloc[row, source.position]).split())
        steps.insert(1, f"{cell} {unit}".strip().replace(" %", "%"))
    unknown = unknown_words(source.header, quantity) if source.chosen else []
    return " = ".join(steps) + f" (not understood: {shorten(' '.join(unknown))})" * bool(unknown)


def filled_in(
    rows: Rows, text: Parsed, operands: Mapping[str, Operand], row: int, wanted: Quantity | None
) -> str:
    """Return a formula or a constraint with one row's numbers in place of the names."""
    values = {
        word: rows.parameters[p.name][row]
        for word, p in rows.model.by_alias.items()
        if p.name in rows.parameters and p.name not in rows.model.decided
    }
    values |= {name: operand.numbers.values[row] for name, operand in operands.items()}
    # Each edit replaces the characters from a start to an end.
    edits: list[tuple[int, int, str]] = []
    for node in ast.walk(text.tree):
        if isinstance(node, ast.Name) and (word := text.word(node)) in values:
            scale = operands[word].scale if word in operands else Scale()
            edits.append((node.col_offset, _end(node), _conversion(values[word], scale)))
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == SUM:
            edits.append((_end(node) - 1, _end(node) - 1, " + ..."))
    results = {text.tree: wanted.unit} if wanted else _limits(rows, text)
    for node, unit in results.items():
        with suppress(InputError), np.errstate(all="ignore"):  # it names a decision
            shown = _with_unit(rows, text.value(node, values, np), unit)
            own = [
                new for start, end, new in edits if (start, end) == (node.col_offset, _end(node))
            ]
            is_plain = isinstance(node, ast.Constant) or (own and shown.startswith(f"{own[0]} "))
            if number_with_unit(text.word(node)) is None and "blank" not in shown:
                addition = shown.partition(" ")[2] if is_plain else f"= {shown}"
                end = len(text.text) if wanted else _end(node)
                edits += [(end, end, f" {addition}")] if addition and own != [shown] else []
    result = text.text
    for start, end, new in sorted(edits, reverse=True):
        result = result[:start] + new + result[end:]
    return result


def _limits(rows: Rows, text: Parsed) -> dict[ast.expr, str]:
    """Return each side of a constraint, with the unit of the figure that it is compared with."""
    figures = {word: f.unit for f in rows.model.policy for word in (f.name, f.symbol)}
    return {
        side: figures.get(text.word(other), units.NUMBER)
        for pair in compared_sides(text)
        for side, other in (pair, pair[::-1])
    }


def _end(node: ast.expr) -> int:
    return node.end_col_offset or 0


def _conversion(value: float, scale: Scale) -> str:
    """Write a column's value with the arithmetic that converted it: `(100 * 12)`, or `20%`."""
    if np.isnan(value):
        return "blank"
    written = number(value / float(scale.time or 1) * (100 if scale.percent else 1))
    written += "%" * scale.percent
    if not scale.time or scale.time == 1:
        return f"({written})" if value < 0 else written
    times, over = scale.time.as_integer_ratio()
    return f"({written}{f' * {times}' * (times > 1)}{f' / {over}' * (over > 1)})"


def _with_unit(rows: Rows, value: float, unit: str) -> str:
    if np.isnan(value):
        return "blank"
    unit = unit.replace("units", rows.marks.goods)
    return number(value) if unit in (units.NUMBER, units.FRACTION) else f"{number(value)} {unit}"
