"""Helpers for solving many small problems at once, with one array entry per problem."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from formulations.modeling.declaration import Values
from formulations.modeling.types import Array, Index, Mask

# Two figures, or two costs, that differ by these fractions are taken to differ by rounding alone.
FIGURE_ROUNDING = 1e-12
COST_ROUNDING = 1e-15


@dataclass
class Batch:
    """A dataclass whose arrays have one entry per problem, along their first axis.

    A field may also be a dict of such arrays, another Batch, or a plain value that all problems
    share.
    """

    def take(self, positions: Index) -> Self:
        """Return a new batch of the problems at these positions, which may repeat."""
        return replace(self, **{name: _take(part, positions) for name, part in vars(self).items()})

    def joined(self, other: Self) -> Self:
        """Return a new batch of these problems and then the other's. No field may be shared."""
        return replace(self, **{k: _join(part, vars(other)[k]) for k, part in vars(self).items()})


def _take(part: object, positions: Index) -> Any:
    if isinstance(part, np.ndarray):
        return part.take(positions, axis=0)
    if isinstance(part, dict):
        return {key: _take(array, positions) for key, array in part.items()}
    return part.take(positions) if isinstance(part, Batch) else part


def _join(first: Any, second: Any) -> Any:
    if isinstance(first, dict):
        return {key: np.concatenate([array, second[key]]) for key, array in first.items()}
    return first.joined(second) if isinstance(first, Batch) else np.concatenate([first, second])


def take_items(p: Values, items: Index) -> Values:
    """Return the parameters of the items at these positions."""
    return Values({symbol: array[items] for symbol, array in vars(p).items()})


def repeat_item(p: Values, count: int) -> Values:
    """Return one item's parameters as read-only arrays of `count` equal entries."""
    return Values({symbol: np.broadcast_to(value, count) for symbol, value in vars(p).items()})


def nearly_equal(value: Array, other: Array) -> Mask:
    """Return where two figures differ by rounding alone, relative to the first."""
    return np.abs(value - other) <= FIGURE_ROUNDING * np.abs(value)


def cheapest_per_group(group: Index, cost: Array, tie_break: Array, count: int) -> Index:
    """Return the position of the cheapest candidate in each of `count` groups.

    `group`, `cost` and `tie_break` have one entry per candidate. Of candidates whose costs differ
    by rounding alone, the one with the smallest `tie_break` wins, and of those the last.
    """
    cost = np.fmin(cost, np.inf)  # NaN becomes infinite, so that it never beats a number
    lowest = np.full(count, np.inf)
    np.minimum.at(lowest, group, cost)
    tied = np.flatnonzero(~(cost > (lowest + COST_ROUNDING * np.abs(lowest))[group]))
    smallest = np.full(count, np.inf)
    np.fmin.at(smallest, group[tied], tie_break[tied])
    winners = tied[~(tie_break[tied] > smallest[group[tied]])]
    position = np.zeros(count, dtype=np.intp)
    np.maximum.at(position, group[winners], winners)
    return position
