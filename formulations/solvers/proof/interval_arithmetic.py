"""Interval arithmetic on NumPy arrays.

An array of intervals has one more axis, in front: `x[0]` holds the lower ends and `x[1]` the upper
ones. An operation returns intervals that hold its result for every choice of operands within
theirs. NumPy cannot set the direction of rounding, so the caller then applies `widened` or
`rounded_outward`, which move the ends out by more than rounding can have moved them in.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from formulations.modeling.functions import SPECIAL_FUNCTIONS, Trend
from formulations.modeling.types import Array
from formulations.solvers.tolerances import LAST_PLACES

Interval = Array
Elementwise = Callable[[Array], Array]
RangeFunction = Callable[[Interval], Interval]  # returns a function's range over each interval
LARGEST = 1e300  # stands in for infinity, where that would give NaN
_HALF_THE_DIGITS = 1e-7


def widened(x: Interval, by: Array | float = LAST_PLACES) -> Interval:
    """Move each end outward by a fraction of its size, in place.

    Afterwards no lower end is +inf and no upper end is -inf, so that no sum of them is NaN.
    """
    low, high = x
    np.minimum(low, LARGEST, out=low)
    np.maximum(high, -LARGEST, out=high)
    margins = np.minimum(np.abs(x), LARGEST) * by
    low -= margins[0]
    high += margins[1]
    return x


def rounded_outward(x: Interval) -> Interval:
    """Widen intervals in place, and allow for an end that has underflowed to 0.

    Such an end has kept its sign, so a lower end of -0.0 and an upper end of +0.0 move out a bit.
    """
    low, high = widened(x)
    low -= np.signbit(low) / LARGEST
    high += ~np.signbit(high) / LARGEST
    return x


def ordered(ends: Array) -> Interval:
    """Return the intervals between two arrays of ends, whichever of the two is the larger."""
    return np.array([np.minimum(*ends), np.maximum(*ends)])


def times(x: Interval, y: Interval) -> Interval:
    """Return the product, whose ends are the extremes of the ends' four products. 0 * inf is 0."""
    by_low, by_high = x * y[0], x * y[1]
    result = np.fmin(by_low, by_high)
    highest = np.fmax(by_low, by_high, out=by_low)
    np.fmin(result[0], result[1], out=result[0])
    np.fmax(highest[0], highest[1], out=result[1])
    result[np.isnan(result)] = 0
    return result


def magnitude(x: Interval) -> Interval:
    """Return the range of the absolute value."""
    return np.array([np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])])


def power(x: Interval, exponent: float) -> Interval:
    """Return the range of x**exponent. A fractional power covers only the part of x from 0 up."""
    if x.min() > 0:
        return x**exponent if exponent > 0 else x[::-1] ** exponent
    if exponent % 1:
        return ordered((np.maximum(x, 0) + 0.0) ** exponent)  # adding 0.0 turns -0.0 into 0.0
    if exponent % 2 == 0:
        return ordered(magnitude(x) ** exponent)
    if exponent > 0:
        return x**exponent
    # An odd negative power falls on each side of its pole. An end at 0 takes the sign of the other
    # end, so that its power is the infinity on the right side.
    falling = np.array([-(-x[1] + 0.0), x[0] + 0.0]) ** exponent
    spans_pole = (x[0] < 0) & (x[1] > 0)
    is_zero = (x[0] == 0) & (x[1] == 0)
    return set_unbounded(falling, spans_pole | is_zero)


def set_unbounded(x: Interval, where: Array) -> Interval:
    """Make some of the intervals the whole real line, in place."""
    x[0][where] = -np.inf
    x[1][where] = np.inf
    return x


# A rising function is its own range function. These make one for a function of another shape.


def _falling(function: Elementwise) -> RangeFunction:
    return lambda x: ordered(function(x))


def _even(function: Elementwise) -> RangeFunction:
    """Return the range function of a function that is monotone in the magnitude of its argument."""
    return lambda x: ordered(function(magnitude(x)))


