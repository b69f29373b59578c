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


def grid_start(nlp: CaseNlp, box: Box, hint: Array | None = None) -> tuple[Array, bool]:
    """Return the point of a grid with the lowest merit, and whether some point of it is feasible.

    The box must have been tightened. A `hint`, such as the optimum of the parent node, competes
    with the grid's points.
    """
    centre = box.clip(box.typical)
    points = _all_combinations(_axes(nlp, box, centre))
    if hint is not None:
        points = np.vstack([box.clip(hint), points])
    at_centre = nlp.evaluate(centre)
    costs, bodies = nlp.evaluate_many(points)
    lower, upper = nlp.inner_limits(box)
    violations = np.maximum(lower - bodies, bodies - upper) / nlp.constraint_sizes(at_centre)
    violation = np.maximum(violations[:, nlp.remains_after_tightening(box)], 0).sum(axis=1)
    merit = costs / nlp.cost_scale(at_centre, box.free) + _PENALTY * np.log1p(violation)
    has_value = np.isfinite(merit)
    best = points[np.argmin(np.where(has_value, merit, np.inf))]
    return best, bool((violation[has_value] == 0).any())


def _axes(nlp: CaseNlp, box: Box, centre: Array) -> list[Array]:
    """Return the grid's values for each variable.

    Decisions, and other variables with two true bounds, are gridded. The rest stay at the centre,
    and so do all if there are too many for a useful grid.
    """
    is_gridded = box.free & (nlp.problem.is_decision | ~box.has_artificial_bound)
    levels = min(_MAX_LEVELS, int(_GRID_POINTS ** (1 / max(1, is_gridded.sum()))))
    axes = [centre[[index]] for index in range(len(centre))]
    if levels < _MIN_LEVELS:
        return axes
    ends = np.array([box.lower, box.upper])
    is_positive, steps = nlp.problem.is_positive, nlp.natural_steps(centre)
    reach = np.where(is_positive, np.log(ends / centre), (ends - centre) / steps)
    # Even steps in asinh are dense near the typical value, and still reach the far bounds.
    first, last = np.arcsinh(np.where(box.free, reach, 0))
    offsets = np.sinh(np.linspace(first, last, levels))
    grid = box.clip(np.where(is_positive, centre * np.exp(offsets), centre + offsets * steps))
    grid[0], grid[-1] = ends
    for index in np.flatnonzero(is_gridded):
        axis = grid[:, index]
        axes[index] = np.unique(np.round(axis)) if nlp.problem.is_integer[index] else axis
    return axes


def _all_combinations(axes: list[Array]) -> Array:
    """Return the points of a grid, with shape (points, variables), given each variable's values."""
    gridded = [index for index, axis in enumerate(axes) if len(axis) > 1]
    columns = np.meshgrid(*(axes[index] for index in gridded), indexing="ij")
    count = math.prod(map(len, axes))
    points = np.tile([axis[0] for axis in axes], (count, 1))
    for index, column in zip(gridded, columns, strict=True):
        points[:, index] = column.ravel()
    return points
