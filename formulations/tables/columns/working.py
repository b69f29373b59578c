"""The working: the first item as it was understood, with each value's source, arithmetic and unit.

A misread unit gives a plausible but wrong policy, so the user is shown lines to check:

    Row 2 ('00123') is read as:
      demand = column 'Monthly usage' = 1,000 per month = 12,000 units/year
      buyer_holding_cost = holding_percent * purchase_price = 20% * 20 = 4 $/unit/year
"""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from formulations.errors import InputError, shorten
from formulations.inputs.payment_terms import CASH_DISCOUNT, DISCOUNT_PERIOD
from formulations.inputs.written_units import UnitScale
from formulations.modeling import units
from formulations.modeling.declaration import Parameter, Quantity
from formulations.modeling.parsing import SUM, ParsedText, number_with_unit
from formulations.modeling.units import format_number
from formulations.tables.columns.matching import Source
from formulations.tables.columns.parameter_names import unknown_words
from formulations.tables.formats.cells import as_text
from formulations.tables.rows import COMMON_COST, CONSTRAINTS, Operand, Rows, today_key

_ZERO_DEFAULT = r"0(?: .*)?, its default"
BLANK = "blank"  # shown in place of a missing number


def show_working(rows: Rows) -> list[str]:
    """Describe the first valid row: each parameter, each constraint, and today's policy."""
    row = int(rows.valid.argmax())
    model = rows.model
    described = {
        p.name: _describe_parameter(rows, p, row)
        for p in model.parameters
        if p.name not in rows.removed and p.name not in model.decided
    }
    # A model with many options, such as eight tiers, would bury the lines that matter.
    zeros = [name for name, text in described.items() if re.fullmatch(_ZERO_DEFAULT, text)]
    zeros = zeros if len(zeros) > 2 else []
    lines = [f"{name} = {text}" for name, text in described.items() if name not in zeros]
    listed = re.sub(r"\b(\w+_)(\d+), (?:\1\d+, )+(\1\d+)", r"\1\2 to \3", ", ".join(zeros))
    lines += [f"0 by default: {listed}"] if zeros else []
    for constraint in rows.constraints:
        text = constraint.text
        shown = with_row_values(rows, constraint, rows.operands.get(CONSTRAINTS, {}), row, None)
        lines.append(shown if shown.startswith(text) else f"{text}, that is {shown}")
    if cost := rows.common_cost:
        shown = with_row_values(rows, cost, rows.operands.get(CONSTRAINTS, {}), row, COMMON_COST)
        worked_out = f" = {shown}" if shown != cost.text else ""
        lines.append(f"common cost = {cost.text}{worked_out}")
    lines += [
        f"today's {figure.name} = {_describe_today(rows, figure, row)}"
        for figure in model.policy
        if figure.name in rows.today_sources
    ]
    return [f"{rows.describe_row(row)} is read as:", *(f"  {line}" for line in lines)]


def _describe_parameter(rows: Rows, p: Parameter, row: int) -> str:
    """Say where a parameter's value in one row comes from, and what it is."""
    if formula := rows.formulas.get(p.name):
        shown = with_row_values(rows, formula, rows.operands[p.name], row, p)
        if p.name in rows.matching.needed and p.name in rows.sources:  # as in demand=12*demand
            shown += f", where {p.name} is column {shorten(rows.sources[p.name].header)}"
        return f"{formula.text} = {shown}"
    value = _with_unit(rows, rows.parameters[p.name][row], p.unit)
    if p.name in (CASH_DISCOUNT, DISCOUNT_PERIOD) and rows.from_terms[row]:
        return f"{value}, from the terms"
    if p.name in rows.set_values:
        return f"{value}, set for all rows"
    if p.name in rows.sources:
        return _describe_cell(rows, p, rows.sources[p.name], row, value)
    return f"{value}, its default"


def _describe_today(rows: Rows, figure: Quantity, row: int) -> str:
    """Say where a figure of today's policy in one row comes from, and what it is."""
    given = rows.today_sources[figure.name]
    if isinstance(given, ParsedText):
        operands = rows.operands[today_key(figure.name)]
        return f"{given.text} = {with_row_values(rows, given, operands, row, figure)}"
    value = _with_unit(rows, rows.today[figure.name][row], figure.unit)
    return _describe_cell(rows, figure, given, row, value) if isinstance(given, Source) else value


