"""Multistart: choose the points from which a local solver starts, so that it misses no basin.

A coarse grid over the box is ranked by a merit function, which is the cost plus a penalty for
violated constraints. The best grid point is the first start. Each other local minimum of the grid
is a further start, but only if a ridge separates it from every optimum found so far. Where the user
has changed the model, scans along each axis supply more candidates.

This is a heuristic. A basin that is narrower than the grid is left to the global search.
"""

from collections.abc import Iterator

import numpy as np

from formulations.modeling.types import Array, Mask
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.compiled import Point
from formulations.solvers.tolerances import FEASIBILITY, IMPROVEMENT, RIDGE, ROUNDING

_GRID_POINTS = 2200
_MIN_LEVELS, _MAX_LEVELS = 3, 31  # of the grid, along one axis
_MAX_GRID_MINIMA = 16
_PENALTY = 1e3
_WORST_MERIT = 1e300  # stands in for infinity, so that differences are no NaN
# The fractions of the way at which a path is sampled. They are dense at both ends, where a narrow
# infeasible gap is most likely.
_NEAR_END = 0.5 ** np.arange(10, 2, -1)
_PATH = np.concatenate([[0], _NEAR_END, [0.25, 0.375, 0.5, 0.625, 0.75], 1 - _NEAR_END[::-1], [1]])
# The scans along an axis: short moves to either side, in natural steps, and multiples of its unit.
_FORWARD_MOVES = 0.5 ** np.arange(10, 0, -0.5)
_SHORT_MOVES = np.concatenate([_FORWARD_MOVES, -_FORWARD_MOVES])
_MAGNITUDES = 10 ** np.arange(-9, 9.01, 0.1)


