"""Helpers for solving many small problems at once, with one array entry per problem."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from formulations.modeling.declaration import Values
from formulations.modeling.types import Array, Index, Mask

# Two figures, or two costs, that differ by these fractions are taken to differ by rounding alone.
FIGURE_ROUNDING = 1e-12
COST_ROUNDING = 1e-15


@dataclass
class Batch:
    """A dataclass whose arrays have one entry per problem, along the axis `axis`.

    A field may also be a dict of such arrays, another Batch, or a plain value that all problems
    share.
    """

    axis: ClassVar[int] = -1

    def take(self, positions: Index) -> Self:
        """Return the problems at these positions, which may repeat."""
        taken = object.__new__(type(self))
        vars(taken).update(
            {name: _take(part, positions, self.axis) for name, part in vars(self).items()}
        )
        return taken

    def put(self, positions: Index, other: Self) -> None:
        """Overwrite the problems at these positions with the other's. Only for `axis` -1."""
        for name, part in vars(self).items():
            part[..., positions] = vars(other)[name]

    def joined(self, other: Self) -> Self:
        """Return a new batch of these problems and then the other's. No field may be shared."""
        parts = {k: _join(part, vars(other)[k], self.axis) for k, part in vars(self).items()}
        return replace(self, **parts)


def _take(part: object, positions: Index, axis: int) -> Any:
    if isinstance(part, np.ndarray):
        return part.take(positions, axis)
    if isinstance(part, dict):
        return {key: array.take(positions, axis) for key, array in part.items()}
    return part.take(positions) if isinstance(part, Batch) else part


def _join(first: Any, second: Any, axis: int) -> Any:
    return (
        first.joined(second) if isinstance(first, Batch) else np.concatenate([first, second], axis)
    )


def blocks_of(positions: Index, size: int) -> list[Index]:
    """Split some positions into blocks of at most this size."""
    return [positions[start : start + size] for start in range(0, len(positions), size)]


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
