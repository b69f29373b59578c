"""The ranges that a search covers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from formulations.modeling.types import Array, Mask


@dataclass(frozen=True)
class Box:
    """Where to search. An artificial side is not the model's: an optimum on it is no optimum."""

    lower: Array
    upper: Array
    typical: Array
    artificial_lower: Mask
    artificial_upper: Mask

    @cached_property
    def free(self) -> Mask:
        return self.lower < self.upper

    @cached_property
    def unit(self) -> Array:
        """The size that each variable is measured in: its typical value, or 1 where that is 0."""
        return np.where(self.typical == 0, 1.0, np.abs(self.typical))

    def holds(self, x: Array | None) -> bool:
        return x is not None and bool(((self.lower <= x) & (x <= self.upper)).all())

    def restricted(self, column: int, low: float, high: float) -> "Box":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[column], upper[column] = low, high
        return replace(
            self,
            lower=lower,
            upper=upper,
            artificial_lower=self.artificial_lower & (lower == self.lower) & (low <= high),
            artificial_upper=self.artificial_upper & (upper == self.upper) & (low <= high),
        )

    def pinned(self, which: Mask, x: Array) -> "Box":
        return replace(
            self,
            lower=np.where(which, x, self.lower),
            upper=np.where(which, x, self.upper),
            artificial_lower=self.artificial_lower & ~which,
            artificial_upper=self.artificial_upper & ~which,
        )

    def around(self, x: Array, span: float) -> "Box":
        """The box with its artificial sides moved out, where needed, to `span` times from x.

        x becomes the typical value. But a variable that may be 0 keeps a larger unit: near 0 its
        own size is rounding noise, and every tolerance relative to that would collapse.
        """
        reach = np.maximum(np.abs(x), np.abs(self.typical)) * span
        lower = np.minimum(self.lower, np.where(self.lower > 0, x / span, -reach))
        return replace(
            self,
            lower=np.where(self.artificial_lower, lower, self.lower),
            upper=np.where(self.artificial_upper, np.maximum(self.upper, reach), self.upper),
            typical=np.where((self.lower > 0) | (np.abs(x) > self.unit), x, self.typical),
        )