class StartGrid:
    """The merit function of one case on a grid over a tightened box.

    Attributes:
        centre: The typical point, moved into the box.
        best: The grid point with the lowest merit.
        saw_feasible: Whether some grid point is feasible.
        proves_infeasible: Whether the grid proves that no point of the box is feasible.
        infeasible_by_box: Whether each such proof involves an artificial bound.
        saw_one_basin: Whether `other_starts` has met no sign of a second local optimum.
    """

    def __init__(self, nlp: CaseNlp, box: Box) -> None:
        self._nlp = nlp
        self._box = box
        self._needed = nlp.remains_after_tightening(box)  # the constraints that the merit counts
        self._lower, self._upper = (limits[self._needed] for limits in nlp.inner_limits(box))
        # A nonlinear variable of unknown size may have a better basin at any order of magnitude.
        self._needs_wide_scan = box.free & nlp.problem.has_guessed_size & nlp.compiled.is_nonlinear
        self.centre = box.clip(box.typical)
        at_centre = nlp.evaluate(self.centre)
        self._sizes = nlp.constraint_sizes(at_centre)[self._needed]
        self._cost_scale = nlp.cost_scale(at_centre, box.free)

        axes = self._axes()
        gridded = [(index, axis) for index, axis in enumerate(axes) if len(axis) > 1]
        self._shape = tuple(len(axis) for _, axis in gridded)
        self._points = np.tile(self.centre, (int(np.prod(self._shape)), 1))
        for dimension, (index, axis) in enumerate(gridded):
            along = [-1 if other == dimension else 1 for other in range(len(gridded))]
            self._points.reshape(*self._shape, -1)[..., index] = axis.reshape(along)
        self._merit, violations = self._merit_at(self._points)
        self.best = self._points[np.argmin(self._merit)]
        self.saw_feasible = bool(_is_feasible(self._merit, violations).any())
        self.saw_one_basin = True
        self._test_infeasibility(violations, axes)

    def other_starts(self, optima: list[Array], started_at_best: bool) -> Iterator[Array]:
        """Yield promising starts that a ridge separates from each of the known local optima.

        The caller appends every new optimum to `optima`, and later starts are tested against it
        too. `started_at_best` says that the best grid point has been used already.
        """
        starts, lowest = self._grid_minima()
        if started_at_best:
            starts, lowest = starts[1:], lowest[1:]
        problem = self._nlp.problem
        # A priced item is solved at many prices, and is proven at the last ones.
        is_edited = problem.is_edited and not problem.is_priced
        has_additions = is_edited or not self._nlp.is_own[self._needed].all()
        if has_additions or self._needs_wide_scan.any():
            scanned = self._scan_axes(optima[0], has_additions)
            starts = np.vstack([starts, scanned])
            lowest = np.append(lowest, [-np.inf] * len(scanned))
            self.saw_one_basin = not has_additions
        if self._nlp.edge_direction(self._box, optima[0]).any():
            self.saw_one_basin = False
            yield self.centre  # a plateau far out can hide a basin too narrow for the grid
        tested = 0  # how many of the optima the starts have been tested against
        while len(starts):
            if tested < len(optima):
                optimum = optima[tested]
                is_separated = self._has_ridge_between(starts, optimum)
                self.saw_one_basin &= not is_separated.any()
                keep = is_separated & (lowest < self._merit_at(optimum[None])[0])
                starts, lowest = starts[keep], lowest[keep]
                tested += 1
            else:
                yield starts[0]
                starts, lowest = starts[1:], lowest[1:]

    def _axes(self) -> list[Array]:
        """Return the grid's values for each variable.

        Decisions, and other variables with two true bounds, are gridded. The rest stay at the
        centre, and so do all if there are too many for a useful grid.
        """
        box, problem = self._box, self._nlp.problem
        is_gridded = box.free & (problem.is_decision | ~box.has_artificial_bound)
        levels = min(_MAX_LEVELS, int(_GRID_POINTS ** (1 / max(1, is_gridded.sum()))))
        axes = [self.centre[[index]] for index in range(len(is_gridded))]
        if levels < _MIN_LEVELS:
            return axes
        # Even steps in asinh are dense near the typical value, and still reach the far bounds.
        first, last = np.arcsinh(self._offset(self.centre, np.array([box.lower, box.upper])))
        evenly_spaced = first + np.outer(np.arange(levels), last - first) / (levels - 1)
        grid = self._moved(self.centre, np.sinh(evenly_spaced))
        grid[0], grid[-1] = box.lower, box.upper
        for index in np.flatnonzero(is_gridded):
            axis = grid[:, index]
            axes[index] = np.unique(np.round(axis)) if problem.is_integer[index] else axis
        return axes

    def _test_infeasibility(self, violations: Array, axes: list[Array]) -> None:
        """Set `proves_infeasible` if a multilinear constraint fails at every grid point.

        The grid holds the corners of the box, where such a constraint has its extremes. That is a
        proof only if each of its free variables is gridded.
        """
        compiled = self._nlp.compiled
        is_ungridded = self._box.free & np.array([len(axis) == 1 for axis in axes])
        is_covered = (compiled.is_multilinear & ~(compiled.incidence @ is_ungridded))[self._needed]
        self.proves_infeasible = False
        self.infeasible_by_box = True
        for side, k in np.argwhere((violations > FEASIBILITY).all(axis=1) & is_covered):
            least_violating = self._points[np.argmin(violations[side, :, k])]
            at_edge = self._nlp.edge_direction(self._box, least_violating)
            self.proves_infeasible = True
            self.infeasible_by_box &= bool(at_edge[compiled.incidence[self._needed][k]].any())

    def _offset(self, origin: Array, x: Array) -> Array:
        """Return the offset by which `CaseNlp.moved` takes `origin` to x."""
        with np.errstate(all="ignore"):
            ratio = np.log(x / origin)
            difference = (x - origin) / self._nlp.unit
        offset = np.where(self._nlp.problem.is_positive, ratio, difference)
        return np.where(self._box.free, offset, 0)

    def _moved(self, origin: Array, offset: Array) -> Array:
        return self._box.clip(self._nlp.moved(origin, offset))

    def _merit_at(self, points: Array) -> tuple[Array, Array]:
        """Return the merit of each point, and how far it is beyond each limit of each constraint.

        The violations have the shape (2, points, constraints), for the lower and the upper limits,
        and are negative where a limit holds. The merit is inf where the model has no value.
        """
        values = self._nlp.evaluate_many(points)
        merit = values[:, 0] / self._cost_scale
        bodies = values[:, 1:][:, self._needed]
        with np.errstate(all="ignore"):
            violations = np.array([self._lower - bodies, bodies - self._upper]) / self._sizes
            if self._needed.any():
                merit += _PENALTY * np.log1p(np.maximum(violations, 0).sum(axis=(0, 2)))
        return np.where(np.isfinite(merit), merit, np.inf), violations

    def _grid_minima(self) -> tuple[Array, Array]:
        """Return the grid's local minima, best first, and how low the basin of each may reach.

        That estimate is the point's merit, less its differences from all its neighbours.
        """
        merit = np.minimum(self._merit, _WORST_MERIT).reshape(self._shape)
        is_minimum = np.ones(self._shape, dtype=bool)
        depth = np.zeros(self._shape)
        for axis in range(merit.ndim):
            before, after = ((slice(None),) * axis + (s,) for s in (slice(-1), slice(1, None)))
            rise = merit[after] - merit[before]
            is_minimum[before] &= rise >= 0
            is_minimum[after] &= rise < 0
            depth[before] += np.abs(rise)
            depth[after] += np.abs(rise)
        minima = np.flatnonzero(is_minimum & (merit < _WORST_MERIT))
        minima = minima[np.argsort(self._merit[minima], kind="stable")][:_MAX_GRID_MINIMA]
        return self._points[minima], (merit - depth).ravel()[minima]

    def _scan_axes(self, optimum: Array, has_additions: bool) -> Array:
        """Return feasible points along the axes through an optimum, best first.

        A user's additions may have cut any of them off from the optimum. Without additions, only
        the local minima along each axis are returned.
        """
        points = self._box.clip(_at_all_magnitudes(self._nlp, optimum, self._needs_wide_scan))
        if has_additions:
            offsets = np.eye(len(optimum))[self._box.free][:, None, :] * _SHORT_MOVES[:, None]
            points = np.vstack([self._moved(optimum, offsets.reshape(-1, len(optimum))), points])
        merit, violations = self._merit_at(points)
        is_wanted = _is_feasible(merit, violations)
        if not has_additions:
            padded = np.concatenate([[np.inf], merit, [np.inf]])
            is_wanted &= (merit < padded[:-2]) & (merit <= padded[2:])
        wanted = np.flatnonzero(is_wanted)
        return points[wanted[np.argsort(merit[wanted])]]

    def _has_ridge_between(self, starts: Array, optimum: Array) -> Mask:
        """Return, for each start, whether the merit ever falls on the path to it from `optimum`."""
        offsets = self._offset(optimum, starts)[:, None, :] * _PATH[:, None]
        merit = self._merit_at(self._moved(optimum, offsets).reshape(-1, len(optimum)))[0]
        merit = np.minimum(merit, _WORST_MERIT).reshape(len(starts), -1)
        fall = np.maximum.accumulate(merit, axis=1) - merit
        return (fall - 10 * ROUNDING * np.abs(merit)).max(axis=1) > RIDGE


