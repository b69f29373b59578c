"""Finding what a user has put on a model that a solve would otherwise pass over in silence."""

import re
from collections.abc import Container, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component as AnyComponent
from pyomo.core.expr import is_potentially_variable
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError, suggest
from formulations.modeling.declaration import identifier
from formulations.modeling.record import PARTIES, item_blocks, marks, model_of
from formulations.modeling.trees import is_named, nodes_in, signed_terms
from formulations.modeling.types import Block, Expression

EVERYWHERE = (pyo.Block, Disjunct)
_UNDERSTOOD = {
    *(pyo.Block, pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Suffix),
    *(pyo.Expression, pyo.Objective, pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint),
    *(pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction, pyo.Piecewise, Disjunct, Disjunction),
}
_HARMLESS = {"Port", "Connector"}  # they constrain nothing until an Arc joins them
_A_PARTY = re.compile(
    "(?:the_)?(?:vendor|buyer|supplier|manufacturer|producer|seller|maker|retailer|customer|"
    "purchaser|distributor|wholesaler|carrier|bank|third_party)s?(?:_?(?:total|cost|profit|\\d+)s?)*",
    re.IGNORECASE,
)


def require_declared_parts(block: Block) -> None:
    """What the equations of a user's own model must, and must not, define."""
    model = model_of(block)
    problems = [
        f"The equations of {model.name} define no {symbol!r}. "
        f"Add `block.{symbol} = pyo.Expression(expr=...)`."
        for symbol in dict.fromkeys([*PARTIES, *(figure.symbol for figure in model.derived)])
        if not hasattr(block.component(symbol), "is_numeric_type")
        or block.component(symbol).is_indexed()
        if symbol != "vendor" or hasattr(block, symbol)
    ]
    problems += [
        f"The equations of {model.name} define {name!r}, which jels makes from `buyer` and "
        "`vendor`. Put every term in one of those two, and drop it."
        for name in ("total", "objective")
        if block.component(name) is not None and not _only_adds_the_parties(block, name)
    ]
    if problems:
        raise InputError(*problems)
    for name in ("total", "objective"):
        block.del_component(name)
    disjuncts = [d.local_name for d in block.component_data_objects(Disjunct)]
    for case in model.cases:
        for name in sorted(set(case.disjuncts) - set(disjuncts)):
            remedy = suggest(name, disjuncts) or " Add it, or drop the case."
            raise InputError(
                f"Case {case.number} of {model.name} names the disjunct {name!r}, which its "
                f"equations do not define.{remedy}"
            )


def _only_adds_the_parties(block: Block, name: str) -> bool:
    component = block.component(name)
    if not is_named(component) or getattr(component, "sense", None) not in (
        None, getattr(pyo, model_of(block).sense),
    ):  # fmt: skip
        return False
    terms = {(id(part), factor) for part, factor in signed_terms(component.expr)}
    wanted = {(id(block.component(p)), 1) for p in PARTIES if block.component(p) is not None}
    return terms in (wanted, {(id(block.component("total")), 1)})


def require_own_parts(block: Block) -> None:
    """Pyomo lets `model.c = Constraint(...)` push `c` out, while the equations go on using it."""
    # A component named like an alias, such as `lambda_`, hides the part just as well.
    problems = [
        f"{name!r} is a part of {model_of(block).name}, and has been replaced or deleted. "
        "Build the model again, and give your own component another name. To change the "
        f"part itself, call model.{identifier(name)}.set_value(...)."
        for name, part in marks(block).parts.items()
        if block.component(name) is not part
        or (identifier(name) != name and block.component(identifier(name)) is not None)
    ]
    if problems:
        raise InputError(*problems)


def require_totals_counted(block: Block) -> None:
    named = (
        e.local_name
        for e in active_components(block, pyo.Expression)
        if e.local_name not in PARTIES
    )
    if any(map(_A_PARTY.fullmatch, named)):
        _refuse_totals(_idle_expressions(block))


def _refuse_totals(expressions: list[Expression]) -> None:
    problems = [
        f"{idle.name} looks like a party's total, but is no part of the objective and would be "
        "ignored. A model has the totals `buyer` and `vendor`: rename it, or add it to one of them."
        for idle in expressions
        if _A_PARTY.fullmatch(idle.local_name)
    ]
    if problems:
        raise InputError(*problems)


