"""Ritha and Vinoline's joint profit, from their list of terms, and its maximum, on arrays.

The decisions are the shipments n, the cycle time T and the defect rate theta. With
u = 1 / (1 - theta), the part of the cost that depends on them is

    (F + zeta + (A + K) / n) / T + n t + n D T C_p               fixed costs, upkeep and prevention
    + h_v D u T ((n - 1) (1 - u D / P) + u D / P) / 2            the vendor's stock
    + (h_b1 / 2 + h_b2 theta u + (h_b1 - h_b2) theta u^2 D / (2x)) D T      the buyer's stock
    + (s + w) D theta u + (alpha / delta) ln(theta_0 / theta)    defects, and investment
    + the interest in `LotCost`, with the credit period M

An order nDT below the threshold Q_d gets only partial credit, which adds the constant
D v M (1 - beta) (I_Bp - I_vp - f_vc). So an item has one `DefectPieces` entry on each side of Q_d.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from formulations.closed_form.batches import nearly_equal
from formulations.closed_form.defects import DefectPieces, investment
from formulations.closed_form.interface import OPEN_MARGIN, BestDecisions, Figures
from formulations.closed_form.lots import SMALL, LotCost, diverges
from formulations.closed_form.third_decision import minimize_pieces
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array, Mask


def _below_threshold(p: Values, n: Array, T: Array) -> Mask:
    return n * p.D * T < p.Q_d


def _profits(p: Values, decisions: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the vendor's and the buyer's profit a year, the paper's STP and RTP."""
    n, T, theta = decisions["n"], decisions["T"], decisions["theta"]
    shipped = p.D / (1 - theta)  # units a year, defective ones included
    q = shipped * T
    cash_share = (1 - p.beta) * _below_threshold(p, n, T)  # of the bill, paid on delivery
    credit_volume = p.D * p.v * p.M  # what the buyer owes on average, with full credit
    vendor = (
        p.D * (p.v - p.c - p.C_s)
        - p.K / (n * T)
        - p.h_v * q * (shipped / p.P + (n - 1) / 2 - n * shipped / (2 * p.P))
        - p.w * theta * shipped
        - p.alpha * investment(p.theta_0, theta, p.delta)
        + credit_volume * (cash_share * p.f_vc - (1 - cash_share) * p.I_vp)
        - n * (p.D * T * p.C_p + p.t)
    )
    unfound = theta * shipped * q / (2 * p.x)  # the average stock of defects not yet screened out
    on_credit = np.minimum(T, p.M)  # the part of the cycle before payment is due
    buyer = (
        p.D * (p.p - p.v)
        - (p.A / n + p.F + p.zeta) / T
        - p.h_b1 * (p.D * T / 2 + unfound)
        - p.h_b2 * (theta * q - unfound)
        - p.s * shipped
        - cash_share * credit_volume * p.I_Bp
        - p.D * p.v * p.I_Bp * (T - on_credit) ** 2 / (2 * T)
        + p.D * p.p * p.I_Be * on_credit * (p.M - on_credit / 2) / T
    )
    return vendor, buyer


def objective(p: Values, decisions: Mapping[str, Array]) -> Array:
    """Return the joint profit a year."""
    vendor, buyer = _profits(p, decisions)
    return vendor + buyer


def evaluate(p: Values, decisions: Mapping[str, Array]) -> Figures:
    """Return the profits, the policy's figures and the case."""
    n, T, theta = decisions["n"], decisions["T"], decisions["theta"]
    vendor, buyer = _profits(p, decisions)
    policy = {
        "shipments": n,
        "cycle_time": T,
        "defect_rate": theta,
        "shipment_size": p.D * T / (1 - theta),
        "order_quantity": n * p.D * T,
        "investment": investment(p.theta_0, theta, p.delta),
    }
    # The cases are listed with partial credit first, and in each pair with T <= M first.
    case = (2 * ~_below_threshold(p, n, T) + (T > p.M)).astype(np.intp)
    return Figures(vendor + buyer, {"vendor": vendor, "buyer": buyer}, policy, case)


