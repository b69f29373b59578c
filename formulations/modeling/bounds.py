"""The bounds of a model's decisions.

A *true* bound is one that the model declares or the user sets. Big-M and global solvers need finite
bounds, so each side without a true bound gets an artificial one, a side of the *box*. The solvers
may widen the box, and must never report one of its sides as a limit of the model.
"""

import math
from typing import Any

from pyomo.core.expr.numvalue import NumericConstant

from formulations.errors import InputError, in_one_line
from formulations.modeling.declaration import Decision, Values, limit_value
from formulations.modeling.record import model_of
from formulations.modeling.types import Block

# The box ends at this multiple, or fraction, of a decision's typical value. A wider box would make
# the big-M constants too large.
BOX_SPAN = 20


class _BoxSide(NumericConstant):
    """An artificial bound. Its type tells it apart from a user's bound of the same value."""

    __slots__ = ()


def true_bounds(block: Block, decision: Decision) -> tuple[float | None, float | None]:
    """Return a decision's lower and upper bound, with None where the bound is only artificial.

    A decision without a declared lower limit is positive: it may approach 0 but not reach it. That
    side counts as having no bound.
    """
    variable = block.component(decision.symbol)
    try:
        lower, upper = variable.bounds
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(
            f"A bound on {decision.label} cannot be computed for this item ({in_one_line(error)}). "
            "Check the parameters in the formulas of its `lower` and `upper`."
        ) from None
    domain_lower, domain_upper = variable.domain.bounds()
    if _is_box_side(variable.lower):
        lower = domain_lower
    if _is_box_side(variable.upper):
        upper = domain_upper
    if decision.lower is None and lower == 0:
        lower = None
    return lower, upper


def _is_box_side(bound: Any) -> bool:
    # Pyomo wraps a variable's bound and its domain's in a maximum or a minimum.
    is_wrapped = getattr(bound, "args", None) and bound.getname() in ("max", "min")
    return isinstance(bound.arg(0) if is_wrapped else bound, _BoxSide)


def stays_positive(block: Block, decision: Decision) -> bool:
    """Return whether a decision is above 0 for any parameters, so that its logarithm exists."""
    lower, _ = true_bounds(block, decision)
    if lower is None:
        side = block.component(decision.symbol).lb  # the box's, or else the domain's
        return side is not None and side >= 0
    if isinstance(decision.lower, str) and decision.lower in model_of(block).by_alias:
        return lower > 0 and model_of(block).by_alias[decision.lower].positive
    return lower > 0


def typical_value(block: Block, decision: Decision, values: Values) -> float:
    """Evaluate a decision's `typical` for an item, and move it within the true bounds.

    Where it gives 0, no finite number, or a sign that the decision cannot have, 1 is used.
    """
    declared = decision.typical
    try:
        typical = float(declared(values) if callable(declared) else limit_value(declared, values))
    except ArithmeticError:
        typical = 1.0
    except Exception as error:
        raise InputError(
            f"The `typical` value of {decision.label} cannot be computed ({in_one_line(error)}). "
            "Correct it in the Decision."
        ) from None
    lower, upper = true_bounds(block, decision)
    size = abs(typical) if model_of(block).may_be_negative(decision) else typical
    if not 0 < size < math.inf:
        typical = 1.0
    if decision.integer:
        typical = round(typical) or 1
    if lower is not None:
        typical = max(typical, lower)
    return typical if upper is None else min(typical, upper)


def box_sides(typical: float, span: float, positive: bool) -> tuple[float, float]:
    """Return the lower and upper side of a box that reaches `span` times the typical value.

    The lower side is `typical / span` for a positive variable, and else the negative of the upper.
    """
    reach = (abs(typical) or 1) * span
    return (typical / span if positive else -reach), reach


def refresh_box(block: Block, values: Values, restart: bool = False) -> None:
    """Fit the box to an item's parameter values, and leave the true bounds as they are.

    With `restart`, each decision is also set to its typical value.
    """
    for decision in model_of(block).decisions:
        variable = block.component(decision.symbol)
        lower, upper = true_bounds(block, decision)
        typical = typical_value(block, decision, values)
        box_lower, box_upper = box_sides(typical, BOX_SPAN, stays_positive(block, decision))
        if lower is None:
            variable.setlb(_BoxSide(box_lower))
        if upper is None:
            variable.setub(_BoxSide(box_upper))
        # A decided parameter gets no value. Equations that read its value while they are built then
        # fail, where they would otherwise treat the start as a constant.
        if restart and decision.name not in model_of(block).decided:
            variable.set_value(typical, skip_validation=True)
