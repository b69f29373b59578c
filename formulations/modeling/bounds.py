"""The bounds of a model's decisions.

A *true* bound is one that the model declares or the user sets. Big-M and global solvers need finite
bounds, so each side without a true bound gets an artificial one, a side of the *box*. The solvers
may widen the box, and must never report one of its sides as a limit of the model.
"""

import math
from typing import Any

from pyomo.core.expr.numvalue import NumericConstant, is_constant, value

from formulations.errors import InputError, in_one_line
from formulations.modeling.declaration import Decision, Values, limit_value
from formulations.modeling.record import model_of
from formulations.modeling.types import Block, Term

# The box ends at this multiple, or fraction, of a decision's typical value. A wider box would make
# the big-M constants too large.
BOX_SPAN = 20


class _BoxSide(NumericConstant):
    """An artificial bound. Its type tells it apart from a user's bound of the same value.

    It may have `replaced` a formula that gave no bound for the parameters of that moment.
    """

    __slots__ = ("replaced",)

    def __init__(self, value: float, replaced: Term | None) -> None:
        super().__init__(value)
        self.replaced = None if replaced is None or is_constant(replaced) else replaced


def true_bounds(block: Block, decision: Decision) -> tuple[float | None, float | None]:
    """Return a decision's lower and upper bound, with None where the bound is only artificial.

    A decision without a declared lower limit is positive: it may approach 0 but not reach it. That
    side counts as having no bound.
    """
    try:
        lower, upper = map(_finite_value, true_limits(block, decision))
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(
            f"A bound on {decision.label} cannot be computed for this item ({in_one_line(error)}). "
            "Check the parameters in the formulas of its `lower` and `upper`."
        ) from None
    return None if decision.lower is None and lower == 0 else lower, upper


def true_limits(block: Block, decision: Decision) -> tuple[Term | None, Term | None]:
    """Return the formulas of a decision's bounds, or its domain's where the box has its sides."""
    variable = block.component(decision.symbol)
    lower, upper = map(_without_box, (variable.lower, variable.upper), variable.domain.bounds())
    return lower, upper


def _without_box(bound: Any, of_domain: float | None) -> Term | None:
    # Pyomo wraps a variable's bound and its domain's in a maximum or a minimum.
    is_wrapped = getattr(bound, "args", None) and bound.getname() in ("max", "min")
    if not isinstance(side := bound.arg(0) if is_wrapped else bound, _BoxSide):
        return bound
    return of_domain if side.replaced is None else side.replaced


def _finite_value(limit: Term | None) -> float | None:
    if limit is None or math.isinf(number := value(limit)):
        return None
    if math.isnan(number):
        raise ValueError("it is not a number")
    return number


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
        limits = true_limits(block, decision)
        if lower is None:
            variable.setlb(_BoxSide(box_lower, limits[0]))
        if upper is None:
            variable.setub(_BoxSide(box_upper, limits[1]))
        # A decided parameter gets no value. Equations that read its value while they are built then
        # fail, where they would otherwise treat the start as a constant.
        if restart and decision.name not in model_of(block).decided:
            variable.set_value(typical, skip_validation=True)
