"""A coarse grid over a region: it supplies starting points, and finds rival local optima."""

from collections.abc import Iterator

import numpy as np

from formulations.modeling.types import Array, Mask
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.region import Region
from formulations.solvers.tolerances import BETTER, FEASIBILITY, RIDGE, ROUNDING

_GRID_POINTS = 2200
_MOST_LEVELS = 31
_MOST_RIVALS = 16
_PENALTY = 1e3
# Dense at both ends of a path, where a narrow infeasible gap is most likely.
_NEAR = 0.5 ** np.arange(10, 2, -1)
_PATH = np.concatenate([[0], _NEAR, [0.25, 0.375, 0.5, 0.625, 0.75], 1 - _NEAR[::-1], [1]])
_STRIDES = np.concatenate([0.5 ** np.arange(10, 0, -0.5), -(0.5 ** np.arange(10, 0, -0.5))])
_SIZES = 10 ** np.arange(-9, 9.01, 0.1)


class Survey:
    def __init__(self, region: Region, box: Box) -> None:
        self._region, self._box = region, box
        self._free = box.free
        self._curved_guesses = region.problem.guessed & region.case.curved
        self.one_basin = True  # as far as `rivals` has seen
        self.centre = np.clip(box.typical, box.lower, box.upper)
        self._live = region.live_rows(box)
        self._lower, self._upper = (limit[self._live] for limit in region.limits(box))
        point = region.at(self.centre)
        self._size = region.size(point)[self._live]
        self._scale = region.cost_scale(point, self._free)

        axes = self._axes()
        gridded = [(column, axis) for column, axis in enumerate(axes) if len(axis) > 1]
        self._shape = tuple(len(axis) for _, axis in gridded)
        self._points = np.tile(self.centre, (int(np.prod(self._shape)), 1))
        for position, (column, axis) in enumerate(gridded):
            along = [-1 if other == position else 1 for other in range(len(gridded))]
            self._points.reshape(*self._shape, -1)[..., column] = axis.reshape(along)
        self._merit, excess = self._rate(self._points)
        self.best = self._points[np.argmin(self._merit)]
        self.saw_feasible = bool(((excess <= 0).all(axis=(0, 2)) & (self._merit < np.inf)).any())
        # The grid holds the box's corners, where a multilinear row has its extremes.
        skipped = self._free & np.array([len(axis) == 1 for axis in axes])
        exact = (region.case.multilinear & ~(region.case.depends @ skipped))[self._live]
        self.proves_empty = False
        self.empty_by_box = True  # whether, in that proof, an artificial bound has a part
        for side, row in np.argwhere((excess > FEASIBILITY).all(axis=1) & exact):
            nearest = self._points[np.argmin(excess[side, :, row])]
            involved = region.case.depends[self._live][row]
            self.proves_empty = True
            self.empty_by_box &= bool(region.near_edge(box, nearest)[involved].any())

    def rivals(self, optima: list[Array], started_at_best: bool) -> Iterator[Array]:
        """Promising starts with a ridge between them and every optimum. `optima` may grow."""
        starts, floors = self._grid_minima()
        starts, floors = starts[int(started_at_best) :], floors[int(started_at_best) :]
        # A priced item is solved at many prices, and is proven at the last ones.
        is_edited = self._region.problem.is_edited and not self._region.problem.is_priced
        added = is_edited or not self._region.case.own[self._live].all()
        if added or (self._free & self._curved_guesses).any():
            near = self._neighbours(optima[0], added)
            starts, floors = np.vstack([starts, near]), np.append(floors, [-np.inf] * len(near))
            self.one_basin = not added
        if self._region.near_edge(self._box, optima[0]).any():
            self.one_basin = False
            yield self.centre  # a plateau far out can hide a basin too narrow for the grid
        compared = 0
        while len(starts):
            if compared < len(optima):
                apart = self._ridge_between(starts, optima[compared])
                self.one_basin &= not apart.any()
                keep = apart & (floors < self._rate(optima[compared][None])[0])
                starts, floors, compared = starts[keep], floors[keep], compared + 1
            else:
                yield starts[0]
                starts, floors = starts[1:], floors[1:]

    def _axes(self) -> list[Array]:
        box, problem = self._box, self._region.problem
        bounded = ~(box.artificial_lower | box.artificial_upper)
        gridded = self._free & (problem.is_decision | bounded)
        levels = min(_MOST_LEVELS, int(_GRID_POINTS ** (1 / max(1, gridded.sum()))))
        axes = [self.centre[[column]] for column in range(len(gridded))]
        if levels < 3:
            return axes
        # Even steps in asinh are dense near the typical value, and still reach the far bounds.
        first, last = np.arcsinh(self._offset(np.array([box.lower, box.upper])))
        grid = self._shift(self.centre, np.sinh(first + np.outer(np.arange(levels), last - first)
                                                / (levels - 1)))  # fmt: skip
        grid[0], grid[-1] = box.lower, box.upper
        for column in np.flatnonzero(gridded):
            axis = grid[:, column]
            axes[column] = np.unique(np.round(axis)) if problem.integer[column] else axis
        return axes

    def _offset(self, x: Array, origin: Array | None = None) -> Array:
        origin = self.centre if origin is None else origin
        with np.errstate(all="ignore"):
            ratio, difference = np.log(x / origin), (x - origin) / self._region.unit
        return np.where(self._free, np.where(self._region.case.logarithmic, ratio, difference), 0)

    def _shift(self, origin: Array, offset: Array) -> Array:
        return np.clip(self._region.shifted(origin, offset), self._box.lower, self._box.upper)

    def _rate(self, points: Array) -> tuple[Array, Array]:
        """The cost with a penalty for violations, and how far each row is past each limit."""
        values = self._region.case.values(points, self._region.coefficients)
        merit, rows = values[:, 0] / self._scale, values[:, 1:][:, self._live]
        with np.errstate(all="ignore"):
            excess = np.array([self._lower - rows, rows - self._upper]) / self._size
            if self._live.any():
                merit += _PENALTY * np.log1p(np.maximum(excess, 0).sum(axis=(0, 2)))
        return np.where(np.isfinite(merit), merit, np.inf), excess

    def _grid_minima(self) -> tuple[Array, Array]:
        """Grid points below all their neighbours, best first, and how low each basin may reach."""
        merit = np.minimum(self._merit, 1e300).reshape(self._shape)
        lowest = np.ones(self._shape, dtype=bool)
        depth = np.zeros(self._shape)
        for axis in range(merit.ndim):
            before, after = ((slice(None),) * axis + (s,) for s in (slice(-1), slice(1, None)))
            rise = merit[after] - merit[before]
            lowest[before] &= rise >= 0
            lowest[after] &= rise < 0
            depth[before] += np.abs(rise)
            depth[after] += np.abs(rise)
        found = np.flatnonzero(lowest & (merit < 1e300))
        found = found[np.argsort(self._merit[found], kind="stable")][:_MOST_RIVALS]
        return self._points[found], (merit - depth).ravel()[found]

    def _neighbours(self, optimum: Array, added: bool) -> Array:
        """Feasible points along each axis, which a user's additions may have cut off from it."""
        far = _along_axes(self._region, optimum, self._free & self._curved_guesses)
        points = np.clip(far, self._box.lower, self._box.upper)
        if added:
            offsets = np.eye(len(optimum))[self._free][:, None, :] * _STRIDES[:, None]
            points = np.vstack([self._shift(optimum, offsets.reshape(-1, len(optimum))), points])
        merit, excess = self._rate(points)
        wanted = (excess <= 0).all(axis=(0, 2)) & (merit < np.inf)
        feasible = np.flatnonzero(wanted if added else wanted & _is_dip(merit))
        return points[feasible[np.argsort(merit[feasible])]]

    def _ridge_between(self, starts: Array, optimum: Array) -> Mask:
        """Whether the straight path from the optimum to each start ever turns downhill."""
        offsets = self._offset(starts, optimum)[:, None, :] * _PATH[:, None]
        merit = self._rate(self._shift(optimum, offsets).reshape(-1, len(optimum)))[0]
        merit = np.minimum(merit, 1e300).reshape(len(starts), -1)
        fall = np.maximum.accumulate(merit, axis=1) - merit
        return (fall - 10 * ROUNDING * np.abs(merit)).max(axis=1) > RIDGE


