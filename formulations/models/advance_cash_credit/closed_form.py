"""Yang, Huang and Ouyang's joint profit (16), and its maximum, on arrays.

The decisions are the shipments n, the shipment size q and the defect rate lambda. The paper has two
*situations*. Above lambda_L the buyer inspects, and sells only the good units, so the cycle is
T = (1 - lambda) q / D. At or below lambda_L it sells every unit, T = q / D, and customers return
the defective ones. The cost jumps between the two, so an item has a `DefectPieces` entry for each.

Within a situation, the search is over n, T and lambda. The three cases of credit need no pieces of
their own: with max(M - N, 0) as the credit period, `LotCost` covers them all.
"""

from collections.abc import Mapping

import numpy as np

from formulations.closed_form.defects import DefectPieces, investment
from formulations.closed_form.interface import OPEN_MARGIN, BestDecisions, Figures
from formulations.closed_form.lots import SMALL, LotCost, diverges
from formulations.closed_form.third_decision import minimize_pieces
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array, Index, Mask


def _share_on_sale(p: Values, rate: Array) -> Array:
    """Return the fraction of a shipment that is put on sale, as in (1)."""
    return 1 - rate * (rate > p.lambda_L)


def _years_financed(p: Values) -> Array:
    """Return the mean time from paying a dollar of the bill until the first customer pays."""
    return p.alpha * (p.N + p.l) + p.beta * p.N + p.gamma * np.maximum(p.N - p.M, 0)


def _bill_shares(p: Values) -> tuple[Array, Array]:
    """Return the part of the bill that is financed for the whole cycle, and the part on credit.

    If N > M, even the credit part is due before any customer pays, and so counts as the former.
    """
    late_customers = p.N > p.M
    return np.where(late_customers, 1, p.alpha + p.beta), p.gamma * ~late_customers