def _describe_cell(rows: Rows, quantity: Quantity, source: Source, row: int, value: str) -> str:
    """Return a text such as `column 'Terms (days)' = 73 days = 0.2 years`, which ends in `value`.

    The cell itself is shown only if it was converted.
    """
    steps = [f"column {shorten(source.header)}", value]
    cell_scale = next(iter(rows.read(source, slice(row, row + 1)).cell_units), UnitScale())
    if cell_scale.with_header(source.scale).converts and value != BLANK:
        # The header's unit is added as far as the cell does not state one.
        unit = source.written_unit if source.scale.converts and not cell_scale.time else ""
        if cell_scale.percent:
            unit = unit.replace("%", "")
        cell = f"{as_text(rows.frame.iloc[row, source.position])} {unit.replace('/', ' per ')}"
        steps.insert(1, " ".join(cell.split()).replace(" %", "%"))
    text = " = ".join(steps)
    if source.is_user_choice and (unknown := unknown_words(source.header, quantity)):
        text += f" (not understood in the header: {shorten(' '.join(unknown))})"
    return text


def with_row_values(
    rows: Rows,
    expression: ParsedText,
    operands: Mapping[str, Operand],
    row: int,
    result: Quantity | None,
) -> str:
    """Return a formula or a constraint with one row's numbers in place of the names.

    `result` is the quantity that a formula gives, or None for a constraint. `daily_usage * 250`
    gives `5 * 250 = 1,250 units/year`, and `T <= life` gives `T <= (73 / 365) = 0.2 years`.
    """
    values = {
        word: rows.parameters[p.name][row]
        for word, p in rows.model.by_alias.items()
        if p.name in rows.parameters and p.name not in rows.model.decided
    }
    values |= {name: operand.numbers.values[row] for name, operand in operands.items()}
    numbers = {
        word: _show_conversion(value, operands[word].scale if word in operands else UnitScale())
        for word, value in values.items()
    }
    edits = []  # each replaces the characters from a start to an end with a new text
    for node in ast.walk(expression.tree):
        end = getattr(node, "end_col_offset", 0)
        if isinstance(node, ast.Name) and expression.source_of(node) in numbers:
            edits.append((node.col_offset, end, numbers[expression.source_of(node)]))
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == SUM:
            edits.append((end - 1, end - 1, " + ..."))  # for the other rows
    parts = {expression.tree: result.unit} if result else _sides_with_units(rows, expression)
    for node, unit in parts.items():
        # A side that names a decision has no value yet, and raises InputError.
        with suppress(InputError), np.errstate(all="ignore"):
            value_text = _with_unit(rows, expression.evaluate(node, values, np), unit)
            end = len(expression.text) if result else node.end_col_offset or 0
            edits.append((end, end, _value_suffix(expression, node, numbers, value_text)))
    text = expression.text
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text


def _value_suffix(
    expression: ParsedText, node: ast.expr, numbers: Mapping[str, str], value_text: str
) -> str:
    """Return what to write after a part of an expression whose value is `value_text`.

    That is ` = 60 units` after `5 * 12`, only ` units` after `60`, and nothing after `30 days`.
    `numbers` has the text that replaces each name.
    """
    word = expression.source_of(node)
    replacement = numbers.get(word) if isinstance(node, ast.Name) else None
    if number_with_unit(word) is not None or BLANK in value_text or replacement == value_text:
        return ""
    if isinstance(node, ast.Constant) or (replacement and value_text.startswith(f"{replacement} ")):
        unit = value_text.partition(" ")[2]
        return f" {unit}" if unit else ""
    return f" = {value_text}"


def _sides_with_units(rows: Rows, constraint: ParsedText) -> dict[ast.expr, str]:
    """Return each side of a constraint, with the unit of the figure that it is compared with."""
    figure_units = {word: f.unit for f in rows.model.policy for word in (f.name, f.symbol)}
    return {
        side: figure_units.get(constraint.source_of(other), units.NUMBER)
        for pair in constraint.compared_pairs()
        for side, other in (pair, pair[::-1])
    }


def _show_conversion(value: float, scale: UnitScale) -> str:
    """Write a converted value as its cell and the conversion: `(100 * 12)` for 1200, or `20%`."""
    if np.isnan(value):
        return BLANK
    as_written = value / float(scale.time or 1)
    text = f"{format_number(as_written * 100)}%" if scale.percent else format_number(as_written)
    if not scale.time or scale.time == 1:
        return f"({text})" if value < 0 else text
    if scale.time.numerator > 1:
        text += f" * {scale.time.numerator}"
    if scale.time.denominator > 1:
        text += f" / {scale.time.denominator}"
    return f"({text})"


def _with_unit(rows: Rows, value: float, unit: str) -> str:
    """Write a value with its unit, in the table's own word for its goods: `1,200 cases/year`."""
    if np.isnan(value):
        return BLANK
    unit = unit.replace("units", rows.goods)
    return (
        format_number(value)
        if unit in (units.NUMBER, units.FRACTION)
        else f"{format_number(value)} {unit}"
    )
