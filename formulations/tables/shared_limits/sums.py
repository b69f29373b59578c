"""Reading constraints with `sum(...)`: what each row uses, and how much there is for all."""

import ast
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.conditions import SIGNS, Names, is_blank, parts, value
from formulations.closed_form.interface import OPEN_MARGIN
from formulations.errors import InputError
from formulations.modeling.parsing import ARITHMETIC, SUM, Parsed, parse, parse_formula
from formulations.modeling.types import Mask
from formulations.tables.rows import Rows

MOST_LIMITS = 10
_Terms = dict[ast.expr | None, float]  # the factor of each sum's argument, and a constant
_BY_GROUP = (
    "For a limit on one warehouse or supplier, add a column that is 1 in its rows and 0 in the "
    "others, and multiply by it: `sum(in_north * volume * shipment_size) <= 800`. "
    "Give each group its own column and constraint."
)


@dataclass(frozen=True)
class SharedLimit:
    text: str
    use: Parsed  # the formula for one row
    offset: float  # counts as used, whatever the policies
    limit: float
    sign: str  # between the use and the limit

    @property
    def sides(self) -> tuple[float, float]:
        """The range for the sum of the rows' uses."""
        room = self.limit - self.offset
        margin = OPEN_MARGIN * (abs(room) or 1) * ("=" not in self.sign)
        return (
            -math.inf if "<" in self.sign else room + margin,
            math.inf if ">" in self.sign else room - margin,
        )


def has_sum(text: str) -> bool:
    return any(_sums(parse(text).tree))


def refuse_grouped_sums(texts: Iterable[str]) -> None:
    """Where a sum cannot be read and seems to select or group rows, show the way that works."""
    selects = r"\b(if|for|by|per|where|when|each|in)\b|sumif|\([^()]*[=,]|[\['\"]"
    for text in texts:
        try:
            parse(text)
        except InputError as error:
            if re.search(r"\bsum", text, re.I) and re.search(selects, text, re.I):
                raise InputError(*error.problems, _BY_GROUP) from None
            raise


def refuse_text_columns(texts: Iterable[str], rows: Rows) -> None:
    """Raises if a sum names a column without any number, such as that of the suppliers."""
    for name in sorted({name for text in texts for name in parse(text).names()}):
        if name in rows.constants and np.isnan(rows.constants[name]).all() and not rows.valid.any():
            header = str(rows.frame.columns[rows.named[name]])
            raise InputError(f"A sum needs numbers, and column {header!r} has none. {_BY_GROUP}")


def require_names(parsed: Parsed, known: set[str], similar: Iterable[str]) -> None:
    """Raises for the first unknown name, with one of `known` or `similar` that may be meant."""
    unknown = parsed.names() - known
    for node in ast.walk(parsed.tree):
        if isinstance(node, ast.Name) and (word := parsed.word(node)) in unknown:
            parsed.value(node, dict.fromkeys({*known, *similar} - {word}), math)


def read_limits(texts: list[str], rows: Rows, given: Names) -> list[SharedLimit]:
    """Read the limits, and refuse each row with a blank cell that a sum needs.

    `given` are the names that no policy changes.
    """
    limits = []
    for parsed in map(parse, dict.fromkeys(texts)):
        for part in (conditions := parts(parsed.tree)):
            if not (isinstance(part, ast.Compare) and type(part.ops[0]) in SIGNS):
                problem = "Compare a sum with <=, >= or ==, and without `or`."
                raise parsed.error(part, f"{problem} {_BY_GROUP}")
            sides = [part.left, part.comparators[0]]
            sign = SIGNS[type(part.ops[0])]
            text = f" {sign} ".join(map(parsed.word, sides)) if conditions[1:] else parsed.text
            limits.append(_limit(parsed, text, sides, sign, rows, given))
        for name in sorted(parsed.names() & rows.constants.keys()):
            header = str(rows.frame.columns[rows.named[name]])
            needed = np.isnan(given[name]) & _depends_on(name, parsed, parsed.tree, given)
            problem = "The cell is blank, and a shared limit needs it. For no use, write 0."
            rows.refuse(np.flatnonzero(needed & rows.valid), [header], problem)
    return limits


def without_blank_cells(given: Names) -> Names:
    """The names with 1 in each blank cell, for rows in which it is only multiplied by 0."""
    return {name: np.nan_to_num(column, nan=1) for name, column in given.items()}


