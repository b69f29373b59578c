"""The pricing problem of a table's rows, solved and proven on whole columns by the array search."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from formulations.modeling.declaration import Role, cost_sign
from formulations.modeling.types import Array, Index, Mask
from formulations.shared_limits.pricing import PricingProblem, UsageBounds
from formulations.solvers.array_search.item_results import Ending, ItemResults
from formulations.solvers.problem.lagrangian_subproblem import priced_constants, usage_bound_texts
from formulations.solvers.tolerances import HUGE
from formulations.tables.solving.on_arrays import BLOCK, RowSearch, blocks_of, say_how_many_are_left
from formulations.tables.solving.result_columns import ResultColumns

_NO_SALES = 1e-20  # a demand below this stands for 0, which the search can only approach
_SAMPLE_ROWS = 100
_PRICED_OUT = (
    "Under the shared limits this item is best not sold, so it orders nothing. "
    "Figures that then have no finite value are blank."
)


class ArrayPricing:
    """Solves the pricing problems of a table with this many shared limits.

    The prices can make an item unprofitable. Such an item is priced out: it has no optimum, but its
    objective has a limit as its sales tend to 0. A policy very near that limit counts as optimal.
    """

    def __init__(self, search: RowSearch, limit_count: int) -> None:
        self._search, self._rows, self._limit_count = search, search.rows, limit_count
        # Most problems have no usage bounds, and are quicker without their constraints.
        self._free, self._bounded = (
            search.item_search(),
            search.item_search(*usage_bound_texts(limit_count)),
        )
        self._has_optimum = np.zeros_like(self._rows.valid)  # by row, at any of the prices so far
        # Each row's last optimum, from which its next search starts.
        self._start = {
            d.name: np.full(len(self._has_optimum), np.nan) for d in self._rows.model.decisions
        }
        self._has_told_of_ipopt = False

    def takes_nearly_all(self, rows: Index) -> bool:
        """Return whether the search decides nearly all of these rows, to judge by a sample."""
        sample = rows[:: 1 + len(rows) // _SAMPLE_ROWS]
        bounds = UsageBounds.unlimited(len(sample), self._limit_count)
        found = self._solve_block(sample, np.zeros(self._limit_count), bounds, np.inf)
        return bool((found.ending == Ending.UNDECIDED).mean() < 0.02)

    def solve(self, problem: PricingProblem) -> Iterator[tuple[Index, ItemResults]]:
        """Solve a problem whose `items` are positions of rows, or raise OutOfTime.

        Yields the positions in the problem of one block at a time, with its results. Their
        objectives leave the prices out, and their bounds do not.
        """
        reasons = Counter[str]()
        for positions in blocks_of(np.arange(len(problem.items)), BLOCK):
            bounds = problem.bounds.take(positions)
            found = self._solve_block(
                problem.items[positions], problem.prices, bounds, problem.deadline
            )
            reasons.update({reason: int(mask.sum()) for reason, mask in found.reasons.items()})
            yield positions, found
        if reasons.total() and not self._has_told_of_ipopt:
            self._has_told_of_ipopt = True
            say_how_many_are_left(reasons)

    def _solve_block(
        self, rows: Index, prices: Array, bounds: UsageBounds, deadline: float
    ) -> ItemResults:
        """Return the best policies of these rows at the limits' prices, within the usage bounds."""
        is_free = bool(np.isinf([bounds.lower, bounds.upper]).all())
        parameters, constants = self._search.numbers(rows)
        found = (self._free if is_free else self._bounded).solve(
            parameters,
            constants | priced_constants(prices, bounds.lower, bounds.upper),
            start={name: x[rows] for name, x in self._start.items()}
            if self._has_optimum[rows].any()
            else None,
            # A conflict is named only among the user's own rules, and not with the search's bounds.
            name_conflicts=is_free,
            deadline=deadline,
        )
        if not found.figures:
            return found
        is_optimal = found.ending == Ending.OPTIMAL
        self._has_optimum[rows[is_optimal]] = True
        for name, start in self._start.items():
            start[rows[is_optimal]] = found.figures[name][is_optimal]
        priced_out = self._sells_nothing(found) & (found.ending == Ending.UNBOUNDED)
        for limit, usage in found.usages.items():
            # An item that is paid for an endless usage really is unbounded.
            priced_out &= ~((np.abs(usage) > 1 / _NO_SALES) & (prices[limit] * usage < 0))
        found.ending[priced_out & self._has_optimum[rows]] = Ending.OPTIMAL
        for limit, usage in found.usages.items():
            found.objective -= cost_sign(self._rows.model.sense) * prices[limit] * usage
        return found

    def _sells_nothing(self, found: ItemResults) -> Mask:
        """Return which policies have a finite objective, and have chosen a demand of next to 0."""
        demand = self._rows.model.figure_with_role(Role.DEMAND)
        sales = found.figures.get(demand.name if demand else "", np.inf)
        return (sales < _NO_SALES) & (np.abs(found.objective) < HUGE)

    def record(self, rows: Index, found: ItemResults, results: ResultColumns) -> None:
        """Store the final policies of these rows in `results`. A row has no bound of its own.

        An item that is best not sold gets a warning. Its tiny figures become 0, and its huge ones
        blank.
        """
        self._search.record(rows, found, results)
        results.numbers["bound"][rows] = np.nan
        results.proof.set(rows, "")
        priced_out = rows[self._sells_nothing(found) & (found.ending == Ending.OPTIMAL)]
        self._rows.warn(_PRICED_OUT, priced_out)
        for numbers in results.numbers.values():  # a tiny number stands for 0, a huge one for none
            size = np.abs(numbers[priced_out])
            numbers[priced_out] *= np.where(size > HUGE, np.nan, size > 1 / HUGE)
