"""Hsieh, Weng, Su and Lai: the stock of 3.1 (5) and 3.2 (2), at the mean defect rate."""

from collections.abc import Collection

from formulations.models import profiles
from formulations.models.spec import Values


def profile(p: Values, disjuncts: Collection[str]) -> profiles.Profile:
    """`p` holds the parameters and the policy, and `disjuncts` names the active ones."""
    shelf = profiles.removed_in_one_batch(p.Q, (p.Y_min + p.Y_max) / 2, p.T, p.x)
    notes = ["Drawn at the mean defect rate."] * (p.Y_min < p.Y_max)
    note = " ".join([*notes, profiles.slow_screening(shelf)]).strip()
    run = profiles.Run(p.n, p.Q, p.T, p.P)
    return profiles.Profile(shelf, {profiles.CREDIT: p.M}, run, note)
