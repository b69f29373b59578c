"""The last digits of a policy: exactly on the bounds that hold it, and exactly stationary."""

from dataclasses import replace

import numpy as np

from formulations.modeling.types import Array, Mask
from formulations.solvers.enumeration.branch_and_bound import Node
from formulations.solvers.finding import Finding
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.region import Region
from formulations.solvers.tolerances import (
    ACTIVE,
    CONVERGED,
    DIFFERENCE,
    FIRST_SPAN,
    LAST_PLACES,
    NO_LOSS,
    ROUNDING,
)

_LONGEST_STEP = 0.05
_NEWTON_STEPS = 4


def finished(best: Node, verdict: Finding) -> Finding:
    """The verdict with this policy, whose box has the integers pinned."""
    problem = best.region.problem
    # No row shows whether a move to a bound would break logic or an SOS constraint.
    point = best.point if problem.has_logic or problem.special_sets else _finish(best)
    return replace(
        verdict, choice=best.region.choice, x=point.x, objective=problem.sign * point.cost
    )


def _finish(best: Node) -> Point:
    region, box, point = best.region, best.box, best.point
    integer, whole = region.problem.integer, region.problem.box(FIRST_SPAN)
    # At a tie, an integer takes its lowest value.
    lowest_integers = np.where(whole.artificial_lower, point.x, np.ceil(whole.lower))
    targets = (
        (np.where(integer, lowest_integers, box.lower), ~box.artificial_lower),
        (box.upper, ~box.artificial_upper & ~integer),
    )
    # An interior-point solver stops just short of a bound, and anywhere along a flat direction.
    for bounds, real in targets:
        for column in np.flatnonzero(real & (bounds != point.x)):
            x = point.x.copy()
            x[column] = bounds[column]
            point = _if_no_worse(region, box, point, x)
    free = (box.lower < point.x) & (point.x < box.upper) & ~integer
    if region.problem.unsmooth or not free.any():
        return point
    return _if_no_worse(region, box, point, _newton(region, box, point, free), slack=NO_LOSS)


def _if_no_worse(
    region: Region, box: Box, point: Point, x: Array, slack: float = ROUNDING
) -> Point:
    moved = region.at(x)
    no_worse = moved.cost <= point.cost + slack * abs(point.cost)
    return moved if no_worse and region.accepts(moved, box) else point


def _newton(region: Region, box: Box, point: Point, free: Mask) -> Array:
    """Newton's method on the first-order conditions, without the barrier that blurs a solver's."""
    active = (region.slack(point) <= ACTIVE) & region.live_rows(box)
    lower, upper = (limit[active] for limit in region.limits(box))
    size = region.size(point)[active]
    inside = np.where(lower == upper, 0, LAST_PLACES * size)  # or rounding crosses the border
    rows = point.rows[active]
    target = np.where(rows - lower < upper - rows, lower + inside, upper - inside)
    steps, scale = region.steps(point.x), region.cost_scale(point, free)

    def slopes(at: Point) -> tuple[Array, Array]:
        normals = (at.jacobian[active] * steps)[:, free] / size[:, None]
        return (at.gradient * steps)[free] / scale, normals

    gradient, normals = slopes(point)
    nearby = [slopes(region.at(point.x + DIFFERENCE * s)) for s in np.diag(steps)[free]]
    if not all(np.isfinite(part).all() for pair in [(gradient, normals), *nearby] for part in pair):
        return point.x
    multipliers = np.linalg.lstsq(normals.T, gradient, rcond=None)[0]
    hessian = np.array([g - gradient - (n - normals).T @ multipliers for g, n in nearby])
    corner = np.zeros((len(normals), len(normals)))
    inverse = np.linalg.pinv(np.block([[hessian / DIFFERENCE, -normals.T], [normals, corner]]))
    for _ in range(_NEWTON_STEPS):
        gradient, normals = slopes(point)
        residual = [gradient - normals.T @ multipliers, (point.rows[active] - target) / size]
        move, correction = np.split(-inverse @ np.concatenate(residual), [len(gradient)])
        if not LAST_PLACES / 10 < np.abs(move).max() < _LONGEST_STEP:
            break
        x, multipliers = point.x.copy(), multipliers + correction
        x[free] += move * steps[free]
        point = region.at(np.clip(x, box.lower, box.upper))
        if np.abs(move).max() < CONVERGED:
            break
    return point.x
