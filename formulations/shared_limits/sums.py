"""Reading the constraints that contain `sum(...)`, and bringing each into one standard form:

    sum over the rows of `usage`  +  `offset`   (<=, <, ==, > or >=)   `value`

Each side of a constraint may be a linear combination of sums and numbers. A sum over the table's
data alone is a number. The sums that depend on the policies are moved to one side, and joined.

In this module, `data` holds a column for each name that no policy changes.
"""

import ast
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.interface import OPEN_MARGIN
from formulations.errors import InputError
from formulations.modeling.parsing import (
    SUM,
    Condition,
    LinearForm,
    ParsedText,
    Relation,
    linear_form,
    parse_constraint,
    parse_formula,
)
from formulations.modeling.types import Index, Mask
from formulations.tables.columns.headers import as_identifier
from formulations.tables.groups import Group, spread_within_groups
from formulations.tables.request import TableRequest
from formulations.tables.rows import Rows
from formulations.tables.solving.conditions import (
    Names,
    data_names,
    evaluate_on_arrays,
    fill_blank_cells,
    lacks_value,
    names_a_blank,
)

_MAX_LIMITS = 10
# What users write to select or group the rows of a sum: a keyword, a condition, an index or a text.
_SELECTS_ROWS = re.compile(
    r"\b(if|for|by|per|where|when|each|in)\b|sumif|\([^()]*[=,]|[\['\"]", re.I
)
_HOW_TO_GROUP = (
    "For a limit on each warehouse or supplier, pass --group with its column. For only one, add a "
    "column that is 1 in its rows and 0 in the others, and multiply by it: "
    "`sum(in_north * volume * shipment_size) <= 800`."
)


@dataclass(frozen=True)
class SharedLimit:
    """One shared limit, in the standard form."""

    text: str  # as the user wrote it
    usage: ParsedText  # the formula for one row
    offset: float  # counts as used, whatever the policies
    relation: str
    value: float

    @property
    def usage_range(self) -> tuple[float, float]:
        """The least and the most that the rows may use together. A strict limit gets a margin."""
        available = self.value - self.offset
        is_strict = self.relation in ("<", ">")
        margin = OPEN_MARGIN * (abs(available) or 1) if is_strict else 0.0
        return (
            -math.inf if "<" in self.relation else available + margin,
            math.inf if ">" in self.relation else available - margin,
        )


def texts_with_sums(texts: Iterable[str]) -> list[str]:
    """Return the constraints that contain `sum(...)`, which makes them shared limits.

    Raises InputError for the first that cannot be parsed. If it looks like a sum over only some
    rows, such as `sum(q) <= 500 per zone`, the error also shows how to write that.
    """

    def has_sum(text: str) -> bool:
        try:
            return parse_constraint(text).has_sum()
        except InputError as error:
            if re.search(r"\bsum", text, re.I) and _SELECTS_ROWS.search(text):
                raise InputError(*error.problems, _HOW_TO_GROUP) from None
            raise

    return list(filter(has_sum, texts))


def read_limits(
    texts: list[str], rows: Rows, request: TableRequest, groups: Sequence[Group]
) -> list[list[SharedLimit]]:
    """Return, for each group, the shared limits in these constraints.

    A text such as `1 <= sum(q) <= 9` holds two limits. Each row with a blank cell that a sum needs
    is refused. If no row is valid to begin with, there are no limits. `request` holds the other
    constraints, whose names are checked here too. Raises InputError for a fault in a text.
    """
    model = rows.model
    data = data_names(model, rows.values(), rows.constants)
    if not rows.valid.any():
        _refuse_text_columns(texts, rows)
        return [[] for _ in groups]
    figures = {alias for figure in model.policy for alias in figure.aliases}
    for parsed in map(parse_constraint, [*texts, *request.constraints]):
        if not parsed.names() <= {*data, *figures}:
            from formulations.tables.columns.model_names import model_names  # loads Pyomo

            _refuse_unknown_names(parsed, {*data, *model_names(rows, request.extensions)}, rows)

    by_group: list[list[SharedLimit]] = [[] for _ in groups]
    for parsed in map(parse_constraint, dict.fromkeys(texts)):
        for name in sorted(_names_outside_sums(parsed, parsed.tree) & data.keys()):
            spread_within_groups(rows, groups, name, data[name])
        for own, (_, members) in zip(by_group, groups, strict=True):
            own += [_read_limit(parsed, c, rows, data, members) for c in parsed.conditions]
        _refuse_blank_cells(parsed, rows, data)
    limits = next(iter(by_group), [])
    if any(
        a.usage.text != b.usage.text for own in by_group for a, b in zip(own, limits, strict=True)
    ):
        raise InputError("A sum is multiplied by a column. Put the column inside the sum.")
    if len(limits) > _MAX_LIMITS:
        raise InputError(
            f"There are {len(limits)} shared limits, and the most is {_MAX_LIMITS}. "
            "Split the table into parts that share none."
        )
    for limit in limits:
        lacks = lacks_value(limit.usage, limit.usage.tree, fill_blank_cells(data))
        problem = f"Its part of {limit.text!r} has no finite value. Check those cells."
        rows.refuse(lacks & rows.valid, [], problem)
    return by_group


