"""One case of one item: what is feasible in it, and how large its numbers are."""

from dataclasses import replace

import numpy as np

from formulations.closed_form.interface import OPEN_MARGIN
from formulations.modeling.types import Array, Mask
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import Choice
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import ACTIVE, FEASIBILITY, LAST_PLACES, ROUNDING

_NEAR_EDGE = 3


class Region:
    def __init__(self, problem: Problem, choice: Choice, parameters: Array, box: Box) -> None:
        self.problem = problem
        self.choice = choice
        self.case = problem.case(choice)
        self.coefficients, self.lower, self.upper = self.case.constants(parameters)
        self.left_box = False  # whether an artificial bound made some part of it look empty
        # A variable that can be zero needs a unit to be measured in.
        self.unit = box.unit
        self._fixed = ~box.free
        self._limit_size = np.fmax(_finite_size(self.lower), _finite_size(self.upper))
        curved = np.flatnonzero(~self.case.own & ~self.case.multilinear)
        self._implied = (
            problem.implied([self.case.rows[r] for r in curved], box) if curved.size else None
        )
        self._margin = np.zeros_like(self.lower)
        if self.case.open.any():
            size = np.where(self._limit_size > 0, self._limit_size, self.size(self.at(box.typical)))
            self._margin[self.case.open] = OPEN_MARGIN * size[self.case.open]

    def at(self, x: Array) -> Point:
        return self.case.point(x, self.coefficients)

    def steps(self, x: Array) -> Array:
        """The natural step of each variable at x."""
        return np.where(self.case.logarithmic, x, np.maximum(np.abs(x), self.unit))

    def shifted(self, x: Array, offset: Array | float) -> Array:
        """x, moved by so many natural steps."""
        logarithmic = self.case.logarithmic
        return x * np.exp(offset * logarithmic) + offset * self.unit * ~logarithmic

    def size(self, point: Point) -> Array:
        """The magnitude of each row, which its tolerances are relative to.

        A whole number or a fixed value is exact, so it counts with its value and not with its unit.
        Otherwise `x <= 1e12 * z` would let x reach 100 while z is 0.
        """
        is_exact = self._fixed | (self.problem.integer & (point.x == np.rint(point.x)))
        change = np.abs(point.jacobian * np.where(is_exact, point.x, self.steps(point.x)))
        change[~np.isfinite(change)] = 0
        size = np.maximum(self._limit_size, change.max(axis=1, initial=0))
        return np.where(size > 0, size, 1.0)

    def cost_scale(self, point: Point, free: Mask) -> float:
        """How much the cost varies around the point. Its level, mostly constants, says nothing."""
        steps = self.steps(point.x)[free]
        scale = np.abs(point.gradient[free] * steps) + np.abs(point.curvature[free] * steps**2)
        total = float(scale[np.isfinite(scale)].sum())
        return total if total > 0 else 1.0

    def near_edge(self, box: Box, x: Array) -> Array:
        """-1 or +1 for each variable near or past an artificial lower or upper bound, else 0."""
        near_lower = np.where(self.case.logarithmic, box.lower * _NEAR_EDGE, box.lower / _NEAR_EDGE)
        low = box.artificial_lower & (x <= near_lower)
        high = box.artificial_upper & (x >= box.upper / _NEAR_EDGE)
        return high.astype(float) - low

    def pressing(self, box: Box, point: Point) -> Array:
        """As `near_edge`, less the variables that neither the cost nor a binding row pushes."""
        direction = self.near_edge(box, point.x)
        if not direction.any():
            return direction
        binding = self.case.depends[self.slack(point) <= ACTIVE].any(axis=0)
        return direction * ((point.gradient != 0) | binding)

    def movable(self, box: Box) -> Mask:
        """The rows that a variable within the box can change."""
        return self.case.depends @ box.free

    def limits(self, box: Box) -> tuple[Array, Array]:
        """The rows' limits, pulled in at open borders. A pinned policy may be closer than that."""
        margin = self._margin * self.movable(box)
        return self.lower + margin, self.upper - margin

    def slack(self, point: Point) -> Array:
        """Each row's distance from its nearer limit, relative to its size; negative if violated."""
        slack = np.fmin(point.rows - self.lower, self.upper - point.rows)
        return slack / self.size(point)

    def holds(self, point: Point, movable: Mask) -> Mask:
        slack = self.slack(point)
        closed = slack >= -np.where(movable, FEASIBILITY, ROUNDING)
        inside = slack > np.where(movable, 2 * FEASIBILITY, ROUNDING)
        return np.where(self.case.open, inside, closed) & np.isfinite(point.rows)

    def accepts(self, point: Point, box: Box) -> bool:
        return bool(np.isfinite(point.cost) and self.holds(point, self.movable(box)).all())

    def tighten(self, box: Box) -> Box | None:
        """The box, cut down by every row that is a bound in disguise. None if nothing is left."""
        integer = self.problem.integer
        lower, upper = box.lower.copy(), box.upper.copy()
        if self._implied is not None and (self._implied[0] <= self._implied[1]).all():
            # A little wider, so that it is the row itself that decides at its limit.
            lower = np.maximum(lower, self._implied[0] - np.abs(self._implied[0]) * LAST_PLACES)
            upper = np.minimum(upper, self._implied[1] + np.abs(self._implied[1]) * LAST_PLACES)
        limits = self.limits(box)
        pending = np.ones(len(self.lower), dtype=bool)
        unused = ~self.case.used
        resting = np.where(integer & ~box.artificial_lower, lower, box.typical)
        lower[unused] = upper[unused] = np.clip(resting, lower, upper)[unused]
        while True:
            lower[integer] = np.ceil(lower[integer] - np.abs(lower[integer]) * ROUNDING)
            upper[integer] = np.floor(upper[integer] + np.abs(upper[integer]) * ROUNDING)
            if (lower - upper > ROUNDING * np.abs(upper)).any():
                by_box = box.artificial_lower & (lower == box.lower) & (upper != 0)
                by_box &= (upper > 0) | ~self.case.logarithmic
                by_box |= box.artificial_upper & (upper == box.upper)
                self.left_box |= bool((by_box & (lower > upper)).any())
                return None
            lower = np.minimum(lower, upper)
            free = lower < upper
            count = (self.case.depends & free).sum(axis=1)
            constant = pending & (count == 0)
            simple = pending & (count == 1) & self.case.multilinear
            if not (constant.any() or simple.any()):
                break
            point = self.at(np.clip(box.typical, lower, upper))
            if constant.any() and not self.holds(point, self.movable(box))[constant].all():
                return None
            for row in np.flatnonzero(simple).tolist():
                column = int(np.argmax(self.case.depends[row] & free))
                implied = self._implied_bounds(point, row, column, limits)
                if implied is None:
                    return None
                lower[column] = max(lower[column], implied[0])
                upper[column] = min(upper[column], implied[1])
            pending &= ~(constant | simple)
        return replace(
            box,
            lower=lower,
            upper=upper,
            artificial_lower=box.artificial_lower & (lower == box.lower) & free,
            artificial_upper=box.artificial_upper & (upper == box.upper) & free,
        )

    def live_rows(self, box: Box) -> Mask:
        """The rows that `tighten` has not settled or turned into bounds."""
        count = (self.case.depends & box.free).sum(axis=1)
        return (count > 1) | ((count == 1) & ~self.case.multilinear)

    def _implied_bounds(
        self, point: Point, row: int, column: int, limits: tuple[Array, Array]
    ) -> tuple[float, float] | None:
        lower, upper = float(limits[0][row]), float(limits[1][row])
        slope = float(point.jacobian[row, column])
        if slope == 0:
            return (-np.inf, np.inf) if lower <= point.rows[row] <= upper else None
        offset = float(point.rows[row]) - slope * float(point.x[column])
        if not np.isfinite(offset):
            return None
        if abs(offset) <= ROUNDING * abs(point.rows[row]):
            offset = 0.0
        if self.case.logarithmic[column] and offset == self._limit_size[row] == 0:
            # It compares a positive variable with 0, and a margin would pass for a real bound.
            lower, upper = float(self.lower[row]), float(self.upper[row])
        low, high = sorted(((lower - offset) / slope, (upper - offset) / slope))
        if abs(slope) == 1 or low == high:
            return low, high
        # A few units in the last place, so that the division's rounding cannot cross the border.
        return low * (1 + np.sign(low) * LAST_PLACES), high * (1 - np.sign(high) * LAST_PLACES)


def _finite_size(limits: Array) -> Array:
    return np.where(np.isfinite(limits), np.abs(limits), 0.0)
