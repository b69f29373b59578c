"""Solving one item many times, each with other values for some of its decisions."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.inputs.items import known_limit
from formulations.modeling.declaration import Decision
from formulations.modeling.types import Array
from formulations.solvers.array_search.alike_items import count_of
from formulations.solvers.array_search.item_results import Ending, ItemResults
from formulations.solvers.array_search.items import ItemSearch
from formulations.solvers.array_search.policies import NOT_SETTLED
from formulations.solvers.clock import OutOfTime
from formulations.solvers.request import Item, Settings
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status

# Before a figure's name, the constants that are the two ends of its range.
_LOW, _HIGH = "held_from_", "held_to_"


class HeldDecisions:
    """One item, to be solved at many values of the decisions that `sample` names.

    The rest are optimised and proven, but for those in `item.fix`, which must give them by name.
    The values in `sample` only show whether the array search can take the item.

    Attributes:
        is_fast: Whether it can. If not, each point takes a solve by IPOPT.
    """

    def __init__(self, item: Item, sample: Mapping[str, float]) -> None:
        self._fix = {name: x for name, x in item.fix.items() if name not in sample}
        self._item = item = replace(item, today={}, fix=self._fix)
        fixed, held = (
            [f"{name} == {_LOW}{name}" for name in names] for names in (self._fix, sample)
        )
        self._ranges = tuple(f"{_LOW}{name} <= {name} <= {_HIGH}{name}" for name in sample)
        self._at_points, self._in_boxes = (
            ItemSearch(replace(item, constraints=(*item.constraints, *fixed, *texts)))
            for texts in (held, self._ranges)
        )
        point = {name: np.array([x], dtype=float) for name, x in sample.items()}
        found = self._on_arrays(point, np.inf, {})
        # Every search lists this reason. Any other means that it cannot take the model.
        self.is_fast = list(found.reasons) == [NOT_SETTLED]

    def solve(
        self,
        values: Mapping[str, Array],
        deadline: float = np.inf,
        up_to: Mapping[str, Array] | None = None,
    ) -> ItemResults:
        """Return the result at each point, or raise OutOfTime. A few may stay undecided.

        With `up_to`, each decision is not held, but chosen from between its two values.
        """
        solve = self._on_arrays if self.is_fast else self._one_at_a_time
        return solve(values, deadline, up_to or {})

    def _ends(self, values: Mapping[str, Array], up_to: Mapping[str, Array]) -> dict[str, Array]:
        """Return the constants in the constraints that hold the decisions, for each point."""
        ones = np.ones(count_of(values, up_to))
        held: dict[str, Any] = {**self._fix, **values}
        lower = {_LOW + name: ones * x for name, x in held.items()}
        return lower | {_HIGH + name: x for name, x in up_to.items()}

    def _on_arrays(
        self, values: Mapping[str, Array], deadline: float, up_to: Mapping[str, Array]
    ) -> ItemResults:
        ones = np.ones(count_of(values, up_to))
        parameters = {name: ones * x for name, x in self._item.parameters.items()}
        search, ends = self._in_boxes if up_to else self._at_points, self._ends(values, up_to)
        return search.solve(parameters, ends, name_conflicts=False, deadline=deadline)

    def _one_at_a_time(
        self, values: Mapping[str, Array], deadline: float, up_to: Mapping[str, Array]
    ) -> ItemResults:
        item, ends = self._item, self._ends(values, up_to)
        found = ItemResults.undecided(count_of(values, up_to))
        for at in range(len(found.ending)):
            if time.monotonic() > deadline:
                raise OutOfTime
            if up_to:
                constants = {name: float(x[at]) for name, x in ends.items()}
                own = replace(
                    item, constraints=item.constraints + self._ranges, constants=constants
                )
            else:
                own = replace(item, fix=self._fix | {n: float(x[at]) for n, x in values.items()})
            one = solve_item(own, Settings(name_conflict=False, in_bulk=True))
            if one.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                found.ending[at] = Ending[one.status.name]
            elif one.status == Status.OPTIMAL:
                result = ItemResults(*np.array([[Ending.OPTIMAL], [one.objective], [one.bound]]))
                result.figures = {name: np.array([x], float) for name, x in one.policy.items()}
                result.parties = {name: np.array([x], float) for name, x in one.parties.items()}
                result.cases = {one.case or "": np.array([True])}
                found.put(np.array([at]), result)
        return found


def declared_range(item: Item, decision: Decision) -> tuple[float, float]:
    """Return a decision's limits for an item. Without a lower one it is positive, so that is 0.

    A limit that depends on a decided parameter is left open. It holds as a constraint.
    """
    model, values = item.model, item.model.values(item.parameters)
    low = known_limit(model, decision.lower, values)
    high = known_limit(model, decision.upper, values)
    if low is None:
        low = -np.inf if model.may_be_negative(decision) else 0.0
    if high is None:
        high = np.inf
    if decision.integer:
        low = 1 if decision.lower is None else np.ceil(low)
        high = np.floor(high)
    return float(low), float(high)
