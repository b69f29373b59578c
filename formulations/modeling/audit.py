"""Finding mistakes in a user's Pyomo code that a solve would otherwise ignore silently.

Whatever could change the answer if it were read, such as a constraint that is attached to no model
or a party's total that is not in the objective, is an error. The rest gives a warning.
"""

import re
from collections.abc import Container, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component as PyomoComponent
from pyomo.core.expr import is_potentially_variable
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError, suggest
from formulations.modeling.declaration import identifier
from formulations.modeling.record import PARTIES, item_blocks, model_of, party_totals, record_of
from formulations.modeling.trees import is_named, nodes_in, signed_terms
from formulations.modeling.types import Block, Expression

BLOCKS_AND_DISJUNCTS = (pyo.Block, Disjunct)  # as `descend_into`, this searches a whole model
_SUPPORTED_TYPES = {
    *(pyo.Block, pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Suffix),
    *(pyo.Expression, pyo.Objective, pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint),
    *(pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction, pyo.Piecewise, Disjunct, Disjunction),
}
_HARMLESS_TYPE_NAMES = {"Port", "Connector"}  # they constrain nothing until an Arc joins them
# A name that suggests a party's total, such as `supplier`, `the_retailer` or `buyer_cost`.
_PARTY_NAME = re.compile(
    "(?:the_)?(?:vendor|buyer|supplier|manufacturer|producer|seller|maker|retailer|customer|"
    "purchaser|distributor|wholesaler|carrier|bank|third_party)s?(?:_?(?:total|cost|profit|\\d+)s?)*",
    re.IGNORECASE,
)


def active_components(model: Block, kind: type) -> Iterator[Any]:
    """Iterate over the model's active components of one type, those inside disjuncts included."""
    return model.component_data_objects(kind, active=True, descend_into=BLOCKS_AND_DISJUNCTS)


def check_user_equations(block: Block) -> None:
    """Check that a user's equations have defined what the declaration promises.

    That is `buyer`, each derived figure, and each disjunct that a case names. `total` and
    `objective` are made later, from the parties' totals. If the equations have defined them in the
    same way, they are deleted here, and otherwise they are refused.
    """
    model = model_of(block)
    required = [party for party in PARTIES if party == "buyer" or hasattr(block, party)]
    required += [f.symbol for f in model.derived if f.symbol != "vendor"]
    problems = [
        f"The equations of {model.name} define no {symbol!r}. "
        f"Add `block.{symbol} = pyo.Expression(expr=...)`."
        for symbol in dict.fromkeys(required)
        if not hasattr(block.component(symbol), "is_numeric_type")
        or block.component(symbol).is_indexed()
    ]
    problems += [
        f"The equations of {model.name} define {name!r}, which jels makes from `buyer` and "
        "`vendor`. Put every term in one of those two, and drop it."
        for name in ("total", "objective")
        if block.component(name) is not None and not _is_sum_of_parties(block, name)
    ]
    if problems:
        raise InputError(*problems)
    for name in ("total", "objective"):
        block.del_component(name)
    _check_case_disjuncts(block)


def _check_case_disjuncts(block: Block) -> None:
    """Raise an InputError for the first disjunct that a declared case names and the block lacks."""
    model = model_of(block)
    defined = [disjunct.local_name for disjunct in block.component_data_objects(Disjunct)]
    for case in model.cases:
        if missing := set(case.disjuncts) - set(defined):
            name = min(missing)
            remedy = suggest(name, defined) or " Add it, or drop the case."
            raise InputError(
                f"Case {case.number} of {model.name} names the disjunct {name!r}, which its "
                f"equations do not define.{remedy}"
            )


def _is_sum_of_parties(block: Block, name: str) -> bool:
    """Return whether a component is just `buyer + vendor` or `total`, in the model's own sense."""
    component = block.component(name)
    allowed_senses = (None, getattr(pyo, model_of(block).sense))
    if not is_named(component) or getattr(component, "sense", None) not in allowed_senses:
        return False
    terms = {(id(part), factor) for part, factor in signed_terms(component.expr)}
    parties = {(id(total), 1) for total in party_totals(block).values()}
    return terms in (parties, {(id(block.component("total")), 1)})