def _is_dip(merit: Array) -> Mask:
    padded = np.concatenate([[np.inf], merit, [np.inf]])
    return (merit < padded[:-2]) & (merit <= padded[2:])


def better_beyond(region: Region, box: Box, point: Point) -> Array:
    """The direction of a better point outside the box, along an axis whose size is a guess."""
    problem = region.problem
    columns = problem.guessed & ~problem.integer & (box.artificial_lower | box.artificial_upper)
    if columns.any():
        points = _along_axes(region, point.x, columns & region.case.curved)
        low = np.where(box.artificial_lower, -np.inf, box.lower)
        points = np.clip(points, low, np.where(box.artificial_upper, np.inf, box.upper))
        costs = (
            region.case.values(points, region.coefficients)[:, 0] if len(points) else np.zeros(0)
        )
        for x in points[costs < point.cost - BETTER * abs(point.cost)]:
            if region.near_edge(box, x).any() and region.accepts(region.at(x), box):
                return region.near_edge(box, x)
    return np.zeros_like(point.x)


def _along_axes(region: Region, x: Array, columns: Mask) -> Array:
    """Copies of x, each with one of these variables at some size from tiny to huge."""
    points = np.tile(x, (int(columns.sum()), 2 * len(_SIZES), 1))
    for line, column in zip(points, np.flatnonzero(columns), strict=True):
        mirrored = _SIZES if region.case.logarithmic[column] else -_SIZES
        line[:, column] = region.unit[column] * np.concatenate([_SIZES, mirrored])
    return points.reshape(-1, len(x))
