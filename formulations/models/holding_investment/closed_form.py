"""Hsieh, Weng, Su and Lai's expected joint cost, from section 3, and its minimum, on arrays.

The decisions are the shipments n, the shipment size Q, and the yearly spending K, which lowers the
carrying rate to i(K) = i_L + (i_U - i_L) exp(-aK). Payment is due during screening (case 1), later
in the cycle (case 2), or after it (case 3).

No search is needed. Let wQ be the holding cost that spending can remove. By
(4.1), the best K is max(ln(awQ), 0) / a. The spending and what it leaves of wQ then come to wQ up
to Q = 1 / (aw), and to (1 + ln(awQ)) / a beyond. So the best Q in each case solves a quadratic.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.batches import Batch, cheapest_per_group
from formulations.closed_form.interface import BestDecisions, Figures
from formulations.closed_form.lots import (
    LARGE,
    SMALL,
    TINY,
    best_run,
    diverges,
    whole_neighbours,
)
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array, Index


def _moments(p: Values) -> tuple[Array, Array]:
    """Return E_1 = E(1 - Y) and E_2 = E((1 - Y)^2), for a uniform defect rate Y."""
    E_1 = 1 - (p.Y_min + p.Y_max) / 2
    return E_1, E_1**2 + (p.Y_max - p.Y_min) ** 2 / 12


def _case_borders(p: Values, E_1: Array) -> tuple[Array, Array]:
    """Return the Q whose screening ends at M, and the Q whose expected cycle does."""
    return p.M * p.x, p.M * p.D / E_1


def _carrying_rate(p: Values, K: Array) -> Array:
    """Return i(K), in a form that is exactly i_U at K = 0 and loses no digits near it."""
    return p.i_U * np.exp(-p.a * K) - p.i_L * np.expm1(-p.a * K)


def _costs(p: Values, decisions: Mapping[str, Array]) -> tuple[Array, Array, Index]:
    """Return the vendor's cost (3.4), the buyer's (3.1) to (3.3), and the position of the case.

    Where several cases apply, on a border or if screening is too slow, the cheapest counts.
    """
    n, Q, K = decisions["n"], decisions["Q"], decisions["K"]
    E_1, E_2 = _moments(p)
    shipped = p.D / E_1  # units a year, as is the next
    defective = shipped * (p.Y_min + p.Y_max) / 2
    T = Q / shipped
    vendor = (
        p.S_v / (n * T)
        + p.h_v * Q / 2 * ((n - 1) * (1 - shipped / p.P) + shipped / p.P)
        + p.c * p.I_Vp * shipped * p.M
    )
    good_stock = Q * E_2 / (2 * E_1)
    holding = p.c * _carrying_rate(p, K) * (good_stock + defective * Q / p.x)

    # Interest is on three average balances: the salvage value from the end of screening until M
    # (negative in case 1), the revenue until M, and the good units that are still unsold after M.
    Q_screened, Q_sold = _case_borders(p, E_1)
    salvage = p.v * defective * (Q_screened - Q) / p.x
    early_sales = p.D * p.M**2 / (2 * T)
    unsold = ((E_1 * Q - p.D * p.M) ** 2 + (Q * (p.Y_max - p.Y_min)) ** 2 / 12) / (2 * Q * E_1)
    on_goods = p.c * p.I_Bk * unsold - p.s * p.I_Be * early_sales  # in cases 1 and 2
    case_1 = np.where(Q_screened <= Q, on_goods - p.I_Bk * salvage, np.inf)
    case_2 = np.where((Q_sold <= Q) & (Q_screened >= Q), on_goods - p.I_Be * salvage, np.inf)
    case_3 = np.where(Q_sold >= Q, -p.I_Be * (p.s * (p.D * p.M - good_stock) + salvage), np.inf)
    interest = np.minimum(np.minimum(case_1, case_2), case_3)
    case = np.where(case_2 == interest, 1, 2 * (case_1 != interest))  # a tie goes to 2, then to 1
    buyer = (p.A + p.F) / T + K + p.c_s * shipped + holding + interest
    return vendor, buyer, case.astype(np.intp)


def objective(p: Values, decisions: Mapping[str, Array]) -> Array:
    """Return the expected joint cost a year."""
    vendor, buyer, _ = _costs(p, decisions)
    return vendor + buyer


def evaluate(p: Values, decisions: Mapping[str, Array]) -> Figures:
    """Return the costs, the policy's figures and the case."""
    n, Q, K = decisions["n"], decisions["Q"], decisions["K"]
    vendor, buyer, case = _costs(p, decisions)
    E_1, _ = _moments(p)
    policy = {
        "shipments": n,
        "shipment_size": Q,
        "capital_expenditure": K,
        "cycle_time": E_1 * Q / p.D,
        "production_lot": n * Q,
        "screening_time": Q / p.x,
        "carrying_rate": _carrying_rate(p, K),
    }
    return Figures(vendor + buyer, {"vendor": vendor, "buyer": buyer}, policy, case)


