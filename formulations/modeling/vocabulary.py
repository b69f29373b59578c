"""The functions, beyond Pyomo's own, in which a model's equations are written.

A model is a generalised disjunctive program. Each `region` is a disjunct that holds only its own
borders. A term that differs between regions multiplies each version by that disjunct's binary
variable (`by_case`). So a model needs no auxiliary variables, and every term has a value at any
policy.
"""

import re
from itertools import chain, count
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import (
    EqualityExpression,
    RangedExpression,
    RelationalExpression,
    SumExpression,
)
from pyomo.gdp import Disjunct

from formulations.errors import InputError, shorten
from formulations.modeling.declaration import identifier
from formulations.modeling.field_checks import is_number
from formulations.modeling.record import PARTIES, model_of, record_of, writable_record
from formulations.modeling.trees import is_named, nodes_in
from formulations.modeling.types import Block, Expression, Term


def symbols(block: Block, names: str) -> list[Expression]:
    """Return the block's components for symbols that are separated by spaces, such as "D P x"."""
    return [getattr(block, identifier(name)) for name in names.split()]


def term(doc: str, expression: Term) -> Expression:
    """Make a cost term or a derived figure, with the words that describe it in reports.

    Args:
        doc: The description, such as "Holding stock, (3)".
        expression: A Pyomo expression or a number. Costs and incomes are amounts a year.

    Returns:
        A Pyomo `Expression`. Assign it to an attribute of the block, which gives it its name.

    Raises:
        InputError: If `doc` is not text.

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
    """Make a party pay a further cost, whether the model's totals are costs or profits.

    The block is changed in place.

    Args:
        block: One item's block: the one that a variant's equations or an extension receive, or a
            model from `build`.
        party: "buyer" or "vendor". A model without a vendor gains one.
        term: The cost a year, as a `term`, a Pyomo expression or a number. An income is a negative
            cost. A term that is not on the block yet is put there, under a name made from its
            description.

    Raises:
        InputError: If an argument is of the wrong kind, or the term is computed from the total that
            it is added to.

    >>> model = fm.build("advance_cash_credit", fm.example("advance_cash_credit"))
    >>> fm.add_cost(model, "buyer", fm.term("Unloading", 12 / model.T))
    >>> round(fm.solve(model).terms["unloading"], 2)
    50.17
    """
    if record_of(block).model is None:
        raise InputError(f"add_cost got {shorten(block)}. Give one item's model or block first.")
    if not isinstance(party, str) or party not in PARTIES:
        raise InputError(f"add_cost: the party is {shorten(party)}. Give 'buyer' or 'vendor'.")
    is_expression = hasattr(term, "is_numeric_type") and term.is_numeric_type()
    if not (is_number(term) or is_expression):
        raise InputError(
            f"add_cost: the term is {shorten(term)}. Give one formula: fm.term('Tax', 0.1 * b.q)."
        )
    total = block.component(party)
    joint = block.component("total")  # None while the model's equations are still running
    named: Any = term if is_named(term) else pyo.Expression(expr=term)
    named.parent_component().construct()  # an Expression on no block has no formula until then
    if {id(total), id(joint)} & nodes_in([named]).keys():
        raise InputError(
            "add_cost: the term is computed from the total that it is added to. For the total "
            f"before this cost, write b.{party}.expr."
        )
    if named.parent_block() is None:
        block.add_component(_unused_name(block, named.doc or ""), named)
    if total is None:  # as for the vendor, in a model of the buyer alone
        total = pyo.Expression(expr=0)
        block.add_component(party, total)
        if joint is not None:
            joint.expr = joint.expr + total
    total.expr = total.expr + named if model_of(block).sense == "minimize" else total.expr - named


def _unused_name(block: Block, description: str) -> str:
    """Make a name for a term: `carbon_tax` for "Carbon tax, (4)", or if taken `carbon_tax_cost`."""
    words = re.findall(r"[^\W\d]\w*", re.split("[,(:;]", description)[0].lower())
    stem = "_".join(words) or "added_cost"
    model = model_of(block)
    taken = {*dir(block), *model.by_alias, *(figure.name for figure in model.policy)}
    taken |= {*PARTIES, "total", "objective", model.measure}
    names = chain([stem, f"{stem}_cost"], (f"{stem}_{number}" for number in count(2)))
    return next(name for name in names if name not in taken)


def region(*conditions: Expression | bool) -> Block:
    """Make the region of policies in which all the conditions hold.

    Assign each region to the block, and list the regions that exclude each other in one Pyomo
    `Disjunction`.

    Args:
        conditions: Comparisons, such as `b.T <= b.M`. One with `<` or `>` makes an open boundary,
            which a policy may approach but not reach. True is ignored, and False rules the region
            out.

    Returns:
        A Pyomo `Disjunct`.

    Raises:
        InputError: If a condition is not a comparison, True or False.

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
    """Add a comparison to a block as a constraint, or a two-sided comparison as two.

    Pyomo has no strict constraints, so `a < b` is added as `a <= b` and recorded as strict.
    """
    if isinstance(condition, RangedExpression):
        low, middle, high = condition.args
        add_condition(
            block, f"{name}_from", pyo.inequality(low, middle, strict=condition.strict[0])
        )
        add_condition(block, f"{name}_to", pyo.inequality(middle, high, strict=condition.strict[1]))
        return
    strict = getattr(condition, "strict", False)
    left, right = condition.args
    if not condition.is_potentially_variable():
        # Pyomo's bound tightening, as in GDPopt, fails on a comparison of parameters alone, but
        # takes any sum to hold variables.
        left = SumExpression([left])
    condition = left == right if isinstance(condition, EqualityExpression) else left <= right
    block.add_component(name, pyo.Constraint(expr=condition))
    writable_record(block.component(name)).strict = strict


def applies(disjunct: Block) -> Expression:
    """Return the binary variable that is 1 when the policy lies in this region, and else 0."""
    return disjunct.binary_indicator_var


def by_case(*branches: tuple[Block, Term]) -> Term:
    """Make an expression whose formula depends on the region that the policy lies in.

    Args:
        branches: Pairs of a `region` and the expression that holds in it.

    Returns:
        A Pyomo expression. It is 0 in any region that is not listed.

    Raises:
        InputError: If a branch is not such a pair.

    >>> b = pyo.ConcreteModel()
    >>> b.T = pyo.Var(bounds=(0, 1))
    >>> b.beyond = fm.region(b.T >= 0.1)
    >>> b.interest = fm.term("Interest once due", fm.by_case((b.beyond, 80 * (b.T - 0.1))))
    """
    for branch in branches:
        is_pair = isinstance(branch, tuple | list) and len(branch) == 2
        if not (is_pair and hasattr(branch[0], "binary_indicator_var")):
            raise InputError("by_case takes pairs: by_case((within, A / T), (beyond, B / T)).")
    return sum(applies(disjunct) * expression for disjunct, expression in branches)


def quality_investment(initial_rate: Expression, rate: Expression, effect: Term) -> Expression:
    """Return the capital that lowers a defect rate to `rate`: ln(initial_rate / rate) / effect.

    It is 0 for a process that has no defects to begin with.
    """
    # This is 1 at an initial rate of 0, and exactly 0 above 1e-12. Pyomo's Expr_if would say it
    # more plainly, but not every solver reads that.
    no_defects = pyo.exp(-1e15 * initial_rate)
    # A difference of logarithms, unlike the logarithm of a ratio, has bounds that big-M can find.
    return (pyo.log(initial_rate + no_defects) - pyo.log(rate + no_defects)) / effect
