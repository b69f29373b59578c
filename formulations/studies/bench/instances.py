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

_SPREADS = (4, 20)  # how many times larger or smaller than the example's a parameter may be
_SMALLEST_POOL = 300
_N_BANDS = (2, 4, 10, 30, 100)  # the borders between bands of the number of shipments
_CAP = 0.7  # of the free optimum's shipment size

_Parameters = dict[str, float]


@dataclass(frozen=True)
class Instance:
    """One item of the benchmark."""

    label: str
    item: Item
    reference: Solution  # the best policy known before the benchmark runs


def instances(model: Formulation, count: int, seed: int) -> list[Instance]:
    """Return the model's distinct examples, then `count` random items, free and constrained."""
    # Of several examples with the same parameters, the first one keeps its label.
    published = {tuple(example(model, e.label).items()): e.label for e in examples(model)[::-1]}
    found = [
        _with_reference(f"example {label}", Item(model, dict(parameters)))
        for parameters, label in sorted(published.items(), key=lambda pair: pair[1])
    ]
    for number, parameters in enumerate(_stratified_sample(model, count, seed), start=1):
        free = _with_reference(f"item {number}", Item(model, parameters))
        constrained = _with_constraint(free, number)
        found += [free, _with_reference(f"item {number} constrained", constrained)]
    return found


def _with_reference(label: str, item: Item) -> Instance:
    """Return the instance of an item, solved by the closed form if it applies, or else IPOPT."""
    has_closed_form = item.model.is_built_in and not item.constraints
    settings = Settings("closed-form" if has_closed_form else "ipopt", in_bulk=True)
    return Instance(label, item, solve_item(item, settings))


def _with_constraint(free: Instance, number: int) -> Item:
    """Return the item with a constraint that rules out its free optimum.

    If `number` is even and the model has an integer decision, a disjunction forbids that decision's
    best value and its two neighbours. Any other item gets a cap on its shipment size. Without that
    figure, the cap is on the first continuous decision, or else on the first integer one.
    """
    model, policy = free.item.model, free.reference.policy
    integer = next((decision.name for decision in model.decisions if decision.integer), None)
    if integer and number % 2 == 0:
        text = f"{integer} <= below or {integer} >= above"
        constants = {"below": policy[integer] - 2.0, "above": policy[integer] + 2.0}
    else:
        size = model.figure_with_role(Role.SHIPMENT_SIZE)
        capped = (size or min(model.decisions, key=lambda decision: decision.integer)).name
        text = f"{capped} <= cap"
        constants = {"cap": _CAP * policy[capped]}
    return replace(free.item, constraints=(text,), constants=constants)


def _stratified_sample(model: Formulation, count: int, seed: int) -> list[_Parameters]:
    """Return random items that have an optimum, spread evenly over cases and bands of n."""
    if count == 0:
        return []
    size = max(_SMALLEST_POOL, 3 * count) if model.is_built_in else 2 * count
    pool = [item for spread in _SPREADS for item in random_items(model, size, seed, spread)]
    strata: dict[int, dict[int, list[_Parameters]]] = defaultdict(lambda: defaultdict(list))
    for item, case, n in _classify(model, pool):
        strata[case][int(np.searchsorted(_N_BANDS, n, side="right"))].append(item)
    by_case = []
    for position, case in enumerate(sorted(strata)):
        bands = [strata[case][band] for band in sorted(strata[case])]
        first = position % len(bands)  # so that a few items already differ in n
        by_case.append(_interleave(bands[first:] + bands[:first]))
    return _interleave(by_case)[:count]


def _classify(model: Formulation, pool: list[_Parameters]) -> list[tuple[_Parameters, int, float]]:
    """Return each item of the pool that has an optimum, with its case and its n there.

    For a model without a closed form, all count as case 0 with n = 1.
    """
    if not model.is_built_in:
        return [
            (item, 0, 1)
            for item in pool
            if solve_item(Item(model, item), Settings(certify=False)).status == Status.OPTIMAL
        ]
    closed_form = model.module("closed_form")
    values = model.values({name: np.array([item[name] for item in pool]) for name in pool[0]})
    optimum = closed_form.solve(values, {})
    figures = closed_form.evaluate(values, optimum.decisions)
    count = model.figure_with_role(Role.SHIPMENTS)
    n = figures.policy[count.name] if count else np.ones(len(pool))
    return [(pool[i], int(figures.case[i]), n[i]) for i in np.flatnonzero(~optimum.unbounded)]


def _interleave(lists: list[list[_Parameters]]) -> list[_Parameters]:
    """Return the first item of each list, then the second of each, and so on."""
    return [item for item in chain.from_iterable(zip_longest(*lists)) if item is not None]