def refuse_replaced_components(block: Block) -> None:
    """Raise an InputError if one of the model's own components has been replaced or deleted.

    Pyomo lets `model.c = Constraint(...)` push the parameter `c` off the block, while the equations
    go on using it. A component that is named like an alias, such as `lambda_`, hides one too.
    """
    problems = [
        f"{name!r} is a part of {model_of(block).name}, and has been replaced or deleted. "
        "Build the model again, and give your own component another name. To change the "
        f"part itself, call model.{identifier(name)}.set_value(...)."
        for name, component in record_of(block).built_components.items()
        if block.component(name) is not component
        or (identifier(name) != name and block.component(identifier(name)) is not None)
    ]
    if problems:
        raise InputError(*problems)


def check_totals_are_counted(block: Block) -> None:
    """Raise an InputError if a user's model has a total, such as `supplier`, that nothing uses."""
    expressions = active_components(block, pyo.Expression)
    # Most models have no such name, and are spared the search through their expressions.
    if any(_is_named_like_a_party(e) and e.local_name not in PARTIES for e in expressions):
        _refuse_party_totals(_unused_expressions(block, read=()))


def _is_named_like_a_party(expression: Expression) -> bool:
    return bool(_PARTY_NAME.fullmatch(expression.local_name))


def _refuse_party_totals(unused: list[Expression]) -> None:
    problems = [
        f"{total.name} looks like a party's total, but is no part of the objective and would be "
        "ignored. A model has the totals `buyer` and `vendor`: rename it, or add it to one of them."
        for total in filter(_is_named_like_a_party, unused)
    ]
    if problems:
        raise InputError(*problems)


def audit_model(model: Block, read: Container[int]) -> list[str]:
    """Check a model that is about to be solved for parts that the solver would not see.

    `read` holds the ids of the expressions in the objective and the constraints. Raises an
    InputError for parts that could change the answer, and returns warnings about the others.
    """
    if problems := [*_unreadable_components(model), *_misplaced_in_disjuncts(model)]:
        raise InputError(*problems)
    unused = _unused_expressions(model, read)
    _refuse_party_totals(unused)
    warnings = [
        f"The expression {expression.name} is in no total, constraint or reported figure, so it "
        "has no effect on the policy."
        for expression in unused
    ]
    warnings += [
        f"{total.name} looks like a party's total, and is reported, but is no part of the "
        "objective. If it should be, add it to `buyer` or `vendor`."
        for total in _reported_but_uncounted_totals(model, read)
    ]
    suffixes = model.component_objects(pyo.Suffix, active=True, descend_into=BLOCKS_AND_DISJUNCTS)
    return warnings + [
        f"The Suffix {suffix.name} has no effect: jels fills in only `dual`, and passes no Suffix "
        "to a solver."
        for suffix in suffixes
        if suffix.export_enabled() or suffix.import_enabled() or suffix.local_name == "BigM"
        if not (suffix.local_name == "dual" and suffix.import_enabled())
    ]


def is_unattached(value: object) -> bool:
    """Return whether a value is, or lists, a bare comparison or a constraint or block on no model.

    An example is `model.q <= 150` where `pyo.Constraint(expr=model.q <= 150)` was meant.
    """
    if isinstance(value, list | tuple | dict):
        return any(map(is_unattached, value.values() if isinstance(value, dict) else value))
    if isinstance(value, RelationalExpression):
        return is_potentially_variable(value)
    constrains = isinstance(value, (pyo.Constraint, pyo.LogicalConstraint, Disjunction, pyo.Block))
    return constrains and isinstance(value, PyomoComponent) and value.parent_block() is None


