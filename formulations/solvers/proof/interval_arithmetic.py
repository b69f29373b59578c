"""Interval arithmetic on NumPy arrays.

An array of intervals has one more axis, in front: `x[0]` holds the lower ends and `x[1]` the upper
ones. An operation returns intervals that hold its result for every choice of operands within
theirs. `outward` then widens them by more than rounding can have moved their ends.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from formulations.modeling.functions import OF_NUMBERS, SERIES_BELOW, series
from formulations.modeling.types import Array
from formulations.solvers.tolerances import LAST_PLACES

Interval = Array
Curve = Callable[[Array], Array]
_LARGEST = 1e300


def widened(x: Interval, by: float = LAST_PLACES) -> Interval:
    """Move each end outward by a part of its size, in place.

    Afterwards no lower end is +inf and no upper end is -inf, so that no sum of them is NaN.
    """
    low, high = x
    np.minimum(low, _LARGEST, out=low)
    np.maximum(high, -_LARGEST, out=high)
    room = np.abs(x) * by
    low -= room[0]
    high += room[1]
    return x


def outward(x: Interval, by: float = LAST_PLACES) -> Interval:
    """As `widened`, and an end that has underflowed to 0 gets room on the side of its sign."""
    low, high = widened(x, by)
    low -= np.signbit(low) / _LARGEST
    high += ~np.signbit(high) / _LARGEST
    return x


def ordered(ends: Array) -> Interval:
    """The intervals between two arrays of ends, whichever is the larger."""
    return np.array([np.minimum(*ends), np.maximum(*ends)])


def times(x: Interval, y: Interval) -> Interval:
    """The product, in which 0 times infinity is 0."""
    by_low, by_high = x * y[0], x * y[1]
    result, highest = np.fmin(by_low, by_high), np.fmax(by_low, by_high, out=by_low)
    np.fmin(result[0], result[1], out=result[0])
    np.fmax(highest[0], highest[1], out=result[1])
    result[np.isnan(result)] = 0
    return result


def magnitude(x: Interval) -> Interval:
    return np.array([np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])])


def power(x: Interval, exponent: float) -> Interval:
    """For a fractional exponent, the power is taken over the part of x that is not negative."""
    if x.min() > 0:
        return x**exponent if exponent > 0 else x[::-1] ** exponent
    if exponent % 2 != 1:
        return ordered((np.maximum(x, 0) + 0.0 if exponent % 1 else magnitude(x)) ** exponent)
    if exponent > 0:
        return x**exponent
    # An odd negative power falls on each side of its pole. An end at 0 belongs to the inner side.
    falling = np.array([-(-x[1] + 0.0), x[0] + 0.0]) ** exponent
    return unknown(falling, ((x[0] < 0) & (x[1] > 0)) | (x[0] == x[1]) & (x[0] == 0))


def unknown(x: Interval, where: Array) -> Interval:
    """Make these intervals the whole real line, in place."""
    x[0][where], x[1][where] = -np.inf, np.inf
    return x


def _monotone(function: Curve) -> Curve:
    return lambda x: ordered(function(x))


def _even(function: Curve) -> Curve:
    """The range of a function that is monotone in the magnitude of its argument."""
    return lambda x: ordered(function(magnitude(x)))


def _cosine(phase: float) -> Curve:
    """The range of cos(x - phase)."""

    def over(x: Interval) -> Interval:
        low, high = ordered(np.cos(x - phase))
        first, last = (x - phase) / (2 * math.pi)
        has_trough, has_crest = (np.ceil(first - at) <= last - at for at in (0.5, 0))
        blur = LAST_PLACES * (1 + np.minimum(magnitude(x)[1], _LARGEST))
        return np.array([np.where(has_trough, -1, low - blur), np.where(has_crest, 1, high + blur)])

    return over


def _elementwise(name: str) -> Curve:
    function = np.frompyfunc(OF_NUMBERS[name], 1, 1)
    return lambda x: np.array(function(np.clip(x, -_LARGEST, _LARGEST)), dtype=float)


def _exprel(x: Array, order: int = 1) -> Array:
    finite = np.clip(x, -_LARGEST, _LARGEST)
    first = np.expm1(x) / finite
    large = first if order == 1 else 2 * (first - 1) / finite
    return np.where(np.abs(x) < SERIES_BELOW, series(x, order), large)


def _exprel2_slope(x: Array) -> Array:
    return np.where(np.abs(x) < 1e-4, 1 / 3 + x / 6, 2 * (_exprel(x) - _exprel(x, 2)) / x)


def _rising_difference(function: Curve) -> Curve:
    """The range of a positive, rising slope whose formula loses half its digits to cancellation."""

    def over(x: Interval) -> Interval:
        low, high = function(x)
        return widened(np.array([np.fmax(low, 0), np.fmin(high, np.inf)]), 1e-7)

    return over


class Elementary(NamedTuple):
    """The range of a function over intervals within its domain, and the range of its derivative."""

    value: Curve
    slope: Curve
    domain: tuple[float, float] = (-np.inf, np.inf)


_cdf = _elementwise("normal_cdf")
_POSITIVE, _UNIT = (0, np.inf), (-1, 1)

FUNCTIONS = {
    "exp": Elementary(np.exp, np.exp),
    "log": Elementary(np.log, lambda x: power(x, -1), _POSITIVE),
    "sin": Elementary(_cosine(math.pi / 2), _cosine(0)),
    "cos": Elementary(_cosine(0), _cosine(-math.pi / 2)),
    "asin": Elementary(np.arcsin, _even(lambda x: ((1 - x) * (1 + x)) ** -0.5), _UNIT),
    "acos": Elementary(
        _monotone(np.arccos), _even(lambda x: -(((1 - x) * (1 + x)) ** -0.5)), _UNIT
    ),
    "atan": Elementary(np.arctan, _even(lambda x: 1 / (1 + x * x))),
    "sinh": Elementary(np.sinh, _even(np.cosh)),
    "cosh": Elementary(_even(np.cosh), np.sinh),
    "tanh": Elementary(np.tanh, _even(lambda x: np.cosh(x) ** -2.0)),
    "asinh": Elementary(np.arcsinh, _even(lambda x: (1 + x * x) ** -0.5)),
    "acosh": Elementary(np.arccosh, _monotone(lambda x: ((x - 1) * (x + 1)) ** -0.5), (1, np.inf)),
    "atanh": Elementary(np.arctanh, _even(lambda x: 1 / ((1 - x) * (1 + x))), _UNIT),
    "abs": Elementary(magnitude, lambda x: np.where([x[0] > 0, x[1] >= 0], 1.0, -1.0)),
    "normal_cdf": Elementary(_cdf, _even(lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi))),
    "normal_loss": Elementary(_monotone(_elementwise("normal_loss")), lambda x: -_cdf(-x)),
    "exprel": Elementary(_exprel, _rising_difference(lambda x: _exprel(x) - _exprel(x, 2) / 2)),
    "exprel2": Elementary(lambda x: _exprel(x, 2), _rising_difference(_exprel2_slope)),
}
# The logarithm of a base whose exponent varies. A negative base is not outside the model's domain.
FUNCTIONS["base"] = FUNCTIONS["log"]


def power_function(exponent: float) -> Elementary:
    return Elementary(
        lambda x: power(x, exponent),
        lambda x: ordered(exponent * power(x, exponent - 1)),
        _POSITIVE if exponent % 1 else (-np.inf, np.inf),
    )
