"""Solve many items that differ only in their numbers, such as the rows of a table.

One Pyomo model is built for all of them, unless the user's code reads a parameter's value. Then one
is built for each set of such values. Worker processes import this module, so it needs no pandas.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from formulations.errors import InputError
from formulations.modeling.types import Index
from formulations.modeling.value_reads import noting_reads
from formulations.solvers.array_search.alike_items import AlikeItems, Numbers, count_of
from formulations.solvers.array_search.columns import OutsideClass
from formulations.solvers.array_search.item_results import ItemResults
from formulations.solvers.array_search.policies import ArraySearch
from formulations.solvers.problem.cache import CACHED_PROBLEMS, SOLVE_LOCK, LruCache
from formulations.solvers.problem.posing import build_problem
from formulations.solvers.request import Item

_NOT_EVALUATED = "The model has a function, or a depth, that the search cannot evaluate"
_SEARCH_CACHE: LruCache[ArraySearch] = LruCache(CACHED_PROBLEMS // 2)


class ItemSearch:
    """The array search for the items that are `template` with numbers of their own.

    The template's `fix` is not read. A fixed figure is given as a constraint, and `unreported` has
    the texts of those whose binding is no news.
    """

    def __init__(self, template: Item, unreported: tuple[str, ...] = ()) -> None:
        self._template, self._unreported = template, unreported
        # Each model that has been built, after the values that were read for it.
        self._built: list[tuple[dict[str, float], ArraySearch | str]] = []

    def __reduce__(self) -> tuple[object, ...]:
        return ItemSearch, (self._template, self._unreported)

    def solve(
        self,
        parameters: Numbers,
        constants: Numbers,
        *,
        start: Numbers | None = None,
        left_out: tuple[str, ...] = (),
        name_conflicts: bool = True,
        deadline: float = math.inf,
    ) -> ItemResults:
        """Solve each item, or raise OutOfTime at the deadline.

        A condition does not apply to an item for which it names a constant that is NaN. The
        constraints with the texts in `left_out` apply to none. `start` may give decisions by name.
        """
        results = ItemResults.undecided(count_of(parameters, constants))
        with SOLVE_LOCK, np.errstate(all="ignore"):
            for search, items in self._groups(parameters, list(constants), len(results.ending)):
                if isinstance(search, str):
                    results.put(items, ItemResults.undecided(len(items), search))
                    continue
                own = (
                    _taken(parameters, items),
                    _taken(constants, items),
                    _taken(start or {}, items),
                )
                try:
                    alike = AlikeItems(self._template, search, *own, left_out, deadline)
                    results.put(items, alike.results(self._unreported, name_conflicts))
                except (OutsideClass, RecursionError):
                    results.put(items, ItemResults.undecided(len(items), _NOT_EVALUATED))
        return results

    def _groups(
        self, parameters: Numbers, constants: list[str], count: int
    ) -> Iterator[tuple[ArraySearch | str, Index]]:
        """Yield the items that share each Pyomo model, after its search or the reason for none."""
        left, known = np.arange(count), iter(list(self._built))
        while left.size:
            if (built := next(known, None)) is None:
                sample = {name: float(column[left[0]]) for name, column in parameters.items()}
                built = self._build(sample, constants)
                self._built = [*self._built[-CACHED_PROBLEMS:], built]
            read, search = built
            columns = np.array([parameters[name][left] for name in read]).reshape(-1, left.size).T
            is_alike = (columns == list(read.values())).all(axis=1)
            if is_alike.any():
                yield search, left[is_alike]
            left, columns = left[~is_alike], columns[~is_alike]
            if read and left.size:  # to build a model for one item takes as long as IPOPT does
                _, kinds, counts = np.unique(
                    columns, axis=0, return_inverse=True, return_counts=True
                )
                is_alone = counts[kinds.ravel()] == 1
                names = " and ".join(read)
                yield f"The model's code uses {names} as a number, not a symbol", left[is_alone]
                left = left[~is_alone]

    def _build(
        self, sample: dict[str, float], constants: list[str]
    ) -> tuple[dict[str, float], ArraySearch | str]:
        """Build the model of one item. Return the values that it holds for, and its search."""
        item = replace(self._template, parameters=sample, constants=dict.fromkeys(constants, 1.0))
        with noting_reads() as reads:
            try:
                if not item.runs_user_code:
                    key = item.model, item.party, item.constraints, item.usages, *constants
                    return {}, _SEARCH_CACHE.get(key, lambda: ArraySearch(build_problem(item, {})))
                problem = build_problem(item, {})
                search: ArraySearch | str = ArraySearch(problem)
                if len(problem.items) > 1:
                    search = "The model's code adds a second item"
                elif item.usages and problem.sense != item.model.sense:
                    search = "The model's code turns a profit into a cost, or the reverse"
            except (InputError, ArithmeticError, RecursionError):  # solving a row will say why
                search = ""
        if reads.of_whole_item:
            return {}, f"The model's code {reads.of_whole_item}"
        return {name: sample[name] for name in sorted(reads.parameters)}, search


def _taken(numbers: Numbers, items: Index) -> Numbers:
    return {name: column[items] for name, column in numbers.items()}