def _names_outside_sums(parsed: ParsedText, node: ast.expr) -> set[str]:
    if not parsed.has_sum(node):
        return parsed.names(node)
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == SUM:
        return set()
    children = (child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr))
    return set().union(*(_names_outside_sums(parsed, child) for child in children)) & parsed.names()


def _refuse_text_columns(texts: Iterable[str], rows: Rows) -> None:
    """Raise InputError if a sum names a column without any number, such as the suppliers' names."""
    for name in sorted({name for text in texts for name in parse_constraint(text).names()}):
        if name in rows.constants and np.isnan(rows.constants[name]).all():
            header = str(rows.frame.columns[rows.constraint_columns[name]])
            problem = f"A sum needs numbers, and column {header!r} has none."
            raise InputError(f"{problem} {_HOW_TO_GROUP}")


def _refuse_unknown_names(parsed: ParsedText, known: set[str], rows: Rows) -> None:
    """Raise InputError for the first name that is not `known`, and suggest a name or a header."""
    unknown = parsed.names() - known
    suggestions = {*known, *map(as_identifier, rows.matching.headers.values())}
    for node in ast.walk(parsed.tree):
        if isinstance(node, ast.Name) and (name := parsed.source_of(node)) in unknown:
            # Evaluating the name raises the parser's own error, with its suggestion.
            parsed.evaluate(node, dict.fromkeys(suggestions - {name}), math)


def _refuse_blank_cells(parsed: ParsedText, rows: Rows, data: Names) -> None:
    """Refuse each row with a blank cell that this constraint needs."""
    for name in sorted(parsed.names() & rows.constants.keys()):
        header = str(rows.frame.columns[rows.constraint_columns[name]])
        is_missing = np.isnan(data[name]) & _needs(name, parsed, parsed.tree, data)
        problem = "The cell is blank, and a shared limit needs it. If the item uses none, write 0."
        rows.refuse(is_missing & rows.valid, [header], problem)


def _needs(name: str, parsed: ParsedText, node: ast.expr, data: Names) -> Mask:
    """Return the rows in which the value of the expression `node` depends on the column `name`.

    For example, `cold * volume * q` needs `volume` only in the rows where `cold` is not 0.
    """
    no_rows = np.zeros(len(data[name]), dtype=bool)

    def is_zero(factor: ast.expr) -> Mask:
        match factor:
            case ast.BinOp(op=ast.Mult(), left=left, right=right):
                return is_zero(left) | is_zero(right)
            case ast.BinOp(op=ast.Div(), left=inner) | ast.UnaryOp(operand=inner):
                return is_zero(inner)
        is_data = parsed.names(factor) <= data.keys() and not parsed.has_sum(factor)
        return evaluate_on_arrays(parsed, factor, data) == 0 if is_data else no_rows

    if name not in parsed.names(node):
        return no_rows
    if isinstance(node, ast.Name):
        return ~no_rows
    children = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    needed = np.logical_or.reduce([_needs(name, parsed, child, data) for child in children])
    return needed & ~is_zero(node) if isinstance(node, ast.BinOp) else needed


