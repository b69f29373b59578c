"""The pricing problem of column generation, and the Lagrangian lower bound that it gives.

Give each shared limit a price `p`. Each item then solves a problem of its own, in which it ignores
the shared limits but pays for its usage:

    z_i(p) = min over x of  c_i(x) + p . u_i(x)

The expression that is minimised is the item's priced cost. At any prices, these optima give the
Lagrangian lower bound on the total cost:

    sum_i z_i(p) - p . b,   where b_k = U_k if p_k > 0, and b_k = L_k if p_k < 0

It is a lower bound because policies that meet the limits pay at most `p . b` between them. It stays
one if each `z_i` is replaced by a lower bound on it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.status import Status

P = TypeVar("P")  # how a pricing solver stores its policies. The search never looks inside


@dataclass(frozen=True)
class UsageBounds:
    """Lower and upper bounds on usage. An open side is infinite.

    The shared limits themselves are such bounds, on the total usage, with shape (limits,). Bounds
    on the usage of each item have shape (items, limits).
    """

    lower: Array
    upper: Array

    @classmethod
    def unlimited(cls, items: int, limits: int) -> Self:
        """Return bounds of shape (items, limits) that allow any usage."""
        return cls(np.full((items, limits), -np.inf), np.full((items, limits), np.inf))

    def minus(self, usage: Array) -> "UsageBounds":
        """Return what is left of the bounds once `usage` has been taken."""
        return UsageBounds(self.lower - usage, self.upper - usage)

    def take(self, items: Index | Mask) -> "UsageBounds":
        """Return a copy of the bounds of some items."""
        return UsageBounds(self.lower[items], self.upper[items])

    def intersect(self, lower: Array, upper: Array) -> "UsageBounds":
        """Return the bounds, tightened so that they also lie within `lower` and `upper`."""
        return UsageBounds(np.maximum(self.lower, lower), np.minimum(self.upper, upper))

    def violation(self, usage: Array) -> Array:
        """Return how far `usage` lies above (positive) or below (negative) the bounds, or 0."""
        return usage - np.clip(usage, self.lower, self.upper)

    def value_at(self, prices: Array) -> float:
        """Return `p . b`, the most that a usage within the bounds can cost at these prices."""
        return float(prices @ np.select([prices > 0, prices < 0], [self.upper, self.lower]))


@dataclass(frozen=True)
class PricingProblem:
    """A request for the policy with the least priced cost, for each of some items."""

    items: Index  # may hold an item several times, with different bounds
    prices: Array  # (limits,), or for a table (len(items), limits)
    bounds: UsageBounds  # (len(items), limits): each policy's usage must lie within these
    deadline: float  # by time.monotonic(). A slow pricing solver raises OutOfTime after it
    prove: bool = False  # whether to bound each item by a global search, if the solver has one
    # How far the whole search has come, for a line of progress.
    incumbent_cost: float = np.inf
    proven_bound: float = -np.inf

    @property
    def item_prices(self) -> Array:
        """The prices in the shape (len(items), limits)."""
        return np.broadcast_to(self.prices, self.bounds.lower.shape)


@dataclass
class PricingResult(Generic[P]):
    """The solution of a pricing problem. Each array has an entry for each of its items."""

    policies: P
    cost: Array  # of the policy, without the prices. Infinite where none was found
    usage: Array  # of the policy, (items, limits)
    lower_bound: Array  # on the priced cost. +inf if the item is infeasible, and -inf if unknown
    unbounded: Mask
    proven: Mask  # the lower bound comes from a global search, and not from a local optimum
    unfinished: Mask  # the solve gave up or failed, so its policy and its bound may be far apart

    @classmethod
    def empty(cls, problem: PricingProblem, policies: P) -> Self:
        """Return a result without any policy or bound, for a pricing solver to fill in."""
        count = len(problem.items)
        return cls(
            policies,
            cost=np.full(count, np.inf),
            usage=np.zeros(problem.bounds.lower.shape),
            lower_bound=np.full(count, -np.inf),
            unbounded=np.zeros(count, dtype=bool),
            proven=np.zeros(count, dtype=bool),
            unfinished=np.zeros(count, dtype=bool),
        )

    def record_bound(
        self, position: int, sign: int, status: str, objective: float | None, bound: float | None
    ) -> None:
        """Set one item's lower bound from the outcome of a solve of its pricing problem.

        `objective` and `bound` are the solver's, and include the prices. `sign` turns them into
        costs. Without a `bound`, a local optimum serves as the lower bound, and is not proven.
        """
        self.unbounded[position] = status == Status.UNBOUNDED
        self.unfinished[position] = status in (Status.LIMIT, Status.ERROR)
        self.proven[position] = bound is not None or status == Status.INFEASIBLE
        if status == Status.INFEASIBLE:
            self.lower_bound[position] = np.inf
        elif bound is not None:
            self.lower_bound[position] = sign * bound
        elif status == Status.OPTIMAL and objective is not None:
            self.lower_bound[position] = sign * objective


PricingSolver = Callable[[PricingProblem], PricingResult[P]]


def lagrangian_bound(item_bounds: Array, prices: Array, limits: UsageBounds) -> float:
    """Return the Lagrangian lower bound, from a lower bound on each item's priced cost.

    The result is +inf if some item is infeasible, even where another item's bound is unknown.
    """
    if (item_bounds == math.inf).any():
        return math.inf
    return float(item_bounds.sum()) - limits.value_at(prices)


def relative_gap(cost: float, lower_bound: float) -> float:
    """Return `(cost - lower_bound) / |cost|`, or infinity if either of the two is infinite."""
    if not math.isfinite(cost - lower_bound):
        return math.inf
    return (cost - lower_bound) / max(abs(cost), 1e-300)
