"""Making a block pay for what it uses, and keep to its room."""

import math
from collections.abc import Sequence

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import is_potentially_variable

from formulations.modeling.record import mark
from formulations.modeling.types import Block, Component, Term


def charge(
    block: Block,
    objective: Component,
    uses: Sequence[Term],
    prices: Sequence[float],
    lower: Sequence[float],
    upper: Sequence[float],
) -> Block:
    """Returns the sub-block that it adds. The numbers are Params, so compiled cases are reused."""
    holder = pyo.Block(concrete=True)
    block.add_component(unique_component_name(block, "shared"), holder)
    mark(holder).text = "its share of the shared limits"
    for name in ("price", "lower", "upper"):
        holder.add_component(name, pyo.Param(range(len(uses)), mutable=True, within=pyo.Reals))
    recharge(holder, prices, lower, upper)
    holder.room = pyo.ConstraintList()
    for k, use in enumerate(uses):
        objective.expr = objective.expr + int(objective.sense) * holder.price[k] * use
        if not is_potentially_variable(use):
            continue
        if lower[k] == upper[k]:
            holder.room.add(use == holder.upper[k])
        if -math.inf < lower[k] != upper[k]:
            holder.room.add(use >= holder.lower[k])
        if math.inf > upper[k] != lower[k]:
            holder.room.add(use <= holder.upper[k])
    return holder


def recharge(holder: Block, *numbers: Sequence[float]) -> None:
    """New prices, and lower and upper ends of the room."""
    for parameter, values in zip((holder.price, holder.lower, holder.upper), numbers, strict=True):
        parameter.store_values(dict(enumerate(values)))
