"""Traversing Pyomo expression trees, with a stack, so that an expression may have any depth."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.core.expr import (
    RelationalExpression,
    is_fixed,
    is_potentially_variable,
    replace_expressions,
)

from formulations.errors import InputError
from formulations.modeling.types import Component, Expression, Term

T = TypeVar("T")


def is_named(node: object) -> bool:
    """Return whether a node is a named expression: a Pyomo `Expression` or `Objective`."""
    return hasattr(node, "args") and node.is_named_expression_type()  # type: ignore[attr-defined]


def operation(node: Expression) -> str:
    """Return Pyomo's name for a node's operation, such as "sum" or "exp", or else "comparison"."""
    return "comparison" if isinstance(node, RelationalExpression) else node.getname()


def fold(
    root: Term | Component,
    visit: Callable[[Expression, list[T]], T],
    known: dict[int, T],
    is_leaf: Callable[[Expression], bool] | None = None,
) -> T:
    """Compute a result for each node from the leaves up, and return the root's.

    Args:
        root: The expression.
        visit: Computes a node's result from the node and the results of its arguments.
        known: The results so far, by the node's id. It is filled in, so a shared node is visited
            once. Ids are reused, so it must not be kept longer than the expression.
        is_leaf: Picks further nodes whose arguments are not visited.

    Raises:
        InputError: If a named expression contains itself.
    """
    pending: list[Any] = [root]
    entered = set()
    while pending:
        node = pending[-1]
        if id(node) in known:
            pending.pop()
            continue
        arguments = () if is_leaf and is_leaf(node) else getattr(node, "args", ())
        if arguments and id(node) not in entered:
            entered.add(id(node))
            pending += reversed(arguments)
            continue
        # A node that comes up again before its arguments are done lies on a cycle.
        if arguments and not all(id(argument) in known for argument in arguments):
            name = next(n.name for n in reversed(pending) if is_named(n) and id(n) in entered)
            raise InputError(
                f"{name} is defined by itself. To add to it, use its old formula: "
                f"`model.{name}.expr = model.{name}.expr + ...`."
            )
        known[id(pending.pop())] = visit(node, [known[id(argument)] for argument in arguments])
    return known[id(root)]


def nodes_in(roots: Iterable[Term]) -> dict[int, Expression]:
    """Return every node of these expressions by its id, each after its arguments."""
    found: dict[int, Expression] = {}
    for root in roots:
        fold(root, lambda node, _: node, found)
    return found


def signed_terms(expression: Expression, sign: float = 1.0) -> Iterator[tuple[Expression, float]]:
    """Yield the terms of a sum, each with its constant factor times `sign`.

    `a - 2 * (b + c)` gives (a, 1), (b, -2) and (c, -2). A named expression counts as one term.
    """
    pending = [(expression, sign)]
    while pending:
        node, factor = pending.pop()
        kind = operation(node) if hasattr(node, "args") and not is_named(node) else None
        if kind == "sum":
            pending += [(argument, factor) for argument in reversed(node.args)]
        elif kind == "neg":
            pending.append((node.arg(0), -factor))
        elif kind in ("prod", "mon") and not is_potentially_variable(node.arg(0)):
            pending.append((node.arg(1), factor * pyo.value(node.arg(0))))
        else:
            yield node, factor


def summands(expression: Term) -> Iterator[Term]:
    """Yield terms that add up to an expression, as many as there are without multiplying out.

    Named expressions are opened, and a factor or a divisor without a free variable is carried in.
    """
    pending: list[tuple[Any, Term]] = [(expression, 1.0)]
    while pending:
        node, factor = pending.pop()
        kind = operation(node) if hasattr(node, "args") and not is_named(node) else None
        if is_named(node) or kind == "sum":
            pending += [(argument, factor) for argument in reversed(node.args)]
        elif kind == "neg":
            pending.append((node.arg(0), -factor))
        elif kind in ("prod", "div") and is_fixed(last := node.arg(1)):
            pending.append((node.arg(0), factor * last if kind == "prod" else factor / last))
        elif kind == "prod" and is_fixed(node.arg(0)):
            pending.append((node.arg(1), factor * node.arg(0)))
        else:
            yield factor * node


def as_text(expression: Expression, labels: Mapping[int, str] | None = None) -> str:
    """Print an expression with its named parts by name, where Pyomo would print their formulas.

    `labels` gives the text for any further nodes, by their ids.
    """
    names = dict(labels or {})
    pending = [expression]
    while pending:
        if is_named(node := pending.pop()):
            names[id(node)] = node.name
        else:
            pending += getattr(node, "args", ())
    # Pyomo prints a variable by its name, so each such node is replaced by a variable.
    placeholders = {key: pyo.Var(name=name) for key, name in names.items()}
    for variable in placeholders.values():
        variable.construct()
    text = " ".join(str(replace_expressions(expression, placeholders)).replace("'", "").split())
    return re.sub(r"Expr_if\( \( ([^()]*) \), then=\( 1 \), else=\( 0 \) \)", r"[\1]", text)
