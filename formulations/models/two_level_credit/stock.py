"""Kumar, Kaanodiya and Pachauri (2011): the stock of assumption 4 and of (3)."""

from collections.abc import Collection

from formulations.models import profiles
from formulations.models.spec import Values


def profile(p: Values, disjuncts: Collection[str]) -> profiles.Profile:
    """`p` holds the parameters and the policy, and `disjuncts` names the active ones."""
    shelf = profiles.removed_in_one_batch(p.q, p.Y, p.T, p.x)
    payments = {profiles.CREDIT: p.M, "last customer pays": p.T + p.N}
    return profiles.Profile(shelf, payments, note=profiles.slow_screening(shelf))
