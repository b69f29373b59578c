"""The cost and the constraints at a point, and a step of sequential quadratic programming from it.

The steps find and polish the policies. They prove nothing.
"""

from dataclasses import dataclass

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.array_search.factors import Logarithms
from formulations.solvers.array_search.programs import SLACK, Form, Programs
from formulations.solvers.array_search.quadratic import diagonal, invert, minimize
from formulations.solvers.tolerances import FEASIBILITY, ROUNDING

_LARGEST_EXPONENT = 500  # leaves room below the doubles' 709 for the coefficients
_LONGEST_STEP = 2  # in a logarithm, or in units of a linear coordinate's size
_DAMPING = 1e-3  # of the gradient, added to the Hessian so that a flat cost gives a finite step
_LEAST_CURVATURE = 1e-9  # of the Hessian's own diagonal, added for the same reason
_IDLE_CURVATURE = 1e-4  # of the cost, for a coordinate that only the constraints depend on


@dataclass
class Boxes(Batch):
    """Some boxes, each in one of the programs, and with a point in it."""

    program: Index
    ends: Array  # the lower and the upper corner
    y: Array
    multipliers: Array  # from the last step: of the coordinates' bounds, the rows and the sums
    unit: Array  # the size of each linear coordinate near 0, and 0 for a logarithm
    moved: Array  # how far the last step, or anything since, has moved the point

    @property
    def sizes(self) -> Array:
        """What a step in each coordinate is measured against."""
        return np.where(self.unit == 0, 1, np.maximum(self.unit, np.abs(self.y)))

    def take_points_from(self, positions: Index, other: "Boxes") -> None:
        """Give the boxes at these positions the points of the other boxes."""
        self.y[:, positions], self.multipliers[:, positions] = other.y, other.multipliers
        self.moved[positions] = other.moved

    def clip(self) -> None:
        """Move each point into its box."""
        inside = np.minimum(np.maximum(self.y, self.ends[0]), self.ends[1])
        self.moved = np.maximum(self.moved, (np.abs(inside - self.y) / self.sizes).max(axis=0))
        self.y = inside

    @property
    def free(self) -> Mask:
        """Which coordinates have room to move."""
        return self.ends[1] - self.ends[0] > SLACK * self.sizes


@dataclass
class Points(Batch):
    """Some programs, each evaluated at one point.

    Where a term would overflow, `terms` and all that is made of them are multiplied by `scale`.
    """

    logs: Logarithms
    terms: Array  # without their coefficients: each exp(E_k . v), and then each v
    scale: Array
    sums: Array  # the cost, and then each further sum
    sizes: Array  # of those sums, as the total of their terms' absolute values
    rows: Array
    row_slack: Array  # for their rounding
    is_feasible: Mask

    @property
    def cost(self) -> Array:
        return self.sums[0] / self.scale

    @property
    def size(self) -> Array:
        """The total size of the cost's terms, which its rounding is relative to."""
        return self.sizes[0] / self.scale


def evaluate(programs: Programs, y: Array) -> Points:
    """Evaluate each program at its point in `y`."""
    form = programs.form
    logs = form.factors.at(programs.numbers, y)
    exponents = form.exponents @ logs.value
    shift = np.maximum(exponents.max(axis=0) - _LARGEST_EXPONENT, 0)
    scale = np.exp(-shift)
    terms = np.vstack([np.exp(exponents - shift), logs.value * scale])
    parts = programs.sums * terms
    sums, sizes = parts.sum(axis=1), np.abs(parts).sum(axis=1)
    rows = form.rows @ logs.value
    lower, upper = programs.row_limits
    row_slack = SLACK + ROUNDING * np.abs(form.rows) @ np.abs(logs.value)
    is_within = np.maximum(lower - rows, rows - upper) <= FEASIBILITY + 10 * row_slack
    is_feasible = is_within.all(axis=0) & (sums[1:] <= SLACK * sizes[1:]).all(axis=0)
    for i in form.integers:
        x = np.exp(y[i]) if form.is_logarithmic[i] else y[i]
        is_feasible &= np.abs(x - np.round(x)) <= 10 * SLACK * np.abs(x)
    return Points(logs, terms, scale, sums, sizes, rows, row_slack, is_feasible)


def lagrangian(programs: Programs, cost_weight: Array | float, multipliers: Array) -> Array:
    """Return the coefficients of the cost plus the further sums, each times its weight."""
    total = programs.sums[0] * cost_weight
    for multiplier, coefficients in zip(multipliers[::-1], programs.sums[:0:-1], strict=False):
        total += np.maximum(multiplier, 0) * coefficients
    return total


def weighted_terms(form: Form, points: Points, coefficients: Array) -> tuple[Array, Array]:
    """Return the value of each exponential term at the points, and the coefficients of `v`."""
    count = len(form.exponents)
    return coefficients[:count] * points.terms[:count], coefficients[count:] * points.scale


