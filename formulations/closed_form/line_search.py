"""Brent's method for the local minima of many functions of one variable at once.

A grid brackets each minimum: a point that is lower than its left neighbour and no higher than its
right one. Brent's method then shrinks the bracket without derivatives. It steps to the vertex of
the parabola through the three lowest points while that makes progress, and otherwise takes a
golden-section step. A minimum that lies between two grid points and does not show on the grid is
missed.
"""

from dataclasses import dataclass

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.modeling.types import Array, Index

VALUE_NOISE = 4e-15  # values that differ by this fraction count as equal

_END_PROBE = 1e-6  # this far inside an end, the value tells whether that end is a minimum
# A smooth minimum is bracketed to the first width, and a parabola then gives it to about 1e-9. One
# whose value still rises by _KINK_RISE so close by is a kink, and is bracketed to the second width.
_SMOOTH_WIDTH, _KINK_WIDTH = 1e-5, 1e-13
_KINK_RISE = 2e-9
_GOLDEN_SECTION = (3 - 5**0.5) / 2
_MAX_ITERATIONS = 120


@dataclass
class UnivariateFunctions(Batch):
    """Functions of x, each on the interval from 0 to its `width`."""

    width: Array

    def value(self, x: Array) -> Array:
        """Evaluate each function at its own entry of x."""
        raise NotImplementedError

    def grid(self, offsets: Array, anchor: Array | None) -> Array:
        """Return rising values of x for each function, in the shape (points, functions).

        They are both ends, a probe just inside each, and one point for each of `offsets`. Where the
        interval is too short for the offsets, those points are evenly spaced. With an `anchor`, the
        offsets count from there, and three more points lead up to it.
        """
        width = self.width
        probe = np.minimum(width / 100, _END_PROBE)
        if anchor is None:
            start, leading = 0 * width, []
        else:
            start = np.fmin(np.fmax(anchor, np.minimum(width / 4, 0.5)), 0.75 * width)
            leading = [start / 2, start * 0.85, start]
        spacing = (width - start) / (offsets.size + 1)
        inner = [start + np.minimum(offset, spacing * k) for k, offset in enumerate(offsets, 1)]
        return np.stack([0 * width, probe, *leading, *inner, width - probe, width])

    def minima(self, grid: Array, values: Array) -> tuple[Index, Array]:
        """Return the function and the x of each local minimum that the values on a grid show.

        `grid` and `values` have the shape (points, functions). An end counts as a minimum unless
        the value is lower at the probe beside it.
        """
        count = self.width.size
        noise = VALUE_NOISE * np.abs(values[1:])
        falls = values[1:] < values[:-1] - noise
        rises = values[1:] > values[:-1] + noise
        at_start = np.flatnonzero(~falls[0])
        at_end = np.flatnonzero(~rises[-1])
        left = np.flatnonzero(falls[:-1] & ~falls[1:])  # flat positions of the brackets' left ends
        interior = left % count
        a, x, b = (grid.take(left + k * count) for k in range(3))
        fa, fx, fb = (values.take(left + k * count) for k in range(3))
        bracket = _Bracket(a, fa, x, fx, b, fb, a, fa, b, fb, b - a, b - a, 0 * a + _SMOOTH_WIDTH)
        refined = _brent(self.take(interior), bracket)
        return (
            np.concatenate([at_start, at_end, interior]),
            np.concatenate([grid[0, at_start], grid[-1, at_end], refined]),
        )


@dataclass
class _Bracket(Batch):
    """The state of Brent's method, in Brent's own notation. `fx` is the value at x, and so on.

    The lowest point so far, x, lies between a and b. The next lowest are w and then v.
    """

    a: Array
    fa: Array
    x: Array
    fx: Array
    b: Array
    fb: Array
    w: Array
    fw: Array
    v: Array
    fv: Array
    step: Array
    previous_step: Array
    shortest_step: Array

    def step_to_vertex(self, w: Array, fw: Array, v: Array, fv: Array) -> Array:
        """Return the step from x to the vertex of the parabola through x and two more points."""
        r = (self.x - w) * (self.fx - fv)
        q = (self.x - v) * (self.fx - fw)
        return ((self.x - v) * q - (self.x - w) * r) / (2 * (r - q))

    def next_point(self) -> Array:
        """Choose the next step, and return the point that it leads to.

        The parabolic step is taken if it stays in the bracket and is under half the step before
        last. Otherwise it is a golden section of the bracket's wider side.
        """
        to_a, to_b = self.a - self.x, self.b - self.x
        to_far_end = np.where(to_a + to_b > 0, to_b, to_a)
        step = self.step_to_vertex(self.w, self.fw, self.v, self.fv)
        accepted = (np.abs(step) < np.abs(self.previous_step) / 2) & (step > to_a) & (step < to_b)
        self.previous_step = np.where(accepted, self.step, to_far_end)
        step = np.where(accepted, step, _GOLDEN_SECTION * to_far_end)
        # A point too close to x, a or b would differ from it by noise alone.
        least = self.shortest_step
        too_close = (np.abs(step) < least) | (step < to_a + least) | (step > to_b - least)
        self.step = np.where(too_close, np.copysign(least, to_far_end), step)
        return self.x + self.step

    def add(self, u: Array, fu: Array) -> None:
        """Take in a new point u. The lower of u and x becomes x, and the other becomes an end."""
        is_better = fu < self.fx
        end, f_end = np.where(is_better, self.x, u), np.maximum(self.fx, fu)
        self.x, self.fx = np.where(is_better, u, self.x), np.fmin(self.fx, fu)
        is_left = end < self.x
        self.a, self.fa = np.where(is_left, end, self.a), np.where(is_left, f_end, self.fa)
        self.b, self.fb = np.where(is_left, self.b, end), np.where(is_left, self.fb, f_end)
        # The new end competes with w, and the higher of the two then competes with v.
        beats_w = f_end <= self.fw
        other, f_other = np.where(beats_w, self.w, end), np.maximum(self.fw, f_end)
        self.w, self.fw = np.where(beats_w, end, self.w), np.minimum(self.fw, f_end)
        beats_v = f_other <= self.fv
        self.v, self.fv = np.where(beats_v, other, self.v), np.minimum(self.fv, f_other)


def _brent(functions: UnivariateFunctions, bracket: _Bracket) -> Array:
    """Run Brent's method from one bracket for each function, and return the x of each minimum."""
    found = bracket.x.copy()
    active = np.arange(found.size)
    for _ in range(_MAX_ITERATIONS):
        a, x, b = bracket.a, bracket.x, bracket.b
        magnitude = np.abs(bracket.fx)
        rise = np.maximum(bracket.fa, bracket.fb) - bracket.fx
        is_narrow = np.maximum(x - a, b - x) < 2.5 * bracket.shortest_step
        at_smooth_width = is_narrow & (bracket.shortest_step == _SMOOTH_WIDTH)
        is_kink = at_smooth_width & (rise > _KINK_RISE * magnitude)
        bracket.shortest_step[is_kink] = _KINK_WIDTH
        done = (is_narrow & ~is_kink) | ~(rise > VALUE_NOISE * magnitude)
        found[active] = x
        if done.any():
            vertex = x + bracket.step_to_vertex(a, bracket.fa, b, bracket.fb)
            smooth = np.flatnonzero(at_smooth_width & done & (vertex > a) & (vertex < b))
            found[active[smooth]] = vertex[smooth]
            rest = np.flatnonzero(~done)
            functions, bracket, active = functions.take(rest), bracket.take(rest), active[rest]
        if not active.size:
            break
        u = bracket.next_point()
        bracket.add(u, functions.value(u))
    return found
