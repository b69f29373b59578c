"""The search for a third decision z, such as a defect rate or a price.

For a given z, `LotCost` gives the best n and T. What is left is a function of z alone, whose
derivative is known by the envelope theorem. Its local minima are the roots at which the derivative
turns positive, and the ends of z's range. The roots are bracketed on a grid, and found by the
secant method, safeguarded by bisection. Two roots between neighbouring grid points would be missed,
so this is a search and not a proof.

Why it covers every n: let f(n) be the lowest cost at a real n. At the best whole n, f is no lower
one step to either side, so f has a local minimum less than one step away. It is therefore enough
to find every local minimum of the relaxed problem and to solve the two whole numbers around each.
The work does not depend on the size of n.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from formulations.closed_form.batches import Batch, cheapest_per_group
from formulations.closed_form.lots import LotCost, whole_neighbours
from formulations.modeling.types import Array, Index, Mask

# The fine grid, as fractions of z's range. These Chebyshev points are densest near the two ends.
_SCAN_FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, 49))) / 2
# Relative errors allowed in z. The rough one is for a real n, which is about to be rounded anyway.
_EXACT, _ROUGH = 1e-14, 1e-9
_BOUND_MARGIN = 1e-9  # a relaxed cost must exceed the incumbent by this fraction to be pruned
_SHORTEST_STEP = 1e-9  # of the secant method, relative to z
_MAX_ITERATIONS = 200
_PURE_SECANT_ITERATIONS = 8  # after these, every other step is a bisection


@dataclass
class CostPieces(Batch):
    """The items' costs, split at their jumps into smooth pieces, with one array entry per piece.

    A piece costs `lot_at(z).cost(n, T) + other_cost(z)`. For a model of profit, that is the loss.
    Terms that are the same in all pieces of an item may be left out. Each model with a third
    decision overrides the methods.

    Attributes:
        item: The position of the item that each piece belongs to.
        lot: The bounds on n and T, and the part of the coefficients that `lot_at` builds on.
        z_min: The lower bound on z. It must be positive if `slope` is used, unless z is fixed.
        z_max: The upper bound on z, which equals `z_min` if z is fixed.
        two_cycles: Where the cost with a real n may have a minimum on each side of the credit
            period.
    """

    # The coarse grid, as fractions of z's range. A slope that rises from each point to the next is
    # taken to have at most one root, as it nearly always does. Any other is scanned more finely.
    probe_fractions: ClassVar[Array] = np.array([0, 0.5, 0.99, 1])

    item: Index
    lot: LotCost
    z_min: Array
    z_max: Array
    two_cycles: Mask

    def lot_at(self, z: Array) -> LotCost:
        """Return the part of the cost that depends on n and T, for these z."""
        raise NotImplementedError

    def other_cost(self, z: Array) -> Array:
        """Return the part of the cost that depends on neither n nor T."""
        raise NotImplementedError

    def slope(self, z: Array) -> Array:
        """Return a smooth function with the sign of the derivative in z, at the best n and T."""
        raise NotImplementedError

    def narrowed(self) -> tuple[Self, Mask]:
        """Shorten the ranges of z without losing a minimum, and say which need the fine grid."""
        return self, np.zeros(self.item.size, dtype=bool)

    def with_lot(self, **changes: Any) -> Self:
        """Return a copy in which these fields of `lot` are changed."""
        return replace(self, lot=replace(self.lot, **changes))


@dataclass
class PieceMinima(Batch):
    """Local minima of some `CostPieces`. A piece may have several."""

    piece: Index
    n: Array
    T: Array
    z: Array
    cost: Array


def minimize_pieces(pieces: CostPieces, count: int) -> PieceMinima:
    """Find the cheapest policy with a whole n for each of `count` items, in the items' order."""
    if pieces.lot.shipments is not None:
        found = local_minima(pieces)
    else:
        relaxed = _relaxed_minima(pieces)
        item = pieces.item[relaxed.piece]
        best_relaxed = cheapest_per_group(item, relaxed.cost, relaxed.n, count)
        found = _round_shipments(pieces, relaxed.take(best_relaxed))
        # A relaxed cost is a lower bound for the whole numbers next to it. That prunes most of the
        # other relaxed minima.
        incumbent = np.full(count, np.inf)
        np.fmin.at(incumbent, pieces.item[found.piece], found.cost)
        promising = relaxed.cost <= (incumbent + _BOUND_MARGIN * np.abs(incumbent))[item]
        promising[best_relaxed] = False
        if promising.any():
            found = found.joined(_round_shipments(pieces, relaxed.take(np.flatnonzero(promising))))
    return found.take(cheapest_per_group(pieces.item[found.piece], found.cost, found.n, count))


