"""Solving a table's rows on whole columns, a block at a time, and storing their results.

The array search solves and proves the rows of any model. If no proof is wanted, the closed form
alone solves the free rows of a built-in model, and Pyomo is not even loaded.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.closed_form.batches import blocks_of
from formulations.closed_form.optima import UNDECIDED_MESSAGE, closed_form_optima
from formulations.modeling.types import Array, Index, Mask
from formulations.modeling.units import format_count
from formulations.runtime.log import LOG
from formulations.runtime.parallel import run_tasks
from formulations.solvers.array_search.item_results import Ending, ItemResults
from formulations.solvers.request import Item
from formulations.solvers.results.common_messages import (
    infeasible_message,
    open_boundary_warning,
    unbounded_message,
)
from formulations.solvers.status import Proof, Status
from formulations.tables.request import TableRequest
from formulations.tables.rows import Rows, fails, group_by_masks
from formulations.tables.solving.result_columns import ResultColumns

if TYPE_CHECKING:
    from formulations.solvers.array_search.items import ItemSearch

# Rows at a time: enough to outweigh NumPy's overhead, and few enough to stay in the cache.
_CLOSED_FORM_BLOCK = 16_384
# The search's last rounds take the same time for any number of rows, so its blocks are larger.
BLOCK = 50_000
_TODAY = "today_value_"  # before a figure's name, the constant that holds it
_Numbers = dict[str, Array]


def solve_by_closed_form(rows: Rows, fix: Mapping[str, float], results: ResultColumns) -> None:
    """Store the optimum of each valid row, without a proof. A row that overflows is refused."""
    for block in blocks_of(np.flatnonzero(rows.valid), _CLOSED_FORM_BLOCK):
        optima = closed_form_optima(rows.model, rows.values(block), fix)
        solved = np.flatnonzero(optima.solved)
        figures = optima.figures.take(solved)
        results.set_figures(block[solved], figures.objective, figures.policy, figures.parties)
        results.set_status(block[solved], Status.OPTIMAL)
        results.case.codes[block[solved]] = figures.case + 1
        rows.warn(open_boundary_warning(), block[optima.solved & optima.on_open_boundary])
        _record_unbounded(rows, block[optima.unbounded], "", results)
        rows.refuse(block[~optima.solved & ~optima.unbounded], [], UNDECIDED_MESSAGE)


class RowSearch:
    """The array search for a table's rows. `template` is what all have in common, with `fix`."""

    def __init__(self, rows: Rows, request: TableRequest, template: Item) -> None:
        self.rows = rows
        self._request, self._template = request, template

    def item_search(self, *more: str, replaced: Mapping[str, object] = {}) -> ItemSearch:
        """Return the search with more constraints, and without the fixed figures in `replaced`."""
        from formulations.solvers.array_search.items import ItemSearch  # loads Pyomo

        template = self._template
        fixed = {name: self._fix_text(name) for name in template.fix if name not in replaced}
        constraints = tuple(dict.fromkeys([*template.constraints, *fixed.values(), *more]))
        # A fixed derived figure is a constraint for a single item too, and is reported as one.
        decisions = tuple(fixed[d.name] for d in template.model.decisions if d.name in fixed)
        return ItemSearch(replace(template, constraints=constraints), decisions)

    def _fix_text(self, name: str) -> str:
        return f"{name} == {repr(self._template.fix[name]).removesuffix('.0')}"

    def numbers(self, block: Index) -> tuple[_Numbers, _Numbers]:
        """Return the parameters of some rows, and the cells that the constraints name."""
        parameters = {
            p.name: self.rows.parameters[p.name][block] for p in self.rows.model.parameters
        }
        return parameters, {name: column[block] for name, column in self.rows.constants.items()}

    def share_out(
        self,
        solve: Callable[[Any], Any],
        blocks: list[Index],
        task_for: Callable[[Index], object],
        store: Callable[[Index, Any], None],
        label: str | None,
    ) -> None:
        """Call `solve` on each block's task, in the processes asked for, and `store` its result.

        A call without a `label` is one of many. It shows no progress, and keeps a lone block here.
        """
        is_long = len(blocks) > 1
        run_tasks(
            solve,
            _LazyTasks(blocks, task_for),
            jobs=self._request.jobs,
            scheduler=self._request.scheduler if is_long or label else None,
            progress=f"{label}, {BLOCK:,} rows at a time" if is_long and label else None,
            on_result=lambda key, result: store(blocks[int(key)], result),
        )

    def solve(self, results: ResultColumns) -> Mask:
        """Store the result of each valid row. Return the rows that stay undecided."""
        undecided, reasons = np.zeros_like(self.rows.valid), Counter[str]()

        def store(block: Index, found: ItemResults) -> None:
            undecided[block] = self.record(block, found, results)
            reasons.update(found.count_reasons())

        blocks = blocks_of(np.flatnonzero(self.rows.valid), BLOCK)
        self.share_out(partial(_solve, self.item_search()), blocks, self.numbers, store, "Solving")
        if self._request.solver is None:
            say_how_many_are_left(reasons)
        return undecided

    def record(self, block: Index, found: ItemResults, results: ResultColumns) -> Mask:
        """Store the results of the rows in `block`, with their warnings. Return the undecided."""
        is_optimal = found.ending == Ending.OPTIMAL
        if is_optimal.any():
            solved, own = block[is_optimal], found.take(np.flatnonzero(is_optimal))
            results.set_figures(solved, own.objective, own.figures, own.parties)
            results.numbers["bound"][solved] = own.bound
            results.set_status(solved, Status.OPTIMAL)
            results.proof.set(solved, Proof.GLOBAL)
            for words, mask in own.cases.items():
                results.case.set(solved[mask], words)
            for note, mask in own.notes.items():
                results.message.append(solved[mask], note)
            for name, values in own.variables.items():
                has_it = ~np.isnan(values)
                results.message.append_numbers(solved[has_it], name, values[has_it])
            for warning, mask in own.warnings.items():
                self.rows.warn(warning, solved[mask])
        for moves, mask in found.moves.items():
            _record_unbounded(
                self.rows, block[mask & (found.ending == Ending.UNBOUNDED)], moves, results
            )
        is_infeasible = found.ending == Ending.INFEASIBLE
        results.set_status(block[is_infeasible], Status.INFEASIBLE)
        for group, texts in group_by_masks(found.conflicts):
            results.message.set(block[group], infeasible_message(texts))
        return found.ending == Ending.UNDECIDED

    def evaluate_today(self, wanted: Mask, results: ResultColumns) -> Mask:
        """Evaluate today's policy in the `wanted` rows. Return those that need another solver."""
        from formulations.solvers.problem.lagrangian_subproblem import zero_prices

        today, unevaluated = self.rows.today, np.zeros_like(wanted)
        search = self.item_search(*(f"{name} == {_TODAY}{name}" for name in today), replaced=today)
        rules = (*self._template.constraints, *map(self._fix_text, self._template.fix))

        def task_for(block: Index) -> tuple[_Numbers, _Numbers]:
            parameters, constants = self.numbers(block)
            constants |= {_TODAY + name: x[block] for name, x in today.items()}
            return parameters, constants | zero_prices(len(results.usages), len(block))

        def store(block: Index, outcome: tuple[ItemResults, Mask]) -> None:
            found, results.today_feasible[block] = outcome
            is_priced = found.ending == Ending.OPTIMAL
            results.today_objective[block[is_priced]] = found.objective[is_priced]
            for limit, usage in found.usages.items():
                results.today_usage[block[is_priced], limit] = usage[is_priced]
            unevaluated[block] = found.ending == Ending.UNDECIDED

        blocks = blocks_of(np.flatnonzero(wanted), BLOCK)
        self.share_out(
            partial(_solve_today, search, rules), blocks, task_for, store, "Pricing today"
        )
        return unevaluated


