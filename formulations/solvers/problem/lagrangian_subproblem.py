"""The Lagrangian subproblem in Pyomo: an item that pays for its usage, within usage bounds.

For each shared limit, `price * usage` is added to the item's cost, and each finite side of the
usage bounds becomes a constraint. Prices and bounds are mutable Params, so that a model is compiled
once and serves every round of column generation.

An item arrives in one of two forms, and both go through `_finite_sides`:

- A block of a user's model has its usages as Pyomo expressions, and gets a block of Params.
- A row of a table is an `Item`, with its usages as formulas. It may travel to another process, so
  it carries its prices and bounds as constants and constraint texts, until its model is built.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import is_potentially_variable

from formulations.modeling.constraints import component_names
from formulations.modeling.parsing import parse_formula
from formulations.modeling.record import record_of, writable_record
from formulations.modeling.types import Array, Block, Expression, Term
from formulations.solvers.request import Item
from formulations.solvers.solution import Solution

# In an Item's model, these and the number of a limit name its usage and its price.
_USAGE = "shared_use_"
_PRICE = "shared_price_"
_SIDES = {"lower": ">=", "upper": "<=", "equal": "=="}
_RELATIONS = {"==": operator.eq, ">=": operator.ge, "<=": operator.le}


class PricesAndBounds(NamedTuple):
    """One item's pricing problem. Each list has an entry for each shared limit."""

    prices: list[float]
    lower: list[float]  # the bounds on the item's usage. An open side is infinite
    upper: list[float]


def _finite_sides(pricing: PricesAndBounds, limit: int) -> dict[str, str]:
    """Return the constraints on one usage, such as {"lower": ">=", "upper": "<="}.

    Equal bounds give one equation, and an infinite side gives nothing.
    """
    bounds = {"lower": pricing.lower[limit], "upper": pricing.upper[limit]}
    is_equation = bounds["lower"] == bounds["upper"]
    relations = {"upper": "=="} if is_equation else {"lower": ">=", "upper": "<="}
    return {side: relation for side, relation in relations.items() if math.isfinite(bounds[side])}


# A block of a user's model


def add_pricing_block(block: Block, usages: Sequence[Term], pricing: PricesAndBounds) -> Block:
    """Add a sub-block with the `prices` of some usages and their `usage_bounds`, and return it."""
    added = pyo.Block(concrete=True)
    block.add_component(unique_component_name(block, "shared"), added)
    writable_record(added).text = "its share of the shared limits"
    for name in pricing._fields:
        added.add_component(name, pyo.Param(range(len(usages)), mutable=True, within=pyo.Reals))
    update_pricing_block(added, pricing)
    added.usage_bounds = pyo.ConstraintList()
    for limit, usage in enumerate(usages):
        if is_potentially_variable(usage):
            for side, relation in _finite_sides(pricing, limit).items():
                added.usage_bounds.add(_RELATIONS[relation](usage, added.component(side)[limit]))
    return added


def update_pricing_block(added: Block, pricing: PricesAndBounds) -> None:
    """Store new prices and bounds. They must need the same constraints as the first ones did."""
    for name, values in pricing._asdict().items():
        added.component(name).store_values(dict(enumerate(values)))


# An Item


def priced_item(item: Item, pricing: PricesAndBounds | None) -> Item:
    """Return the item with its prices and usage bounds. Without any, its usages are free."""
    limits = range(len(item.usages))
    prices = {f"{_PRICE}{k}": pricing.prices[k] if pricing else 0.0 for k in limits}
    bounds, constraints = {}, []
    if pricing:
        for k in limits:
            for side, relation in _finite_sides(pricing, k).items():
                bounds[f"{_USAGE}{k}_{side}"] = getattr(pricing, side)[k]
                constraints.append(f"{_USAGE}{k} {relation} {_USAGE}{k}_{side}")
    return replace(
        item,
        constants={**prices, **item.constants, **bounds},
        constraints=(*item.constraints, *constraints),
    )


def add_priced_usages(block: Block, formulas: Sequence[str]) -> None:
    """Add a term for each usage formula to the model of a `priced_item`, and charge for it."""
    for k, formula in enumerate(map(parse_formula, formulas)):
        names = {**record_of(block).constants, **component_names(block)}
        block.add_component(f"{_USAGE}{k}", usage := pyo.Expression())
        usage.expr = formula.evaluate(formula.tree, names, pyo)
        objective = next(block.component_data_objects(pyo.Objective, active=True))
        objective.expr = objective.expr + int(objective.sense) * names[f"{_PRICE}{k}"] * usage


def usages_in(solution: Solution, item: Item) -> list[float]:
    """Return the usage of each shared limit in the solution of a `priced_item`."""
    return [solution.terms[f"{_USAGE}{k}"] for k in range(len(item.usages))]


def usage_terms(block: Block) -> list[Expression]:
    """Return the terms that `add_priced_usages` has added, in the order of the limits."""
    return list(
        takewhile(lambda term: term is not None, (block.component(f"{_USAGE}{k}") for k in count()))
    )


def usage_bound_texts(limit_count: int) -> list[str]:
    """Return constraints for all usage bounds that `priced_constants` can hold."""
    return [
        f"{_USAGE}{k} {sign} {_USAGE}{k}_{side}"
        for k in range(limit_count)
        for side, sign in _SIDES.items()
    ]


def priced_constants(prices: Array, lower: Array, upper: Array) -> dict[str, Array]:
    """Return the constants of many priced items. Each array has the shape (items, limits).

    A bound that does not apply is NaN, like a blank cell.
    """
    constants = {}
    for k, (price, low, high) in enumerate(zip(prices.T, lower.T, upper.T, strict=True)):
        constants[f"{_PRICE}{k}"] = price
        for side, end in zip(_SIDES, (low, high, high), strict=True):
            applies = np.isfinite(end) & ((low == high) == (side == "equal"))
            constants[f"{_USAGE}{k}_{side}"] = np.where(applies, end, np.nan)
    return constants


def zero_prices(limit_count: int, item_count: int) -> dict[str, Array]:
    """Return the constants of many items whose usages are free."""
    return {f"{_PRICE}{k}": np.zeros(item_count) for k in range(limit_count)}


def is_usage_bound(constraint: str) -> bool:
    """Return whether `priced_item` wrote this constraint text, and not the user."""
    return _USAGE in constraint
