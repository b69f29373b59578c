"""The best policies under shared limits: column generation, an exact finish, and a proof."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from formulations.modeling.types import Index, Mask
from formulations.solvers.decomposition.closing import ExactFinish
from formulations.solvers.decomposition.column_generation import AIM, Market, Node
from formulations.solvers.decomposition.column_pool import Allocation, Limits, Offers, Oracle, P
from formulations.solvers.enumeration.relaxation import OutOfTime
from formulations.solvers.status import Status, Stop
from formulations.solvers.tolerances import BETTER, MORE_ROOM, PROOF_GAP

# Without a time limit, the finish may solve this many items, and five times what the prices took.
# It counts work and not seconds, so that the same input always gives the same result.
_SOLVES, _FAST_SOLVES = 3000, 300_000
_NEARBY = 0.02  # of an item's use: the neighbourhood in which a marginal price is measured


def allocate(
    oracle: Oracle[P],
    count: int,
    limits: Limits,
    deadline: float,
    certify: bool | None = False,
    kinds: Callable[[], Index] | None = None,
    is_fast: bool = False,
) -> Allocation[P]:
    """Find the cheapest policies of `count` items that meet the limits together.

    With `certify` None, a global solver checks the items at the last prices. With True, it also
    proves every bound of the finish. `kinds` gives each item a label from 0 up, which equal items
    share. An oracle that `is_fast` answers thousands of items in the time of one numerical solve.
    """
    search = _Search(oracle, count, limits, deadline)
    search.kinds, search.solves = kinds or search.kinds, _FAST_SOLVES if is_fast else _SOLVES
    try:
        search.run()
        if certify is not False and search.check_last_prices():
            search.check = True  # a local solve has misled the search, so it starts again
            search.run()
            search.check_last_prices()
        if certify:
            search.prove()
    except (OutOfTime, KeyboardInterrupt) as stop:
        search.best.stop = Stop.TIME if isinstance(stop, OutOfTime) else Stop.INTERRUPT
        search.salvage()
    return search.result()


class _Search(Market[P]):
    solves = _SOLVES
    finish: ExactFinish[P] | None = None

    def __init__(self, oracle: Oracle[P], count: int, limits: Limits, deadline: float) -> None:
        super().__init__(oracle, count, limits, deadline)
        self.kinds: Callable[[], Index] = lambda: self.items
        self._dual_prices = self.root.prices  # of the master LP over all policies
        self._proven_bound = -math.inf  # at the last prices

    def run(self) -> None:
        """Solve the problem, trusting the oracle's answers."""
        root, best, self.finish = self.root, self.best, None
        root.bound, root.rounds = -math.inf, []
        free = self.open()
        lacking = np.isinf(root.pool.cost.min(axis=1))
        found = None if lacking.any() else self.settle(root)
        if lacking.any() or (found and not self.has_optimum.all()):
            self._blame(lacking if lacking.any() else ~self.has_optimum, free)
        elif found:
            best.prices, best.binding = found.prices, found.prices != 0
            best.is_average = best.binding.copy()
            fit = self.fit(root, found)
            if self.runs_away.any() and not self.is_closed(root.bound):
                # The duals may lie just where an item turns unbounded. Just short of it, none is.
                self.price_all(root, found.prices * (1 - AIM))
            if not self.is_closed(root.bound):
                self._dual_prices = found.prices
                self.finish = self._new_finish(check=False)
                self.finish.run()
            if fit.is_smooth and not self.finish:
                best.is_average[:] = False
            elif found.prices.any() and self.is_closed(self._local_bound(), PROOF_GAP):
                self._find_marginal_prices()
        elif root.bound == math.inf:
            best.reachable = self.reachable()

    def _local_bound(self) -> float:
        return max(self.root.bound, self.finish.bound if self.finish else -math.inf)

    def _new_finish(self, check: bool) -> ExactFinish[P]:
        solves = 6 * self.answered + self.solves if math.isinf(self.deadline) else math.inf
        return ExactFinish(self, self.kinds(), self._dual_prices, solves, check)

    def _find_marginal_prices(self) -> None:
        """Replace the master's duals by the worth of a little more room, where that has one.

        The duals are slopes of the convex hull of the total. Where an item's use jumps, they are
        averages over the jump, and where a limit is at its smallest feasible value, they are not
        unique. So the items are solved near the incumbent, with the limits relaxed a little.
        """
        if math.isinf(self.best.cost) or (self.finish and self.finish.is_discrete):
            return
        best, limits, scales, use = self.best, self.limits, self.scales, self.incumbent.use[:, :, 0]
        more = MORE_ROOM * scales.sizes
        reach = np.maximum(_NEARBY * np.abs(use.T), 2 * more * (use.T == 0))
        node = Node(self.incumbent, best.prices, Limits(use.T - reach, use.T + reach))
        cost = best.cost
        self.limits = Limits(limits.lower - more, limits.upper + more)
        best.cost = -sys.float_info.max  # so that no policy of the relaxed problem replaces it
        try:
            self.ask(node, self.items, 100 * best.prices, node.room)  # moves any item that can
            if found := self.settle(node):
                moved = np.abs(node.pool.use - use[:, :, None]) > 1e-6 * reach.T[:, :, None]
                responds = (moved & np.isfinite(node.pool.cost)).any(axis=(1, 2))
                is_marginal = responds & ((found.prices == 0) | self.fit(node, found).is_smooth)
                best.prices = np.where(is_marginal, found.prices, best.prices)
                best.is_average &= ~is_marginal
        finally:
            self.limits, self.scales, best.cost = limits, scales, cost

    def salvage(self) -> None:
        """After an early stop without an incumbent, make one from the known columns."""
        if math.isinf(self.best.cost) and 0 < self.scales.money < math.inf:
            self.deadline = min(self.deadline, time.monotonic())
            with suppress(OutOfTime):
                if found := self.settle(self.root, gap=math.inf):
                    self.fit(self.root, found)

    def _blame(self, lacking: Mask, free: Offers[P]) -> None:
        """Name the items that have no policy, whatever the prices."""
        best, infeasible = self.best, free.floor == math.inf
        unbounded = Status.UNBOUNDED if free.unbounded[lacking].all() else Status.ERROR
        best.status = Status.INFEASIBLE if infeasible.any() else unbounded
        best.culprits = np.flatnonzero(lacking)
        best.answers = [(best.culprits, free, best.culprits)]

    def check_last_prices(self) -> bool:
        """Have a global solver bound each item. Returns True if it beats their local optima."""
        best, root = self.best, self.root
        if math.isinf(best.cost):
            return False
        offers = self.query(self.items, root.prices, root.room, check=True)[0]
        priced = offers.cost + offers.use @ root.prices
        reached = self.bound(priced, root.prices) + BETTER * np.abs(priced).sum()
        if not self.check and reached < root.bound < math.inf:
            return True
        self._proven_bound = self.bound(offers.floor, root.prices)
        best.items_proven = bool(offers.proven.all())
        if not best.items_proven:
            self._proven_bound = -math.inf
        elif self.is_closed(self._proven_bound, PROOF_GAP):
            best.bound, best.proven = self._proven_bound, True
        return False

    def prove(self) -> None:
        """Where the last prices leave a gap, repeat the finish with a global solver's bounds."""
        best = self.best
        if best.proven or math.isinf(best.cost) or math.isinf(self._proven_bound):
            return
        best.bound, best.proven = self._proven_bound, True
        if self.finish:
            proof = self._new_finish(check=True)
            try:
                proof.run()
            finally:
                best.bound = max(best.bound, proof.bound)

    def result(self) -> Allocation[P]:
        best = self.best
        if best.culprits.size:
            return best
        if not best.proven:
            best.bound = self._local_bound()
        best.conclude()
        best.last_prices = self.root.prices
        sources = self.incumbent.source.ravel()
        starts = np.cumsum([0, *(len(offers.cost) for offers in self.asked)])
        queries = np.searchsorted(starts, sources, side="right") - 1
        for query in np.unique(queries):
            items = np.flatnonzero(queries == query)
            best.answers.append((items, self.asked[query], sources[items] - starts[query]))
        return best
