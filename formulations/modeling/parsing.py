"""Reading a constraint or formula written as text. It is held to an allow-list, and never run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from formulations.errors import InputError, shorten, suggest
from formulations.modeling import units

MAX_LENGTH = 2000
MAX_DEPTH = 100
FUNCTIONS = ("log", "exp", "sqrt")
SUM = "sum"  # over the rows of a table

_WITH_UNIT = re.compile(
    r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) *(?:%|(day|week|month|year)s?\b)"
)
_DAYS = units.DAYS_PER_YEAR
_IN_YEARS = {"day": (1, _DAYS), "week": (7, _DAYS), "month": (1, 12), "year": (1, 1)}
ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.LtE: operator.le,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.Lt: operator.lt,
    ast.Gt: operator.gt,
}
_ALLOWED = (
    "Use numbers, names, + - * / **, log, exp, sqrt, comparisons, `and`, `or`, `in`, "
    "whole(x) and multiple(x, step)."
)


@dataclass(frozen=True)
class Parsed:
    text: str
    tree: ast.expr
    kind: str = "Constraint"

    def word(self, node: ast.expr) -> str:
        """The user's own spelling of a node."""
        return self.text[node.col_offset : node.end_col_offset]

    def error(self, node: ast.expr, problem: str) -> InputError:
        return _error(self.kind, self.text, node.col_offset, problem)

    def names(self, node: ast.expr | None = None) -> set[str]:
        """The names in a node, or in the whole text."""
        nodes = list(ast.walk(node or self.tree))
        called = {id(n.func) for n in nodes if isinstance(n, ast.Call)}
        words = {self.word(n) for n in nodes if isinstance(n, ast.Name) and id(n) not in called}
        return {word for word in words if number_with_unit(word) is None}

    def value(self, node: ast.expr, names: Mapping[str, Any], functions: object) -> Any:
        """A node in the arithmetic of `names`. `functions`, such as NumPy, has log and exp."""
        try:
            result = self._evaluate(node, names, functions)
        except InputError:
            raise
        except (ArithmeticError, ValueError):
            result = math.nan
        if type(result) is complex or (type(result) is float and not math.isfinite(result)):
            raise self.error(node, f"{self.word(node)[:60]!r} has no finite value. Change it.")
        return result

    def _evaluate(self, node: ast.expr, names: Mapping[str, Any], functions: object) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value)  # an integer power could run for hours, where a float overflows
            case ast.UnaryOp():
                return ARITHMETIC[type(node.op)](self.value(node.operand, names, functions))
            case ast.BinOp():
                left, right = (self.value(s, names, functions) for s in (node.left, node.right))
                return ARITHMETIC[type(node.op)](left, right)
            case ast.Call(func=ast.Name(id=function)):
                if function == SUM:
                    raise self.error(node, "sum() is a limit that the rows of a table share. "
                                     "Leave it out here.")  # fmt: skip
                return getattr(functions, function)(self.value(node.args[0], names, functions))
        word = self.word(node)
        if word in names:
            return names[word]
        if (number := number_with_unit(word)) is not None:
            return number
        remedy = suggest(word, names) or " `jels describe MODEL` lists the names."
        raise self.error(node, f"Unknown name {word!r}.{remedy}")


@lru_cache(maxsize=256)
def parse(constraint: str) -> Parsed:
    parsed = _read(constraint, "Constraint")
    _check_condition(parsed, parsed.tree, depth=1)
    return parsed


@lru_cache(maxsize=256)
def parse_formula(formula: str) -> Parsed:
    parsed = _read(formula, "Formula")
    _check_number(parsed, parsed.tree, depth=1)
    return parsed


def _read(constraint: str, kind: str) -> Parsed:
    if len(constraint) > MAX_LENGTH:
        problem = f"It is longer than {MAX_LENGTH} characters. Write it in Pyomo instead."
        raise _error(kind, constraint[: MAX_LENGTH + 40], MAX_LENGTH, problem)
    text = " ".join(constraint.replace("≤", "<=").replace("≥", ">=").replace("−", "-").split())
    if stray := re.search(r"[^ -~]|[#'\"\\]", text):
        raise _error(
            kind, text, stray.start(), f"The character {stray[0]!r} is not allowed. {_ALLOWED}"
        )
    # What Python cannot parse becomes a name of the same length, so that positions stay true.
    source = re.sub(r"\blambda\b", "lambd_", _WITH_UNIT.sub(lambda m: "_" * len(m[0]), text))
    try:
        with warnings.catch_warnings(action="ignore"):
            return Parsed(text, ast.parse(source, mode="eval").body, kind)
    except SyntaxError as error:
        position = (error.offset or len(text) + 1) - 1
        if "nested" in error.msg:
            raise _too_deep(kind, text, position) from None
        hint = "For equality, write ==." if re.search(r"(?<![<>=!])=(?!=)", text) else _ALLOWED
        raise _error(kind, text, position, f"It cannot be read from here. {hint}") from None
    except (RecursionError, MemoryError):
        raise _too_deep(kind, text, 0) from None


