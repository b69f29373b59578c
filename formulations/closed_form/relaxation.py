"""The relaxation at a node of the branch and bound: the cheapest policy in a box.

A box has a lower and an upper bound on each figure. Within it, n and the packs need not be whole.

For a given third decision z, a shipment is T times the units shipped a year. So each bound on a
shipment, an order or a production lot is one on T or on nT, and `LotCost` gives the best n and T
within those by formula. What is left is a function of z, which has kinks where bounds start to
bind. So it is minimised by Brent's method (`line_search`), which needs no derivative. Before that,
bound propagation cuts the range of z down to the values at which the box holds any policy.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from formulations.closed_form.batches import (
    FIGURE_ROUNDING,
    Batch,
    cheapest_per_group,
    nearly_equal,
)
from formulations.closed_form.line_search import VALUE_NOISE, UnivariateFunctions
from formulations.closed_form.lots import LotCost, diverges
from formulations.closed_form.third_decision import LOT_ROLES, CostPieces, PiecesWithBestZ
from formulations.modeling.declaration import Role
from formulations.modeling.types import Array, Index, Mask

INVESTMENT_ROLES = (Role.QUALITY_INVESTMENT, Role.HOLDING_INVESTMENT)

# A z that cuts the defects or the demand by a factor of 1e60 stands for the limit of cutting more.
_MAX_LOG_REDUCTION = np.log(1e60)
_SLACK = 1 + FIGURE_ROUNDING / 10  # bounds that cross by this factor are taken to meet


@dataclass
class UsagePrices(Batch):
    """The dual prices of shared limits, as money a year that an item pays per unit of a figure."""

    shipment_size: Array | float = 0.0
    inverse_cycle_time: Array | float = 0.0  # 1 / T, the shipments a year
    investment: Array | float = 0.0  # per dollar invested or spent
    inverse_shipment_size: Array | float = 0.0
    cycle_time: Array | float = 0.0
    order: Array | float = 0.0
    production_lot: Array | float = 0.0


# The field of UsagePrices for a figure to the power of 1 or -1. No other usage can be priced.
PRICE_FIELDS = {
    (Role.SHIPMENT_SIZE, 1): "shipment_size",
    (Role.SHIPMENT_SIZE, -1): "inverse_shipment_size",
    (Role.CYCLE_TIME, 1): "cycle_time",
    (Role.CYCLE_TIME, -1): "inverse_cycle_time",
    (Role.ORDER, 1): "order",
    (Role.PRODUCTION_LOT, 1): "production_lot",
    **{(role, 1): "investment" for role in INVESTMENT_ROLES},
}


@dataclass
class FigureBoxes(Batch):
    """Boxes, each of which bounds every figure that has a role, within one of the `CostPieces`."""

    piece: Index
    low: dict[Role, Array]
    high: dict[Role, Array]


@dataclass
class BoxMinima(Batch):
    """The cheapest policy in each of some boxes. Its cost is the lower bound of that node."""

    box: FigureBoxes
    figures: dict[Role, Array]  # one that is at a bound equals it exactly
    cost: Array  # including any prices. NaN where the numbers overflow
    z_diverges: Mask  # the cost falls all the way to the far end of the range that z is searched in

    def is_unbounded(self) -> Mask:
        """Return where the minimum is a limit that no policy reaches, in z, n or T."""
        roles = (Role.SHIPMENTS, Role.CYCLE_TIME)
        return self.z_diverges | diverges(*(self.figures[r] for r in roles if r in self.figures))


class _LotMinimum(NamedTuple):
    """The best n and T at a given z, their `lot`, and the whole cost with any prices."""

    lot: LotCost
    n: Array
    T: Array
    cost: Array


@dataclass
class _CostOverZ(UnivariateFunctions):
    """Each box's cost at the best n and T, as a function of x = (z's log reduction) - `start`.

    Attributes:
        pieces: Each box's piece, with the box's bounds on z, n, T and nT.
        start: The least log reduction in the range of z.
        size_bounds: The bounds on a shipment and on a production lot, each under the field of
            `LotCost` that it bounds once it is divided by the units shipped a year.
        prices: Each box's prices, if there are any.
        investment_role: The role of the model's investment, if it has one.
    """

    pieces: CostPieces
    start: Array
    size_bounds: dict[str, Array]
    prices: UsagePrices | None
    investment_role: Role | None

    def z_at(self, x: Array) -> Array:
        return self.pieces.z_for_reduction(self.start + x)

    def value(self, x: Array) -> Array:
        return self.minimize_lot(self.z_at(x)).cost

    def minimize_lot(self, z: Array) -> _LotMinimum:
        """Find the best n and T in each box at these z. Prices only change the coefficients."""
        lot = self.pieces.lot_at(z)
        other_cost = self.pieces.other_cost(z)
        shipped = self.pieces.figure_at(Role.DEMAND, z)
        fields = dict(vars(lot))
        for name, size in self.size_bounds.items():
            tighter = np.maximum if name.startswith("min") else np.minimum
            fields[name] = tighter(fields[name], size / shipped)
        if (price := self.prices) is not None:
            on_run = price.order * self.pieces.demand + price.production_lot * shipped  # times nT
            fields["growth"] = lot.growth + on_run
            fields["holding"] = (
                lot.holding + price.shipment_size * shipped + price.cycle_time + on_run
            )
            fields["per_shipment"] = (
                lot.per_shipment + price.inverse_cycle_time + price.inverse_shipment_size / shipped
            )
            if self.investment_role is not None:
                invested = self.pieces.figure_at(self.investment_role, z)
                other_cost = other_cost + price.investment * invested
        lot = LotCost(**fields)
        n, T = lot.minimize()
        return _LotMinimum(lot, n, T, lot.cost(n, T) + other_cost)

    def narrowed(self) -> Self:
        """Shorten the range of z without losing a minimum, if the model has a formula for z.

        The map from z to the best T and on to the best z is increasing, and every minimum is a
        fixed point of it. So the images of the two ends still enclose all minima. Where a bound
        fixes T, they coincide.
        """
        pieces = self.pieces
        if not isinstance(pieces, PiecesWithBestZ):
            return self
        price = self.prices.investment if self.prices else 0.0
        ends = [pieces.z_min, pieces.z_max]
        for _ in range(2):
            images = (pieces.best_z(self.minimize_lot(z).T, price) for z in ends)
            ends = [np.clip(z, pieces.z_min, pieces.z_max) for z in images]
        pieces = replace(pieces, z_min=np.minimum(*ends), z_max=ends[1])
        start, width = _search_range(pieces)
        return replace(self, pieces=pieces, start=start, width=width)


class _Bounds(NamedTuple):
    """Intervals of numbers that are 0 or more, with the arithmetic of bound propagation."""

    low: Array
    high: Array

    def within(self, low: Array | float, high: Array | float) -> "_Bounds":
        """Intersect with other bounds. One that is NaN, as from 0/0, is ignored."""
        return _Bounds(np.fmax(self.low, low), np.fmin(self.high, high))

    def times(self, other: "_Bounds") -> "_Bounds":
        return _Bounds(self.low * other.low, self.high * other.high)

    def over(self, other: "_Bounds") -> "_Bounds":
        return _Bounds(self.low / other.high, self.high / other.low)


def solve_relaxation(
    pieces: CostPieces, boxes: FigureBoxes, prices: UsagePrices | None
) -> BoxMinima:
    """Find the cheapest policy in each box, and drop the empty boxes. `prices` are by item."""
    nonempty, costs = _propagate_bounds(pieces.take(boxes.piece), boxes, prices)
    boxes = boxes.take(nonempty)
    found, ambiguous = _minimize_over_z(costs, boxes)
    if not ambiguous.size:
        return found
    # Where n and T may have two local minima, search again along the other, and keep the cheaper.
    costs = costs.take(ambiguous)
    costs.pieces = costs.pieces.with_lot(prefer_short_cycle=True)
    other, _ = _minimize_over_z(costs, boxes.take(ambiguous))
    chosen = np.arange(nonempty.size)
    cheaper = np.flatnonzero(other.cost < found.cost[ambiguous])
    chosen[ambiguous[cheaper]] = nonempty.size + cheaper
    return found.joined(other).take(chosen)


def _propagate_bounds(
    pieces: CostPieces, boxes: FigureBoxes, prices: UsagePrices | None
) -> tuple[Index, _CostOverZ]:
    """Tighten each box's bounds. Return the positions of the nonempty boxes, and their costs.

    `pieces` has one entry per box. With s for the units shipped a year, which z determines, the
    figures are tied by

        run = n * T        size = s * T        production lot = n * size = s * run

    In logarithms these are differences of four unknowns, so one pass finds all that they imply.
    """
    zeros = np.zeros(boxes.piece.size)

    def bounds(role: Role, low: float = 0, high: float = np.inf) -> _Bounds:
        """Return the box's bounds on a figure, or `low` and `high` if the model lacks it."""
        return _Bounds(boxes.low.get(role, zeros + low), boxes.high.get(role, zeros + high))

    lot, demand = pieces.lot, _Bounds(pieces.demand, pieces.demand)
    T = bounds(Role.CYCLE_TIME).within(lot.min_cycle, lot.max_cycle)
    run = bounds(Role.ORDER).over(demand).within(lot.min_run, lot.max_run)
    size = bounds(Role.SHIPMENT_SIZE)
    production = bounds(Role.PRODUCTION_LOT)
    n = bounds(Role.SHIPMENTS, 1, 1).within(*run.over(T)).within(*production.over(size))
    n = _Bounds(np.ceil(n.low / _SLACK), np.floor(n.high * _SLACK))
    T = T.within(*run.over(n))
    size = size.within(*production.over(n))
    implied_run = run.within(*n.times(T))
    implied_production = production.within(*n.times(size))
    on_z = {role: bounds(role) for role in boxes.low if role not in LOT_ROLES}
    shipped = bounds(Role.DEMAND).within(*size.over(T))
    on_z[Role.DEMAND] = shipped.within(*implied_production.over(implied_run))

    every = (n, T, size, run, production, *on_z.values())
    is_nonempty = np.logical_and.reduce([low <= high * _SLACK for low, high in every])
    for role, (low, high) in on_z.items():
        pieces, any_left = _restrict_z(pieces, role, low, high)
        is_nonempty &= any_left
    pieces = pieces.with_lot(
        min_shipments=n.low,
        max_shipments=n.high,
        min_cycle=T.low,
        max_cycle=T.high,
        min_run=run.low,
        max_run=run.high,
    )
    size_bounds = {"min_cycle": size.low, "max_cycle": size.high}
    if Role.PRODUCTION_LOT in boxes.low:
        size_bounds |= {"min_run": production.low, "max_run": production.high}
    start, width = _search_range(pieces)
    investment_role = next((role for role in INVESTMENT_ROLES if role in boxes.low), None)
    box_prices = prices.take(pieces.item) if prices else None
    costs = _CostOverZ(width, pieces, start, size_bounds, box_prices, investment_role)
    nonempty = np.flatnonzero(is_nonempty)
    return nonempty, costs if is_nonempty.all() else costs.take(nonempty)


