"""Prove that a sum of terms is above 0 on a box, or shrink the box to where it may not be.

The sum is the cost less a cutoff, plus the further sums times multipliers. So where it is above 0,
no feasible policy beats the cutoff.

Take a step `d` from the box's point. A term with the value `t` there becomes `t exp(s + r)`, where
`s = e . d` is the tangent of its logarithm, and `r` comes from its factors' remainders. `Ranges`
confines both `s` and `s + r` to an interval from `low` to `high`, which holds 0.

1. **A quadratic below each term, exact at the point.** `exp(s) = 1 + s + exprel2(s) s**2 / 2`, and
   `exprel2` rises. So a positive term is at least `t (1 + s + exprel2(low) s**2 / 2)`, and a
   negative one the same with `high`. The remainder adds `t exp(x) r` for some `x` in the interval,
   where each factor's part of `r` is its mean curvature times `d**2 / 2`.
2. **If the sum of those is not convex,** `absorption.py` first replaces the terms that make it so.
3. **The bound.** A quadratic program gives a step, and multipliers for the rows, which are linear
   but for their remainders. By weak duality, the Lagrangian quadratic lies below the sum wherever
   the rows hold, whatever the multipliers. It is convex, so its tangent at the step bounds it.
4. **The shrinking.** That quadratic is above 0 outside an ellipsoid around the step, and beyond a
   certain distance from each side that the step presses on.

**Rounding.** Each term is lowered by the largest error of its value. The interval is widened, which
lowers each curvature by far more than its error. The bound is lowered by a multiple of all that was
added up for it. An overflow gives an infinite or a missing bound, and neither proves anything.
"""

from dataclasses import dataclass

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.modeling.types import Array, Mask
from formulations.solvers.array_search.absorption import TINY, WIDENING, convex_terms
from formulations.solvers.array_search.factors import Ranges
from formulations.solvers.array_search.newton import Boxes, Points, weighted_terms
from formulations.solvers.array_search.programs import SLACK, Form, Programs, interval_product
from formulations.solvers.array_search.quadratic import diagonal, invert, minimize
from formulations.solvers.tolerances import LAST_PLACES, ROUNDING

_OUTWARD = np.array([-1, 1]).reshape(2, 1, 1)  # the directions in which a range is widened


@dataclass
class Quadratic(Batch):
    """The function `value + gradient . d + d . hessian . d / 2` of a step from each box's point."""

    value: Array
    gradient: Array
    hessian: Array
    size: Array  # of all that was added up for `value`
    least: Array  # another lower bound on the sum: that of each term's own least value


@dataclass
class Verdict(Batch):
    """What has been shown about some boxes."""

    bound: Array  # on the sum. It is -inf or NaN if there is none
    ends: Array  # of the part of each box in which the sum may be 0 or less
    blame: Array  # how much of the bound's weakness is due to the width of each coordinate
    lowest: Array  # the point at which the quadratic is least
    loss: Array  # how far the quadratic lies below the sum at the box's point


def examine(
    programs: Programs, boxes: Boxes, points: Points, ranges: Ranges, coefficients: Array
) -> Verdict:
    """Bound the sum with these coefficients on each box, where the program's rows hold."""
    form, slopes = programs.form, points.logs.slope
    steps, free = boxes.ends - boxes.y, boxes.free
    # In the step `d`, the rows ask for `limits[0] <= normals @ d <= limits[1]`.
    normals = form.normals(slopes)
    remainders = interval_product(form.rows, ranges.remainder)
    limits = programs.row_limits - points.rows - remainders[::-1] + _OUTWARD * points.row_slack

    terms, linear = _rounded_down(form, points, coefficients)
    quadratic = underestimate(form, terms, linear, slopes, ranges)
    least, exact = quadratic.least.copy(), quadratic.value.copy()
    pressures = boxes.multipliers[len(free) : len(free) + len(normals)]
    _stiffen_across_rows(quadratic, steps, normals, limits, pressures)
    inverse, is_convex = _convexify(quadratic, steps, free)
    blame = np.zeros(boxes.y.shape)
    if (at := np.flatnonzero(~is_convex & ~(least > 0))).size:
        theirs = ranges.take(at)
        terms, linear, blame[:, at] = convex_terms(
            form, terms.take(at, -1), linear.take(at, -1), theirs
        )
        relaxed = underestimate(form, terms, linear, slopes.take(at, -1), theirs, only_convex=True)
        relaxed.size += quadratic.size[at]
        inverse[..., at], is_convex[at] = _convexify(relaxed, steps.take(at, -1), free.take(at, -1))
        quadratic.put(at, relaxed)

    step, multipliers = minimize(inverse, quadratic.gradient, normals, np.hstack([steps, limits]))
    multipliers = multipliers[len(step) :]
    bound, slope, fall = _dual_bound(quadratic, steps, step, normals, limits, multipliers)
    bound = np.where(is_convex, bound, -np.inf)
    ends = np.where(free, _shrunk(boxes, bound, step, slope, diagonal(inverse)), boxes.ends)
    bent = np.abs(form.rows).T @ np.abs(multipliers) * (ranges.remainder[1] - ranges.remainder[0])
    blame += np.where(np.isfinite(bound), np.abs(fall) + form.owners @ bent, 0)
    return Verdict(np.fmax(bound, least), ends, blame, boxes.y + step, exact - quadratic.value)


