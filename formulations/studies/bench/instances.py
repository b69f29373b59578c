"""The benchmark's items: the papers' examples, and generated ones that spread over cases and n."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

import numpy as np

from formulations.inputs.examples import example, examples
from formulations.modeling.declaration import Formulation, Role
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.studies.sampling import random_items

_SPREADS = (4, 20)
_SMALLEST_POOL = 300
_N_BANDS = (2, 4, 10, 30, 100)
_CAP = 0.7  # of the free optimum's shipment size


@dataclass(frozen=True)
class Instance:
    label: str
    item: Item
    reference: Solution  # the best policy known before the benchmark runs


def instances(model: Formulation, count: int, seed: int) -> list[Instance]:
    """The distinct examples, then `count` generated items, each free and with a constraint."""
    published = {tuple(example(model, e.label).items()): e.label for e in examples(model)[::-1]}
    found = [
        _solved(f"example {label}", Item(model, dict(parameters)))
        for parameters, label in sorted(published.items(), key=lambda pair: pair[1])
    ]
    for number, parameters in enumerate(_spread_items(model, count, seed), start=1):
        free = _solved(f"item {number}", Item(model, parameters))
        found += [free, _solved(f"item {number} constrained", _constrained(free, number))]
    return found


def _solved(label: str, item: Item) -> Instance:
    has_formula = item.model.package and not item.constraints
    return Instance(
        label,
        item,
        solve_item(item, Settings("closed-form" if has_formula else "ipopt", in_bulk=True)),
    )


def _constrained(free: Instance, number: int) -> Item:
    """In turn a binding cap, and a disjunction that forbids the best integer and its neighbours."""
    model, policy = free.item.model, free.reference.policy
    counted = next((decision.name for decision in model.decisions if decision.integer), None)
    if counted and number % 2 == 0:
        text = f"{counted} <= below or {counted} >= above"
        constants = {"below": policy[counted] - 2.0, "above": policy[counted] + 2.0}
    else:
        size = model.playing(Role.SHIPMENT_SIZE)
        capped = (size or next(d for d in model.decisions if not d.integer)).name
        text, constants = f"{capped} <= cap", {"cap": _CAP * policy[capped]}
    return replace(free.item, constraints=(text,), constants=constants)


def _spread_items(model: Formulation, count: int, seed: int) -> list[dict[str, float]]:
    """Items that have an optimum, taken in turn from each case and, within it, each band of n."""
    if count == 0:
        return []
    size = max(_SMALLEST_POOL, 3 * count) if model.package else 2 * count
    pool = [item for spread in _SPREADS for item in random_items(model, size, seed, spread)]
    groups: dict[int, dict[int, list[dict[str, float]]]] = defaultdict(lambda: defaultdict(list))
    for item, case, n in _classified(model, pool):
        groups[case][int(np.searchsorted(_N_BANDS, n, side="right"))].append(item)
    by_case = []
    for position, case in enumerate(sorted(groups)):
        bands = [groups[case][band] for band in sorted(groups[case])]
        first = position % len(bands)  # so that a few items already differ in n
        by_case.append(_in_turn(bands[first:] + bands[:first]))
    return _in_turn(by_case)[:count]


def _classified(
    model: Formulation, pool: list[dict[str, float]]
) -> list[tuple[dict[str, float], int, float]]:
    closed_form = model.module("closed_form")
    if closed_form is None:
        return [
            (item, 0, 1)
            for item in pool
            if solve_item(Item(model, item), Settings(certify=False)).status == Status.OPTIMAL
        ]
    values = model.values({name: np.array([item[name] for item in pool]) for name in pool[0]})
    optimum = closed_form.solve(values, {})
    figures = closed_form.evaluate(values, optimum.decisions)
    count = model.playing(Role.SHIPMENTS)
    n = figures.policy[count.name] if count else np.ones(len(pool))
    return [(pool[i], int(figures.case[i]), n[i]) for i in np.flatnonzero(~optimum.unbounded)]


def _in_turn(lists: list[list[dict[str, float]]]) -> list[dict[str, float]]:
    return [item for item in chain.from_iterable(zip_longest(*lists)) if item is not None]
