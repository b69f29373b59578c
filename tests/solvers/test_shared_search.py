"""The search under shared limits, on made-up items whose optimum is known."""

import itertools
import math

import numpy as np
import pytest

from formulations.solvers.decomposition import closing
from formulations.solvers.decomposition import master_problem as choosing
from formulations.solvers.decomposition.branch_and_price import allocate
from formulations.solvers.decomposition.column_pool import Limits, Offers


class Menus:
    """Each item picks one entry of its menu. A `hidden` entry is found only by a check."""

    def __init__(self, costs, uses, hidden=None):
        self.costs, self.uses = np.array(costs, float), np.array(uses, float)
        self.hidden = np.zeros(self.costs.shape, bool) if hidden is None else np.array(hidden)

    def __call__(self, query):
        costs, uses, room = self.costs[query.items], self.uses[query.items], query.room
        allowed = ((uses >= room.lower[:, None]) & (uses <= room.upper[:, None])).all(axis=2)
        allowed &= query.check | ~self.hidden[query.items]
        priced = np.where(allowed, costs + uses @ query.prices, np.inf)
        at = np.arange(len(costs)), priced.argmin(axis=1)
        offers = Offers.blank(query, at[1])
        offers.cost, offers.use = np.where(allowed[at], costs[at], np.inf), uses[at]
        offers.floor, offers.proven[:] = priced[at], query.check
        return offers

    def solve(self, lower, upper, **options):
        limits = Limits(np.array(lower, float), np.array(upper, float))
        return allocate(self, len(self.costs), limits, math.inf, **options)

    def brute_force(self, lower, upper):
        count, size = self.costs.shape
        at = np.arange(count), np.array(list(itertools.product(range(size), repeat=count)))
        used = self.uses[at].sum(axis=1)
        meets = ((used >= lower) & (used <= upper)).all(axis=1)
        return self.costs[at].sum(axis=1)[meets].min(initial=np.inf)


@pytest.mark.parametrize("seed", range(60))
def test_random_menus_against_brute_force(seed):
    generator = np.random.default_rng(seed)
    kinds = np.unique(generator.integers(0, 4, 5), return_inverse=True)[1]
    size = 1 + seed % 2
    uses = generator.integers(-10 * (seed % 5 == 0), 30, (4, 6, size))[kinds]
    menus = Menus(generator.uniform(10, 100, (4, 6))[kinds], uses)
    amounts, signs = generator.integers(30, 110, size), generator.choice(list("<>="), size)
    lower = np.where(signs == "<", -np.inf, amounts)
    upper = np.where(signs == ">", np.inf, amounts)
    found = menus.solve(lower, upper, kinds=lambda: kinds, certify=seed % 3 == 0)
    best = menus.brute_force(lower, upper)
    assert found.status == ("optimal" if best < np.inf else "infeasible")
    assert found.cost == pytest.approx(best, 1e-6) and found.bound <= best * (1 + 1e-12)
    if best < np.inf:
        taken = [(i, o.policies[at]) for items, o, ats in found.answers
                 for i, at in zip(items, ats, strict=True)]  # fmt: skip
        assert sum(menus.costs[pick] for pick in taken) == pytest.approx(found.cost)
        assert found.proven == (seed % 3 == 0)


def test_a_check_that_beats_a_local_optimum_restarts_the_search():
    menus = Menus(
        [[10, 6, 1], [10, 5, 9]], [[[1], [2], [1.5]]] * 2, [[0, 0, 1], [0, 0, 0]] == np.ones(3)
    )
    assert menus.solve([-np.inf], [3.5]).cost == 15
    checked = menus.solve([-np.inf], [3.5], certify=None)
    assert (checked.status, checked.cost) == ("optimal", 6)


def test_a_total_a_hair_above_the_limit_is_not_taken():
    menus = Menus([[9, 1], [9, 2], [9, 3]], [[[1], [2]]] * 3)
    found = menus.solve([-np.inf], [5 - 1e-11])
    assert (found.status, found.cost) == ("optimal", 19)


def test_the_core_grows_until_it_holds_the_optimum(monkeypatch):
    monkeypatch.setattr(closing, "_FIRST_CORE", 1)
    sizes = np.arange(1, 9)
    menus = Menus(
        [d / sizes for d in (90, 50, 70, 20)], [p * sizes[:, None] for p in (7, 11, 13, 17)]
    )
    assert menus.solve([151], [151]).cost == pytest.approx(menus.brute_force(151, 151))


def test_the_duals_of_a_failed_lp_are_not_used(monkeypatch):
    monkeypatch.setattr(choosing, "_solve", lambda lp: None)
    found = Menus([[9, 1]] * 2, [[[1], [2]]] * 2).solve([-np.inf], [3])
    assert (found.status, found.cost, found.prices.size) == ("limit", np.inf, 0)
