"""Kumar, Kaanodiya and Pachauri's cost, and its minimum, on arrays.

The only decision is the cycle time T. With k = DT / (x (1 - Y)) for the screening time, and
m = min(T, max(M - N, 0)), the paper's three cases (7), (9) and (11) are one formula:

    A / T + d D / (1 - Y) + h (D T / 2 + Y D k / (1 - Y))       ordering, screening and holding
    + c I_c D ((T - m)^2 / (2T) + max(N - M, 0))                interest charged
    - p I_e D m (M - N - m / 2) / T                             interest earned on sales
    - v I_e Y D (M - k) / (1 - Y), if N <= M                    and on the refund for defects

That has the shape of `LotCost` with n = 1, so its minimum is a square root.
"""

from collections.abc import Mapping

import numpy as np

from formulations.closed_form.interface import BestDecisions, Figures
from formulations.closed_form.lots import LotCost, diverges
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array


def objective(p: Values, decisions: Mapping[str, Array]) -> Array:
    """Return the buyer's cost a year."""
    T = decisions["T"]
    shipped = p.D / (1 - p.Y)
    k = shipped * T / p.x
    holding = p.h * (p.D * T / 2 + p.Y * shipped * k)
    m = np.minimum(T, np.maximum(p.M - p.N, 0))  # a cycle's sales up to m are paid for before M
    charged = p.c * p.I_c * p.D * ((T - m) ** 2 / (2 * T) + np.maximum(p.N - p.M, 0))
    earned = p.p * p.I_e * p.D * m * (p.M - p.N - m / 2) / T
    earned_on_defects = (p.N <= p.M) * p.v * p.I_e * p.Y * shipped * (p.M - k)  # not in (11)
    return p.A / T + p.d * shipped + holding + charged - earned - earned_on_defects


def evaluate(p: Values, decisions: Mapping[str, Array]) -> Figures:
    """Return the cost, the policy's figures and the case."""
    T = decisions["T"]
    cost = objective(p, decisions)
    shipment = p.D * T / (1 - p.Y)
    policy = {
        "cycle_time": T,
        "shipment_size": shipment,
        "order_quantity": p.D * T,
        "screening_time": shipment / p.x,
    }
    case = np.where(p.N > p.M, 2, T <= p.M - p.N).astype(np.intp)  # 1-1, 1-2 or 2
    return Figures(cost, {"buyer": cost}, policy, case)


def lot_cost(p: Values) -> LotCost:
    """Return the cost's coefficients in T, which are those in the roots (18), (21) and (24)."""
    defective_stock = p.Y * p.D**2 / (p.x * (1 - p.Y) ** 2)  # on average, per year of T
    zeros = np.zeros_like(p.D)
    return LotCost(
        per_shipment=p.A,
        per_run=zeros,
        holding=p.h * p.D / 2 + (p.h + (p.N <= p.M) * p.v * p.I_e) * defective_stock,
        growth=zeros,
        earned=p.p * p.I_e * p.D / 2,
        charged=p.c * p.I_c * p.D / 2,
        credit=np.maximum(p.M - p.N, 0),
        shipments=zeros + 1,
    )


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> BestDecisions:
    """Return each item's best cycle time, unless that is fixed."""
    if "T" in fixed:
        return BestDecisions.where_bounded({"T": fixed["T"]}, np.zeros(p.D.size, dtype=bool))
    _, T = lot_cost(p).minimize()
    return BestDecisions.where_bounded({"T": T}, diverges(T))