@dataclass
class CaseCosts(Batch):
    """The cost in each case that an item can be in. Without what all its cases share, that is

    constant + (per_shipment + per_run / n) / Q + (holding + growth * (n - 1)) * Q
    + K + avoidable * exp(-effect * K) * Q
    """

    item: Index
    min_size: Array  # bounds on Q
    max_size: Array
    constant: Array
    per_shipment: Array
    per_run: Array
    holding: Array
    growth: Array
    avoidable: Array  # w, and 0 where K is fixed or cannot pay
    effect: Array  # a

    def best_spending(self, Q: Array) -> Array:
        """Return the K that solves (4.1), or 0 where that is negative."""
        return np.log(np.maximum(self.effect * self.avoidable * Q, 1)) / self.effect

    def cost(self, n: Array, Q: Array) -> Array:
        """Return the cost at n and Q, with the best K for that Q."""
        ordering = (self.per_shipment + self.per_run / n) / Q
        avoidable = np.minimum(self.avoidable * Q, 1 / self.effect) + self.best_spending(Q)
        return self.constant + ordering + (self.holding + self.growth * (n - 1)) * Q + avoidable

    def best_size(self, n: Array) -> Array:
        """Return the best Q for this n: propositions 1 to 3, with the best K for each Q."""
        ordering = self.per_shipment + self.per_run / n
        return self._minimize(ordering, self.holding + self.growth * (n - 1))

    def best_size_for_any_run(self) -> Array:
        """Return the first local minimum of g, where the cost is written as g(Q) + h(nQ)."""
        return self._minimize(self.per_shipment, self.holding - self.growth)

    def _minimize(self, ordering: Array, holding: Array) -> Array:
        """Minimise `ordering / Q + holding * Q` plus the terms in K, within the bounds on Q.

        The derivative is -ordering / Q^2 + holding + min(w, 1 / (aQ)). That is the lower of the
        derivatives without and with spending, so its root is the larger of their two roots.
        """
        ordering = np.maximum(ordering + TINY, 0)
        without_spending = np.sqrt(ordering / np.maximum(holding + self.avoidable, TINY))
        # The root of holding * Q^2 + Q / a - ordering, in the form that allows holding <= 0.
        linear = 1 / self.effect
        radical = np.sqrt(np.maximum(linear**2 + 4 * ordering * holding, 0))
        Q = np.maximum(without_spending, 2 * ordering / (linear + radical))
        return np.minimum(np.maximum(Q, self.min_size), self.max_size)


