"""The factors of a term: positive functions of one coordinate `y`, with known curvature.

The search needs each factor's logarithm `v(y)`. With four numbers that differ by item, it is

    v = scale * y                                        for a line, such as p**-beta or exp(-a K)
    v = scale * h(offset + x),  x = weight * exp(rate * y)    for a curve, where h = log(function)

The function is `1 + x` for a bracket, and else one of `CURVES`. Every `v` is monotone, so its range
over a box lies between its values at the two ends.

**The remainder** of `v` at a step `d` from a point is `r = v(y + d) - v(y) - v'(y) d`. If `v''` has
one sign, as for a bracket, `r` is 0 at the point and monotone on each side, so the ends bound it.
For another curve, `r` is the sum of two such remainders: that of `h` as a function of `x`, since
each `h` is convex or concave, and `h'` times that of the exponential `x`.

**The mean curvature** `2 r / d**2` is an average of `v''` between the point and `y + d`. For a
bracket, `v'' = rate**2 x / (1 + x)**2` is monotone but for one peak at `x = 1`. The average then
has at most one peak too, so it is least at an end, and greatest there unless the box holds the
peak. For another curve, `v'' = rate**2 (h'' x**2 + h' x)` is bounded by interval arithmetic.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.modeling.functions import SPECIAL_FUNCTIONS
from formulations.modeling.types import Array

LINE, BRACKET = "line", "bracket"

_SERIES_BELOW = 0.5  # nearer to 0, the quotients of exprel would lose digits
_SERIES_TERMS = 14
_TAIL_FROM = 5  # beyond, the normal loss is a continued fraction, exact with so many terms
_TAIL_TERMS = 30
_SHORT_STEP = 0.1  # over a shorter one, rounding would spoil the mean curvature

_Derivatives = tuple[Array, Array, Array]  # a value, with its first and second derivative


def _log_exprel(x: Array, order: int) -> _Derivatives:
    """Return the logarithm of exprel, or of exprel2 for the order 2. It does not overflow."""
    series, first, second = np.ones_like(x), np.zeros_like(x), np.zeros_like(x)
    for k in range(_SERIES_TERMS + order, order, -1):  # Horner's rule, with two derivatives
        second = (2 * first + x * second) / k
        first = (series + x * first) / k
        series = 1 + x * series / k
    near = np.log(series), first / series, second / series - (first / series) ** 2
    # Elsewhere the function is order * top / x**order, with exp(x) taken out of `top` if x > 0.
    grown, shrunk = np.exp(np.minimum(x, 0)), np.exp(-np.maximum(x, 0))
    top = grown - shrunk * (1 + (order - 1) * x)
    slope = (grown - shrunk * (order - 1)) / top
    value = np.maximum(x, 0) + np.log(order * top / x**order)
    far = value, slope - order / x, grown / top - slope**2 + order / x**2
    return tuple(np.where(np.abs(x) < _SERIES_BELOW, near, far))


def _log_normal_loss(z: Array) -> _Derivatives:
    """Return the logarithm of the normal loss function. It does not underflow."""
    log_density = -z * z / 2 - math.log(2 * math.pi) / 2
    density, tail = np.exp(log_density), SPECIAL_FUNCTIONS["normal_cdf"].value[0](-z)
    loss = density - z * tail
    near = np.log(loss), -tail / loss, density / loss - (tail / loss) ** 2
    # By Laplace's continued fraction, tail / loss is `ratio`, and density / tail is z + 1 / ratio.
    ratio = z
    for k in range(_TAIL_TERMS, 1, -1):
        ratio = z + k / ratio
    far = log_density - np.log1p(z * ratio), -ratio, np.clip(1 + ratio * (z - ratio), -1, 0)
    return tuple(np.where(z < _TAIL_FROM, near, far))


class Curve(NamedTuple):
    """A positive function whose logarithm `h` is monotone, with `h''` from `least` to `most`."""

    log: Callable[[Array], _Derivatives]
    least: float
    most: float


# exprel and exprel2 are moment generating functions of log-concave densities on [0, 1]. So h'' is
# the variance of such a density, which is at most 1/12. The normal loss is log-concave, and is the
# normal density times a Laplace transform, which is log-convex.
CURVES = {
    "exp": Curve(lambda x: (x, np.ones_like(x), np.zeros_like(x)), 0, 0),
    "exprel": Curve(partial(_log_exprel, order=1), 0, 1 / 12),
    "exprel2": Curve(partial(_log_exprel, order=2), 0, 1 / 12),
    "normal_loss": Curve(_log_normal_loss, -1, 0),
}


@dataclass
class Logarithms(Batch):
    """Each factor's `v`, `v'` and `v''` at some points, in the shape (factors, points)."""

    value: Array
    slope: Array
    curvature: Array


@dataclass
class Ranges(Batch):
    """How each factor's `v` varies over some boxes, seen from a point in each.

    Each array has the shape (2, factors, boxes), with the least values first and then the greatest.
    """

    change: Array  # of `v` from the point
    reach: Array  # holds that, and the change of the tangent
    remainder: Array
    curvature: Array  # the mean curvature
    tangent: Array  # the change of the tangent, to the lower corner and to the upper one


@dataclass(frozen=True)
class Factors:
    """The kind and the coordinate of each factor. The first factors are the coordinates themselves.

    In the methods, `numbers` has the shape (other factors, 4, points).
    """

    kinds: Sequence[str]
    coordinates: Sequence[int]

    def at(self, numbers: Array, y: Array) -> Logarithms:
        """Return the factors' logarithms at the points `y`, of the shape (coordinates, points)."""
        shape = len(self.kinds), y.shape[1]
        logs = Logarithms(y[self.coordinates], np.ones(shape), np.zeros(shape))
        for j, own in enumerate(numbers, start=len(y)):
            if self.kinds[j] == LINE:
                logs.value[j] *= own[0]
                logs.slope[j] = own[0]
            else:
                (value, slope, curvature), *_ = _curve(self.kinds[j], own, logs.value[j])
                logs.value[j], logs.slope[j], logs.curvature[j] = own[0] * (value, slope, curvature)
        return logs

    def over(self, numbers: Array, ends: Array, y: Array, logs: Logarithms) -> Ranges:
        """Return the ranges over boxes that hold `y`. `ends` has their lower and upper corners."""
        steps = (ends - y)[:, self.coordinates]
        tangent = steps * logs.slope
        change = _ordered(tangent)
        ranges = Ranges(
            change, change.copy(), np.zeros(steps.shape), np.zeros(steps.shape), tangent
        )
        for j, own in enumerate(numbers, start=len(y)):
            if self.kinds[j] != LINE:
                at = self.coordinates[j]
                found = _curve_ranges(self.kinds[j], own, ends[:, at], y[at])
                ranges.change[:, j], ranges.remainder[:, j], ranges.curvature[:, j] = found
                ranges.reach[:, j] = _hull(*tangent[:, j], *ranges.change[:, j])
        return ranges


def _curve(kind: str, numbers: Array, y: Array) -> tuple[_Derivatives, Array, Array]:
    """Return `v / scale` with its derivatives in `y`, and also `x` and `h'`."""
    _, rate, offset, weight = numbers
    x = weight * np.exp(rate * y)
    if kind == BRACKET:
        first = 1 / (1 + x)
        slope = rate * x * first
        return (np.log1p(x), slope, rate * slope * first), x, first
    value, first, second = CURVES[kind].log(offset + x)
    return (value, rate * first * x, rate**2 * x * (second * x + first)), x, first