def _read_limit(
    parsed: ParsedText, condition: Condition, rows: Rows, data: Names, members: Index
) -> SharedLimit:
    """Bring one comparison of the constraint `parsed` into the standard form, for one group."""
    if not isinstance(condition, Relation):
        problem = "Compare a sum with <=, >= or ==, and without `or`."
        raise parsed.error(condition.node, f"{problem} {_HOW_TO_GROUP}")
    left, relation, right = condition.left, condition.sign, condition.right
    text = parsed.text
    if len(parsed.conditions) > 1:
        text = f"{parsed.source_of(left)} {relation} {parsed.source_of(right)}"

    offset, left_sums = _read_side(parsed, left, rows, data, members)
    limit, right_sums = _read_side(parsed, right, rows, data, members)
    if not left_sums and not right_sums:
        remedy = "Write it like `sum(volume * shipment_size) <= 5000`."
        remedy = remedy if parsed.has_sum(left) or parsed.has_sum(right) else _HOW_TO_GROUP
        raise parsed.error(left, f"No sum here names a figure of the policy. {remedy}")
    if not left_sums:  # as in `300 >= sum(q)`
        offset, limit = limit, offset
        left_sums, right_sums = right_sums, left_sums
        relation = relation.translate(str.maketrans("<>", "><"))
    factors = left_sums | {term: -factor for term, factor in right_sums.items()}
    if not all(map(math.isfinite, [offset, limit, *factors.values()])):
        raise parsed.error(left, "A number here is not finite. Change it.")
    usage = " + ".join(
        f"{factor!r} * ({parsed.source_of(term)})" for term, factor in factors.items()
    )
    return SharedLimit(text, parse_formula(usage), offset, relation, limit)


def _read_side(
    parsed: ParsedText, side: ast.expr, rows: Rows, data: Names, members: Index
) -> tuple[float, dict[ast.expr, float]]:
    """Return one side's constant part, and the factor of each summand that names a figure."""
    constant, factors = 0.0, {}
    own = {name: data[name][members] for name in parsed.names() & data.keys()}
    # A group that lacks one of these values has been refused, so any number will do for it.
    shared = {name: float(np.nan_to_num(column[0], nan=1)) for name, column in own.items()}
    for summand, factor in _linear_combination(parsed, side, shared).items():
        if summand is None:
            constant += factor
        elif parsed.names(summand) <= data.keys():
            constant += factor * _sum_of_data(parsed, summand, rows, own, members)
        else:
            factors[summand] = factor
    return constant, factors


def _sum_of_data(
    parsed: ParsedText, summand: ast.expr, rows: Rows, data: Names, members: Index
) -> float:
    """Add up a formula of the data over a group's rows, as far as it has a finite value.

    `data` has the columns of those `members` only.
    A valid row without one is refused, unless a blank cell is the cause, which has its own message.
    """
    data = {**data, SUM: np.zeros(len(members))}  # which gives a constant its length
    amounts = evaluate_on_arrays(parsed, summand, fill_blank_cells(data))
    for name in parsed.names(summand):
        amounts[np.isnan(data[name]) & _needs(name, parsed, summand, data)] = np.nan
    faulty = ~np.isfinite(amounts) & ~names_a_blank(parsed, [summand], data) & rows.valid[members]
    problem = f"{parsed.source_of(summand)!r} has no finite value. Check those cells."
    rows.refuse(members[faulty], [], problem)
    return float(amounts[np.isfinite(amounts)].sum())


def _linear_combination(parsed: ParsedText, side: ast.expr, shared: dict[str, float]) -> LinearForm:
    """Return the factor of each sum in an expression, by its summand, and the constant under None.

    For example, `sum(q) / 2 + 50` gives {q: 0.5, None: 50}. Raises InputError if it is not linear.
    A name outside the sums must be in `shared`.
    """

    def summand_of(node: ast.expr) -> ast.expr | None:
        match node:
            case ast.Call(func=ast.Name(id="sum"), args=[summand]) if not parsed.has_sum(summand):
                return summand
        return None

    def constant(node: ast.expr) -> float:
        if names := sorted(parsed.names(node) - shared.keys()):
            problem = f"{names[0]} stands outside every sum."
            remedy = "Put it inside sum(...), or give a rule for each row as its own constraint."
            raise parsed.error(node, f"{problem} {remedy} {_HOW_TO_GROUP}")
        return parsed.evaluate(node, shared, math)

    with suppress(ZeroDivisionError):
        form = linear_form(side, summand_of, constant)
        if form and all(factor for summand, factor in form.items() if summand is not None):
            return form
    problem = "Sums can only be added, or scaled by a number other than 0."
    raise parsed.error(side, f"{problem} For a ratio, multiply out: `sum(a) <= 0.4 * sum(b)`.")