def _search_range(pieces: CostPieces) -> tuple[Array, Array]:
    """Return the least log reduction in each piece's range of z, and the width to search."""
    first, second = pieces.log_reduction(pieces.z_min), pieces.log_reduction(pieces.z_max)
    return np.minimum(first, second), np.minimum(np.abs(second - first), _MAX_LOG_REDUCTION)


def _restrict_z(pieces: CostPieces, role: Role, low: Array, high: Array) -> tuple[CostPieces, Mask]:
    """Cut z's range down to where a figure of z is within bounds, and say where any z is left."""
    old_ends = (pieces.z_min, pieces.z_max)
    figures = [pieces.figure_at(role, z) for z in old_ends]
    any_left = (np.maximum(*figures) * _SLACK >= low) & (np.minimum(*figures) <= high * _SLACK)
    ends = []
    for z, figure in zip(old_ends, figures, strict=True):
        outside = any_left & ((figure * _SLACK < low) | (figure > high * _SLACK))
        if outside.any():
            moved = pieces.z_for_figure(role, np.clip(figure, low, high))
            z = np.where(outside, np.clip(moved, *old_ends), z)
        ends.append(z)
    any_left &= ~np.isnan(ends[0] + ends[1])
    return replace(pieces, z_min=np.minimum(*ends), z_max=ends[1]), any_left