def newton_step(programs: Programs, boxes: Boxes, points: Points, to_beat: Array | float) -> None:
    """Move each box's point one step toward a local optimum.

    The integers are relaxed for the step. They are then rounded one by one, where the cost is
    expected to fall below `to_beat`.
    """
    form, sizes = programs.form, boxes.sizes
    inverse, gradient, normals = linearized(programs, boxes, points)
    sum_sizes = points.sizes[1:] + np.finfo(float).tiny
    reach = _LONGEST_STEP * sizes
    moves = np.minimum(np.maximum(boxes.ends - boxes.y, -reach), reach)
    slacks = -points.sums[1:] / sum_sizes
    sum_limits = [np.full(slacks.shape, -np.inf), slacks]
    limits = np.hstack([moves, programs.row_limits - points.rows, sum_limits])
    program = inverse, gradient, normals, limits
    step, multipliers = minimize(*program)
    is_promising = ~(points.sums[0] + (gradient * step).sum(axis=0) > to_beat * points.scale)
    for i in form.integers[::-1]:
        y = boxes.y[i] + step[i]
        # Of two whole numbers, the better one is usually the nearer in logarithms.
        nearest = np.log(np.floor(0.5 + np.sqrt(0.25 + np.exp(2 * y))))
        whole = nearest if form.is_logarithmic[i] else np.round(y)
        whole = np.minimum(np.maximum(whole, boxes.ends[0, i]), boxes.ends[1, i])
        limits[:, i] = whole - boxes.y[i]
        if (off := np.flatnonzero(is_promising & (np.abs(whole - y) > SLACK))).size:
            step[:, off], multipliers[:, off] = minimize(*(part.take(off, -1) for part in program))

    changes, (lower, upper) = np.einsum("min,in->mn", normals, step), limits[:, len(step) :]
    is_consistent = ((changes > lower - 1e-6) & (changes < upper + 1e-6)).all(axis=0)
    multipliers[len(multipliers) - len(sum_sizes) :] /= sum_sizes
    boxes.multipliers = multipliers * is_consistent
    if (undefined := np.flatnonzero(~np.isfinite(step.sum(axis=0) + multipliers.sum(axis=0)))).size:
        step[:, undefined] = boxes.multipliers[:, undefined] = 0
    boxes.y = np.minimum(np.maximum(boxes.y + step, boxes.ends[0]), boxes.ends[1])
    boxes.moved = (np.abs(step) / sizes).max(axis=0)
    boxes.moved[undefined] = np.inf


def linearized(programs: Programs, boxes: Boxes, points: Points) -> tuple[Array, Array, Array]:
    """Return the inverse Hessian, the cost's gradient, and the normals of the rows and the sums.

    Each sum is divided by its size.
    """
    form = programs.form
    gradients = []
    for coefficients in programs.sums:
        terms, linear = weighted_terms(form, points, coefficients)
        gradients.append(form.owners @ (points.logs.slope * (form.exponents.T @ terms + linear)))
    sum_sizes = points.sizes[1:] + np.finfo(float).tiny
    sum_normals = np.array(gradients)[1:] / sum_sizes[:, None]
    normals = np.vstack([form.normals(points.logs.slope), sum_normals])
    return _inverse_hessian(programs, boxes, points, gradients[0], normals), gradients[0], normals


def _inverse_hessian(
    programs: Programs, boxes: Boxes, points: Points, gradient: Array, normals: Array
) -> Array:
    """Return the inverse of the Lagrangian's Hessian, made positive definite.

    If it is not, it is first stiffened across the limits that the last step held, which does not
    change a step along them. Failing that, only the convex parts of the terms are kept.
    """
    form, logs, free, sizes = programs.form, points.logs, boxes.free, boxes.sizes
    terms, linear = weighted_terms(form, points, lagrangian(programs, 1, boxes.multipliers))
    of_rows = form.rows.T @ boxes.multipliers[len(free) : len(free) + len(form.rows)]
    weights = form.exponents.T @ terms + linear + of_rows
    curvatures = weights * logs.curvature
    hessian = form.hessian(terms, logs.slope, curvatures)
    stiffness = np.abs(terms[1:]).sum(axis=0) + (np.abs(gradient) * sizes).sum(axis=0)
    stiffness = np.where(stiffness > 0, stiffness, 1)
    lifted = logs.slope * weights  # the Lagrangian's gradient, which is 0 at an optimum
    damping = _DAMPING * np.abs(form.owners @ lifted) / sizes
    damping += _LEAST_CURVATURE * np.abs(diagonal(hessian))
    damping += (diagonal(hessian) == 0) * (_IDLE_CURVATURE * stiffness / sizes**2)
    diagonal(hessian)[:] += damping
    inverse, is_definite = invert(hessian, free)

    if (failed := np.flatnonzero(~is_definite)).size:
        held = (boxes.multipliers != 0).take(failed, -1) * 10 * stiffness[failed]
        across, hessian = normals.take(failed, -1), hessian.take(failed, -1)
        hessian += np.einsum("mn,min,mjn->ijn", held[len(free) :], across, across)
        diagonal(hessian)[:] += held[: len(free)] / sizes[:, failed] ** 2
        inverse[..., failed], is_definite = invert(hessian, free[:, failed])
        failed = failed[~is_definite]
    if failed.size:
        convex = (np.maximum(part[:, failed], 0) for part in (terms, curvatures))
        hessian = form.hessian(next(convex), logs.slope[:, failed], next(convex))
        diagonal(hessian)[:] += damping[:, failed] + _LEAST_CURVATURE * diagonal(hessian)
        inverse[..., failed] = invert(hessian, free[:, failed])[0]
    return inverse
