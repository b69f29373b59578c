"""The optima of a built-in model's items by its closed form, checked against its declaration."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.interface import Figures
from formulations.modeling.declaration import Formulation, Values, limit_value
from formulations.modeling.types import Array, Mask

CLOSED_FORM = "closed-form"  # the solver's name
UNDECIDED_MESSAGE = (
    "The closed form gave no finite policy within the model's limits. Check for values "
    "that are extremely large or small, or try --solver ipopt."
)


@dataclass
class ClosedFormOptima:
    """Each item's policy. An item that is neither solved nor unbounded has overflowed."""

    figures: Figures  # valid only where `solved`
    solved: Mask
    unbounded: Mask
    on_open_boundary: Mask  # the policy lies just inside a strict border of its case


@np.errstate(all="ignore")
def closed_form_optima(model: Formulation, p: Values, fix: Mapping[str, float]) -> ClosedFormOptima:
    """Solve the items in `p`, with the decisions that `fix` names held at its values."""
    closed_form, zeros = model.module("closed_form"), np.zeros_like(p[model.parameters[0].symbol])
    fixed: dict[str, Array] = {
        d.symbol: zeros + fix[d.name] for d in model.decisions if d.name in fix
    }
    best = closed_form.solve(p, fixed)
    figures = closed_form.evaluate(p, best.decisions)
    solved = _is_valid(model, p, figures) & ~best.unbounded
    return ClosedFormOptima(figures, solved, best.unbounded, best.on_open_boundary)


def _is_valid(model: Formulation, p: Values, figures: Figures) -> Mask:
    """Return where all figures are finite, and each decision meets its declaration."""
    valid = np.isfinite(figures.objective)
    for numbers in (*figures.policy.values(), *figures.parties.values()):
        valid &= np.isfinite(numbers)
    for decision in model.decisions:
        chosen = figures.policy[decision.name]
        upper = np.inf if decision.upper is None else limit_value(decision.upper, p)
        valid &= chosen <= upper
        if decision.lower is None:
            valid &= (chosen > 0) | (chosen == upper)  # a defect rate may be 0 if it starts at 0
        else:
            valid &= chosen >= limit_value(decision.lower, p)
        if decision.integer:  # above 2**53, floats skip whole numbers
            valid &= (chosen == np.rint(chosen)) & (chosen <= 2**53)
    return valid