def case_costs(p: Values, fixed: Mapping[str, Array]) -> CaseCosts:
    """Return the coefficients of (3.5) to (3.7), with the constants as section 3.1 has them.

    The entries are the items' case 1, then their case 2 and case 3, without those that allow no Q.
    """
    E_1, E_2 = _moments(p)
    shipped = p.D / E_1
    defective = shipped * (p.Y_min + p.Y_max) / 2
    good_stock = E_2 / (2 * E_1)  # on average, for each unit of Q, as is the next
    defective_stock = defective / p.x
    stock_value = p.c * (good_stock + defective_stock)
    can_pay = (p.a > 0) & (p.i_L < p.i_U) & ("K" not in fixed)
    rate = _carrying_rate(p, fixed["K"]) if "K" in fixed else np.where(can_pay, p.i_L, p.i_U)
    holding = stock_value * rate + p.h_v * shipped / (2 * p.P)

    Q_screened, Q_sold = _case_borders(p, E_1)
    min_size = np.maximum(np.concatenate([Q_screened, Q_sold, np.zeros_like(Q_sold)]), SMALL)
    max_size = np.concatenate([np.full_like(Q_sold, LARGE), Q_screened, Q_sold])
    item = np.tile(np.arange(shipped.size), 3)
    if "Q" in fixed:
        min_size = np.maximum(min_size, fixed["Q"][item])
        max_size = np.minimum(max_size, fixed["Q"][item])
    possible = np.flatnonzero(min_size <= max_size)
    item = item[possible]

    def by_case(case_1: Array, case_2: Array, case_3: Array) -> Array:
        return np.concatenate([case_1, case_2, case_3])[possible]

    # The interest a year on a good unit and on a defective one.
    charged, earned = p.c * p.I_Bk, p.s * p.I_Be
    on_goods = by_case(charged, charged, earned)
    on_defects = by_case(p.v * p.I_Bk, p.v * p.I_Be, p.v * p.I_Be)
    fixed_if_due_early = p.A + p.F + (charged - earned) * p.D * p.M**2 / 2
    return CaseCosts(
        item=item,
        min_size=min_size[possible],
        max_size=max_size[possible],
        constant=-on_goods * (p.D * p.M)[item] - on_defects * (defective * p.M)[item],
        per_shipment=by_case(fixed_if_due_early, fixed_if_due_early, p.A + p.F) * shipped[item],
        per_run=(p.S_v * shipped)[item],
        holding=holding[item] + on_goods * good_stock[item] + on_defects * defective_stock[item],
        growth=(p.h_v * (1 - shipped / p.P) / 2)[item],
        avoidable=(can_pay * stock_value * (p.i_U - p.i_L))[item],
        effect=np.where(can_pay, p.a, 1)[item],
    )


def _candidate_shipments(cases: CaseCosts) -> tuple[Index, Array]:
    """Return positions in `cases` and whole values of n, among which is each case's best n.

    The cost is g(Q) + h(nQ), and h has one minimum. From any policy, moving nQ to that minimum and
    Q down the slope of g lowers the cost all the way, so the best n is next to where such a path
    ends. Besides its first minimum, g can have one at the largest Q, but only if its coefficient of
    Q is not positive.
    """
    falling = np.flatnonzero(cases.holding <= cases.growth)
    case = np.concatenate([np.arange(cases.item.size), falling])
    Q = np.concatenate([cases.best_size_for_any_run(), cases.max_size[falling]])
    source, n = whole_neighbours(np.maximum(best_run(cases.per_run, cases.growth)[case] / Q, 1))
    return case[source], n


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> BestDecisions:
    """Return each item's best decisions, over all its cases."""
    candidates = case_costs(p, fixed)
    if "n" in fixed:
        n = fixed["n"][candidates.item]
    else:
        case, n = _candidate_shipments(candidates)
        candidates = candidates.take(case)
    Q = candidates.best_size(n)
    best = cheapest_per_group(candidates.item, candidates.cost(n, Q), n, p.D.size)
    n, Q = n[best], Q[best]
    K = fixed["K"] if "K" in fixed else candidates.take(best).best_spending(Q)
    return BestDecisions.where_bounded({"n": n, "Q": Q, "K": K}, diverges(n, Q))