def _relaxed_minima(pieces: CostPieces) -> PieceMinima:
    """Find every local minimum with a real n.

    `LotCost.minimize` returns one minimum. So a piece that may have several for one z is first
    split into parts that have one each: T within the credit period, T beyond it, and, if the run
    has a lower bound, T beyond it with the run at that bound, where upkeep can make one more.
    """
    count = pieces.item.size
    split = np.flatnonzero(pieces.two_cycles)
    if not split.size:
        return local_minima(pieces, _ROUGH)
    has_min_run = split[np.broadcast_to(pieces.lot.min_run, count)[split] > 0]
    source = np.concatenate([np.arange(count), split, has_min_run])
    parts = pieces.take(source)
    lot = parts.lot
    min_cycle, max_cycle, max_run = (
        np.full(source.size, bound) for bound in (lot.min_cycle, lot.max_cycle, lot.max_run)
    )
    beyond_credit = slice(count, None)
    at_min_run = slice(count + split.size, None)
    max_cycle[split] = np.maximum(lot.credit[split], min_cycle[split])
    min_cycle[beyond_credit] = np.maximum(lot.credit[beyond_credit], min_cycle[beyond_credit])
    max_run[at_min_run] = np.broadcast_to(lot.min_run, source.size)[at_min_run]
    parts = parts.with_lot(min_cycle=min_cycle, max_cycle=max_cycle, max_run=max_run)
    found = local_minima(parts, _ROUGH)
    return replace(found, piece=source[found.piece])


def _round_shipments(pieces: CostPieces, relaxed: PieceMinima) -> PieceMinima:
    """Fix n at the whole numbers next to each relaxed minimum, and find the minima in T and z."""
    source, n = whole_neighbours(relaxed.n)
    piece = relaxed.piece[source]
    found = local_minima(pieces.take(piece).with_lot(shipments=n))
    return replace(found, piece=piece[found.piece])


def local_minima(pieces: CostPieces, tolerance: float = _EXACT) -> PieceMinima:
    """Find every local minimum in z of every piece, including those at the ends of its range."""
    is_free = pieces.z_min < pieces.z_max
    piece = np.flatnonzero(~is_free)
    z = pieces.z_min[piece]
    if is_free.any():
        free = np.flatnonzero(is_free)
        owner, minima = _search_z(pieces.take(free) if piece.size else pieces, tolerance)
        piece = np.concatenate([piece, free[owner]])
        z = np.concatenate([z, minima])
    chosen = pieces.take(piece)
    lot = chosen.lot_at(z)
    n, T = lot.minimize()
    return PieceMinima(piece, n, T, z, lot.cost_if_feasible(n, T) + chosen.other_cost(z))


def _search_z(pieces: CostPieces, tolerance: float) -> tuple[Index, Array]:
    """Return the piece and the z of each local minimum.

    A coarse grid is enough for a piece whose slope rises from each point to the next. Any other
    piece, and one that its model marks for a scan, gets a finer grid.
    """
    pieces, needs_scan = pieces.narrowed()
    grid = _grid(pieces, pieces.probe_fractions)
    slopes = np.stack([pieces.slope(z) for z in grid])
    is_regular = (slopes[1:] >= slopes[:-1]).all(axis=0) & ~needs_scan
    piece, z = _minima_on_grid(pieces, grid, slopes, is_regular, tolerance)
    if is_regular.all():
        return piece, z
    irregular = np.flatnonzero(~is_regular)
    scanned = pieces.take(irregular)
    grid = _grid(scanned, _SCAN_FRACTIONS)
    # These are usually few, so one call for all points is faster than one for each.
    repeated = pieces.take(np.tile(irregular, _SCAN_FRACTIONS.size))
    slopes = repeated.slope(grid.ravel()).reshape(grid.shape)
    more_pieces, more_z = _minima_on_grid(scanned, grid, slopes, np.True_, tolerance)
    return np.concatenate([piece, irregular[more_pieces]]), np.concatenate([z, more_z])


