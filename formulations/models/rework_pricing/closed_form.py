"""Lo and Yang's expected joint profit (3.6), and its maximum, on arrays.

The decisions are the shipments n, the cycle time L and the price p, at which demand is
D = gamma p^-beta. The joint profit is

    D p (1 + I_Be m) - D (c_V + omega + c_R mu + c_B I_Vp m)     revenue, less the costs per unit
    - (S_B + F + S_V / n) / L                                    fixed costs
    - D L (c_B h_B + c_V (h_V + I_Vp) ((n - 1) (lambda - 1) + 1) / lambda) / 2       stock
    - the interest in `LotCost`, with the credit period m

The first line counts interest on all revenue for the whole of m, and the last takes off what is
forgone. The profit has no jump, so an item has one piece, in which z is the logarithm of the price.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from formulations.closed_form.interface import BestDecisions, Figures
from formulations.closed_form.lots import LARGE, TINY, LotCost, diverges
from formulations.closed_form.third_decision import CostPieces, minimize_pieces
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array, Mask

# A price that leaves less than this fraction of the demand at c_B counts as infinite.
_LEAST_DEMAND = 1e-60
_NARROW_RANGE = 0.005  # a range of z this short is taken to hold one peak of profit at most
_MAX_NARROWING_STEPS = 16


def _profits(p: Values, decisions: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the vendor's profit (3.1), and the buyer's (3.2) or (3.3)."""
    n, L, price = decisions["n"], decisions["L"], decisions["p"]
    D = p.gamma * price**-p.beta
    Q = D * L
    vendor = (
        D * (p.c_B - p.c_V - p.omega - p.c_R * p.mu)
        - p.S_V / (n * L)
        - p.c_V * (p.h_V + p.I_Vp) * Q / 2 * ((n - 1) * (p.lambda_ - 1) + 1) / p.lambda_
        - p.c_B * p.I_Vp * D * p.m
    )
    on_credit = np.minimum(L, p.m)  # the part of the cycle before payment is due
    buyer = (
        D * (price - p.c_B)
        - (p.S_B + p.F) / L
        - p.c_B * p.h_B * Q / 2
        + price * p.I_Be * D * on_credit * (p.m - on_credit / 2) / L
        - p.c_B * p.I_Bp * D * (L - on_credit) ** 2 / (2 * L)
    )
    return vendor, buyer


def objective(p: Values, decisions: Mapping[str, Array]) -> Array:
    """Return the joint profit a year."""
    vendor, buyer = _profits(p, decisions)
    return vendor + buyer


def evaluate(p: Values, decisions: Mapping[str, Array]) -> Figures:
    """Return the profits, the policy's figures and the case."""
    n, L, price = decisions["n"], decisions["L"], decisions["p"]
    vendor, buyer = _profits(p, decisions)
    D = p.gamma * price**-p.beta
    policy = {
        "shipments": n,
        "cycle_time": L,
        "selling_price": price,
        "shipment_size": D * L,
        "production_lot": n * D * L,
        "demand": D,
    }
    case = (p.m <= L).astype(np.intp)
    return Figures(vendor + buyer, {"vendor": vendor, "buyer": buyer}, policy, case)


