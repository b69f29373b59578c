"""Adding constraints that are written as text to a built Pyomo model.

Each text gets a sub-block of its own, so that all that is made from it is reported as one
constraint. `or` and `in` become disjunctions. `whole` and `multiple` add an integer variable.
"""

import ast
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import is_potentially_variable
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError
from formulations.modeling.declaration import identifier
from formulations.modeling.parsing import (
    COMPARISONS,
    Alternatives,
    Condition,
    DiscreteRule,
    ParsedText,
    parse_constraint,
)
from formulations.modeling.record import (
    MultipleConstraint,
    party_totals,
    record_of,
    writable_record,
)
from formulations.modeling.types import Block, Component, Expression, Term
from formulations.modeling.vocabulary import add_condition

_Evaluate = Callable[[ast.expr], Expression]  # turns an operand of a text into a Pyomo expression


def add_constraints(
    block: Block, texts: Iterable[str], constants: Mapping[str, Term]
) -> list[Block]:
    """Add constraints to a block, and return the new sub-block of each.

    The texts may name the block's components and the `constants`. If any text is bad, an InputError
    lists the problems of all, and the block is left as it was.
    """
    names = {**constants, **component_names(block)}
    text_blocks, problems = [], []
    for text in texts:
        text_blocks.append(add_text_block(block, text))
        try:
            parsed = parse_constraint(text)
            # Cached, so that both relations of `a <= b <= c` share one expression for b.
            evaluate = cache(partial(parsed.evaluate, names=names, functions=pyo))
            _add_conditions(text_blocks[-1], parsed, parsed.conditions, evaluate)
        except InputError as error:
            problems += error.problems
    if problems:
        for text_block in text_blocks:
            block.del_component(text_block)
        raise InputError(*problems)
    return text_blocks


def add_text_block(block: Block, text: str) -> Block:
    """Add and return an empty sub-block, whose constraints will be reported as one, as `text`."""
    text_block = pyo.Block(concrete=True)
    writable_record(text_block).text = text
    count = len(block.component_map(pyo.Block))
    block.add_component(unique_component_name(block, f"added_{count + 1}"), text_block)
    return text_block


def component_names(block: Block) -> dict[str, Expression]:
    """Return the block's components under every name that a constraint's text may use."""
    kinds = (pyo.Var, pyo.Param, pyo.Expression)
    names = {
        alias: component
        for component in block.component_objects(kinds, descend_into=False)
        if not component.is_indexed()
        for alias in (component.local_name, identifier(component.local_name))
    }
    if model := record_of(block).model:
        names |= {q.name: block.component(q.symbol) for q in (*model.parameters, *model.policy)}
        names |= model.name_totals(party_totals(block), block.total)
    return names


def _add_conditions(
    block: Block, parsed: ParsedText, conditions: Iterable[Condition], evaluate: _Evaluate
) -> None:
    """Add the Pyomo form of each condition to a block or a disjunct."""
    for condition in conditions:
        if isinstance(condition, Alternatives):
            disjuncts = _add_disjunction(block, len(condition.options))
            for disjunct, option in zip(disjuncts, condition.options, strict=True):
                _add_conditions(disjunct, parsed, option, evaluate)
        elif isinstance(condition, DiscreteRule):
            _add_discrete_rule(block, parsed, condition, evaluate)
        else:
            left: Term = evaluate(condition.left)
            right: Term = evaluate(condition.right)
            if is_potentially_variable(left) and is_potentially_variable(right):
                left, right = left - right, 0.0  # so that the shadow price is per unit of `right`
            comparison = COMPARISONS[condition.sign](left, right)
            if isinstance(comparison, bool):
                raise parsed.error(
                    condition.node, "It compares two numbers. Name a decision in it."
                )
            add_condition(block, _numbered_name(block, "limit"), comparison)


def _add_discrete_rule(
    block: Block, parsed: ParsedText, rule: DiscreteRule, evaluate: _Evaluate
) -> None:
    """Add a list as a disjunction of equalities, and a pack as `figure == step * count`."""
    figure = evaluate(rule.figure)
    if not is_potentially_variable(figure):
        word = parsed.source_of(rule.figure)
        problem = f"{word!r} does not depend on the policy. Put a name like shipment_size there."
        raise parsed.error(rule.figure, problem)
    amounts = [evaluate(node) for node in rule.amounts]
    for node, amount in zip(rule.amounts, amounts, strict=True):
        is_positive_decision = getattr(amount, "ctype", None) is pyo.Var and (amount.lb or 0) > 0
        if is_potentially_variable(amount) and not (rule.step and is_positive_decision):
            remedy = "Give a number, a parameter, a column, or a decision whose range is above 0."
            raise parsed.error(node, f"{parsed.source_of(node)!r} depends on the policy. {remedy}")
    if rule.values:
        for disjunct, amount in zip(_add_disjunction(block, len(amounts)), amounts, strict=True):
            _add_multiple(disjunct, MultipleConstraint(figure, amount))
        return
    # `multiple` means one step or more. `whole` allows 0 and less, unless the figure is positive.
    model = record_of(block.model()).model
    lots = [block.model().component(q.symbol) for q in (model.lot_figures if model else ())]
    is_positive = rule.step or any(figure is lot for lot in lots)
    count = pyo.Var(within=pyo.PositiveIntegers if is_positive else pyo.Integers)
    _add_numbered(block, "count", count)
    _add_multiple(block, MultipleConstraint(figure, amounts[0] if amounts else 1, count))


def _add_multiple(block: Block, multiple: MultipleConstraint) -> None:
    amount = multiple.step if multiple.count is None else multiple.step * multiple.count
    constraint = pyo.Constraint(expr=multiple.figure == amount)
    _add_numbered(block, "limit", constraint)
    writable_record(constraint).multiple = multiple


def _add_disjunction(block: Block, count: int) -> list[Block]:
    """Add a disjunction of `count` empty disjuncts, and return those."""
    disjuncts = [Disjunct(concrete=True) for _ in range(count)]
    for disjunct in disjuncts:
        _add_numbered(block, "alternative", disjunct)
    _add_numbered(block, "choice", Disjunction(expr=disjuncts))
    return disjuncts


def _add_numbered(block: Block, stem: str, component: Component) -> None:
    block.add_component(_numbered_name(block, stem), component)


def _numbered_name(block: Block, stem: str) -> str:
    return f"{stem}_{len(block.component_map()) + 1}"
