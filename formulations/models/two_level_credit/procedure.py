"""Kumar, Kaanodiya and Pachauri's own method: theorem 1 for N <= M, and (24) for N > M.

The sign of Delta_1 in (19) tells on which side of M - N the best cycle lies, and so which square
root gives it. The method is exact.
"""

from collections.abc import Mapping

import numpy as np

from formulations.closed_form.interface import Decisions, refuse_other_fixed
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array
from formulations.models.two_level_credit import closed_form
from formulations.models.two_level_credit.parameters import MODEL


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> Decisions | None:
    """Return the theorem's cycle time for one item, or None if it is not positive and finite."""
    refuse_other_fixed(MODEL, fixed)
    lot = closed_form.lot_cost(p)
    within = lot.holding + lot.earned  # the coefficient of T, for T <= M - N
    beyond = lot.holding + lot.charged  # and for T >= M - N
    delta_1 = 2 * (p.A - lot.credit**2 * within)  # (19)
    if p.N > p.M:
        T = np.sqrt(p.A / beyond)  # (24)
    elif delta_1 > 0:
        T = np.sqrt((p.A + lot.credit**2 * (lot.charged - lot.earned)) / beyond)  # (21)
    else:
        T = np.sqrt(p.A / within)  # (18)
    return {"T": T} if 0 < T.item() < np.inf else None