def number_with_unit(word: str) -> float | None:
    """The value of `30 days` or `2%`, or None for any other word."""
    if not (match := _WITH_UNIT.fullmatch(word)):
        return None
    number = float(match[1])
    if match[2] is None:
        return float(Decimal(repr(number)).scaleb(-2))  # so that 7% is the same float as 0.07
    times, per = _IN_YEARS[match[2]]
    return number * times / per


@dataclass(frozen=True)
class OrderRule:
    """`figure in values`, or else `multiple(figure, step)`, or else `whole(figure)`."""

    figure: ast.expr
    values: tuple[ast.expr, ...] = ()
    step: ast.expr | None = None


def order_rule(parsed: Parsed, node: ast.expr) -> OrderRule | None:
    match node:
        case ast.Call(func=ast.Name(id="whole"), args=[figure], keywords=[]):
            return OrderRule(figure)
        case ast.Call(func=ast.Name(id="multiple"), args=[figure, step], keywords=[]):
            return OrderRule(figure, step=step)
        case ast.Call(func=ast.Name(id="whole" | "multiple")):
            raise parsed.error(node, "Write whole(shipment_size), or multiple(shipment_size, 48).")
        case ast.Compare(ops=[ast.In()], comparators=[listed]):
            values = getattr(listed, "elts", [listed])
            if not values:
                raise parsed.error(listed, "The list is empty. Write it like (100, 250, 400).")
            return OrderRule(node.left, tuple(values))
    return None


def _check_condition(parsed: Parsed, node: ast.expr, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise _too_deep(parsed.kind, parsed.text, node.col_offset)
    if isinstance(node, ast.BoolOp):
        for part in node.values:
            _check_condition(parsed, part, depth + 1)
    elif rule := order_rule(parsed, node):
        for part in (rule.figure, *rule.values, *filter(None, [rule.step])):
            _check_number(parsed, part, depth + 1)
    elif isinstance(node, ast.Compare):
        if not all(type(comparison) in COMPARISONS for comparison in node.ops):
            remedy = "To rule out a value, write it like `n <= 2 or n >= 4`."
            raise parsed.error(node, f"Compare with <=, >=, ==, < or >. {remedy}")
        for side in (node.left, *node.comparators):
            _check_number(parsed, side, depth + 1)
    elif isinstance(node, ast.Tuple):
        raise parsed.error(node, "It has a comma. Write numbers like 1200.5; join with `and`.")
    else:
        _check_number(parsed, node, depth)
        raise parsed.error(node, "It compares nothing. Write it like `shipment_size <= 150`.")


def _check_number(parsed: Parsed, node: ast.expr, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise _too_deep(parsed.kind, parsed.text, node.col_offset)
    parts: list[ast.expr]
    match node:
        case ast.Name():
            parts = []
        case ast.Constant(value=value) if type(value) in (int, float):
            parts = []
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            parts = [node.operand]
        case ast.BinOp() if type(node.op) in ARITHMETIC:
            parts = [node.left, node.right]
        case ast.BinOp(op=ast.BitXor()):
            raise parsed.error(node, "For a power, write ** in place of ^.")
        case ast.Call(func=ast.Name(id=name), args=[_], keywords=[]) if name in (*FUNCTIONS, SUM):
            parts = node.args
        case _:
            raise parsed.error(node, f"{shorten(parsed.word(node))} is not allowed. {_ALLOWED}")
    for part in parts:
        _check_number(parsed, part, depth + 1)


def _too_deep(kind: str, text: str, position: int) -> InputError:
    problem = f"It is nested more than {MAX_DEPTH} deep. Write it in Pyomo."
    return _error(kind, text, position, problem)


def _error(kind: str, text: str, position: int, problem: str) -> InputError:
    start = max(0, position - 60)
    shown = "".join(c if c.isprintable() else "?" for c in text[start : position + 40])
    caret = " " * (position - start) + "^"
    return InputError(f"{kind}, at character {position + 1}: {problem}\n  {shown}\n  {caret}")