def _minimize_over_z(costs: _CostOverZ, boxes: FigureBoxes) -> tuple[BoxMinima, Index]:
    """Return the best local minimum of each box, and the boxes whose n and T may have another."""
    costs = costs.narrowed()
    box, x, is_ambiguous = _local_minima(costs)
    candidates = costs.take(box)
    pieces = candidates.pieces
    z_diverges = x >= _MAX_LOG_REDUCTION
    # An end of the range is taken as it is, free of the rounding of a logarithm and its inverse.
    starts_at_z_min = pieces.log_reduction(pieces.z_min) < pieces.log_reduction(pieces.z_max)
    at_start = x == 0
    at_an_end = at_start | ((x == candidates.width) & ~z_diverges)
    end = np.where(at_start == starts_at_z_min, pieces.z_min, pieces.z_max)
    z = np.where(at_an_end, end, candidates.z_at(x))
    lot, n, T, cost = candidates.minimize_lot(z)
    is_ambiguous[box[lot.may_have_two_minima()]] = True
    # Far out in z the cost is level, and rounding alone would make minima there. So a tie goes
    # to the start of the range, and failing that to the limit.
    biased_cost = cost - VALUE_NOISE * np.abs(cost) * (2 * at_start + z_diverges)
    best = cheapest_per_group(box, biased_cost, np.where(z_diverges, 1, x), costs.width.size)
    figures = _figures(pieces.take(best), boxes, n[best], T[best], z[best])
    return BoxMinima(boxes, figures, cost[best], z_diverges[best]), np.flatnonzero(is_ambiguous)