def _dual_bound(
    quadratic: Quadratic,
    steps: Array,
    step: Array,
    normals: Array,
    limits: Array,
    multipliers: Array,
) -> tuple[Array, Array, Array]:
    """Return the bound of step 3, and the Lagrangian's slope at `step`.

    The third result is each coordinate's part in how far the quadratic falls over the step.
    """
    pressed = np.where(multipliers > 0, limits[1], limits[0])
    multipliers = np.where(np.isfinite(pressed), multipliers, 0)
    paid = multipliers * np.where(multipliers != 0, pressed, 0)
    bend = np.einsum("ijn,jn->in", quadratic.hessian, step)
    pull = np.einsum("mn,min->in", multipliers, normals)
    fall, slope = step * (quadratic.gradient + bend / 2), quadratic.gradient + bend + pull
    at_step = quadratic.value + (fall + pull * step).sum(axis=0) - paid.sum(axis=0)
    bound = at_step + np.minimum(*(slope * (steps - step))).sum(axis=0)
    slopes = np.abs(quadratic.gradient) + np.abs(bend) + np.abs(pull)
    size = quadratic.size + (slopes * (steps[1] - steps[0])).sum(axis=0) + np.abs(paid).sum(axis=0)
    return bound - ROUNDING * size, slope, fall


def _shrunk(boxes: Boxes, bound: Array, step: Array, slope: Array, softness: Array) -> Array:
    """Return each box's corners, without the parts that cannot beat the best known policy.

    `step` leads to the quadratic's minimum, and `softness` is the inverse Hessian's diagonal.
    """
    (lower, upper), lowest = boxes.ends, boxes.y + step
    gap = np.where(bound <= 0, -1.001 * bound, np.inf)  # a little more, for the inverse's error
    radius, depth = np.sqrt(2 * gap * softness), gap / np.abs(slope)
    margin = ROUNDING * (np.abs(lower) + np.abs(upper))
    low = np.fmax(lowest - radius, np.where(slope < 0, upper - depth, -np.inf)) - margin
    high = np.fmin(lowest + radius, np.where(slope > 0, lower + depth, np.inf)) + margin
    return np.array([np.fmax(lower, low), np.fmin(upper, high)])


def _rounded_down(form: Form, points: Points, coefficients: Array) -> tuple[Array, Array]:
    """Return the `weighted_terms`, each less its largest error, with `l . v` in the constant.

    A negative term that has underflowed keeps a size, since it may be large elsewhere in the box.
    """
    terms, linear = weighted_terms(form, points, coefficients)
    errors = np.abs(terms) * (4 + np.abs(form.exponents) @ np.abs(points.logs.value))
    at_point = linear * points.logs.value
    terms[0] += at_point.sum(axis=0)
    errors[0] += np.abs(at_point).sum(axis=0)
    own = coefficients[: len(terms)]
    underflow = (own < 0) * (own - 1) * TINY
    return terms - LAST_PLACES * errors + underflow, linear


def underestimate(
    form: Form,
    terms: Array,
    linear: Array,
    slopes: Array,
    ranges: Ranges,
    only_convex: bool = False,
) -> Quadratic:
    """Return the quadratic of step 1. With `only_convex`, step 2 has been taken."""
    exponents = form.exponents
    interval = form.span(exponents, ranges.reach, ranges.tangent) + _OUTWARD * WIDENING
    is_negative = terms < 0
    end = np.where(is_negative, interval[1], interval[0])
    growth = np.exp(end)
    weights = terms * (growth - 1 - end) / (end * end / 2)
    least = terms[0] + (terms * growth)[1:].sum(axis=0) + np.minimum(*linear * ranges.change).sum(0)

    curvatures = np.zeros(linear.shape)
    if (curved := np.flatnonzero(form.is_curved)).size:
        inside = np.flatnonzero(exponents[:, curved].any(axis=1))
        powers, (low, high) = exponents[np.ix_(inside, curved)].T, ranges.curvature[:, curved]
        signed = np.array([np.minimum(terms[inside], 0), np.maximum(terms[inside], 0)])
        own = np.array([np.minimum(linear[curved], 0), np.maximum(linear[curved], 0)])
        # Each factor's curvature has a negative and a positive weight, from its several terms.
        weak = interval_product(powers, signed * np.exp(interval[0, inside])) + own
        curvatures[curved] = weak[0] * np.minimum(high, 0) + weak[1] * np.maximum(low, 0)
        if not only_convex:
            strong = (
                interval_product(powers, signed * np.exp(interval[1, inside].clip(max=700))) + own
            )
            strong[:, :, (interval[1, inside] > 700).any(axis=0)] *= np.inf
            harm = np.array([np.maximum(high, 0), np.minimum(low, 0)])
            curvatures[curved] += np.where(harm != 0, strong * harm, 0).sum(axis=0)
    gradient = form.owners @ (slopes * (exponents.T @ terms + linear))
    hessian = form.hessian(weights, slopes, curvatures)
    size = np.abs(terms).sum(axis=0)
    return Quadratic(
        terms.sum(axis=0), gradient, hessian, size, least - ROUNDING * np.abs(terms[0])
    )