def _is_feasible(merit: Array, violations: Array) -> Mask:
    """Return which points are feasible, given the results of `StartGrid._merit_at`."""
    return (violations <= 0).all(axis=(0, 2)) & (merit < np.inf)


def scan_beyond_box(nlp: CaseNlp, box: Box, point: Point) -> Array:
    """Return the direction to a better feasible point at or beyond the edge of the box, or zeros.

    Only nonlinear, continuous variables whose typical size is a guess are scanned, one at a time.
    """
    problem = nlp.problem
    to_scan = problem.has_guessed_size & ~problem.is_integer & box.has_artificial_bound
    to_scan &= nlp.compiled.is_nonlinear
    if to_scan.any():
        lower = np.where(box.artificial_lower, -np.inf, box.lower)
        upper = np.where(box.artificial_upper, np.inf, box.upper)
        points = np.clip(_at_all_magnitudes(nlp, point.x, to_scan), lower, upper)
        costs = nlp.evaluate_many(points)[:, 0]
        for x in points[costs < point.cost - IMPROVEMENT * abs(point.cost)]:
            direction = nlp.edge_direction(box, x)
            if direction.any() and nlp.is_feasible(nlp.evaluate(x), box):
                return direction
    return np.zeros_like(point.x)


def _at_all_magnitudes(nlp: CaseNlp, x: Array, which: Mask) -> Array:
    """Return copies of x, in each of which one of these variables is from 1e-9 to 1e9 units.

    A variable that need not be positive also takes the negatives of those values.
    """
    points = np.tile(x, (int(which.sum()), 2 * len(_MAGNITUDES), 1))
    for scan, index in zip(points, np.flatnonzero(which), strict=True):
        mirrored = _MAGNITUDES if nlp.problem.is_positive[index] else -_MAGNITUDES
        scan[:, index] = nlp.unit[index] * np.concatenate([_MAGNITUDES, mirrored])
    return points.reshape(-1, len(x))
