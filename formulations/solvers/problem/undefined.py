"""Tell the user which term of a model has no value, as after a division by zero, and why."""

import math
from collections.abc import Iterable

import pyomo.environ as pyo
from pyomo.core.expr import Expr_ifExpression, is_potentially_variable

from formulations.errors import InputError
from formulations.modeling.record import multiple_of, text_of
from formulations.modeling.trees import as_text, is_named, nodes_in
from formulations.modeling.types import Component, Constraint, Expression

_FAULTS = {
    "div": "a division by zero",
    "pow": "a power that does not exist or overflows",
    "sqrt": "the root of a negative number",
    **dict.fromkeys(("log", "log10"), "the logarithm of a number that is not positive"),
}
_MAX_VALUES_SHOWN = 8
_MAX_FORMULA_LENGTH = 120


def check_limits(constraint: Constraint) -> None:
    """Raise InputError if a limit of the constraint has no value, or its pack size is unusable."""
    lower, _, upper = constraint.to_bounded_expression()
    limits = [limit for limit in (lower, upper) if limit is not None]
    if any(_value(limit) is None for limit in limits):
        raise InputError(explain_undefined([(constraint, limit) for limit in limits]))
    rule = multiple_of(constraint)
    has_pack = rule and rule.count is not None and not is_potentially_variable(rule.step)
    if rule and has_pack and not 0 < (step := _value(rule.step) or 0) < math.inf:
        raise InputError(f"In {text_of(constraint)!r}, the step is {step:.10g}. Give one above 0.")


def explain_undefined(
    expressions: Iterable[tuple[Component | None, Expression]], constant_only: bool = False
) -> str:
    """Return a message about the first operation without a value, or "" if there is none.

    The expressions are evaluated at the values that the model holds. Each comes with the component
    that it belongs to, or with None for the objective. With `constant_only`, only an operation
    without a free variable counts, since no policy can give that a value.
    """
    for owner, expression in expressions:
        nodes = list(nodes_in([expression]).values())
        for node in nodes:
            is_operation = hasattr(node, "args") and not is_named(node)
            if is_operation and (not constant_only or node.is_fixed()) and _is_first_to_fail(node):
                return _message(node, nodes, owner)
    return ""


def _message(failing: Expression, nodes: list[Expression], owner: Component | None) -> str:
    """Name the innermost term around a failing operation, and the values that went into it."""
    term = next((n for n in nodes if is_named(n) and id(failing) in nodes_in([n])), owner)
    inputs = [n for n in nodes_in([failing]).values() if getattr(n, "ctype", None) is not None]
    values = ", ".join(f"{n.name} = {_value(n):.10g}" for n in inputs[:_MAX_VALUES_SHOWN])
    where = f", where {values}" if values else ""
    formula = as_text(failing)[:_MAX_FORMULA_LENGTH]
    fault = _FAULTS.get(failing.getname(), "a number out of range")
    message = (
        f"The {_name_of(term)} has no value: {formula} is {fault}{where}. "
        "Change those values, or keep the term away from that point with a bound."
    )
    if any(isinstance(node, Expr_ifExpression) for node in nodes):
        message += " Pyomo evaluates both branches of an Expr_if; see fm.exprel."
    return message


def _name_of(term: Component | None) -> str:
    if term is None:
        return "objective"
    text = text_of(term)
    return f"constraint {text!r}" if text else f"term {term.name}"


def _is_first_to_fail(node: Expression) -> bool:
    """Return whether an operation has no value, although each of its arguments has one."""
    return _value(node) is None and all(_value(part) is not None for part in node.args)


def _value(node: object) -> float | None:
    """Return the current value of a node or a number, or None if it has none."""
    try:
        value = node() if callable(node) else pyo.value(node)
        return None if value is None or math.isnan(value) else value
    except (ArithmeticError, ValueError, TypeError):  # a complex result is a TypeError
        return None
