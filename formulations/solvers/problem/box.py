"""The ranges of the variables that a search covers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from formulations.modeling.types import Array, Mask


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
        """The size that each variable is measured in: its typical value, or 1 where that is 0."""
        return np.where(self.typical == 0, 1.0, np.abs(self.typical))

    @property
    def has_artificial_bound(self) -> Mask:
        return self.artificial_lower | self.artificial_upper

    def contains(self, x: Array | None) -> bool:
        return x is not None and bool(((self.lower <= x) & (x <= self.upper)).all())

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

    def with_fixed(self, which: Mask, x: Array) -> "Box":
        """Return the box with some variables fixed at their values in x."""
        return replace(
            self,
            lower=np.where(which, x, self.lower),
            upper=np.where(which, x, self.upper),
            artificial_lower=self.artificial_lower & ~which,
            artificial_upper=self.artificial_upper & ~which,
        )

    def widened_around(self, x: Array, span: float) -> "Box":
        """Return the box with its artificial bounds moved out, if need be, to `span` times x.

        x becomes the typical value. But a variable that may be 0 never gets a smaller one: near 0
        its own size is rounding noise, and every tolerance relative to that would collapse.
        """
        reach = np.maximum(np.abs(x), np.abs(self.typical)) * span
        lower = np.minimum(self.lower, np.where(self.lower > 0, x / span, -reach))
        return replace(
            self,
            lower=np.where(self.artificial_lower, lower, self.lower),
            upper=np.where(self.artificial_upper, np.maximum(self.upper, reach), self.upper),
            typical=np.where((self.lower > 0) | (np.abs(x) > self.unit), x, self.typical),
        )
