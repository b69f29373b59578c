"""A table's answers to the search: on arrays where they can give them, and else row by row."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from formulations.closed_form.constrained import Outcomes
from formulations.errors import InputError
from formulations.modeling.declaration import cost_sign
from formulations.modeling.types import Index, Record
from formulations.runtime.parallel import run_tasks
from formulations.solvers.catalog import find_route
from formulations.solvers.decomposition.column_pool import Offers, Query
from formulations.solvers.proof.confirmation import skip_proofs_if_first_fail
from formulations.solvers.request import Item, Settings
from formulations.solvers.status import Status
from formulations.solvers.tolerances import HUGE
from formulations.tables.request import TableRequest
from formulations.tables.rows import Rows
from formulations.tables.shared_limits.priced_arrays import DROPPED, PricedArrays
from formulations.tables.shared_limits.priced_row import PricedTask, solve_priced
from formulations.tables.shared_limits.sums import SharedLimit
from formulations.tables.solving.answers import Answers, warn_more
from formulations.tables.solving.row_by_row import fingerprint, record, row_task

_WORTH_SENDING = 12  # rows. Fewer are solved before other processes have started


@dataclass
class Policies:
    """By position in the query."""

    blocks: list[tuple[Index, Outcomes]] = field(default_factory=list)
    results: dict[int, Record] = field(default_factory=dict)


@dataclass
class TableOracle:
    rows: Rows
    request: TableRequest  # with the rows' own constraints
    fix: Mapping[str, float]
    limits: Sequence[SharedLimit]
    arrays: PricedArrays | None
    members: Index  # the row of each item of the search
    doubts: dict[int, list[str]] = field(default_factory=dict)  # a check's warnings, by row
    solved: dict[str, Record] = field(default_factory=dict)  # every row-by-row task so far, by key
    has_asked: bool = False  # for any such task

    @property
    def sign(self) -> int:
        return cost_sign(self.rows.model.sense)

    @property
    def is_global(self) -> bool:
        return find_route(self.request.solver or Settings.solver).scope == "global"

    def kinds(self) -> Index:
        """A label for each item, which equal rows share."""
        columns = [*self.rows.parameters.values(), *self.rows.constants.values()]
        numbers = np.ascontiguousarray(np.column_stack(columns)[self.members])
        return np.unique(numbers.view(f"V{numbers[0].nbytes}").ravel(), return_inverse=True)[1]

    def __call__(self, query: Query) -> Offers[Policies]:
        query = replace(query, items=self.members[query.items])
        offers = Offers.blank(query, Policies())
        left = np.ones(len(query.items), dtype=bool)
        needs_proof = query.check and self.request.settings.certify
        on_arrays = self.arrays.answers(query) if self.arrays and not needs_proof else ()
        for at, found, use in on_arrays:
            cost = np.where(found.solved, self.sign * found.figures.objective, np.inf)
            offers.cost[at], offers.use[at] = cost, np.where(found.solved[:, None], use, 0)
            known = found.solved | found.infeasible
            offers.floor[at] = np.where(known, cost + offers.use[at] @ query.prices, -np.inf)
            offers.unbounded[at], left[at] = found.unbounded, found.undecided
            offers.policies.blocks.append((at, found))
        if left.any():
            self._ask_each(query, np.flatnonzero(left).tolist(), offers)
        return offers

    def _ask_each(self, query: Query, positions: list[int], offers: Offers[Policies]) -> None:
        request = self.request
        certify = request.settings.certify if query.check else False
        solver = request.solver if request.solver and not self.arrays else Settings.solver
        settings = replace(request.settings, solver=solver, certify=certify)
        if self.is_global and not (query.check or request.extensions):
            settings = Settings(certify=False)  # the global solver comes in at the last prices
        is_free = np.isinf([query.room.lower, query.room.upper]).all()
        # The deadline comes with each task, so that a run with another limit reuses the journal.
        settings = replace(settings, name_conflict=bool(is_free), time_limit=None, in_bulk=True)
        item = Item(request.model, {}, request.constraints, self.fix, request.extensions)
        until = time.time() + query.deadline - time.monotonic()
        item = replace(item, uses=tuple(limit.use.text for limit in self.limits))
        common = fingerprint(item, settings, [])
        tasks, keys = {}, []
        for at in positions:
            room = query.room.lower[at].tolist(), query.room.upper[at].tolist()
            task = PricedTask(row_task(self.rows, query.items[at]), query.prices.tolist(), *room)
            keys.append(hashlib.blake2b(common + repr(task).encode(), digest_size=16).hexdigest())
            if keys[-1] not in self.solved:
                tasks[keys[-1]] = task
        first = (solve_priced(item, settings, until, task) for task in tasks.values())
        settings, notes = skip_proofs_if_first_fail(settings, first, len(tasks))
        if notes:
            self.request = replace(request, settings=replace(request.settings, certify=False))
            self.rows.notes += notes
        is_bulk = len(tasks) >= min(_WORTH_SENDING, len(self.rows.frame))
        is_first, self.has_asked = not self.has_asked, True
        self.solved |= run_tasks(
            partial(solve_priced, item, settings, until),
            tasks,
            jobs=request.jobs if is_bulk else 1,
            scheduler=request.scheduler if is_bulk else None,
            journal=request.journal,
            progress=("Checking" if query.check else "Pricing") if is_bulk else None,
            is_first=is_first,
        )
        for at, key in zip(positions, keys, strict=True):
            result = offers.policies.results[at] = self.solved[key]
            if query.check:
                self.doubts[int(query.items[at])] = result.get("warnings", [])
            status = result.get("status", Status.ERROR)
            offers.enter(at, self.sign, status, result.get("objective"), result.get("bound"))
            if result.get("sense", self.rows.model.sense) != self.rows.model.sense:
                raise InputError(
                    f"An extension has changed the objective to {result['sense']}. Under a shared "
                    f"limit it must {self.rows.model.sense}, as the model does. Change its sign."
                )
            if "use" in result:
                offers.use[at] = result["use"]
                offers.cost[at] = self.sign * result["objective"] - offers.use[at] @ query.prices

    def record(
        self, items: Index, offers: Offers[Policies], positions: Index, answers: Answers
    ) -> None:
        """Give each of these items the policy at its position in `offers`."""
        rows = self.members[items]
        for at, found in offers.policies.blocks:
            assert self.arrays
            own = np.isin(positions, at[~found.undecided])
            block, found = rows[own], found.take(positions[own] - at[0])
            self.arrays.solver.record(block, found, self.arrays.solver.judge(block, found), answers)
            dropped = block[self.arrays.dropped(found) & found.solved]
            warn_more(self.rows, DROPPED, dropped)
            for numbers in answers.numbers.values():  # show the limits that they stand for
                size = np.abs(numbers[dropped])
                numbers[dropped] *= np.where(size > HUGE, np.nan, size > 1 / HUGE)
        for row, position in zip(rows.tolist(), positions.tolist(), strict=True):
            if result := offers.policies.results.get(position):
                doubts = self.doubts[row] if row in self.doubts else result.get("warnings", [])
                own_result = result | {"bound": None, "proof": None}
                if "use" in result:
                    own_result["objective"] = self.sign * float(offers.cost[position])
                record(own_result, [row], self.rows, answers)
                for doubt in doubts:
                    warn_more(self.rows, doubt, np.array([row]))