@dataclass
class PricePieces(CostPieces):
    """The loss as a function of z = 1 + ln(price / lowest_price). The 1 keeps z positive.

    `lot`, `demand`, `revenue` and `unit_costs` are those at the lowest price. At z, all that is
    proportional to demand is scaled by exp(beta (1 - z)), and all that is proportional to revenue
    by exp((beta - 1) (1 - z)).
    """

    probe_fractions = np.array([0.0, 1.0])  # what `narrowed` leaves is short, or else scanned

    lowest_price: Array
    demand: Array
    elasticity: Array  # beta
    revenue: Array  # a year, with interest for the whole credit period
    unit_costs: Array  # a year

    def price_at(self, z: Array) -> Array:
        return self.lowest_price * np.exp(z - 1)

    def monopoly_markup(self) -> Array:
        """Return the best price over the lowest, if stock and ordering were to cost nothing.

        That price is beta / (beta - 1) times the cost per unit.
        """
        return self.elasticity / (self.elasticity - 1) * self.unit_costs / self.revenue

    def _scales(self, z: Array) -> tuple[Array, Array]:
        """Return demand and revenue at z, as fractions of those at the lowest price."""
        return np.exp(self.elasticity * (1 - z)), np.exp((self.elasticity - 1) * (1 - z))

    def _scaled_lot(self, demand_scale: Array, revenue_scale: Array) -> LotCost:
        return replace(
            self.lot,
            holding=self.lot.holding * demand_scale,
            growth=self.lot.growth * demand_scale,
            charged=self.lot.charged * demand_scale,
            earned=self.lot.earned * revenue_scale,
        )

    def lot_at(self, z: Array) -> LotCost:
        return self._scaled_lot(*self._scales(z))

    def other_cost(self, z: Array) -> Array:
        demand_scale, revenue_scale = self._scales(z)
        return self.unit_costs * demand_scale - self.revenue * revenue_scale

    def slope(self, z: Array) -> Array:
        """Return ln(lost / saved), where the derivative of the loss in z is `lost - saved`.

        A higher price loses (beta - 1) times the net revenue, and saves beta times the costs that
        are proportional to demand. The two are equal at the paper's (4.20) and (4.22).
        """
        demand_scale, revenue_scale = self._scales(z)
        lot = self._scaled_lot(demand_scale, revenue_scale)
        n, L = lot.minimize()
        on_credit = np.minimum(L, lot.credit)
        stock = (lot.holding + lot.growth * (n - 1)) * L + lot.charged * (L - on_credit) ** 2 / L
        forgone = lot.earned * on_credit * (2 - on_credit / L)
        saved = self.elasticity * (self.unit_costs * demand_scale + stock)
        lost = (self.elasticity - 1) * (self.revenue * revenue_scale - forgone)
        return np.log((np.maximum(lost, 0) + TINY) / (saved + TINY))

    def narrowed(self) -> tuple[Self, Mask]:
        """Move both ends of z's range inwards by fixed-point iteration, without passing a peak.

        Profit can peak on both sides of the paper's p_0. `z - slope(z)` is the z that would be best
        if the costs per unit stayed as they are at z. Those costs rise with the price, so no
        stationary point lies between the two. A range that stays wide gets the fine grid.
        """
        all_ends = np.stack([self.z_min, self.z_max])  # in the shape (2, pieces)
        slopes = np.stack([self.slope(z) for z in all_ends])
        pieces, active, ends = self, np.arange(self.item.size), all_ends.copy()
        for _ in range(_MAX_NARROWING_STEPS):
            tried = np.clip(ends - 0.999 * slopes, *ends)  # never quite onto a root
            tried_slopes = np.stack([pieces.slope(z) for z in tried])
            # An end moves only if the loss still falls inwards from its new place.
            accepted = (tried_slopes > 0) == np.array([[False], [True]])
            old_width = ends[1] - ends[0]
            all_ends[:, active] = ends = np.where(accepted, tried, ends)
            slopes = np.where(accepted, tried_slopes, slopes)
            width = ends[1] - ends[0]
            shrinking = np.flatnonzero((width > _NARROW_RANGE) & (width < 0.95 * old_width))
            if not shrinking.size:
                break
            if shrinking.size < active.size:
                pieces, active = pieces.take(shrinking), active[shrinking]
                ends, slopes = ends.take(shrinking, axis=1), slopes.take(shrinking, axis=1)
        z_min, z_max = all_ends.min(axis=0), all_ends.max(axis=0)
        return replace(self, z_min=z_min, z_max=z_max), z_max - z_min > _NARROW_RANGE


def pieces(p: Values, fixed: Mapping[str, Array]) -> PricePieces:
    """Return each item's loss, over all prices from c_B up, or at its fixed price."""
    price = fixed.get("p", p.c_B)
    D = p.gamma * price**-p.beta
    vendor_holding = D * p.c_V * (p.h_V + p.I_Vp) / (2 * p.lambda_)
    lot = LotCost(
        per_shipment=p.S_B + p.F,
        per_run=p.S_V,
        holding=D * p.c_B * p.h_B / 2 + vendor_holding,
        growth=vendor_holding * (p.lambda_ - 1),
        earned=D * price * p.I_Be / 2,
        charged=D * p.c_B * p.I_Bp / 2,
        credit=p.m,
        shipments=fixed.get("n"),
    )
    if "L" in fixed:
        lot = replace(lot, min_cycle=fixed["L"], max_cycle=fixed["L"])
    return PricePieces(
        item=np.arange(D.size),
        lot=lot,
        z_min=np.ones_like(D),
        z_max=np.full_like(D, 1 if "p" in fixed else np.log(LARGE)),
        # Otherwise the L coefficient beyond the credit period is positive, and L has one minimum.
        two_cycles=(lot.holding + lot.charged < lot.growth) & ("L" not in fixed),
        demand=D,
        lowest_price=price,
        elasticity=p.beta,
        revenue=D * price * (1 + p.I_Be * p.m),
        unit_costs=D * (p.c_V + p.omega + p.c_R * p.mu + p.c_B * p.I_Vp * p.m),
    )