def _curve_ranges(kind: str, numbers: Array, ends: Array, y: Array) -> list[Array]:
    """Return the ranges of a curve's change, remainder and mean curvature."""
    scale, rate, *_ = numbers
    (values, slopes, curvatures), x, firsts = _curve(kind, numbers, np.vstack([ends, y]))
    steps = ends - y
    change = values[:2] - values[2]
    remainders = change - slopes[2] * steps
    if kind == BRACKET:
        means = np.where(abs(rate * steps) > _SHORT_STEP, 2 * remainders / steps**2, curvatures[:2])
        holds_peak = (x[0] - 1) * (x[1] - 1) <= 0
        curvature = _hull(*means, np.where(holds_peak, rate**2 / 4, means[0]))
        remainder = _hull(*remainders, 0)
    else:
        of_exponential = firsts[2] * (x[:2] - x[2]) - slopes[2] * steps
        remainder = _hull(*remainders, *of_exponential, *(remainders - of_exponential), 0)
        bends = _hull(*x[:2] ** 2 * CURVES[kind].least, *x[:2] ** 2 * CURVES[kind].most)
        curvature = rate**2 * (bends + _hull(*x[:2] * firsts[0], *x[:2] * firsts[1]))
    return [_ordered(scale * each) for each in (change, remainder, curvature)]


def _ordered(pair: Array) -> Array:
    return _hull(*pair)


def _hull(first: Array, *others: Array | float) -> Array:
    """Return the least and the greatest of some arrays, entry by entry, as one array."""
    low = high = first
    for other in others:
        low, high = np.minimum(low, other), np.maximum(high, other)
    return np.array([low, high])
