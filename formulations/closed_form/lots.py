"""The best number of shipments n and cycle time T, when every other decision is given.

In all five papers the cost then has the shape of `LotCost`, and only its coefficients differ. For a
given n, the best T is an economic order quantity's square root. With the length of a production run
R = nT in place of n, the cost splits into a part in T and a part in R. Each has its own square
root, and the best real n is their ratio. So no search over n is needed.
"""

from dataclasses import dataclass

import numpy as np

from formulations.closed_form.batches import COST_ROUNDING, Batch
from formulations.modeling.types import Array, Index, Mask

# Decisions stay between SMALL and LARGE. A cost that falls for ever then still has a value, its
# limit, which can be compared with the policies that do exist. `diverges` tells the two apart.
SMALL, LARGE = 1e-75, 1e75
# Added to both sides of a ratio: x/0 becomes huge, and 0/0 (any value will do) becomes 1.
TINY = 1e-200

_MAX_ALTERNATIONS = 500
_ALTERNATION_TOLERANCE = 1e-6  # the relative change in T at which the alternation ends


@dataclass
class LotCost(Batch):
    """The part of the yearly cost that depends on n and T. With m = min(T, credit), it is

        (per_shipment + per_run / n) / T + (holding + growth * (n - 1)) * T + upkeep * n
        + charged * (T - m)^2 / T + earned * m * (2 - m / T)

    The second line is the interest charged plus the interest forgone. Its slope is continuous at
    T = credit, so one formula serves the papers' cases within and beyond the credit period.
    """

    per_shipment: Array  # the fixed cost of a shipment
    per_run: Array  # the fixed cost of a production run
    holding: Array  # the holding cost a year, per year of T, at n = 1
    growth: Array  # what each further shipment in a run adds to `holding`
    earned: Array  # half the interest a year on one year's revenue
    charged: Array  # half the interest a year on one year's purchases
    credit: Array  # the years for which the buyer has its revenue before it must pay
    upkeep: Array | None = None  # a yearly cost for each shipment in a run
    min_cycle: Array | float = SMALL  # bounds on T
    max_cycle: Array | float = LARGE
    min_run: Array | float = 0.0  # bounds on nT
    max_run: Array | float = np.inf
    shipments: Array | None = None  # n, if it is fixed
    prefer_short_cycle: bool = False  # which of two local minima `minimize` returns

    def cost(self, n: Array, T: Array) -> Array:
        """Return the yearly cost by the formula, without regard to the bounds."""
        m = np.minimum(T, self.credit)
        cost = (self.per_shipment + self.per_run / n + self.charged * (T - m) ** 2) / T
        cost += (self.holding + self.growth * (n - 1)) * T + self.earned * m * (2 - m / T)
        if self.upkeep is not None:
            cost += self.upkeep * n
        return cost

    def cost_if_feasible(self, n: Array, T: Array) -> Array:
        """Return the yearly cost, or infinity where the bounds allow no T at all for this n."""
        cost = self.cost(n, T)
        shortest, longest = self._cycle_bounds(n)
        cost[shortest > longest * (1 + COST_ROUNDING)] = np.inf
        return cost

    def derivative_in_cycle(self, n: Array, T: Array) -> Array:
        """Return the derivative of the yearly cost with respect to T."""
        within = (np.minimum(T, self.credit) / T) ** 2
        interest = self.earned * within + self.charged * (1 - within)
        ordering = (self.per_shipment + self.per_run / n) / T**2
        return self.holding + self.growth * (n - 1) + interest - ordering

    def interest_outweighs_ordering(self) -> Mask:
        """Return where the coefficient of 1/T beyond the credit period is negative for large n.

        There the cost with a real n may have a minimum on each side of the credit period.
        """
        return self.per_shipment < (self.earned - self.charged) * self.credit**2

    def minimize(self) -> tuple[Array, Array]:
        """Return the best n and T within the bounds. Unless it is fixed, n is any real number."""
        n = self._best_real_shipments() if self.shipments is None else self.shipments
        ordering = self.per_shipment + self.per_run / n
        T = self._best_cycle(ordering, self.holding + self.growth * (n - 1))
        shortest, longest = self._cycle_bounds(n)
        return n, np.minimum(np.maximum(T, shortest), longest)

    def _cycle_bounds(self, n: Array) -> tuple[Array, Array]:
        """Return the bounds on T for this n, including those that the bounds on nT imply."""
        return (
            np.maximum(self.min_cycle, self.min_run / n),
            np.minimum(self.max_cycle, self.max_run / n),
        )

    def _best_cycle(self, ordering: Array, holding: Array) -> Array:
        """Return the T that minimises `ordering / T + holding * T` plus interest, without bounds.

        With M for the credit period, the papers have one square root on each side of M:

            T <= M:   T^2 = ordering / (holding + earned)
            T >= M:   T^2 = M^2 + (ordering - (holding + earned) * M^2) / (holding + charged)

        The second applies just when its numerator is positive. So the first, capped at M^2, plus
        the positive part of the second's fraction covers both.
        """
        within = holding + self.earned
        beyond = holding + self.charged
        square = self.credit**2
        excess = np.maximum(ordering - within * square + TINY, 0)
        if not self.prefer_short_cycle and (falls_for_ever := beyond < 0).any():
            excess += falls_for_ever & (self.max_cycle > self.credit)  # which makes T huge
        first = np.minimum(np.maximum(ordering, TINY) / np.maximum(within, TINY), square)
        return np.sqrt(first + excess / np.maximum(beyond, TINY))

    def _best_real_shipments(self) -> Array:
        """Return the best real n within its bounds, as the best run R = nT over the best T.

        The cost is g(T) + h(R) + upkeep * R / T, where

            g(T) = per_shipment / T + (holding - growth) * T + interest
            h(R) = per_run / R + growth * R

        Without upkeep, g and h are minimised separately. With it, they are minimised in turn (block
        coordinate descent). The best T and the best R each rise with the other, so a start from
        above ends at the local minimum with the longest cycle, and from below at the shortest.
        """
        run = self._best_run(self.growth)
        T = self._best_cycle_for_run(0 * run if self.prefer_short_cycle else run)
        n = run / T
        lot, active = self, np.arange(T.size)
        for _ in range(_MAX_ALTERNATIONS):
            if lot.upkeep is None:
                break
            previous = T
            run = lot._best_run(lot.growth + lot.upkeep / previous)
            T = lot._best_cycle_for_run(run)
            n[active] = run / T
            moving = np.flatnonzero(np.abs(previous - T) > _ALTERNATION_TOLERANCE * T)
            if not moving.size:
                break
            if 2 * moving.size < active.size:  # only then is it worth copying the arrays
                lot, active, T = lot.take(moving), active[moving], T[moving]
        return np.maximum(n, 1)

    def _best_run(self, growth: Array) -> Array:
        return np.minimum(np.maximum(best_run(self.per_run, growth), self.min_run), self.max_run)

    def _best_cycle_for_run(self, run: Array) -> Array:
        ordering = self.per_shipment + (0 if self.upkeep is None else self.upkeep * run)
        T = self._best_cycle(ordering, self.holding - self.growth)
        return np.minimum(np.maximum(T, self.min_cycle), self.max_cycle)


def best_run(per_run: Array, growth: Array) -> Array:
    """Return the R that minimises `per_run / R + growth * R`."""
    return np.minimum(np.sqrt(per_run / np.maximum(growth, TINY)), LARGE)


def whole_neighbours(n: Array) -> tuple[Index, Array]:
    """Return the whole numbers on both sides of each real n, or just n where it is whole.

    The first array has the position in `n` that each of them comes from.
    """
    below = np.floor(n)
    fractional = np.flatnonzero(below < n)
    source = np.concatenate([np.arange(n.size), fractional])
    return source, np.concatenate([below, below[fractional] + 1])


def diverges(*decisions: Array) -> Mask:
    """Return where any decision is NaN, or so extreme that it stands for zero or infinity."""
    return np.logical_or.reduce([~((value > 1e-50) & (value < 1e50)) for value in decisions])