def pieces_without_threshold(p: Values, fixed: Mapping[str, Array]) -> DefectPieces:
    """Return one piece per item: the cost in this module's docstring, without the jump at Q_d."""
    lot = LotCost(
        per_shipment=p.F + p.zeta,
        per_run=p.A + p.K,
        holding=p.D * (p.h_b1 / 2 + p.C_p),
        growth=p.D * p.C_p,
        earned=p.D * p.p * p.I_Be / 2,
        charged=p.D * p.v * p.I_Bp / 2,
        credit=p.M,
        upkeep=p.t,
        shipments=fixed.get("n"),
    )
    if "T" in fixed:
        lot = replace(lot, min_cycle=fixed["T"], max_cycle=fixed["T"])
    return DefectPieces(
        item=np.arange(p.D.size),
        lot=lot,
        z_min=fixed.get("theta", SMALL * p.theta_0),
        z_max=fixed.get("theta", p.theta_0),
        two_cycles=lot.interest_outweighs_ordering() & ("T" not in fixed),
        screened=1.0,
        constant=np.zeros_like(p.D),
        defect_cost=p.D * (p.s + p.w),
        capital_cost=p.alpha / p.delta,
        initial_rate=p.theta_0,
        defect_holding=p.D * p.h_b2,
        screening_holding=p.D**2 * (p.h_b1 - p.h_b2) / (2 * p.x),
        vendor_holding=p.D * p.h_v / 2,
        utilization=p.D / p.P,
    )


def _threshold_runs(p: Values, fixed: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the longest run nT with partial credit, and the shortest with full credit."""
    if "T" not in fixed:
        return p.Q_d / p.D * (1 - OPEN_MARGIN), p.Q_d / p.D
    # With T fixed, only multiples of T can occur. So the border goes midway between two of them,
    # where rounding cannot put a run on the wrong side.
    T = fixed["T"]
    nearest = np.rint(p.Q_d / (p.D * T))
    midway = (nearest + _below_threshold(p, nearest, T) - 0.5) * T
    return midway, midway


def pieces(p: Values, fixed: Mapping[str, Array]) -> DefectPieces:
    """Return each item's piece with full credit, and then any pieces with partial credit."""
    count = p.D.size
    longest_partial, shortest_full = _threshold_runs(p, fixed)
    partial = np.flatnonzero(longest_partial > fixed.get("T", 0))
    both = pieces_without_threshold(p, fixed).take(np.concatenate([np.arange(count), partial]))
    jump = p.D * p.v * p.M * (1 - p.beta) * (p.I_Bp - p.I_vp - p.f_vc)
    both.constant[count:] = jump[partial]
    return both.with_lot(
        min_run=np.concatenate([shortest_full, np.zeros(partial.size)]),
        max_run=np.concatenate([np.full(count, np.inf), longest_partial[partial]]),
    )


def _keep_side_of_threshold(p: Values, n: Array, T: Array, max_run: Array) -> tuple[Array, Mask]:
    """Return T, corrected for rounding at Q_d, and where the order stays just below Q_d.

    `max_run` is that of the chosen piece, and is infinite for full credit. There, if nDT has come
    out a rounding error short of Q_d, T is raised until it reaches Q_d.
    """
    falls_short = np.isinf(max_run) & _below_threshold(p, n, T)
    corrected = np.where(falls_short, p.Q_d / (n * p.D) * (1 + 1e-15), T)
    return corrected, nearly_equal(n * T, max_run)


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> BestDecisions:
    """Return each item's best decisions, over both sides of the threshold."""
    both = pieces(p, fixed)
    best = minimize_pieces(both, p.D.size)
    n, T, theta = best.n, best.T, best.z
    on_open_boundary = None
    if "T" not in fixed:
        max_run = np.take(both.lot.max_run, best.piece)
        T, on_open_boundary = _keep_side_of_threshold(p, n, T, max_run)
    invests_without_end = (theta <= SMALL * p.theta_0) & (p.theta_0 > 0) & ("theta" not in fixed)
    unbounded = diverges(n, T) | invests_without_end
    return BestDecisions.where_bounded(
        {"n": n, "T": T, "theta": theta}, unbounded, on_open_boundary
    )
