"""Parsing constraints and formulas that users write as text.

Python's own parser reads the text, and the tree is then checked against a short list of allowed
operations. The text is never executed. A constraint is reduced, once, to a list of conditions that
must all hold:

    100 <= q <= 400                   two `Relation`s
    whole(q), multiple(q, 48)         a `DiscreteRule`
    q in (100, 250)                   a `DiscreteRule`
    n <= 2 or n >= 4 and q <= 90      `Alternatives`, each of which is a list of conditions again

The operands of a condition are nodes of the tree. `ParsedText.evaluate` computes one in whichever
arithmetic its names have, so the same form serves numbers, NumPy arrays and Pyomo expressions.
"""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

from formulations.errors import InputError, shorten, suggest
from formulations.modeling import units

SUM = "sum"  # over the rows of a table
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}

_MAX_LENGTH = 2000
_MAX_DEPTH = 100
_FUNCTIONS = ("log", "exp", "sqrt", SUM)
_SIGNS = {ast.LtE: "<=", ast.GtE: ">=", ast.Eq: "==", ast.Lt: "<", ast.Gt: ">"}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_NUMBER_WITH_UNIT = re.compile(
    r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) *(?:%|(hour|day|week|month|year)s?\b)"
)
_DAYS = units.DAYS_PER_YEAR
# Each period as a fraction of a year: its numerator and denominator.
_YEARS = {
    "hour": (1, 24 * _DAYS),
    "day": (1, _DAYS),
    "week": (7, _DAYS),
    "month": (1, 12),
    "year": (1, 1),
}
_WHAT_IS_ALLOWED = (
    "Use numbers, names, + - * / **, log, exp, sqrt, comparisons, `and`, `or`, `in`, "
    "whole(x) and multiple(x, step)."
)
_TOO_DEEP = f"It is nested more than {_MAX_DEPTH} deep. Write it in Pyomo."


@dataclass(frozen=True)
class Relation:
    """The condition `left sign right`, where `sign` is a key of `COMPARISONS`."""

    node: ast.expr  # the comparison as written, which may be a chain of several relations
    left: ast.expr
    sign: str
    right: ast.expr

    @property
    def operands(self) -> tuple[ast.expr, ...]:
        return self.left, self.right

    @property
    def is_strict(self) -> bool:
        return self.sign in ("<", ">")


@dataclass(frozen=True)
class DiscreteRule:
    """The condition `figure in values`, `multiple(figure, step)`, or else `whole(figure)`."""

    node: ast.expr
    figure: ast.expr
    values: tuple[ast.expr, ...] = ()
    step: ast.expr | None = None

    @property
    def amounts(self) -> tuple[ast.expr, ...]:
        """The listed values or the step. `whole` has no amounts."""
        return (self.step,) if self.step else self.values

    @property
    def operands(self) -> tuple[ast.expr, ...]:
        return self.figure, *self.amounts


@dataclass(frozen=True)
class Alternatives:
    """The condition `a or b`: all conditions of at least one option must hold."""

    node: ast.expr
    options: tuple[tuple["Condition", ...], ...]


Condition = Relation | DiscreteRule | Alternatives
# A linear expression: the coefficient of each variable, and under None any constant term.
LinearForm = dict[Any, Any]


