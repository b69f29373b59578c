"""Order rules on arrays: ranges, packs and lists, each on one figure of the policy.

A rule has its own numbers for each item. Where those are NaN, as for a blank cell, it allows every
value. The searches ask a rule only one thing: which allowed values are nearest to a given one.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from formulations.closed_form.batches import Batch, nearly_equal
from formulations.modeling.declaration import Role
from formulations.modeling.types import Array, Mask, Record


@dataclass
class OrderRule(Batch):
    """The values that one figure may take, for each item."""

    text: str  # the constraint that the rule comes from
    role: Role  # of the figure

    def nearest_allowed(self, value: Array) -> tuple[Array, Array]:
        """Return the values to branch on: the next allowed one below `value`, and the next above.

        Both equal `value` where it is allowed. On a side with no allowed value, the result is
        infinite or lies outside the rule's range, so that a branch to that side is empty.
        """
        raise NotImplementedError

    def allows(self, value: Array) -> Mask:
        """Return where a value is allowed, but for rounding."""
        below, above = self.nearest_allowed(value)
        return nearly_equal(value, below) & nearly_equal(value, above)

    def only_for(self, items: Mask) -> Self:
        """Return a copy of the rule that applies to these items, and lets the others be free."""
        arrays = {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        masked: Record = {name: np.where(items, part.T, np.nan).T for name, part in arrays.items()}
        return replace(self, **masked)


@dataclass
class RangeRule(OrderRule):
    """The figure lies from `low` to `high`. Either may be NaN, for no bound."""

    low: Array
    high: Array

    def fixes_figure(self) -> bool:
        """Return whether the range is a single value for every item."""
        return np.array_equal(self.low, self.high)

    def nearest_allowed(self, value: Array) -> tuple[Array, Array]:
        return np.fmin(value, self.high), np.fmax(value, self.low)


@dataclass
class MultipleRule(OrderRule):
    """The figure is a whole number of steps, and at least `min_steps` of them."""

    step: Array
    min_steps: int = 1

    def nearest_allowed(self, value: Array) -> tuple[Array, Array]:
        steps = value / self.step
        nearest = np.rint(steps)
        steps = np.where(nearly_equal(steps, nearest), nearest, steps)
        below = self._times_step(np.floor(steps))
        above = self._times_step(np.ceil(steps).clip(self.min_steps))
        blank = np.isnan(self.step)
        return np.where(blank, value, below), np.where(blank, value, above)

    def _times_step(self, steps: Array) -> Array:
        """Multiply by the step, so that three steps of 0.1 give 0.3 and not 0.30000000000000004."""
        product = steps * self.step
        decimal = product.round(9)
        is_rounding = np.abs(decimal - product) <= 4e-16 * product
        # Above a million, a float has too few digits for nine decimals.
        return np.where(is_rounding & (product < 1e6), decimal, product)


@dataclass
class ListRule(OrderRule):
    """The figure is one of some listed values."""

    values: Array  # in the shape (items, entries). An entry that is NaN is left out

    def nearest_allowed(self, value: Array) -> tuple[Array, Array]:
        listed = self.values.T
        is_equal = nearly_equal(value, listed)
        below = np.where((listed <= value) | is_equal, listed, -np.inf).max(axis=0)
        above = np.where((listed >= value) | is_equal, listed, np.inf).min(axis=0)
        blank = np.isnan(listed).all(axis=0)
        return np.where(blank, value, below), np.where(blank, value, above)