def _local_minima(costs: _CostOverZ) -> tuple[Index, Array, Mask]:
    """Return the box and the x of each local minimum.

    The third result says, for each box, whether n and T may have two minima at any grid point.
    """
    is_ambiguous = np.zeros(costs.width.size, dtype=bool)
    is_free = costs.width > 0
    fixed = np.flatnonzero(~is_free)
    if not is_free.any():
        return fixed, costs.width[fixed], is_ambiguous
    free = np.flatnonzero(is_free)
    searched = costs.take(free) if fixed.size else costs
    anchor = searched.pieces.grid_anchor()
    grid = searched.grid(
        costs.pieces.grid_offsets, None if anchor is None else anchor - searched.start
    )
    values = []
    for x in grid:
        minimum = searched.minimize_lot(searched.z_at(x))
        is_ambiguous[free] |= minimum.lot.may_have_two_minima()
        values.append(minimum.cost)
    owner, x = searched.minima(grid, np.stack(values))
    box = np.concatenate([fixed, free[owner]])
    return box, np.concatenate([costs.width[fixed], x]), is_ambiguous


def _figures(
    pieces: CostPieces, boxes: FigureBoxes, n: Array, T: Array, z: Array
) -> dict[Role, Array]:
    """Compute the figures of each box's policy. One at a bound, but for rounding, is set to it."""
    size = T * pieces.figure_at(Role.DEMAND, z)
    lot_figures = dict(zip(LOT_ROLES, (n, T, size, n * T * pieces.demand, n * size), strict=True))
    figures = {}
    for role in boxes.low:
        figure = lot_figures[role] if role in LOT_ROLES else pieces.figure_at(role, z)
        for bound in (boxes.low[role], boxes.high[role]):
            at_bound = nearly_equal(figure, bound)
            if role not in LOT_ROLES:  # a small investment has lost digits on its way through z
                at_bound |= z == pieces.z_for_figure(role, bound)
            figure = np.where(at_bound, bound, figure)
        figures[role] = figure
    return figures