def _depends_on(name: str, parsed: Parsed, node: ast.expr, given: Names) -> Mask:
    """The rows in which `name` occurs in the node, other than in a product with a factor of 0."""

    def is_zero(factor: ast.expr) -> Mask:
        match factor:
            case ast.BinOp(op=ast.Mult(), left=left, right=right):
                return is_zero(left) | is_zero(right)
            case ast.BinOp(op=ast.Div(), left=inner) | ast.UnaryOp(operand=inner):
                return is_zero(inner)
        is_data = parsed.names(factor) <= given.keys() and not any(_sums(factor))
        return value(parsed, factor, given) == 0 if is_data else never

    never = np.zeros(len(given[name]), dtype=bool)
    if isinstance(node, ast.Name) or name not in parsed.names(node):
        return never | (name in parsed.names(node))
    inner = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    needed = np.logical_or.reduce([_depends_on(name, parsed, child, given) for child in inner])
    return needed & ~is_zero(node) if isinstance(node, ast.BinOp) else needed


def _limit(
    parsed: Parsed, text: str, sides: list[ast.expr], sign: str, rows: Rows, given: Names
) -> SharedLimit:
    constants, moving = [0.0, 0.0], [dict[ast.expr, float](), {}]
    for side, node in enumerate(sides):
        for term, factor in _terms(parsed, node).items():
            if term is None:
                constants[side] += factor
            elif parsed.names(term) <= given.keys():
                amounts = value(parsed, term, without_blank_cells(given))
                for name in parsed.names(term):
                    amounts[np.isnan(given[name]) & _depends_on(name, parsed, term, given)] = np.nan
                lacking = ~np.isfinite(amounts) & ~is_blank(parsed, term, given) & rows.valid
                for row in np.flatnonzero(lacking).tolist():
                    rows.refuse(row, [], f"{parsed.word(term)!r} has no finite value.")
                constants[side] += factor * float(amounts[np.isfinite(amounts)].sum())
            else:
                moving[side][term] = factor
    if not any(moving):
        remedy = "Write it like `sum(volume * shipment_size) <= 5000`."
        raise parsed.error(sides[0], f"No sum here names a figure of the policy. {remedy}")
    if not moving[0]:
        constants, moving, sign = constants[::-1], moving[::-1], sign.translate({60: 62, 62: 60})
    if not all(map(math.isfinite, [*constants, *moving[0].values(), *moving[1].values()])):
        raise parsed.error(sides[0], "A number here is not finite. Change it.")
    terms = moving[0] | {term: -factor for term, factor in moving[1].items()}
    use = " + ".join(f"{factor!r} * ({parsed.word(term)})" for term, factor in terms.items())
    return SharedLimit(text, parse_formula(use), constants[0], constants[1], sign)


def _sums(node: ast.expr) -> Iterator[ast.Call]:
    calls = (call for call in ast.walk(node) if isinstance(call, ast.Call))
    return (call for call in calls if getattr(call.func, "id", "") == SUM)


def _terms(parsed: Parsed, node: ast.expr) -> _Terms:
    """One side, as a constant and multiples of sums."""
    if not any(_sums(node)):
        if names := sorted(parsed.names(node)):
            remedy = "Put it inside sum(...), or give a rule for each row as its own constraint."
            raise parsed.error(node, f"{names[0]} stands outside every sum. {remedy} {_BY_GROUP}")
        return {None: parsed.value(node, {}, math)}
    match node:
        case ast.Call(func=ast.Name(id="sum"), args=[term]) if not any(_sums(term)):
            return {term: 1.0}
        case ast.UnaryOp(op=sign, operand=operand):
            return {t: ARITHMETIC[type(sign)](f) for t, f in _terms(parsed, operand).items()}
        case ast.BinOp(op=op):
            left, right = _terms(parsed, node.left), _terms(parsed, node.right)
            apply = ARITHMETIC[type(op)]
            if isinstance(op, ast.Add | ast.Sub):
                return {t: apply(left.get(t, 0), right.get(t, 0)) for t in left | right}
            if isinstance(op, ast.Mult) and left.keys() == {None}:
                left, right = right, left
            if isinstance(op, ast.Mult | ast.Div) and right.keys() == {None} and right[None]:
                return {t: apply(factor, right[None]) for t, factor in left.items()}
    remedy = "For a ratio, multiply out: `sum(a) <= 0.4 * sum(b)`."
    raise parsed.error(
        node, f"Sums can only be added, or scaled by a number other than 0. {remedy}"
    )


def power_of(parsed: Parsed, figure: str) -> int | None:
    """1 if a formula is a + b * figure, -1 if it is a + b / figure, and else None."""

    def powers(node: ast.expr) -> set[float]:
        if figure not in parsed.names(node):
            return {0}
        match node:
            case ast.Name():
                return {1}
            case ast.UnaryOp(operand=operand):
                return powers(operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return powers(node.left) | powers(node.right)
            case ast.BinOp(op=ast.Mult()):
                return {a + b for a in powers(node.left) for b in powers(node.right)}
            case ast.BinOp(op=ast.Div()) if len(below := powers(node.right)) == 1:
                return {a - b for a in powers(node.left) for b in below}
        return {math.inf}

    return next((power for power in (1, -1) if powers(parsed.tree) <= {0, power}), None)
