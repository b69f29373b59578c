"""What the search asks of the items, and what they answer. Costs are minimised throughout."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, Self, TypeVar

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.status import Status, Stop
from formulations.solvers.tolerances import PROOF_GAP

P = TypeVar("P")  # policies, as their oracle keeps them


@dataclass(frozen=True)
class Limits:
    """Ranges of use, with a column for each limit. An open side is infinite."""

    lower: Array
    upper: Array

    @classmethod
    def unlimited(cls, items: int, limits: int) -> Self:
        """Ranges that allow any use, with a row for each item."""
        return cls(np.full((items, limits), -np.inf), np.full((items, limits), np.inf))

    def less(self, used: Array) -> "Limits":
        return Limits(self.lower - used, self.upper - used)

    def of(self, rows: Index | Mask) -> "Limits":
        return Limits(self.lower[rows], self.upper[rows])

    def within(self, lower: Array, upper: Array) -> "Limits":
        return Limits(np.maximum(self.lower, lower), np.minimum(self.upper, upper))

    def excess(self, used: Array) -> Array:
        return used - np.clip(used, self.lower, self.upper)

    def worth(self, prices: Array) -> float:
        """A positive price belongs to an upper limit, and a negative one to a lower limit."""
        return float(prices @ np.select([prices > 0, prices < 0], [self.upper, self.lower]))


@dataclass(frozen=True)
class Query:
    """Asks some items for their cheapest policy, if they pay for what they use."""

    items: Index
    prices: Array
    room: Limits  # a row for each of the items: what it may use
    deadline: float  # an oracle that is slow raises OutOfTime there
    check: bool = False  # whether a global solver should have a look


@dataclass
class Offers(Generic[P]):
    """The answer to a query, with an entry for each of its items."""

    policies: P
    cost: Array  # without the prices; infinite where there is no policy
    use: Array
    floor: Array  # on the cost with the prices: +inf if infeasible, -inf if unknown
    unbounded: Mask
    proven: Mask  # the floor is a global solver's

    @classmethod
    def blank(cls, query: Query, policies: P) -> Self:
        cost, flags = np.full(len(query.items), np.inf), np.zeros((2, len(query.items)), bool)
        return cls(policies, cost, np.zeros(query.room.lower.shape), -cost, *flags)

    def lower_bounds(self, proven_only: bool) -> Array:
        """Each item's `floor`. With `proven_only`, it is -inf unless a global search gave it."""
        return np.where(self.proven | (not proven_only), self.floor, -np.inf)

    def enter(
        self, at: int, sign: int, status: str, objective: float | None, bound: float | None
    ) -> None:
        """What a solver's verdict on the priced item says of its floor."""
        self.unbounded[at] = status == Status.UNBOUNDED
        self.proven[at] = bound is not None or status == Status.INFEASIBLE
        if status == Status.INFEASIBLE:
            self.floor[at] = np.inf
        elif bound is not None:
            self.floor[at] = sign * bound
        elif status == Status.OPTIMAL and objective is not None:
            self.floor[at] = sign * objective


Oracle = Callable[[Query], Offers[P]]