@dataclass(frozen=True)
class ParsedText:
    """A constraint or a formula that has passed the checks.

    Attributes:
        text: The user's text, with single spaces and with `≤`, `≥` and `−` in ASCII.
        tree: Its syntax tree, whose nodes have their positions in `text`. A number with a unit,
            such as `30 days`, is a `Name` node, and so is `lambda`. Read names with `source_of`.
        kind: "Constraint" or "Formula", as messages call it.
    """

    text: str
    tree: ast.expr
    kind: str = "Constraint"

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """The conditions of a constraint, all of which must hold: three in `a <= b <= c and d`."""
        return _read_conditions(self, self.tree, depth=1)

    def compared_pairs(self) -> Iterator[tuple[ast.expr, ast.expr]]:
        """Yield each pair of operands that is compared, such as `q` and 48 in `multiple(q, 48)`."""
        for node in ast.walk(self.tree):
            if rule := _read_discrete_rule(self, node):
                yield from ((rule.figure, amount) for amount in rule.amounts)
            elif isinstance(node, ast.Compare):
                yield from pairwise([node.left, *node.comparators])

    def source_of(self, node: ast.expr) -> str:
        """Return the part of the text that a node was parsed from."""
        return self.text[node.col_offset : node.end_col_offset]

    def error(self, node: ast.expr, problem: str) -> InputError:
        """Return an error that states the problem, and points at the node in the text."""
        return _error_at(self.kind, self.text, node.col_offset, problem)

    def names(self, *roots: ast.expr) -> set[str]:
        """Return the names in these nodes, or by default in the whole text.

        Functions and numbers with a unit are not names.
        """
        nodes = [node for root in roots or [self.tree] for node in ast.walk(root)]
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        words = {
            self.source_of(n) for n in nodes if isinstance(n, ast.Name) and id(n) not in called
        }
        return {word for word in words if number_with_unit(word) is None}

    def has_sum(self, node: ast.expr | None = None) -> bool:
        """Return whether a node, or by default the whole text, contains `sum(...)`."""
        calls = (call for call in ast.walk(node or self.tree) if isinstance(call, ast.Call))
        return any(getattr(call.func, "id", "") == SUM for call in calls)

    def evaluate(self, node: ast.expr, names: Mapping[str, Any], functions: object) -> Any:
        """Compute a node's value from `names`, which may be numbers, arrays or Pyomo components.

        `functions` is the module that provides log, exp and sqrt for such values. Raises an
        InputError for an unknown name, for `sum`, and where plain numbers give no finite result.
        """
        try:
            result = self._compute(node, names, functions)
        except InputError:
            raise
        except (ArithmeticError, ValueError):
            result = math.nan
        if type(result) is complex or (type(result) is float and not math.isfinite(result)):
            raise self.error(node, f"{self.source_of(node)[:60]!r} has no finite value. Change it.")
        return result

    def _compute(self, node: ast.expr, names: Mapping[str, Any], functions: object) -> Any:
        """Apply the operation at the top of a node. `evaluate` checks the result."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value)  # an integer power could run for hours, where a float overflows
            case ast.UnaryOp():
                return _ARITHMETIC[type(node.op)](self.evaluate(node.operand, names, functions))
            case ast.BinOp():
                left, right = (self.evaluate(s, names, functions) for s in (node.left, node.right))
                return _ARITHMETIC[type(node.op)](left, right)
            case ast.Call(func=ast.Name(id=function)):
                if function == SUM:
                    problem = "sum() works only in the constraints of a table. Leave it out here."
                    raise self.error(node, problem)
                return getattr(functions, function)(self.evaluate(node.args[0], names, functions))
        word = self.source_of(node)
        if word in names:
            return names[word]
        if (number := number_with_unit(word)) is not None:
            return number
        remedy = suggest(word, names) or " `jels describe MODEL` lists the names."
        raise self.error(node, f"Unknown name {word!r}.{remedy}")


def linear_form(
    node: ast.expr,
    variable_at: Callable[[ast.expr], Hashable | None],
    constant_at: Callable[[ast.expr], Any],
) -> LinearForm | None:
    """Write an expression as a linear function of some variables, or return None if it is not one.

    The test is by form: the variables may be added, negated, and multiplied or divided by
    constants. So `250 - 2 * (q + 50)` gives {None: 150, q: -2}, but `q * q / q` is not linear.

    Args:
        node: The expression.
        variable_at: Returns a key for a node that is a variable, and None for any other node.
        constant_at: Returns the value of a node that holds no variable, as a number or an array.
    """
    if (variable := variable_at(node)) is not None:
        return {variable: 1.0}
    if all(variable_at(n) is None for n in ast.walk(node) if isinstance(n, ast.expr)):
        return {None: constant_at(node)}
    if isinstance(node, ast.UnaryOp):
        operand = linear_form(node.operand, variable_at, constant_at)
        return operand and {key: _ARITHMETIC[type(node.op)](x) for key, x in operand.items()}
    if not isinstance(node, ast.BinOp) or isinstance(node.op, ast.Pow):
        return None
    left, right = (linear_form(side, variable_at, constant_at) for side in (node.left, node.right))
    return left and right and _combine(left, node.op, right)


def _combine(left: LinearForm, operation: ast.operator, right: LinearForm) -> LinearForm | None:
    """Add, subtract, multiply or divide two linear forms. Return None if that is not linear."""
    apply = _ARITHMETIC[type(operation)]
    if isinstance(operation, ast.Add | ast.Sub):
        return {key: apply(left.get(key, 0), right.get(key, 0)) for key in left | right}
    if isinstance(operation, ast.Mult) and left.keys() == {None}:
        left, right = right, left
    if right.keys() == {None}:
        return {key: apply(number, right[None]) for key, number in left.items()}
    return None


@lru_cache(maxsize=256)
def parse_constraint(constraint: str) -> ParsedText:
    """Parse a constraint such as `shipment_size <= 150`, or raise an InputError."""
    parsed = _parse(constraint, "Constraint")
    _ = parsed.conditions  # reading them checks the whole tree
    return parsed


@lru_cache(maxsize=256)
def parse_formula(formula: str) -> ParsedText:
    """Parse a formula such as `0.2 * purchase_price`, or raise an InputError."""
    parsed = _parse(formula, "Formula")
    _check_arithmetic(parsed, parsed.tree, depth=1)
    return parsed


def number_with_unit(word: str) -> float | None:
    """Return `30 days` in years or `2%` as a fraction, and None for any other kind of word."""
    if not (match := _NUMBER_WITH_UNIT.fullmatch(word)):
        return None
    number = float(match[1])
    if match[2] is None:
        return from_percent(number)
    numerator, denominator = _YEARS[match[2]]
    return number * numerator / denominator


def from_percent(percent: float) -> float:
    """Divide by 100 in decimal arithmetic, so that 7% is exactly the float that 0.07 is."""
    return float(Decimal(repr(percent)).scaleb(-2))


def _parse(written: str, kind: str) -> ParsedText:
    """Normalise a text, and parse it as a Python expression. The tree is not checked yet."""
    if len(written) > _MAX_LENGTH:
        problem = f"It is longer than {_MAX_LENGTH} characters. Write it in Pyomo instead."
        raise _error_at(kind, written[: _MAX_LENGTH + 40], _MAX_LENGTH, problem)
    text = " ".join(written.replace("≤", "<=").replace("≥", ">=").replace("−", "-").split())
    if stray := re.search(r"[^ -~]|[#'\"\\]", text):
        problem = f"The character {stray[0]!r} is not allowed. {_WHAT_IS_ALLOWED}"
        raise _error_at(kind, text, stray.start(), problem)
    # Python cannot parse `30 days` or `lambda`. Each becomes a name of the same length, so that the
    # nodes' positions still refer to `text`.
    source = _NUMBER_WITH_UNIT.sub(lambda match: "_" * len(match[0]), text)
    source = re.sub(r"\blambda\b", "lambd_", source)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ParsedText(text, ast.parse(source, mode="eval").body, kind)
    except SyntaxError as error:
        has_lone_equals = re.search(r"(?<![<>=!])=(?!=)", text)
        hint = "For equality, write ==." if has_lone_equals else _WHAT_IS_ALLOWED
        problem = _TOO_DEEP if "nested" in error.msg else f"It cannot be read from here. {hint}"
        raise _error_at(kind, text, (error.offset or len(text) + 1) - 1, problem) from None
    except (RecursionError, MemoryError):
        raise _error_at(kind, text, 0, _TOO_DEEP) from None


def _read_conditions(parsed: ParsedText, node: ast.expr, depth: int) -> tuple[Condition, ...]:
    """Check that a node is an allowed constraint, and return the conditions that it requires."""
    if depth > _MAX_DEPTH:
        raise parsed.error(node, _TOO_DEEP)
    if isinstance(node, ast.BoolOp):
        groups = tuple(_read_conditions(parsed, part, depth + 1) for part in node.values)
        if isinstance(node.op, ast.Or):
            return (Alternatives(node, groups),)
        return tuple(condition for group in groups for condition in group)
    if isinstance(node, ast.Tuple):
        raise parsed.error(node, "It has a comma. Write numbers like 1200.5; join with `and`.")
    rule = _read_discrete_rule(parsed, node)
    conditions = (rule,) if rule else _read_relations(parsed, node, depth)
    for condition in conditions:
        for operand in condition.operands:
            _check_arithmetic(parsed, operand, depth + 1)
    return conditions


def _read_discrete_rule(parsed: ParsedText, node: ast.AST) -> DiscreteRule | None:
    """Return the rule if the node is `whole(...)`, `multiple(...)` or `... in ...`."""
    match node:
        case ast.Call(func=ast.Name(id="whole"), args=[figure], keywords=[]):
            return DiscreteRule(node, figure)
        case ast.Call(func=ast.Name(id="multiple"), args=[figure, step], keywords=[]):
            return DiscreteRule(node, figure, step=step)
        case ast.Call(func=ast.Name(id="whole" | "multiple")):
            raise parsed.error(node, "Write whole(shipment_size), or multiple(shipment_size, 48).")
        case ast.Compare(ops=[ast.In()], comparators=[listed]):
            values = getattr(listed, "elts", [listed])  # `q in (100)` lists one value
            if not values:
                raise parsed.error(listed, "The list is empty. Write it like (100, 250, 400).")
            return DiscreteRule(node, node.left, tuple(values))
    return None


def _read_relations(parsed: ParsedText, node: ast.expr, depth: int) -> tuple[Relation, ...]:
    """Split a chain of comparisons into pairs. Raise an InputError for any other node."""
    if not isinstance(node, ast.Compare):
        _check_arithmetic(parsed, node, depth)  # a forbidden operation gets its own message
        raise parsed.error(node, "It compares nothing. Write it like `shipment_size <= 150`.")
    if not all(type(comparison) in _SIGNS for comparison in node.ops):
        remedy = "To rule out a value, write it like `n <= 2 or n >= 4`."
        raise parsed.error(node, f"Compare with <=, >=, ==, < or >. {remedy}")
    pairs = zip(pairwise((node.left, *node.comparators)), node.ops, strict=True)
    return tuple(Relation(node, left, _SIGNS[type(op)], right) for (left, right), op in pairs)


def _check_arithmetic(parsed: ParsedText, node: ast.expr, depth: int) -> None:
    """Raise an InputError unless a node is made of numbers, names and allowed operations alone."""
    if depth > _MAX_DEPTH:
        raise parsed.error(node, _TOO_DEEP)
    match node:
        case ast.Name():
            return
        case ast.Constant(value=value) if type(value) in (int, float):
            return
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            operands = [node.operand]
        case ast.BinOp() if type(node.op) in _ARITHMETIC:
            operands = [node.left, node.right]
        case ast.BinOp(op=ast.BitXor()):
            raise parsed.error(node, "For a power, write ** in place of ^.")
        case ast.Call(func=ast.Name(id=name), args=[_], keywords=[]) if name in _FUNCTIONS:
            operands = node.args
        case _:
            shown = shorten(parsed.source_of(node))
            raise parsed.error(node, f"{shown} is not allowed. {_WHAT_IS_ALLOWED}")
    for operand in operands:
        _check_arithmetic(parsed, operand, depth + 1)


def _error_at(kind: str, text: str, position: int, problem: str) -> InputError:
    """Return an error that shows the text around a position, with a caret under that position."""
    start = max(0, position - 60)
    shown = "".join(c if c.isprintable() else "?" for c in text[start : position + 40])
    caret = " " * (position - start) + "^"
    return InputError(f"{kind}, at character {position + 1}: {problem}\n  {shown}\n  {caret}")
