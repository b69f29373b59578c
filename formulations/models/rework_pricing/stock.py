"""Lo and Yang (2008): the stock of assumptions 3 to 5. Rework takes no time, by assumption 10."""

from collections.abc import Collection

from formulations.models import profiles
from formulations.models.spec import Values


def profile(p: Values, disjuncts: Collection[str]) -> profiles.Profile:
    """`p` holds the parameters and the policy, and `disjuncts` names the active ones."""
    run = profiles.Run(p.n, p.Q, p.L, p.lambda_ * p.D)
    return profiles.Profile(profiles.selling(p.Q, p.L), {profiles.CREDIT: p.m}, run)
