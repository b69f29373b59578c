"""Rough estimates of the best decisions, from which the solvers start."""

from formulations.modeling.declaration import Values
from formulations.models.common import square_root_rule


def cycle_time(p: Values) -> float:
    return square_root_rule(p.A, p.D * (p.h + p.c * p.I_c + p.p * p.I_e) / 2)
