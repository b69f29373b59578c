"""Adding constraints written as text to a built model."""

import ast
import math
import operator
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import is_potentially_variable
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError, suggest
from formulations.models.building import parties
from formulations.models.expressions import Parsed, number_with_unit, parse
from formulations.models.modelling import add_condition
from formulations.models.spec import identifier

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.LtE: operator.le,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.Lt: operator.lt,
    ast.Gt: operator.gt,
}


def add_constraints(block: Any, texts: Iterable[str], constants: Mapping[str, Any]) -> list[Any]:
    """One new sub-block for each text. If any text is bad, the model is left as it was."""
    names = {**constants, **_vocabulary(block)}
    holders, problems = [], []
    for text in texts:
        holders.append(holder := add_holder(block, text))
        try:
            parsed = parse(text)
            _add_logic(holder, parsed, parsed.tree, names)
        except InputError as error:
            problems += error.problems
    if problems:
        for holder in holders:
            block.del_component(holder)
        raise InputError(*problems)
    return holders


def add_holder(block: Any, text: str) -> Any:
    """A sub-block whose constraints are reported as one, under `text`."""
    holder = pyo.Block(concrete=True)
    holder.jels_text = text
    count = len(block.component_map(pyo.Block))
    block.add_component(unique_component_name(block, f"added_{count + 1}"), holder)
    return holder


def holder_of(component: Any) -> Any:
    """The sub-block of the text that a component came from, or None."""
    while component is not None and not hasattr(component, "jels_text"):
        component = component.parent_block()
    return component


def _vocabulary(block: Any) -> dict[str, Any]:
    kinds = (pyo.Var, pyo.Param, pyo.Expression)
    names = {
        alias: component
        for component in block.component_objects(kinds, descend_into=False)
        if not component.is_indexed()
        for alias in (component.local_name, identifier(component.local_name))
    }
    if model := getattr(block, "jels_model", None):
        names |= {q.name: block.component(q.symbol) for q in (*model.parameters, *model.policy)}
        for party, total in {**parties(block), "joint": block.total}.items():
            names |= {f"{party}_total": total, f"{party}_{model.measure}": total}
        names |= {"objective": block.total, model.measure: block.total}
    return names


def _add_logic(block: Any, parsed: Parsed, node: ast.expr, names: Mapping[str, Any]) -> None:
    def fresh(stem: str) -> str:
        return f"{stem}_{len(block.component_map()) + 1}"

    match node:
        case ast.BoolOp(op=ast.And()):
            for part in node.values:
                _add_logic(block, parsed, part, names)
        case ast.BoolOp():
            alternatives = [Disjunct(concrete=True) for _ in node.values]
            for alternative, part in zip(alternatives, node.values, strict=True):
                block.add_component(fresh("alternative"), alternative)
                _add_logic(alternative, parsed, part, names)
            block.add_component(fresh("choice"), Disjunction(expr=alternatives))
        case ast.Compare():
            sides = [_number(parsed, side, names) for side in (node.left, *node.comparators)]
            for (left, right), comparison in zip(pairwise(sides), node.ops, strict=True):
                if is_potentially_variable(left) and is_potentially_variable(right):
                    left, right = left - right, 0.0  # so that the price is per unit of `right`
                condition = _OPERATORS[type(comparison)](left, right)
                if isinstance(condition, bool):
                    raise parsed.error(node, "It compares two numbers. Name a decision in it.")
                add_condition(block, fresh("limit"), condition)


def _number(parsed: Parsed, node: ast.expr, names: Mapping[str, Any]) -> Any:
    try:
        result = _evaluate(parsed, node, names)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        result = math.nan
    if isinstance(result, complex) or (isinstance(result, float) and not math.isfinite(result)):
        raise parsed.error(node, f"{parsed.word(node)[:60]!r} has no finite value. Change it.")
    return result


def _evaluate(parsed: Parsed, node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)  # an integer power could run for hours, where a float overflows
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](_number(parsed, node.operand, names))
        case ast.BinOp():
            left, right = (_number(parsed, side, names) for side in (node.left, node.right))
            return _OPERATORS[type(node.op)](left, right)
        case ast.Call(func=ast.Name(id=function)):
            return getattr(pyo, function)(_number(parsed, node.args[0], names))
    word = parsed.word(node)
    if word in names:
        return names[word]
    if (number := number_with_unit(word)) is not None:
        return number
    remedy = suggest(word, names) or " `jels describe MODEL` lists the names."
    raise parsed.error(node, f"Unknown name {word!r}.{remedy}")