def _grid(pieces: CostPieces, fractions: Array) -> Array:
    """Return the z at these fractions of each piece's range, in the shape (fractions, pieces)."""
    grid = pieces.z_min + np.outer(fractions, pieces.z_max - pieces.z_min)
    grid[-1] = pieces.z_max  # free of rounding
    return grid


def _minima_on_grid(
    pieces: CostPieces, grid: Array, slopes: Array, wanted: Mask | np.bool_, tolerance: float
) -> tuple[Index, Array]:
    """Return the piece and the z of each minimum that the slopes show, for the `wanted` pieces.

    `grid` and `slopes` have the shape (points, pieces).
    """
    rising = slopes > 0
    at_min = np.flatnonzero(rising[0] & wanted)
    at_max = np.flatnonzero(~rising[-1] & wanted)
    # The flat positions in the grid of the two points around each change of sign.
    left = np.flatnonzero(~rising[:-1] & rising[1:] & wanted)
    right = left + pieces.item.size
    interior = left % pieces.item.size
    brackets = (grid.take(left), slopes.take(left), grid.take(right), slopes.take(right))
    roots = _secant_roots(pieces.take(interior), *brackets, tolerance)
    return (
        np.concatenate([at_min, at_max, interior]),
        np.concatenate([pieces.z_min[at_min], pieces.z_max[at_max], roots]),
    )


def _secant_roots(
    pieces: CostPieces,
    low: Array,
    slope_low: Array,
    high: Array,
    slope_high: Array,
    tolerance: float,
) -> Array:
    """Find the z between `low` and `high` at which each smooth piece of cost has its minimum.

    That is a root of its slope, which the secant method finds within a bracket, as in Dekker's
    method. It bisects, at the geometric mean, where a step would leave the bracket, and on every
    other step once convergence is slow. Lengths of steps, and `tolerance`, are relative to z.
    """
    roots = np.empty(low.size)
    active = np.arange(low.size)
    previous, previous_slope = high, slope_high
    z, slope = low, slope_low
    for iteration in range(_MAX_ITERATIONS):
        step = slope * (previous - z) / (slope - previous_slope)
        guess = z + step
        in_bracket = (guess >= low) & (guess <= high)
        # The secant's error is about the product of its last two steps, once these are short.
        last_length = np.abs(z - previous) / z
        length = np.abs(step) / z
        done = in_bracket & (last_length < 1e-3) & (last_length * length < tolerance)
        done |= high - low < 2 * _SHORTEST_STEP * high
        roots[active] = np.fmin(np.fmax(guess, low), high)
        if done.all():
            break
        # Lengthen a tiny step, so that it crosses the root and the bracket closes from that side.
        short = np.flatnonzero(length < _SHORTEST_STEP)
        guess[short] = z[short] * (1 + np.where(slope[short] > 0, -_SHORTEST_STEP, _SHORTEST_STEP))
        is_slow = iteration > _PURE_SECANT_ITERATIONS and iteration % 2 == 1
        bisect = np.flatnonzero(~in_bracket | is_slow)
        guess[bisect] = np.sqrt(low[bisect] * high[bisect])
        if done.any():
            rest = np.flatnonzero(~done)
            pieces, active = pieces.take(rest), active[rest]
            low, high, z, slope, guess = (array[rest] for array in (low, high, z, slope, guess))
        previous, previous_slope = z, slope
        z, slope = guess, pieces.slope(guess)
        rising = slope > 0
        low, high = np.where(rising, low, z), np.where(rising, z, high)
    return roots
