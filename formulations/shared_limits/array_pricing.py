"""The pricing problem of a table's rows, solved and proven on whole columns by the array search."""

import time
from collections import Counter
from functools import partial

import numpy as np

from formulations.closed_form.batches import blocks_of
from formulations.modeling.declaration import Role, cost_sign
from formulations.modeling.types import Array, Index, Mask
from formulations.shared_limits.pricing import PricingProblem, UsageBounds
from formulations.solvers.array_search.item_results import Ending, ItemResults
from formulations.solvers.array_search.items import ItemSearch
from formulations.solvers.problem.lagrangian_subproblem import priced_constants, usage_bound_texts
from formulations.solvers.tolerances import HUGE
from formulations.tables.solving.on_arrays import BLOCK, RowSearch, say_how_many_are_left
from formulations.tables.solving.result_columns import ResultColumns

_Task = tuple[dict[str, Array], ...]  # some rows' parameters, constants and starts
_NO_SALES = 1e-20  # a demand below this stands for 0, which the search can only approach
_SAMPLE_ROWS = 100
_PRICED_OUT = (
    "Under the shared limits this item is best not sold, so it orders nothing. "
    "Figures that then have no finite value are blank."
)


class ArrayPricing:
    """Solves the pricing problems of a table with `limit_count` usages.

    Only the first `bounded_count` of those may have bounds.

    The prices can make an item unprofitable. Such an item is priced out: it has no optimum, but its
    objective has a limit as its sales tend to 0. A policy very near that limit counts as optimal.
    """

    def __init__(self, search: RowSearch, limit_count: int, bounded_count: int) -> None:
        self._search, self._rows, self._limit_count = search, search.rows, limit_count
        # Most problems have no usage bounds, and are quicker without their constraints.
        self._free = search.item_search()
        self._bounded = search.item_search(*usage_bound_texts(bounded_count))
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
        problem = PricingProblem(sample, np.zeros(self._limit_count), bounds, np.inf)
        [(_, found)] = self._solve_blocks(problem)
        return bool((found.ending == Ending.UNDECIDED).mean() < 0.02)

    def solve(self, problem: PricingProblem) -> list[tuple[Index, ItemResults]]:
        """Solve a problem whose `items` are positions of rows, or raise OutOfTime.

        Returns each block's positions in the problem, with its results. Their objectives leave the
        prices out, and their bounds do not.
        """
        solved, reasons = self._solve_blocks(problem), Counter[str]()
        for _, found in solved:
            reasons.update(found.count_reasons())
        if reasons.total() and not self._has_told_of_ipopt:
            self._has_told_of_ipopt = True
            say_how_many_are_left(reasons)
        return solved

    def _solve_blocks(self, problem: PricingProblem) -> list[tuple[Index, ItemResults]]:
        is_free = bool(np.isinf([problem.bounds.lower, problem.bounds.upper]).all())
        until = time.time() + problem.deadline - time.monotonic()
        # A conflict is named only among the user's own rules, and not with the search's bounds.
        solve = partial(_solve_until, self._free if is_free else self._bounded, is_free, until)
        solved = []

        def task_for(block: Index) -> _Task:
            rows, bounds = problem.items[block], problem.bounds.take(block)
            parameters, constants = self._search.numbers(rows)
            constants |= priced_constants(problem.item_prices[block], bounds.lower, bounds.upper)
            starts = self._start if self._has_optimum[rows].any() else {}
            return parameters, constants, {name: x[rows] for name, x in starts.items()}

        def store(block: Index, found: ItemResults) -> None:
            prices = problem.item_prices[block].T
            solved.append((block, self._unpriced(problem.items[block], prices, found)))

        blocks = blocks_of(np.arange(len(problem.items)), BLOCK)
        self._search.share_out(solve, blocks, task_for, store, None)
        return solved

    @np.errstate(over="ignore", invalid="ignore")  # an unbounded row has huge figures
    def _unpriced(self, rows: Index, prices: Array, found: ItemResults) -> ItemResults:
        """Take the prices out of some rows' objectives, and keep their optima as the next start."""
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


def _solve_until(
    search: ItemSearch, name_conflicts: bool, until: float, task: _Task
) -> ItemResults:
    """Solve a block by the time `until` of time.time(), which is the same on every machine."""
    parameters, constants, start = task
    deadline = time.monotonic() + until - time.time()
    return search.solve(
        parameters, constants, start=start, name_conflicts=name_conflicts, deadline=deadline
    )