@dataclass(frozen=True)
class Pool:
    """The known columns. Each array has a row for each item, with its columns side by side."""

    cost: Array  # infinite in a place that holds none
    use: Array  # with the limits as a first axis
    source: Index  # the position of a column's policy among all of the oracle's answers

    @classmethod
    def empty(cls, items: int, limits: int) -> Self:
        return cls(np.zeros((items, 0)), np.zeros((limits, items, 0)), np.zeros((items, 0), int))

    def plus(self, items: Index, cost: Array, use: Array, source: Index) -> "Pool":
        """The pool with one more column for some items. `use` has a row for each of them."""
        pool = Pool(
            np.pad(self.cost, [(0, 0), (0, 1)], constant_values=np.inf),
            np.pad(self.use, [(0, 0), (0, 0), (0, 1)]),
            np.pad(self.source, [(0, 0), (0, 1)]),
        )
        pool.cost[items, -1], pool.source[items, -1] = cost, source
        pool.use[:, items, -1] = np.where(np.isfinite(cost), use.T, 0)
        return pool

    def of(self, items: Index) -> "Pool":
        return Pool(self.cost[items], self.use[:, items], self.source[items])

    def priced(self, prices: Array) -> Array:
        return self.cost + np.einsum("k,kij->ij", prices, self.use)

    def at(self, choice: Index) -> tuple[Array, Array]:
        """The cost and use of one policy of each item."""
        flat = np.arange(choice.size) * self.cost.shape[1] + choice
        return self.cost.take(flat), self.use.reshape(len(self.use), -1).take(flat, axis=1)

    def pick(self, choice: Index) -> "Pool":
        """The pool of one column for each item."""
        rows, places = np.arange(choice.size)[:, None], choice[:, None]
        return Pool(self.cost[rows, places], self.use[:, rows, places], self.source[rows, places])

    def within(self, room: Limits) -> "Pool":
        """The columns whose use lies in `room`, which may have a row for each item."""
        use = self.use.transpose(2, 1, 0)
        inside = ((use >= room.lower) & (use <= room.upper)).all(axis=2).T
        return Pool(np.where(inside, self.cost, np.inf), self.use * inside, self.source)


@dataclass
class Allocation(Generic[P]):
    """Policies that meet the limits, if `cost` is finite."""

    status: Status = Status.LIMIT
    cost: float = math.inf
    bound: float = -math.inf
    proven: bool = False  # the bound is a global solver's
    items_proven: bool = False  # each item's optimum at `last_prices` is proven; a gap may remain
    last_prices: Array | None = None  # those that gave the best Lagrangian bound
    used: Array = field(default_factory=lambda: np.zeros(0))
    prices: Array = field(default_factory=lambda: np.zeros(0))  # empty unless they converged
    binding: Mask = field(default_factory=lambda: np.zeros(0, bool))  # its dual price is not 0
    is_average: Mask = field(default_factory=lambda: np.zeros(0, bool))  # each price, over steps
    # The policies: some offers, each with the items that take one and its position for each.
    answers: list[tuple[Index, Offers[P], Index]] = field(default_factory=list)
    culprits: Index = field(default_factory=lambda: np.zeros(0, int))  # items without a policy
    reachable: dict[int, float] = field(default_factory=dict)  # by limit that cannot be met
    stop: Stop = Stop.END

    @property
    def gap(self) -> float:
        known = math.isfinite(self.cost - self.bound)
        return (self.cost - self.bound) / max(abs(self.cost), 1e-300) if known else math.inf

    def conclude(self) -> None:
        self.bound = min(self.bound, self.cost)
        unproven = Status.INFEASIBLE if self.bound == math.inf else Status.LIMIT
        self.status = Status.OPTIMAL if self.gap <= PROOF_GAP else unproven

    def explain(self, names: Sequence[str], offsets: Sequence[float]) -> str:
        """In words, given each limit's name, and what to add to its use."""
        if self.status == Status.INFEASIBLE:
            texts = "; ".join(names[k] for k in self.reachable or range(len(names)))
            near = " and ".join(f"{v + offsets[k]:,.10g}" for k, v in self.reachable.items())
            remedy = (
                f"The nearest found that would do: {near}." if near else "Relax a limit or a rule."
            )
            return f"No policies meet {texts}. {remedy}"
        if math.isinf(self.cost):
            return f"{self.stop} before any policies met the shared limits."
        if math.isinf(self.gap):
            return f"{self.stop} without a bound. These policies meet the shared limits."
        basis = (
            "is proven by a global search" if self.proven else "rests on each item's local optimum"
        )
        start = "The limits are priced," if self.status == Status.OPTIMAL else self.stop
        return f"{start} with a relative gap of {self.gap:.2g}. The bound {basis}."
