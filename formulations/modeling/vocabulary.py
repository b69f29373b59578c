"""The few words, beyond Pyomo's own, that the formulations are written in."""

import re
from itertools import chain, count
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import RangedExpression, RelationalExpression
from pyomo.gdp import Disjunct

from formulations.errors import InputError, shorten
from formulations.modeling.declaration import identifier
from formulations.modeling.declaration_checks import is_number
from formulations.modeling.record import PARTIES, mark, marks, model_of
from formulations.modeling.trees import is_named, nodes_in
from formulations.modeling.types import Block, Expression, Term


def symbols(block: Block, names: str) -> list[Expression]:
    return [getattr(block, identifier(name)) for name in names.split()]


def term(doc: str, expression: Term) -> Expression:
    """A named cost term or figure, with the words that describe it.

    >>> b = pyo.ConcreteModel()
    >>> b.q = pyo.Var(initialize=200)
    >>> b.holding = fm.term("Holding stock, (3)", 4 * b.q / 2)
    >>> b.holding()
    400.0
    """
    if not isinstance(doc, str):
        raise InputError("term takes its description first: term('Orders', A / T).")
    return pyo.Expression(expr=expression, doc=doc)


def add_cost(block: Block, party: str, term: Term) -> None:
    """Make the "buyer" or the "vendor" pay a term a year, whether its total is a cost or a profit.

    `block` is the one that a variant's equations or an extension get, or a model from `build`.
    A term that is not on the block yet is put there, under a name made from its description.
    An income is a negative cost.

    >>> model = fm.build("advance_cash_credit", fm.example("advance_cash_credit"))
    >>> fm.add_cost(model, "buyer", fm.term("Unloading", 12 / model.T))
    >>> round(fm.solve(model).terms["unloading"], 2)
    50.17
    """
    if marks(block).model is None:
        raise InputError(f"add_cost got {shorten(block)}. Give one item's model or block first.")
    if not isinstance(party, str) or party not in PARTIES:
        raise InputError(f"add_cost: the party is {shorten(party)}. Give 'buyer' or 'vendor'.")
    if not (is_number(term) or getattr(term, "is_numeric_type", bool)()):
        raise InputError(
            f"add_cost: the term is {shorten(term)}. Give one formula: fm.term('Tax', 0.1 * b.q)."
        )
    total, joint = block.component(party), block.component("total")
    named: Any = term if is_named(term) else pyo.Expression(expr=term)
    named.parent_component().construct()  # one that is on no block has no formula yet
    if {id(total), id(joint)} & nodes_in([named]).keys():
        raise InputError(
            "add_cost: the term is computed from the total that it is added to. For the total "
            f"before this cost, write b.{party}.expr."
        )
    if named.parent_block() is None:
        block.add_component(_free_name(block, named.doc or ""), named)
    if total is None:  # as for the vendor, in a model of the buyer alone
        block.add_component(party, total := pyo.Expression(expr=0))
        if joint is not None:
            joint.expr = joint.expr + total
    total.expr = total.expr + named if model_of(block).sense == "minimize" else total.expr - named


def _free_name(block: Block, description: str) -> str:
    """The name of "Carbon tax, (4)" is `carbon_tax`, or `carbon_tax_cost` if that is taken."""
    words = re.findall(r"[^\W\d]\w*", re.split("[,(:;]", description)[0].lower())
    stem, model = "_".join(words) or "added_cost", model_of(block)
    taken = {*dir(block), *model.by_alias, *(figure.name for figure in model.policy)}
    taken |= {*PARTIES, "total", "objective", model.measure}
    names = chain([stem, f"{stem}_cost"], (f"{stem}_{number}" for number in count(2)))
    return next(name for name in names if name not in taken)


def region(*conditions: Expression | bool) -> Block:
    """A case that holds where all the conditions do. A strict one makes an open boundary.

    >>> from pyomo.gdp import Disjunction
    >>> b = pyo.ConcreteModel()
    >>> b.T = pyo.Var(bounds=(0, 1))
    >>> b.within, b.beyond = fm.region(b.T < 0.1), fm.region(b.T >= 0.1)
    >>> b.credit = Disjunction(expr=[b.within, b.beyond])
    """
    disjunct = Disjunct(concrete=True)
    for position, condition in enumerate(conditions, start=1):
        if isinstance(condition, RelationalExpression):
            add_condition(disjunct, f"border_{position}", condition)
        elif condition not in (True, False):
            raise InputError(f"region got {shorten(condition)}. Give comparisons, such as T <= M.")
        elif not condition:
            disjunct.deactivate()
    return disjunct


def add_condition(block: Block, name: str, condition: Expression) -> None:
    """Add a constraint. Pyomo has no strict ones, so it gets the closure and a mark."""
    if isinstance(condition, RangedExpression):
        sides, (first, second) = condition.args, condition.strict
        add_condition(block, f"{name}_from", pyo.inequality(*sides[:2], strict=first))
        add_condition(block, f"{name}_to", pyo.inequality(*sides[1:], strict=second))
        return
    strict = getattr(condition, "strict", False)
    if strict:
        smaller, larger = condition.args
        condition = smaller <= larger
    block.add_component(name, pyo.Constraint(expr=condition))
    mark(block.component(name)).strict = strict


def applies(disjunct: Block) -> Expression:
    """1 when the disjunct is the active one, and 0 otherwise."""
    return disjunct.binary_indicator_var


def by_case(*branches: tuple[Block, Term]) -> Term:
    """The expression that is paired with the active region, or 0 if that one is not listed.

    >>> b = pyo.ConcreteModel()
    >>> b.T = pyo.Var(bounds=(0, 1))
    >>> b.beyond = fm.region(b.T >= 0.1)
    >>> b.interest = fm.term("Interest once due", fm.by_case((b.beyond, 80 * (b.T - 0.1))))
    """
    for branch in branches:
        if not (isinstance(branch, tuple | list) and len(branch) == 2) or not hasattr(
            branch[0], "binary_indicator_var"
        ):
            raise InputError("by_case takes pairs: by_case((within, A / T), (beyond, B / T)).")
    return sum(applies(disjunct) * expression for disjunct, expression in branches)


def quality_investment(initial_rate: Expression, rate: Expression, effect: Term) -> Expression:
    """ln(initial_rate / rate) / effect, and 0 for a process with no defects to begin with."""
    # 1 at a rate of zero, and exactly 0 above 1e-12. Not every solver reads Pyomo's Expr_if.
    no_defects = pyo.exp(-1e15 * initial_rate)
    # A difference of logarithms, unlike the logarithm of a ratio, has bounds that big-M can find.
    return (pyo.log(initial_rate + no_defects) - pyo.log(rate + no_defects)) / effect
