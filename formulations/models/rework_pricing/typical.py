"""Rough estimates of the best decisions, from which the solvers start."""

from formulations.modeling.declaration import Values
from formulations.models.common import quotient_or, smaller, square_root_rule


def shipments(p: Values) -> float:
    per_lot = p.c_V * (p.h_V + p.I_Vp) * (1 - 1 / p.lambda_)
    return square_root_rule(p.S_V * p.c_B * (p.h_B + p.I_Bp), (p.S_B + p.F) * per_lot)


def selling_price(p: Values) -> float:
    """Return the monopoly price for the costs per unit alone, but at least c_B."""
    markup = quotient_or(p.beta, p.beta - 1, 1)
    return -smaller(-p.c_B, -markup * (p.c_V + p.omega + p.c_R * p.mu))


def cycle_time(p: Values) -> float:
    demand = p.gamma * selling_price(p) ** -p.beta
    holding = p.c_B * (p.h_B + p.I_Bp + p.I_Be) + p.c_V * (p.h_V + p.I_Vp)
    return square_root_rule(p.S_V + p.S_B + p.F, demand * holding / 2)