def _solve(search: ItemSearch, numbers: tuple[_Numbers, _Numbers]) -> ItemResults:
    return search.solve(*numbers)


def _solve_today(
    search: ItemSearch, rules: tuple[str, ...], numbers: tuple[_Numbers, _Numbers]
) -> tuple[ItemResults, Mask]:
    """Apply the rule in `solvers/results/today.py`. Also return which policies meet the `rules`."""
    found = search.solve(*numbers, name_conflicts=False)
    is_feasible = found.ending == Ending.OPTIMAL
    if rules and (breaking := np.flatnonzero(found.ending == Ending.INFEASIBLE)).size:
        theirs = ({name: x[breaking] for name, x in each.items()} for each in numbers)
        found.put(breaking, search.solve(*theirs, left_out=rules, name_conflicts=False))
    return found, is_feasible


class _LazyTasks(Mapping[str, object]):
    """The task of each block, by the block's position. Each is made only when it is needed."""

    def __init__(self, blocks: list[Index], task_for: Callable[[Index], object]) -> None:
        self._blocks, self._task_for = blocks, task_for

    def __getitem__(self, key: str) -> object:
        return self._task_for(self._blocks[int(key)])

    def __iter__(self) -> Iterator[str]:
        return map(str, range(len(self)))

    def __len__(self) -> int:
        return len(self._blocks)


def say_how_many_are_left(reasons: Counter[str]) -> None:
    """Log one line on the rows that the search leaves to IPOPT, given their number by cause."""
    if count := reasons.total():
        [(reason, most)] = reasons.most_common(1)
        cause = (
            reason if most == count else f"For {most:,} of them: {reason[0].lower()}{reason[1:]}"
        )
        LOG.info(
            f"IPOPT takes {format_count(count, 'row')}, one at a time, which is slow. {cause}."
        )


def _record_unbounded(rows: Rows, block: Index, moves: str, results: ResultColumns) -> None:
    """Mark these rows as unbounded, with each of the model's known causes that applies."""
    results.set_status(block, Status.UNBOUNDED)
    results.message.set(block, unbounded_message([], moves))
    values, every_row = rows.values(block), np.ones(len(block), bool)
    applies = {rows.model.rule_message(c): every_row & ~fails(c, values) for c in rows.model.causes}
    for group, causes in group_by_masks(applies):
        results.message.set(block[group], unbounded_message(causes, moves))