def _add_curvature(quadratic: Quadratic, steps: Array, added: Array) -> None:
    """Add `a (d - lower) (d - upper) / 2` for each coordinate, as in the alphaBB method.

    That is at most 0 on the box, and is 0 on its sides.
    """
    diagonal(quadratic.hessian)[:] += added
    quadratic.value += (added * steps[0] * steps[1]).sum(axis=0) / 2
    quadratic.gradient -= added * (steps[0] + steps[1]) / 2


def _convexify(quadratic: Quadratic, steps: Array, free: Mask) -> tuple[Array, Mask]:
    """Add a little curvature to a quadratic. Return its Hessian's inverse, and if it is convex.

    If it is not, more is added across each side that the gradient presses the point on. An optimum
    there needs convexity only along that side.
    """
    per_width = free / (steps[1] - steps[0] + TINY**0.5)
    price = 1e-3 * np.abs(quadratic.value) + LAST_PLACES * quadratic.size + TINY**0.5
    own = 1e-9 * np.abs(diagonal(quadratic.hessian)) * free
    is_pressed = ((quadratic.gradient > 0) & (steps[0] == 0)) | (
        (quadratic.gradient < 0) & (steps[1] == 0)
    )
    pressure = np.abs(quadratic.gradient) * per_width * is_pressed
    _add_curvature(quadratic, steps, price * per_width**2 + own)
    inverse, is_convex = invert(quadratic.hessian, free)
    if (pressure := pressure * ~is_convex).any():
        _add_curvature(quadratic, steps, pressure)
        inverse, is_convex = invert(quadratic.hessian, free)
    return inverse, is_convex


def _stiffen_across_rows(
    quadratic: Quadratic, steps: Array, normals: Array, limits: Array, pressures: Array
) -> None:
    """Do as `_add_curvature` does, across each row that the point is pressed on, in a narrow box.

    At such an optimum the sum need only be convex along the row. `pressures` are the multipliers.
    """
    for normal, (lower, upper), pressure in zip(
        normals, limits.swapaxes(0, 1), pressures, strict=True
    ):
        parts = normal * steps
        low = np.maximum(lower, np.minimum(*parts).sum(axis=0))
        high = np.minimum(upper, np.maximum(*parts).sum(axis=0))
        added = np.fmin(np.abs(pressure) / (high - low), 100 * quadratic.size)
        added *= (high - low < 1) & (high > low)
        quadratic.hessian += added * normal * normal[:, None]
        quadratic.gradient -= added * (low + high) / 2 * normal
        quadratic.value += added * low * high / 2


def propagate(programs: Programs, boxes: Boxes) -> Mask:
    """Tighten the boxes by their programs' rows, and return which of them are not empty.

    This is feasibility-based bound tightening: each row bounds each coordinate in which it is
    linear, given the ranges of all its other parts.
    """
    form, ends = programs.form, boxes.ends
    is_left = np.ones(ends.shape[-1], dtype=bool)
    if len(form.rows):
        low, high = (form.factors.at(programs.numbers, corner) for corner in ends)
        values = np.array([np.minimum(low.value, high.value), np.maximum(low.value, high.value)])
        curves = interval_product(form.rows[:, form.is_curved], values[:, form.is_curved])
        normals = form.normals(np.where(form.is_curved[:, None], 0, low.slope))
        is_rising, sizes = normals > 0, np.abs(normals)
        for _ in range(min(len(form.rows), 2)):
            parts = normals * ends[:, None]
            slack = SLACK + ROUNDING * np.abs(parts).sum(axis=(0, 2))
            up = programs.row_limits[1] + slack - np.minimum(*parts).sum(axis=1) - curves[0]
            down = np.maximum(*parts).sum(axis=1) + curves[1] - programs.row_limits[0] + slack
            is_left &= ~(np.minimum(up, down) < 0).any(axis=0)
            up, down = up[:, None], down[:, None]
            from_top = np.fmin.reduce(np.where(is_rising, down, up) / sizes)
            from_bottom = np.fmin.reduce(np.where(is_rising, up, down) / sizes)
            ends[:] = np.fmax(ends[0], ends[1] - from_top), np.fmin(ends[1], ends[0] + from_bottom)
            is_left &= form.round_inward(ends)
    boxes.clip()
    return is_left