def _unreadable_components(model: Block) -> Iterator[str]:
    """Yield a message for each part of the model that a solver would not read.

    That is a component of an unsupported type, or a comparison or constraint that is stored on the
    model without being one of its components.
    """
    in_constraints = {id(c.expr) for c in active_components(model, pyo.Constraint)}
    for block in model.block_data_objects(active=True, descend_into=BLOCKS_AND_DISJUNCTS):
        for component in block.component_objects(active=True, descend_into=False):
            if not _is_supported(component):
                yield (
                    f"{component.name} is a {component.ctype.__name__}, which jels does not read. "
                    "Apply Pyomo's transformation for it first, or write it as plain constraints."
                )
        for name, value in vars(block).items():
            if name[0] != "_" and id(value) not in in_constraints and is_unattached(value):
                yield (
                    f"model.{name} holds a condition that is no part of the model, and would be "
                    f"ignored. Write `model.{name} = pyo.Constraint(expr=...)`."
                )


def _is_supported(component: Any) -> bool:
    if component.ctype in _SUPPORTED_TYPES or component.ctype.__name__ in _HARMLESS_TYPE_NAMES:
        return True
    # A ContinuousSet of pyomo.dae is an ordinary set once it has been discretised.
    is_continuous_set = hasattr(component, "get_discretization_info")
    return is_continuous_set and bool(component.get_discretization_info())


def _misplaced_in_disjuncts(model: Block) -> Iterator[str]:
    """Yield a message for each objective and each item that lies inside a disjunct."""
    outside = set(map(id, [*model.component_data_objects(pyo.Objective), *item_blocks(model)]))
    items = (block for block in active_components(model, pyo.Block) if record_of(block).model)
    for component in (*active_components(model, pyo.Objective), *items):
        if id(component) not in outside:
            yield (
                f"{component.name} is inside a disjunct, which can only hold constraints. Move it "
                "out, and multiply its terms by the disjunct's binary_indicator_var."
            )


def _unused_expressions(model: Block, read: Container[int]) -> list[Expression]:
    """Return the user's named expressions that are not derived figures, and that nothing uses."""
    figures = set(map(id, _derived_figures(model)))
    return _without_effect(model, [e for e in _unread(model, read) if id(e) not in figures])


def _reported_but_uncounted_totals(model: Block, read: Container[int]) -> list[Expression]:
    """Return the derived figures that are named like a party's total, but are not optimised."""
    figures = set(map(id, _derived_figures(model)))
    totals = [e for e in _unread(model, read) if id(e) in figures and _is_named_like_a_party(e)]
    return _without_effect(model, totals)


def _derived_figures(model: Block) -> list[Expression]:
    return [b.component(f.symbol) for b in item_blocks(model) for f in model_of(b).derived]


def _unread(model: Block, read: Container[int]) -> list[Expression]:
    """Return the named expressions that are neither a built-in model's own nor among `read`."""
    built_in = [block for block in item_blocks(model) if model_of(block).is_built_in]
    published = {id(e) for block in built_in for e in record_of(block).built_formulas}
    expressions = active_components(model, pyo.Expression)
    return [e for e in expressions if id(e) not in published and id(e) not in read]


def _without_effect(model: Block, candidates: list[Expression]) -> list[Expression]:
    """Return those of some named expressions that hold a term which nothing uses.

    The objective, the constraints and the items' totals use their terms. So do the derived figures,
    but that is not enough for a candidate that is named like a party's total. Of nested unused
    expressions only the outermost is returned, besides any that are named like a party's total.
    """
    if not candidates:
        return []
    # What is deactivated was switched off on purpose, so it counts as a use.
    kinds = (pyo.Objective, pyo.Constraint, pyo.LogicalConstraint)
    roots = [c.expr for c in model.component_data_objects(kinds, descend_into=BLOCKS_AND_DISJUNCTS)]
    optimised = nodes_in([*roots, *(block.total for block in item_blocks(model))])
    reported = optimised | nodes_in(_derived_figures(model))
    unused = [
        e
        for e in candidates
        if e.expr is not None
        if not _is_used(e, optimised if _is_named_like_a_party(e) else reported)
    ]
    nested = nodes_in(e.expr for e in unused)
    return [e for e in unused if id(e) not in nested or _is_named_like_a_party(e)]


def _is_used(expression: Expression, used: Container[int]) -> bool:
    """Return whether an expression is among the `used` ids, or only adds up named ones that are."""
    if id(expression) in used or not is_potentially_variable(expression):
        return True
    return all(is_named(part) and _is_used(part, used) for part, _ in signed_terms(expression.expr))
