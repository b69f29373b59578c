"""The ranges of the variables that a search covers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from formulations.modeling.types import Array, Mask
from formulations.solvers.tolerances import FARTHEST, FIRST_SPAN


@dataclass(frozen=True)
class Box:
    """A finite range for each variable. Every array has one entry per variable.

    Where the model leaves a variable unbounded, the box has an artificial bound. A best point on
    an artificial bound is no optimum of the model, since a better one may lie beyond it.

    Attributes:
        lower: The lower bounds.
        upper: The upper bounds.
        typical: A value of the right order of magnitude, to start from and to scale by.
        artificial_lower: Whether each lower bound is artificial.
        artificial_upper: Whether each upper bound is artificial.
    """

    lower: Array
    upper: Array
    typical: Array
    artificial_lower: Mask
    artificial_upper: Mask

    @cached_property
    def free(self) -> Mask:
        """Which variables have more than one value in the box."""
        return self.lower < self.upper

    @cached_property
    def unit(self) -> Array:
        """The size that each variable is measured in near 0: its typical value, but at most 1.

        Tolerances are relative to this, so a typical value that is too large cannot loosen them.
        """
        return np.where(self.typical == 0, 1.0, np.minimum(np.abs(self.typical), 1))

    @property
    def has_artificial_bound(self) -> Mask:
        return self.artificial_lower | self.artificial_upper

    def contains(self, x: Array | None) -> bool:
        return x is not None and bool(((self.lower <= x) & (x <= self.upper)).all())

    def has_room_around(self, x: Array, span: float = FIRST_SPAN) -> bool:
        """Return whether every artificial bound is at least `span` times further out than x."""
        needed = self.widened(x, span)
        return self.contains(needed.lower) and self.contains(needed.upper)

    def clip(self, x: Array) -> Array:
        """Return the point of the box that is nearest to x."""
        return np.clip(x, self.lower, self.upper)

    def with_range(self, index: int, low: float, high: float) -> "Box":
        """Return the box with a new range for one variable. A moved bound is a true one."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index], upper[index] = low, high
        return replace(
            self,
            lower=lower,
            upper=upper,
            artificial_lower=self.artificial_lower & (lower == self.lower) & (low <= high),
            artificial_upper=self.artificial_upper & (upper == self.upper) & (low <= high),
        )

    def halves(self, index: int, at: float) -> tuple["Box", "Box"]:
        """Return the two boxes in which an integer variable is at most `at`, and is above it."""
        low, high = self.lower[index], self.upper[index]
        below = np.clip(np.floor(at), low, high - 1)
        return self.with_range(index, low, below), self.with_range(index, below + 1, high)

    def with_fixed(self, which: Mask, x: Array) -> "Box":
        """Return the box with some variables fixed at their values in x."""
        return replace(
            self,
            lower=np.where(which, x, self.lower),
            upper=np.where(which, x, self.upper),
            artificial_lower=self.artificial_lower & ~which,
            artificial_upper=self.artificial_upper & ~which,
        )

    def widened(self, x: Array | float, span: float) -> "Box":
        """Return the box with its artificial bounds moved out, if need be, to `span` times x."""
        reach = np.minimum(np.abs(x), FARTHEST / span) * span
        toward_zero = np.maximum(np.abs(x) / span, 1 / FARTHEST)
        lower = np.minimum(self.lower, np.where(self.lower > 0, toward_zero, -reach))
        return replace(
            self,
            lower=np.where(self.artificial_lower, lower, self.lower),
            upper=np.where(self.artificial_upper, np.maximum(self.upper, reach), self.upper),
        )

    def widened_around(self, x: Array, span: float) -> "Box":
        """Return the box widened to `span` times x, with x as its typical point.

        But a variable that may be 0 is taken to be at least its unit: near 0 its own size is
        rounding noise, and every tolerance relative to that would collapse.
        """
        is_own_size = (self.lower > 0) | (np.abs(x) > self.unit)
        typical = np.where(is_own_size, x, np.clip(self.typical, -1, 1))
        return replace(self.widened(typical, span), typical=typical)