def _rising_inexact(function: Elementwise) -> RangeFunction:
    """Return the range function of a positive, rising function that keeps only half its digits."""

    def range_over(x: Interval) -> Interval:
        low, high = function(x)
        # fmax and fmin also replace the NaN that the formula gives at an infinite end.
        return widened(np.array([np.fmax(low, 0), np.fmin(high, np.inf)]), _HALF_THE_DIGITS)

    return range_over


def _cosine(phase: float) -> RangeFunction:
    """Return the range function of cos(x - phase).

    The range is that of the two ends, unless a trough or a crest lies between them.
    """

    def range_over(x: Interval) -> Interval:
        low, high = ordered(np.cos(x - phase))
        first, last = (x - phase) / (2 * math.pi)  # in periods
        has_trough = np.ceil(first - 0.5) <= last - 0.5
        has_crest = np.ceil(first) <= last
        error = LAST_PLACES * (1 + np.minimum(magnitude(x)[1], LARGEST))  # of the angle
        return np.array(
            [np.where(has_trough, -1, low - error), np.where(has_crest, 1, high + error)]
        )

    return range_over


def _by_trend(function: Elementwise, trend: Trend) -> RangeFunction:
    if trend == "rising":
        return function
    return {"falling": _falling, "even": _even, "rising, inexact": _rising_inexact}[trend](function)


class IntervalRule(NamedTuple):
    """How to bound a function of one argument, over intervals that lie within its domain."""

    value: RangeFunction
    slope: RangeFunction  # the range of its derivative
    domain: tuple[float, float] = (-np.inf, np.inf)


_POSITIVE = (0, np.inf)
_UNIT = (-1, 1)
_LOGARITHM = IntervalRule(np.log, lambda x: power(x, -1), _POSITIVE)
# The logarithm of x in x**y = exp(y * log(x)). It has a name of its own because the model may have
# a value where x is negative, so that such a box cannot be discarded.
LOG_OF_BASE = "base"

INTERVAL_RULES = {
    "exp": IntervalRule(np.exp, np.exp),
    "log": _LOGARITHM,
    LOG_OF_BASE: _LOGARITHM,
    "sin": IntervalRule(_cosine(math.pi / 2), _cosine(0)),
    "cos": IntervalRule(_cosine(0), _cosine(-math.pi / 2)),
    "asin": IntervalRule(np.arcsin, _even(lambda x: ((1 - x) * (1 + x)) ** -0.5), _UNIT),
    "acos": IntervalRule(
        _falling(np.arccos), _even(lambda x: -(((1 - x) * (1 + x)) ** -0.5)), _UNIT
    ),
    "atan": IntervalRule(np.arctan, _even(lambda x: 1 / (1 + x * x))),
    "sinh": IntervalRule(np.sinh, _even(np.cosh)),
    "cosh": IntervalRule(_even(np.cosh), np.sinh),
    "tanh": IntervalRule(np.tanh, _even(lambda x: np.cosh(x) ** -2.0)),
    "asinh": IntervalRule(np.arcsinh, _even(lambda x: (1 + x * x) ** -0.5)),
    "acosh": IntervalRule(np.arccosh, _falling(lambda x: ((x - 1) * (x + 1)) ** -0.5), (1, np.inf)),
    "atanh": IntervalRule(np.arctanh, _even(lambda x: 1 / ((1 - x) * (1 + x))), _UNIT),
    "abs": IntervalRule(magnitude, lambda x: np.where([x[0] > 0, x[1] >= 0], 1.0, -1.0)),
    **{
        name: IntervalRule(_by_trend(*special.value), _by_trend(*special.slope))
        for name, special in SPECIAL_FUNCTIONS.items()
    },
}


def power_rule(exponent: float) -> IntervalRule:
    """Return the rule for x**exponent, with a constant exponent."""
    return IntervalRule(
        lambda x: power(x, exponent),
        lambda x: ordered(exponent * power(x, exponent - 1)),
        _POSITIVE if exponent % 1 else (-np.inf, np.inf),
    )