def _profits(p: Values, decisions: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the vendor's profit (13) or (14), and the buyer's (3), (4), (6), (7), (9) or (10)."""
    n, q, rate = decisions["n"], decisions["q"], decisions["lambda"]
    inspects = rate > p.lambda_L
    T = _share_on_sale(p, rate) * q / p.D
    shipped = q / T  # units a year, as are the next two
    good = (1 - rate) * shipped
    defective = rate * shipped
    capital_cost = p.theta * investment(p.lambda_U, rate, p.delta)
    vendor = (
        good * (p.c + p.alpha * p.c * p.I_e * p.l - p.gamma * p.v * p.I_c * p.M)
        - shipped * (p.v + p.C_t)
        - (p.S / n + p.C_T) / T
        - (1 - p.rho) * capital_cost
        - p.h_v1 * q * (shipped / p.P + (n - 1) / 2 - n * shipped / (2 * p.P))
        - p.h_v2 * defective
    )
    unfound = defective * q / (2 * p.x)  # the average stock of defects not yet screened out
    cost_of_inspection = p.C_s * shipped + (p.h_b1 - p.h_b2) * unfound + p.h_b2 * rate * q
    cost_of_returns = p.C_p * defective + p.h_b2 * rate * q / 2
    financed, on_credit = _bill_shares(p)
    m = np.minimum(T, np.maximum(p.M - p.N, 0))  # a cycle's sales up to m are paid for before M
    buyer = (
        p.p * p.D
        - p.c * good
        - p.A / T
        - p.rho * capital_cost
        - p.h_b1 * p.D * T / 2
        - np.where(inspects, cost_of_inspection, cost_of_returns)
        - p.c * p.I_c * good * (_years_financed(p) + financed * T / 2)
        - p.c * p.I_c * p.D * on_credit * (T - m) ** 2 / (2 * T)
        + p.p * p.I_e * p.D * on_credit * m * (p.M - p.N - m / 2) / T
    )
    return vendor, buyer


def objective(p: Values, decisions: Mapping[str, Array]) -> Array:
    """Return the joint profit a year."""
    vendor, buyer = _profits(p, decisions)
    return vendor + buyer


def evaluate(p: Values, decisions: Mapping[str, Array]) -> Figures:
    """Return the profits, the policy's figures and the case."""
    n, q, rate = decisions["n"], decisions["q"], decisions["lambda"]
    vendor, buyer = _profits(p, decisions)
    T = _share_on_sale(p, rate) * q / p.D
    policy = {
        "shipments": n,
        "shipment_size": q,
        "defect_rate": rate,
        "cycle_time": T,
        "order_quantity": n * p.D * T,
        "investment": investment(p.lambda_U, rate, p.delta),
    }
    credit_case = np.where(p.N > p.M, 2, T <= p.M - p.N)
    case = (2 * credit_case + (rate <= p.lambda_L)).astype(np.intp)  # 11, 12, 21, 22, 31 or 32
    return Figures(vendor + buyer, {"vendor": vendor, "buyer": buyer}, policy, case)


def situation_pieces(
    p: Values, fixed: Mapping[str, Array], item: Index, inspects: Mask
) -> DefectPieces:
    """Return the costs (17) to (19) with inspection, and (25) to (27) without.

    `item` and `inspects` have one entry for each piece that is wanted.
    """

    def by_situation(with_inspection: Array, without: Array) -> Array:
        return np.where(inspects, with_inspection[item], without[item])

    financed, on_credit = _bill_shares(p)
    # Both parties' net interest on a good unit: for each year in stock, and once. Without
    # inspection, a defective unit takes the place of a good one, and saves both.
    stock_interest = p.c * p.I_c * financed
    unit_interest = (
        p.I_c * (p.c * _years_financed(p) + p.gamma * p.v * p.M) - p.alpha * p.c * p.I_e * p.l
    )
    lot = LotCost(
        per_shipment=p.A + p.C_T,
        per_run=p.S,
        holding=p.D * (p.h_b1 + stock_interest) / 2,
        growth=np.zeros_like(p.D),
        earned=p.D * p.p * p.I_e * on_credit / 2,
        charged=p.D * p.c * p.I_c * on_credit / 2,
        credit=np.maximum(p.M - p.N, 0),
        shipments=fixed.get("n"),
    ).take(item)
    if "lambda" in fixed:
        lowest = highest = fixed["lambda"][item]
    else:
        highest = by_situation(p.lambda_U, np.minimum(p.lambda_L, p.lambda_U))
        just_above_threshold = (p.lambda_L * (1 + OPEN_MARGIN))[item]
        lowest = np.clip(inspects * just_above_threshold, SMALL * highest, highest)
    return DefectPieces(
        item=item,
        lot=lot,
        z_min=lowest,
        z_max=highest,
        two_cycles=lot.interest_outweighs_ordering() & ("q" not in fixed),
        screened=inspects.astype(float),
        constant=inspects * (p.D * p.C_s)[item],
        defect_cost=by_situation(
            p.D * (p.h_v2 + p.C_s + p.v + p.C_t), p.D * (p.h_v2 + p.C_p - unit_interest)
        ),
        capital_cost=(p.theta / p.delta)[item],
        initial_rate=p.lambda_U[item],
        defect_holding=by_situation(p.D * p.h_b2, p.D * (p.h_b2 - stock_interest) / 2),
        screening_holding=inspects * (p.D**2 * (p.h_b1 - p.h_b2) / (2 * p.x))[item],
        vendor_holding=(p.D * p.h_v1 / 2)[item],
        utilization=(p.D / p.P)[item],
        defect_free_cycle=(fixed["q"] / p.D)[item] if "q" in fixed else None,
    )


def possible_situations(p: Values, fixed: Mapping[str, Array]) -> tuple[Mask, Mask]:
    """Return the items that can have a policy with inspection, and those that can without."""
    can_inspect = fixed.get("lambda", p.lambda_U) > p.lambda_L
    return can_inspect, ~can_inspect | ((p.lambda_L > 0) & ("lambda" not in fixed))


def pieces(p: Values, fixed: Mapping[str, Array]) -> DefectPieces:
    """Return the items' pieces with inspection, and then those without."""
    inspecting, not_inspecting = map(np.flatnonzero, possible_situations(p, fixed))
    item = np.concatenate([inspecting, not_inspecting])
    return situation_pieces(p, fixed, item, np.arange(item.size) < inspecting.size)


def _can_stop_inspecting(p: Values, rate: Array) -> Mask:
    """Return where the buyer inspects at this rate, but would not at some lower, positive one."""
    return (rate > p.lambda_L) & (p.lambda_L > 0)


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> BestDecisions:
    """Return each item's best decisions, over both situations."""
    both = pieces(p, fixed)
    best = minimize_pieces(both, p.D.size)
    rate = best.z
    # The lowest rate of a piece is either just above lambda_L, or stands for 0, which would take
    # an infinite investment.
    at_lowest = (rate <= both.z_min[best.piece]) & (rate < both.z_max[best.piece])
    on_open_boundary = at_lowest & _can_stop_inspecting(p, rate)
    unbounded = diverges(best.n, best.T) | (at_lowest & ~on_open_boundary)
    q = fixed.get("q", p.D * best.T / _share_on_sale(p, rate))
    decisions = {"n": best.n, "q": q, "lambda": rate}
    return BestDecisions.where_bounded(decisions, unbounded, on_open_boundary)
