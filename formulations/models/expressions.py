"""Reading a constraint written as text. It is parsed against an allow-list, and never run."""

import ast
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache

from formulations.errors import InputError, shorten
from formulations.models import units
from formulations.models.quantities import read_quantity

MAX_LENGTH = 2000
MAX_DEPTH = 100
FUNCTIONS = ("log", "exp", "sqrt")

_WITH_UNIT = re.compile(
    r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)? *(?:%|(?:day|week|month|year)s?\b)"
)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_COMPARISONS = (ast.LtE, ast.GtE, ast.Eq, ast.Lt, ast.Gt)
_ALLOWED = "Use numbers, names, + - * / **, log, exp, sqrt, comparisons, `and` and `or`."


@dataclass(frozen=True)
class Parsed:
    text: str
    tree: ast.expr

    def word(self, node: ast.expr) -> str:
        """The user's own spelling of a node."""
        return self.text[node.col_offset : node.end_col_offset]

    def error(self, node: ast.expr, problem: str) -> InputError:
        return _error(self.text, node.col_offset, problem)


@lru_cache(maxsize=256)
def parse(constraint: str) -> Parsed:
    if len(constraint) > MAX_LENGTH:
        problem = f"It is longer than {MAX_LENGTH} characters. Write it in Pyomo instead."
        raise _error(constraint[: MAX_LENGTH + 40], MAX_LENGTH, problem)
    text = " ".join(constraint.replace("≤", "<=").replace("≥", ">=").replace("−", "-").split())
    if stray := re.search(r"[^ -~]|[#'\"\\]", text):
        raise _error(text, stray.start(), f"The character {stray[0]!r} is not allowed. {_ALLOWED}")
    # What Python cannot parse becomes a name of the same length, so that positions stay true.
    source = re.sub(r"\blambda\b", "lambd_", _WITH_UNIT.sub(lambda m: "_" * len(m[0]), text))
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = Parsed(text, ast.parse(source, mode="eval").body)
    except SyntaxError as error:
        position = (error.offset or len(text) + 1) - 1
        if "nested" in error.msg:
            raise _too_deep(text, position) from None
        hint = "For equality, write ==." if re.search(r"(?<![<>=!])=(?!=)", text) else _ALLOWED
        raise _error(text, position, f"It cannot be read from here. {hint}") from None
    except (RecursionError, MemoryError):
        raise _too_deep(text, 0) from None
    _check_condition(parsed, parsed.tree, depth=1)
    return parsed


def names_in(constraint: str) -> set[str]:
    parsed = parse(constraint)
    words = {parsed.word(node) for node in ast.walk(parsed.tree) if isinstance(node, ast.Name)}
    return {word for word in words if word not in FUNCTIONS and number_with_unit(word) is None}


def number_with_unit(word: str) -> float | None:
    """The value of `30 days` or `2%`, or None for any other word."""
    if not _WITH_UNIT.fullmatch(word):
        return None
    try:
        return read_quantity(word, units.FRACTION if word.endswith("%") else units.YEARS, ".")
    except ValueError:
        return None


def _check_condition(parsed: Parsed, node: ast.expr, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise _too_deep(parsed.text, node.col_offset)
    if isinstance(node, ast.BoolOp):
        for part in node.values:
            _check_condition(parsed, part, depth + 1)
    elif isinstance(node, ast.Compare):
        if not all(isinstance(operator, _COMPARISONS) for operator in node.ops):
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
        raise _too_deep(parsed.text, node.col_offset)
    parts: list[ast.expr]
    match node:
        case ast.Name():
            parts = []
        case ast.Constant(value=value) if type(value) in (int, float):
            parts = []
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            parts = [node.operand]
        case ast.BinOp() if isinstance(node.op, _ARITHMETIC):
            parts = [node.left, node.right]
        case ast.BinOp(op=ast.BitXor()):
            raise parsed.error(node, "For a power, write ** in place of ^.")
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            parts = [argument]
        case _:
            raise parsed.error(node, f"{shorten(parsed.word(node))} is not allowed. {_ALLOWED}")
    for part in parts:
        _check_number(parsed, part, depth + 1)


def _too_deep(text: str, position: int) -> InputError:
    return _error(text, position, f"It is nested more than {MAX_DEPTH} deep. Write it in Pyomo.")


def _error(text: str, position: int, problem: str) -> InputError:
    start = max(0, position - 60)
    shown = "".join(c if c.isprintable() else "?" for c in text[start : position + 40])
    caret = " " * (position - start) + "^"
    return InputError(f"Constraint, at character {position + 1}: {problem}\n  {shown}\n  {caret}")