def audit(model: Block, read: Container[int]) -> list[str]:
    """Refuses what would change the answer if it were read, and returns warnings for the rest.

    `read` holds the ids of the expressions in the objective and the constraints.
    """
    if problems := list(_unreadable(model)):
        raise InputError(*problems)
    _refuse_totals(unused := _idle_expressions(model, read))
    warnings = [
        f"The expression {idle.name} is in no total, constraint or reported figure, so it has no "
        "effect on the policy."
        for idle in unused
    ]
    warnings += [
        f"{total.name} looks like a party's total, and is reported, but is no part of the "
        "objective. If it should be, add it to `buyer` or `vendor`."
        for total in _idle_expressions(model, read, reported=True)
    ]
    return warnings + [
        f"The Suffix {suffix.name} is not used. Only `dual` is filled in; no solver gets any."
        for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=EVERYWHERE)
        if suffix.export_enabled() or suffix.import_enabled() or suffix.local_name == "BigM"
        if not (suffix.local_name == "dual" and suffix.import_enabled())
    ]


def is_loose(value: object) -> bool:
    """Whether this is a condition or a component that no model holds."""
    if isinstance(value, list | tuple | dict):
        return any(map(is_loose, value.values() if isinstance(value, dict) else value))
    if isinstance(value, RelationalExpression):
        return is_potentially_variable(value)
    is_rule = isinstance(value, (pyo.Constraint, pyo.LogicalConstraint, Disjunction, pyo.Block))
    return is_rule and isinstance(value, AnyComponent) and value.parent_block() is None


def _unreadable(model: Block) -> Iterator[str]:
    posed = {id(c.expr) for c in active_components(model, pyo.Constraint)}
    for block in model.block_data_objects(active=True, descend_into=EVERYWHERE):
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype
            is_discretised = getattr(component, "get_discretization_info", bool)()
            if not (kind in _UNDERSTOOD or kind.__name__ in _HARMLESS or is_discretised):
                yield (
                    f"{component.name} is a {kind.__name__}, which jels does not read. Apply "
                    "Pyomo's transformation for it first, or write it as plain constraints."
                )
        for name, value in vars(block).items():
            if name[0] != "_" and id(value) not in posed and is_loose(value):
                yield (
                    f"model.{name} holds a condition that is no part of the model, and would be "
                    f"ignored. Write `model.{name} = pyo.Constraint(expr=...)`."
                )
    outside = set(map(id, [*model.component_data_objects(pyo.Objective), *item_blocks(model)]))
    for component in (
        *active_components(model, pyo.Objective),
        *active_components(model, pyo.Block),
    ):
        if id(component) not in outside and (
            component.ctype is not pyo.Block or marks(component).model
        ):
            yield (
                f"{component.name} is inside a disjunct, which can only hold constraints. Move it "
                "out, and multiply its terms by the disjunct's binary_indicator_var."
            )


def active_components(model: Block, kind: type) -> Iterator[Any]:
    return model.component_data_objects(kind, active=True, descend_into=EVERYWHERE)


def _idle_expressions(
    model: Block, read: Container[int] = (), reported: bool = False
) -> list[Expression]:
    """The user's named expressions that hold a term which nothing else uses.

    Being reported is a use, but not for the terms of what is named like a party's total. With
    `reported`, the result is instead the totals of that kind that are themselves reported.
    """
    items = item_blocks(model)
    published = {id(e) for b in items if model_of(b).package for e in marks(b).own}
    figures = [b.component(figure.symbol) for b in items for figure in model_of(b).derived]
    named = [
        e
        for e in active_components(model, pyo.Expression)
        if id(e) not in published and id(e) not in read
        if any(e is figure for figure in figures) == reported
        if _A_PARTY.fullmatch(e.local_name) or not reported
    ]
    if not named:
        return []
    # What is deactivated was switched off on purpose, so it counts as a use.
    kinds = (pyo.Objective, pyo.Constraint, pyo.LogicalConstraint)
    roots = [c.expr for c in model.component_data_objects(kinds, descend_into=EVERYWHERE)]
    solved = nodes_in([*roots, *(block.total for block in items)])
    shown = solved | nodes_in(figures)

    def is_counted(expression: Expression, used: Container[int]) -> bool:
        if id(expression) in used or not is_potentially_variable(expression):
            return True
        return all(is_named(t) and is_counted(t, used) for t, _ in signed_terms(expression.expr))

    idle = [
        e
        for e in named
        if e.expr is not None
        and not is_counted(e, solved if _A_PARTY.fullmatch(e.local_name) else shown)
    ]
    inside_others = nodes_in(e.expr for e in idle)
    return [e for e in idle if id(e) not in inside_others or _A_PARTY.fullmatch(e.local_name)]
