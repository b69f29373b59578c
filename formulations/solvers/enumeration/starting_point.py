"""Choose the point from which a local solver starts.

A coarse grid over the box is ranked by a merit function, which is the cost plus a penalty for
violated constraints. The best grid point is the start. This is a heuristic: a basin that is
narrower than the grid is left to the proof.
"""

import math

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp

_GRID_POINTS = 2200
_MIN_LEVELS, _MAX_LEVELS = 3, 31  # of the grid, along one axis
_PENALTY = 1e3


class StartGrid:
    """The merit function of one case on a grid over a tightened box.

    A `hint`, such as the optimum of the parent node, competes with the grid points.

    Attributes:
        centre: The typical point, moved into the box.
        best: The point with the lowest merit.
        saw_feasible: Whether some point is feasible.
    """

    def __init__(self, nlp: CaseNlp, box: Box, hint: Array | None = None) -> None:
        self._nlp = nlp
        self._box = box
        self.centre = box.clip(box.typical)
        self._points = _all_combinations(self._axes())
        if hint is not None:
            self._points = np.vstack([box.clip(hint), self._points])
        merit, violations = self._merit_and_violations()
        self.best = self._points[np.argmin(merit)]
        self.saw_feasible = bool(((violations <= 0).all(axis=(0, 2)) & (merit < np.inf)).any())

    def _axes(self) -> list[Array]:
        """Return the grid's values for each variable.

        Decisions, and other variables with two true bounds, are gridded. The rest stay at the
        centre, and so do all if there are too many for a useful grid.
        """
        nlp, box, centre = self._nlp, self._box, self.centre
        is_gridded = box.free & (nlp.problem.is_decision | ~box.has_artificial_bound)
        levels = min(_MAX_LEVELS, int(_GRID_POINTS ** (1 / max(1, is_gridded.sum()))))
        axes = [centre[[index]] for index in range(len(centre))]
        if levels < _MIN_LEVELS:
            return axes
        ends = np.array([box.lower, box.upper])
        linear_offsets = (ends - centre) / nlp.natural_steps(centre)
        offsets = np.where(nlp.problem.is_positive, np.log(ends / centre), linear_offsets)
        # Even steps in asinh are dense near the typical value, and still reach the far bounds.
        first, last = np.arcsinh(np.where(box.free, offsets, 0))
        grid = box.clip(nlp.moved(centre, np.sinh(np.linspace(first, last, levels))))
        grid[0], grid[-1] = ends
        for index in np.flatnonzero(is_gridded):
            axis = grid[:, index]
            axes[index] = np.unique(np.round(axis)) if nlp.problem.is_integer[index] else axis
        return axes

    def _merit_and_violations(self) -> tuple[Array, Array]:
        """Return the merit of each point, and how far it is beyond each limit of each constraint.

        The violations have the shape (2, points, constraints), for the lower and the upper limits,
        and are negative where a limit holds. The merit is inf where the model has no value.
        """
        nlp, needed = self._nlp, self._nlp.remains_after_tightening(self._box)
        at_centre = nlp.evaluate(self.centre)
        lower, upper = (limits[needed] for limits in nlp.inner_limits(self._box))
        costs, bodies = nlp.evaluate_many(self._points)
        bodies = bodies[:, needed]
        violations = np.array([lower - bodies, bodies - upper])
        violations /= nlp.constraint_sizes(at_centre)[needed]
        penalty = _PENALTY * np.log1p(np.maximum(violations, 0).sum(axis=(0, 2)))
        merit = costs / nlp.cost_scale(at_centre, self._box.free) + penalty
        return np.where(np.isfinite(merit), merit, np.inf), violations


def _all_combinations(axes: list[Array]) -> Array:
    """Return the points of a grid, with shape (points, variables), given each variable's values."""
    gridded = [index for index, axis in enumerate(axes) if len(axis) > 1]
    columns = np.meshgrid(*(axes[index] for index in gridded), indexing="ij")
    count = math.prod(map(len, axes))
    points = np.tile([axis[0] for axis in axes], (count, 1))
    for index, column in zip(gridded, columns, strict=True):
        points[:, index] = column.ravel()
    return points
