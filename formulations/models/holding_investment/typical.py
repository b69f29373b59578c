"""Rough estimates of the best decisions, from which the solvers start."""

from formulations.modeling.declaration import Values
from formulations.models.common import quotient_or, smaller, square_root_rule


def shipments(p: Values) -> float:
    return square_root_rule(p.S_v * p.c * (p.i_L + p.I_Bk), (p.A + p.F) * p.h_v * (1 - p.D / p.P))


def shipment_size(p: Values) -> float:
    holding = p.c * (p.i_U + p.I_Bk) + p.s * p.I_Be + p.h_v
    return p.D * square_root_rule(p.A + p.F + p.S_v, p.D * holding / 2)


def capital_expenditure(p: Values) -> float:
    """Return 1 / a, the scale of K, or the holding cost that spending can save if that is less."""
    avoidable_holding = p.c * (p.i_U - p.i_L) * shipment_size(p) / 2
    return smaller(quotient_or(1, p.a, 0), avoidable_holding)
