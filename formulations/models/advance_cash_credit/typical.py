"""Rough estimates of the best decisions, from which the solvers start."""

from formulations.modeling.declaration import Values
from formulations.models.common import quotient_or, smaller, square_root_rule


def shipments(p: Values) -> float:
    return square_root_rule(p.S * (p.h_b1 + p.c * p.I_c), (p.A + p.C_T) * p.h_v1 * (1 - p.D / p.P))


def shipment_size(p: Values) -> float:
    holding = p.h_b1 + p.h_b2 * p.lambda_U + p.h_v1 + p.c * p.I_c + p.p * p.I_e
    return p.D * square_root_rule(p.A + p.S + p.C_T, p.D * holding / 2)


def defect_rate(p: Values) -> float:
    """Estimate the rate at which one more dollar invested saves just what the capital costs."""
    saving = p.delta * p.D * (p.C_p + p.h_v2 + p.v)
    return smaller(
        smaller(p.lambda_U, p.lambda_L + (p.lambda_L == 0)), quotient_or(p.theta, saving, 1)
    )
