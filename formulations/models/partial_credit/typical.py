"""Rough estimates of the best decisions, from which the solvers start."""

from formulations.modeling.declaration import Values
from formulations.models.common import quotient_or, smaller, square_root_rule


def shipments(p: Values) -> float:
    per_lot = p.h_v * (1 - p.D / p.P) + 2 * p.C_p
    return square_root_rule((p.A + p.K) * (p.h_b1 + p.v * p.I_Bp), (p.F + p.zeta + p.t) * per_lot)


def cycle_time(p: Values) -> float:
    holding = p.h_v + p.h_b1 + p.h_b2 * p.theta_0 + p.v * p.I_Bp + p.p * p.I_Be + p.C_p
    return square_root_rule(p.A + p.K + p.F + p.zeta, p.D * holding / 2)


def defect_rate(p: Values) -> float:
    """Estimate the rate at which one more dollar invested saves just what the capital costs."""
    saving = p.delta * p.D * (p.s + p.w)
    return smaller(p.theta_0, quotient_or(p.alpha, saving, 1))
