"""Solving one item many times, each with other values for some of its decisions."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.inputs.items import known_limit
from formulations.modeling.declaration import Decision
from formulations.modeling.types import Array
from formulations.solvers.array_search.item_results import Ending, ItemResults
from formulations.solvers.array_search.items import ItemSearch
from formulations.solvers.clock import OutOfTime
from formulations.solvers.request import Item, Settings
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status

_HELD = "held_value_"  # before a figure's name, the constant that holds it


class HeldDecisions:
    """One item, to be solved at many values of the decisions that `sample` names.

    The rest are optimised and proven, but for those in `item.fix`, which must give them by name.
    The values in `sample` only show whether the array search can take the item.

    Attributes:
        is_fast: Whether it can. If not, each point takes a solve by IPOPT.
    """

    def __init__(self, item: Item, sample: Mapping[str, float]) -> None:
        self._item = item = replace(item, today={})
        self._fix = {name: x for name, x in item.fix.items() if name not in sample}
        held = [f"{name} == {_HELD}{name}" for name in (*self._fix, *sample)]
        self._search = ItemSearch(replace(item, constraints=(*item.constraints, *held)))
        found = self._on_arrays({name: np.array([x], dtype=float) for name, x in sample.items()})
        self.is_fast = bool(found.ending[0] != Ending.UNDECIDED)

    def solve(self, values: Mapping[str, Array], deadline: float = np.inf) -> ItemResults:
        """Return the result at each point, or raise OutOfTime. A few may stay undecided."""
        if self.is_fast:
            return self._on_arrays(values, deadline)
        found = ItemResults.undecided(len(next(iter(values.values()))))
        for at in range(len(found.ending)):
            if time.monotonic() > deadline:
                raise OutOfTime
            fix = self._fix | {name: float(x[at]) for name, x in values.items()}
            one = solve_item(
                replace(self._item, fix=fix), Settings(name_conflict=False, in_bulk=True)
            )
            if one.status == Status.OPTIMAL:
                result = ItemResults(*np.array([[Ending.OPTIMAL], [one.objective], [one.bound]]))
                result.figures = {name: np.array([x], float) for name, x in one.policy.items()}
                result.parties = {name: np.array([x], float) for name, x in one.parties.items()}
                result.cases = {one.case or "": np.array([True])}
                found.put(np.array([at]), result)
        return found

    def _on_arrays(self, values: Mapping[str, Array], deadline: float = np.inf) -> ItemResults:
        ones = np.ones(len(next(iter(values.values()))))
        parameters = {name: ones * x for name, x in self._item.parameters.items()}
        held: dict[str, Any] = {**self._fix, **values}
        constants = {_HELD + name: ones * x for name, x in held.items()}
        return self._search.solve(parameters, constants, name_conflicts=False, deadline=deadline)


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
