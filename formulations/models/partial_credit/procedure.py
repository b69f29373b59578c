"""Ritha and Vinoline's own method: solving the first-order conditions in n, T and theta.

The threshold Q_d only adds a constant, so the conditions are the same on both sides of it. The
paper takes their solution in whichever case it falls, and never looks at the border. It gives no
rule for rounding n: the better whole number next to the root is taken, with its own T and theta.
"""

from collections.abc import Mapping

import numpy as np

from formulations.closed_form.interface import Decisions, refuse_other_fixed
from formulations.closed_form.lots import diverges
from formulations.closed_form.third_decision import minimize_pieces
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array
from formulations.models.partial_credit import closed_form
from formulations.models.partial_credit.parameters import MODEL


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> Decisions | None:
    """Return the solution of the conditions for one item, or None if they have none."""
    refuse_other_fixed(MODEL, fixed, "n", "theta")
    pieces = closed_form.pieces_without_threshold(p, fixed)
    root = minimize_pieces(pieces, 1)
    invests_without_end = root.z <= pieces.z_min < pieces.z_max
    if diverges(root.n, root.T) or invests_without_end:
        return None
    return {"n": root.n, "T": root.T, "theta": root.z}