def bracketed_pieces(p: Values, fixed: Mapping[str, Array]) -> PricePieces:
    """Return `pieces`, cut down to a range of prices that holds the best one, if there is one.

    Stock only adds to the cost per unit, so the monopoly markup is a lower bound. At beta <= 1 the
    range is just c_B, and `solve` decides whether the item is unbounded.
    """
    unlimited = pieces(p, fixed)
    if "p" in fixed:
        return unlimited
    z_min = 1 + np.log(np.where(p.beta > 1, np.fmax(unlimited.monopoly_markup(), 1), 1))
    z_max = np.fmin(1 + np.log(_highest_markup(p, fixed, unlimited)), _z_without_demand(p))
    return replace(unlimited, z_min=z_min, z_max=np.where(p.beta > 1, np.fmax(z_min, z_max), 1))


def _highest_markup(p: Values, fixed: Mapping[str, Array], at_c_B: PricePieces) -> Array:
    """Return a multiple of c_B above which no price is stationary and better than selling nothing.

    At a stationary price, (beta - 1) R = beta (C + S), with R for revenue, C for the costs per unit
    and S for the cost of stock. The two bounds below come from two upper bounds on S.
    """
    lot, unit_costs = at_c_B.lot, at_c_B.unit_costs
    sales = at_c_B.demand * p.c_B
    n = fixed.get("n", 1)
    holding = lot.holding + lot.charged + lot.growth * (n - 1)
    if "L" in fixed:  # stock is then a cost per unit too
        unit_costs = unit_costs + holding * fixed["L"]
    # For beta > 2: S is at most the cost of ordering, and a profit must cover both. So
    # 2 S <= R - C, which gives R <= C beta / (beta - 2).
    profitable = p.beta / (p.beta - 2) * unit_costs / sales
    # For beta < 2: R <= 2 max(C, S) beta / (beta - 1). S is below `stock` at c_B, and shrinks as
    # the root of demand, which is faster than R shrinks.
    stock = 3 * np.sqrt((lot.per_shipment + lot.per_run / n) * (holding + lot.growth))
    factor = 2 * p.beta / (p.beta - 1) / sales
    stationary = np.fmax(factor * unit_costs, (factor * stock) ** (2 / (2 - p.beta)))
    return np.where(p.beta > 2, 2 * profitable, stationary)


def _z_without_demand(p: Values) -> Array:
    """Return the z from which a price counts as infinite."""
    return 1 - np.log(_LEAST_DEMAND) / p.beta


@np.errstate(all="ignore")
def solve(p: Values, fixed: Mapping[str, Array]) -> BestDecisions:
    """Return each item's best decisions. It is unbounded if ever higher prices are better."""
    bracketed = bracketed_pieces(p, fixed)
    best = minimize_pieces(bracketed, p.beta.size)
    unbounded = diverges(best.n, best.T)
    if "p" not in fixed:
        # As the price grows without end, only the ordering that a fixed cycle forces is left.
        loss_without_sales = (p.S_B + p.F + p.S_V / fixed.get("n", np.inf)) / fixed.get("L", np.inf)
        prefers_no_sales = (best.cost > loss_without_sales) | (best.z >= _z_without_demand(p))
        unbounded |= (p.beta > 1) & prefers_no_sales
        unbounded |= p.beta < 1  # revenue rises with the price
        # At beta = 1 revenue is constant, so a higher price pays unless it saves nothing.
        unit_elastic = np.flatnonzero(p.beta == 1)
        if unit_elastic.size:
            chosen = bracketed.with_lot(shipments=best.n).take(unit_elastic)
            unbounded[unit_elastic] |= chosen.slope(best.z[unit_elastic]) < 0
    decisions = {"n": best.n, "L": best.T, "p": bracketed.price_at(best.z)}
    return BestDecisions.where_bounded(decisions, unbounded)
