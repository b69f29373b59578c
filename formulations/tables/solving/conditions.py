"""Constraint text on a table's columns: its values, its blank cells, and the rows it is wrong for.

Throughout, `names` maps each word of a text to an array with one entry per row. NaN stands for a
blank cell, and a condition that names a blank cell does not apply to that row.
"""

import ast
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from formulations.modeling.declaration import Formulation, Values
from formulations.modeling.parsing import (
    Alternatives,
    Condition,
    DiscreteRule,
    ParsedText,
    Relation,
    parse_constraint,
)
from formulations.modeling.types import Array, Mask

Names = Mapping[str, Array]

# What can be wrong with a number in a condition, each with its remedy.
_NO_VALUE = (
    "has no value",
    "Look for a division by zero, or the logarithm or root of a negative number.",
)
_BAD_STEP = ("must be above 0", "For a row without this rule, leave the cell blank.")


def data_names(model: Formulation, p: Values, columns: Names) -> dict[str, Array]:
    """Return the array behind each name that no policy changes: a parameter or a column."""
    given = [q for q in model.parameters if q.name not in model.decided]
    return {**columns, **{alias: p[q.symbol] for q in given for alias in q.aliases}}


def fill_blank_cells(data: Names) -> Names:
    """Return the columns with 1 in each blank cell, so that a usage can be computed.

    The number does not matter. A row with a blank that a sum needs has been refused, so any other
    blank is multiplied by 0.
    """
    return {name: np.nan_to_num(column, nan=1) for name, column in data.items()}


def _item_count(names: Names) -> int:
    return len(next(iter(names.values())))


def evaluate_on_arrays(parsed: ParsedText, node: ast.expr, names: Names) -> Array:
    """Return a new array with an expression's value for each item, even if it is a constant."""
    with np.errstate(all="ignore"):
        return parsed.evaluate(node, names, np) + np.zeros(_item_count(names))


def names_a_blank(parsed: ParsedText, nodes: Sequence[ast.expr], names: Names) -> Mask:
    """Return the items for which any of these expressions names a blank cell."""
    blank = np.zeros(_item_count(names), dtype=bool)
    for name in parsed.names(*nodes) & names.keys():
        blank |= np.isnan(names[name])
    return blank


def without_blanks(text: str, blank: Collection[str]) -> str | None:
    """Rewrite a constraint for an item in which the names in `blank` have no value.

    With `a` blank, `a <= q <= b` becomes `q <= b`, and `q in (a, b)` becomes `q in (b)`. Returns
    None if nothing is left to require, as for `q >= a or q >= b`.
    """
    parsed = parse_constraint(text)

    def is_filled(*nodes: ast.expr) -> bool:
        return parsed.names(*nodes).isdisjoint(blank)

    def rewrite_all(conditions: Iterable[Condition]) -> str:
        return " and ".join(filter(None, map(rewrite, conditions)))

    def rewrite(condition: Condition) -> str:
        source = parsed.source_of
        match condition:
            case Alternatives():
                options = list(map(rewrite_all, condition.options))
                return f"({' or '.join(options)})" if all(options) else ""
            case DiscreteRule(figure=figure, values=values) if values and is_filled(figure):
                listed = ", ".join(map(source, filter(is_filled, values)))
                return f"{source(figure)} in ({listed})" if listed else ""
            case DiscreteRule() if is_filled(*condition.operands):
                return source(condition.node)
            case Relation() if is_filled(*condition.operands):
                return f"{source(condition.left)} {condition.sign} {source(condition.right)}"
        return ""

    return text if is_filled(parsed.tree) else rewrite_all(parsed.conditions) or None


def faults_in(text: str, data: Names) -> Iterator[tuple[str, Mask]]:
    """Yield a message for each number in a constraint that makes no sense, with the rows concerned.

    If the number names no parameter or column, the text itself is at fault, and this raises
    InputError.
    """
    parsed = parse_constraint(text)
    pending = list(parsed.conditions)
    for condition in pending:
        if isinstance(condition, Alternatives):
            pending += [each for option in condition.options for each in option]
        else:
            yield from _faults_of_operands(parsed, condition, data)


def _faults_of_operands(
    parsed: ParsedText, condition: Relation | DiscreteRule, data: Names
) -> Iterator[tuple[str, Mask]]:
    rule = condition if isinstance(condition, DiscreteRule) else None
    for operand in condition.operands:
        faults = {_NO_VALUE: lacks_value(parsed, operand, data)}
        if rule and operand is rule.step and parsed.names(operand) <= data.keys():
            faults[_BAD_STEP] = evaluate_on_arrays(parsed, operand, data) <= 0
        is_amount = rule and operand is not rule.figure
        subject = repr(parsed.source_of(operand)) if is_amount else "one side"
        is_blank = names_a_blank(parsed, [operand] if is_amount else condition.operands, data)
        for (problem, remedy), is_bad in faults.items():
            if (is_bad := is_bad & ~is_blank).any():
                if parsed.names(operand).isdisjoint(data):
                    raise parsed.error(operand, f"Here {subject} {problem}.")
                yield f"In the constraint {parsed.text!r}, {subject} {problem}. {remedy}", is_bad


def lacks_value(parsed: ParsedText, node: ast.expr, data: Names) -> Mask:
    """Return the rows in which an expression has no finite value, whatever the policy."""
    if parsed.names(node) <= data.keys():
        return ~np.isfinite(evaluate_on_arrays(parsed, node, data))
    parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    lacks = np.zeros(_item_count(data), dtype=bool)
    for part in (part for part in parts if isinstance(part, ast.expr)):
        lacks |= lacks_value(parsed, part, data)
    match node:
        case ast.BinOp(op=ast.Div(), right=divisor) if parsed.names(divisor) <= data.keys():
            lacks |= evaluate_on_arrays(parsed, divisor, data) == 0
    return lacks
