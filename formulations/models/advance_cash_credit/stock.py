"""Yang, Huang and Ouyang: the stock of 3.2 (f) and (g), and of 3.3 (f)."""

from collections.abc import Collection

from formulations.models import profiles
from formulations.models.spec import Values


def profile(p: Values, disjuncts: Collection[str]) -> profiles.Profile:
    """`p` holds the parameters and the policy, and `disjuncts` names the active ones."""
    if "inspection" in disjuncts:
        shelf = profiles.set_aside_as_found(p.q, p.lambda_, p.T, p.x)
    else:
        shelf = profiles.returned_by_customers(p.q, p.lambda_, p.T)
    parts = (
        (p.alpha, "in advance", -p.l),
        (p.beta, "on delivery", 0.0),
        (p.gamma, "on credit", p.M),
    )
    payments = {f"{100 * part:.3g}% paid {when}": time for part, when, time in parts if part}
    run = profiles.Run(p.n, p.q, p.T, p.P)
    return profiles.Profile(shelf, payments, run, profiles.slow_screening(shelf))
