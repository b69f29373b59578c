"""One case of a problem at its current parameter values: what is feasible, and at which scale.

Tolerances here are relative, so that the answer does not depend on the user's units. A variable
moves in *natural steps*: one step multiplies a positive variable by e, and adds about its own size
to any other. A constraint is measured by its *size*, which is that of its limit, or of its change
in one natural step if that is more.

A direction is an array with +1 for each variable that should rise, -1 for each that should fall,
and 0 for the rest.
"""

from dataclasses import replace

import numpy as np

from formulations.closed_form.interface import OPEN_MARGIN
from formulations.modeling.types import Array, Mask
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import ACTIVE, DEPENDENT, FEASIBILITY, LAST_PLACES, ROUNDING

_MOST_FROM_STEPS = 100  # times the size of a constraint's terms, or times 1 if they are smaller
_EDGE_FACTOR = 3  # a value within this factor of an artificial bound is at the edge of the box


class CaseNlp:
    """Minimise the cost subject to `lower <= bodies <= upper`, the constraints of one case.

    Most methods take a box, which is a part of the box that the case was made with. It is the box
    that fixes or relaxes the integers.

    Attributes:
        problem: The problem that the case belongs to.
        case: The positions of the case's disjuncts.
        compiled: The case's functions.
        constraints: The case's constraints. The next four arrays have one entry for each.
        lower: Their lower limits, which may be -inf.
        upper: Their upper limits, which may be inf.
        is_strict: Which are strict inequalities.
        is_own: Which are the formulation's own, and not the user's.
        coefficients: The numbers that the compiled functions take for this item.
        unit: The size that each variable is measured in, where it is near 0.
    """

    def __init__(self, problem: Problem, case: CaseKey, box: Box) -> None:
        self.problem = problem
        self.case = case
        self.compiled = problem.compile(case)
        self.constraints = problem.tree.constraints_in(case)
        self.is_strict = np.array([c.is_strict for c in self.constraints], dtype=bool)
        self.is_own = np.array([c.is_own for c in self.constraints], dtype=bool)
        constants = self.compiled.constants(problem.parameter_values())
        self.coefficients, self.lower, self.upper = constants
        self.unit = box.unit
        self._is_fixed = ~box.free
        self._limit_sizes = np.fmax(_finite_size(self.lower), _finite_size(self.upper))
        added_nonlinear = np.flatnonzero(~self.is_own & ~self.compiled.is_multilinear)
        self._implied_bounds = None
        if added_nonlinear.size:
            constraints = [self.constraints[k] for k in added_nonlinear]
            self._implied_bounds = problem.implied_bounds(constraints, box)
        self._margins = np.zeros_like(self.lower)  # how far to stay inside each open boundary
        if self.is_strict.any():
            typical_sizes = self.constraint_sizes(self.evaluate(box.typical))
            sizes = np.where(self._limit_sizes > 0, self._limit_sizes, typical_sizes)
            self._margins[self.is_strict] = OPEN_MARGIN * sizes[self.is_strict]

    def evaluate(self, x: Array) -> Point:
        return self.compiled.evaluate(x, self.coefficients)

    def evaluate_many(self, points: Array) -> tuple[Array, Array]:
        """Return the cost at each point, and the bodies there, with shape (points, constraints)."""
        return self.compiled.evaluate_many(points, self.coefficients)

    # Scales.

    def natural_steps(self, x: Array) -> Array:
        """Return how much each variable changes per natural step at x, to first order."""
        return np.where(self.problem.is_positive, x, np.maximum(np.abs(x), self.unit))

    def constraint_sizes(self, point: Point) -> Array:
        """Return the size of each constraint at a point, which its tolerances are relative to.

        A whole number or a fixed value is exact, so its value counts in place of a natural step.
        Otherwise `x <= 1e12 * z` would let x reach 100 while z is 0. For the same reason, the step
        of a variable near 0 adds only so much: `x * y == 1` must not pass at x = 0 and y = 1e12.
        """
        is_exact = self._is_fixed | (self.problem.is_integer & (point.x == np.rint(point.x)))
        steps = np.where(is_exact, 0, self.natural_steps(point.x))
        terms = _finite_size(point.jacobian * point.x).max(axis=1, initial=0)
        terms = np.maximum(terms, self._limit_sizes)
        changes = _finite_size(point.jacobian * steps).max(axis=1, initial=0)
        sizes = np.clip(changes, terms, _MOST_FROM_STEPS * np.maximum(terms, 1))
        return np.where(sizes > 0, sizes, 1.0)

    def cost_scale(self, point: Point, free: Mask) -> float:
        """Return how much the cost changes within a natural step of the free variables.

        The level of the cost would be a poor scale, since most of it is constant.
        """
        steps = self.natural_steps(point.x)[free]
        changes = np.abs(point.gradient[free] * steps) + np.abs(point.curvature[free] * steps**2)
        total = float(changes[np.isfinite(changes)].sum())
        return total if total > 0 else 1.0

    # The edge of the box.

    def outward_direction(self, box: Box, point: Point) -> Array:
        """Return the direction toward the artificial bounds that a point is near, or is beyond.

        A variable that affects neither the cost nor a binding constraint is left out, since it may
        be there by chance.
        """
        near_lower = np.where(
            self.problem.is_positive, box.lower * _EDGE_FACTOR, box.lower / _EDGE_FACTOR
        )
        is_low = box.artificial_lower & (point.x <= near_lower)
        is_high = box.artificial_upper & (point.x >= box.upper / _EDGE_FACTOR)
        if not (direction := is_high.astype(float) - is_low).any():
            return direction
        in_binding = self.compiled.incidence[self.is_binding(point)].any(axis=0)
        return direction * ((point.gradient != 0) | in_binding)

    # Feasibility.

    def has_free_variable(self, box: Box) -> Mask:
        """Return which constraints depend on a variable that is free in the box."""
        return self.compiled.incidence @ box.free

    def inner_limits(self, box: Box) -> tuple[Array, Array]:
        """Return the constraints' limits, moved inward by a margin at each open boundary.

        A constraint on fixed variables alone gets no margin, so a fixed policy may be closer.
        """
        margins = self._margins * self.has_free_variable(box)
        return self.lower + margins, self.upper - margins

    def slack(self, point: Point) -> Array:
        """Return each constraint's relative distance from its nearer limit, below 0 if violated."""
        slack = np.fmin(point.bodies - self.lower, self.upper - point.bodies)
        return slack / self.constraint_sizes(point)

    def is_binding(self, point: Point) -> Mask:
        """Return which constraints are at a limit, within a solver's accuracy, or beyond it."""
        return self.slack(point) <= ACTIVE

    def is_satisfied(self, point: Point, has_free_variable: Mask) -> Mask:
        """Return which constraints hold at a point.

        A constraint with a free variable gets a solver's tolerance, and any other only that of
        rounding. A strict inequality must hold by more than its tolerance.
        """
        slack = self.slack(point)
        holds = slack >= -np.where(has_free_variable, FEASIBILITY, ROUNDING)
        holds_strictly = slack > np.where(has_free_variable, 2 * FEASIBILITY, ROUNDING)
        return np.where(self.is_strict, holds_strictly, holds) & np.isfinite(point.bodies)

    def is_feasible(self, point: Point, box: Box) -> bool:
        """Return whether the cost is finite and every constraint holds. Bounds are not checked."""
        return bool(
            np.isfinite(point.cost) and self.is_satisfied(point, self.has_free_variable(box)).all()
        )

    # Bound tightening.

    def tighten(self, box: Box) -> Box | None:
        """Return the box with tighter bounds, or None if it holds no feasible point.

        This is a presolve. A constraint that is linear in its only free variable becomes a bound,
        and one without a free variable is checked. That may fix a variable, so it is repeated.
        Integer bounds are rounded inward.
        """
        is_integer = self.problem.is_integer
        incidence = self.compiled.incidence
        lower, upper = self._first_bounds(box)
        limits = self.inner_limits(box)
        pending = np.ones(len(self.constraints), dtype=bool)
        while True:
            lower[is_integer] = np.ceil(lower[is_integer] - np.abs(lower[is_integer]) * ROUNDING)
            upper[is_integer] = np.floor(upper[is_integer] + np.abs(upper[is_integer]) * ROUNDING)
            if (lower - upper > ROUNDING * np.abs(upper)).any():
                return None
            lower = np.minimum(lower, upper)
            free = lower < upper
            free_counts = (incidence & free).sum(axis=1)
            is_constant = pending & (free_counts == 0)
            is_bound = pending & (free_counts == 1) & self.compiled.is_multilinear
            if not (is_constant.any() or is_bound.any()):
                break
            point = self.evaluate(np.clip(box.typical, lower, upper))
            if is_constant.any():
                is_satisfied = self.is_satisfied(point, self.has_free_variable(box))
                if not is_satisfied[is_constant].all():
                    return None
            for k in np.flatnonzero(is_bound).tolist():
                index = int(np.argmax(incidence[k] & free))
                allowed = self._solve_linear_constraint(point, k, index, limits)
                if allowed is None:
                    return None
                lower[index] = max(lower[index], allowed[0])
                upper[index] = min(upper[index], allowed[1])
            pending &= ~(is_constant | is_bound)
        return replace(
            box,
            lower=lower,
            upper=upper,
            artificial_lower=box.artificial_lower & (lower == box.lower) & free,
            artificial_upper=box.artificial_upper & (upper == box.upper) & free,
        )

    def remains_after_tightening(self, box: Box) -> Mask:
        """Return which constraints a solver still needs, in a box that `tighten` has returned."""
        free_counts = (self.compiled.incidence & box.free).sum(axis=1)
        return (free_counts > 1) | ((free_counts == 1) & ~self.compiled.is_multilinear)

    def _first_bounds(self, box: Box) -> tuple[Array, Array]:
        """Return the box's bounds, tightened by the user's nonlinear constraints.

        A variable that the case does not use is fixed: an integer at its lower bound if that is
        a true one, and any other at its typical value.
        """
        lower, upper = box.lower.copy(), box.upper.copy()
        if self._implied_bounds is not None:
            low, high = self._implied_bounds
            if (low <= high).all():
                # A little wider, so that the constraint itself decides what holds at its limit.
                lower = np.maximum(lower, low - np.abs(low) * LAST_PLACES)
                upper = np.minimum(upper, high + np.abs(high) * LAST_PLACES)
        is_unused = ~self.compiled.is_used
        values = np.where(self.problem.is_integer & ~box.artificial_lower, lower, box.typical)
        lower[is_unused] = upper[is_unused] = np.clip(values, lower, upper)[is_unused]
        return lower, upper

    def _solve_linear_constraint(
        self, point: Point, k: int, index: int, limits: tuple[Array, Array]
    ) -> tuple[float, float] | None:
        """Return the range of variable `index` in which constraint k holds, or None if it is empty.

        The constraint must be linear in that variable, and have no other free one. Its body is
        then `offset + slope * x`, which any `point` reveals.
        """
        lower, upper = float(limits[0][k]), float(limits[1][k])
        slope = float(point.jacobian[k, index])
        if slope == 0:
            return (-np.inf, np.inf) if lower <= point.bodies[k] <= upper else None
        offset = float(point.bodies[k]) - slope * float(point.x[index])
        if not np.isfinite(offset):
            return None
        if abs(offset) <= ROUNDING * abs(point.bodies[k]):
            offset = 0.0
        if self.problem.is_positive[index] and offset == self._limit_sizes[k] == 0:
            # It compares a positive variable with 0, and a margin would pass for a true bound.
            lower, upper = float(self.lower[k]), float(self.upper[k])
        low, high = sorted(((lower - offset) / slope, (upper - offset) / slope))
        if abs(slope) == 1 or low == high:
            return low, high
        # Move inward a little, so that the rounding of the division cannot cross the limit.
        return low * (1 + np.sign(low) * LAST_PLACES), high * (1 - np.sign(high) * LAST_PLACES)

    # Duals.

    def multipliers(self, box: Box, point: Point) -> Array:
        """Return each constraint's Lagrange multiplier: the change in cost per unit of its limit.

        At a local optimum, the gradient of the cost is a combination of the normals of the binding
        constraints and bounds. That equation is solved by least squares. While a multiplier has
        the wrong sign, the worst is set to 0 and the rest are solved again. The multipliers come
        from the point alone, so they are the same whichever solver has found it.
        """
        free = box.free & np.isfinite(point.gradient)  # a root is held at 0 by its infinite slope
        steps = self.natural_steps(point.x)
        binding = np.flatnonzero(self.is_binding(point) & self.has_free_variable(box))
        at_lower = free & (point.x - box.lower <= ACTIVE * steps)
        at_upper = free & (box.upper - point.x <= ACTIVE * steps)
        at_bound = np.flatnonzero(at_lower | at_upper)
        normals = np.vstack([point.jacobian[binding], np.eye(len(free))[at_bound]])
        normals = (normals * steps)[:, free]
        lengths = np.linalg.norm(normals, axis=1)
        # Raising a lower limit can only raise the cost, and raising an upper one only lower it.
        nearer_limit = np.sign((self.upper - point.bodies) - (point.bodies - self.lower))
        constraint_signs = np.where(self.lower == self.upper, 0, nearer_limit)
        signs = np.concatenate([constraint_signs[binding], np.where(at_lower, 1, -1)[at_bound]])

        values = np.zeros(len(signs))
        kept = np.isfinite(lengths) & (lengths > 0)
        gradient = np.nan_to_num(point.gradient * steps)[free]
        while kept.any():
            unit_normals = normals[kept] / lengths[kept, None]
            fitted = np.linalg.lstsq(unit_normals.T, gradient, rcond=DEPENDENT)[0]
            values[kept] = np.nan_to_num(fitted / lengths[kept])
            if (values * signs >= 0).all():
                break
            worst = np.argmin(np.where(values * signs < 0, -np.abs(values) * lengths, np.inf))
            kept[worst] = False
            values[worst] = 0
        multipliers = np.zeros(len(self.constraints))
        multipliers[binding] = values[: len(binding)]
        return multipliers


def _finite_size(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0.0)
