"""The search under shared limits, on made-up items whose optimum is known."""

import itertools
import math

import numpy as np
import pytest

from formulations.shared_limits import expanding_core, master_problem
from formulations.shared_limits.branch_and_price import allocate
from formulations.shared_limits.pricing import PricingResult, UsageBounds


class Menus:
    """Each item picks one entry of its menu. A `hidden` entry is found only by a global search."""

    def __init__(self, costs, uses, hidden=None):
        self.costs, self.uses = np.array(costs, float), np.array(uses, float)
        self.hidden = np.zeros(self.costs.shape, bool) if hidden is None else np.array(hidden)

    def __call__(self, problem):
        costs, uses, bounds = self.costs[problem.items], self.uses[problem.items], problem.bounds
        allowed = ((uses >= bounds.lower[:, None]) & (uses <= bounds.upper[:, None])).all(axis=2)
        allowed &= problem.prove | ~self.hidden[problem.items]
        priced = np.where(allowed, costs + uses @ problem.prices, np.inf)
        at = np.arange(len(costs)), priced.argmin(axis=1)
        result = PricingResult.empty(problem, at[1])
        result.cost, result.usage = np.where(allowed[at], costs[at], np.inf), uses[at]
        result.lower_bound, result.proven[:] = priced[at], problem.prove
        return result

    def solve(self, lower, upper, prove=False, **options):
        limits = UsageBounds(np.array(lower, float), np.array(upper, float))
        return allocate(self, len(self.costs), limits, math.inf, prove, **options)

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
    found = menus.solve(lower, upper, kinds=lambda: kinds, prove=True, is_fast=seed % 3 > 0)
    best = menus.brute_force(lower, upper)
    assert found.status == ("optimal" if best < np.inf else "infeasible")
    assert found.cost == pytest.approx(best, 1e-6)
    if best < np.inf:
        assert found.bound <= best * (1 + 1e-12)
        taken = [
            (item, result.policies[position])
            for items, result, positions in found.policies
            for item, position in zip(items, positions, strict=True)
        ]
        assert sum(menus.costs[pick] for pick in taken) == pytest.approx(found.cost)
        assert found.proof == "global"


def test_a_check_that_beats_a_local_optimum_restarts_the_search():
    menus = Menus(
        [[10, 6, 1], [10, 5, 9]], [[[1], [2], [1.5]]] * 2, [[0, 0, 1], [0, 0, 0]] == np.ones(3)
    )
    assert menus.solve([-np.inf], [3.5]).cost == 15
    checked = menus.solve([-np.inf], [3.5], prove=True)
    assert (checked.status, checked.cost) == ("optimal", 6)


def misleading_menus(seed):
    """Items in whole units, of which local solves miss a third of the entries, and a limit."""
    generator = np.random.default_rng(seed)
    shape = 4, 6
    costs, uses = generator.uniform(10, 100, shape), generator.integers(1, 30, (*shape, 1))
    most = generator.integers(15, 80)
    least = most if seed % 4 == 0 else -np.inf
    return Menus(costs, uses, hidden=generator.random(shape) < 1 / 3), [least], [most]


@pytest.mark.parametrize("seed", range(40))
def test_local_solves_decide_neither_a_proof_nor_infeasibility(seed):
    menus, lower, upper = misleading_menus(seed)
    best = menus.brute_force(lower, upper)
    proven, local = (menus.solve(lower, upper, prove) for prove in (True, False))
    assert proven.status == local.status == ("optimal" if best < np.inf else "infeasible")
    assert proven.cost == pytest.approx(best, 1e-6)
    assert best == np.inf or proven.bound <= best * (1 + 1e-12)
    assert (local.bound, local.gap, local.proof) == (None, None, "local")


@pytest.mark.parametrize("seed", range(8))
def test_wherever_the_search_is_stopped_its_bound_holds(seed):
    menus, lower, upper = misleading_menus(seed)
    best, limits = menus.brute_force(lower, upper), UsageBounds(np.array(lower), np.array(upper))
    for last_call in itertools.count():
        calls = itertools.count()

        def interrupted(problem, calls=calls, last_call=last_call):
            if next(calls) == last_call:
                raise KeyboardInterrupt
            return menus(problem)

        found = allocate(interrupted, len(menus.costs), limits, math.inf, prove=True)
        assert found.bound is None or found.bound <= best * (1 + 1e-12)
        assert found.status == "limit" or found.cost == pytest.approx(best, 1e-6)
        if next(calls) <= last_call:
            break


def test_an_item_whose_only_policies_are_hidden_is_not_called_infeasible():
    menus = Menus([[3, 4], [1, 2]], [[[2], [1]]] * 2, hidden=[[True, True], [False, False]])
    for prove in (True, False):
        assert menus.solve([-np.inf], [3], prove).cost == 5


def test_items_that_cannot_be_proven_end_at_limit_after_one_try():
    proofs = []

    class Unprovable(Menus):
        def __call__(self, problem):
            result = super().__call__(problem)
            proofs.extend(problem.items if problem.prove else [])
            result.proven[:], result.unfinished[:] = False, problem.prove
            return result

    menus = Unprovable([[9, 1], [9, 2], [9, 3]], [[[1], [3]]] * 3)
    found = menus.solve([-np.inf], [6], prove=True)
    assert (found.status, found.cost, found.bound, proofs) == ("limit", 19, None, [0, 1, 2])
    assert menus.solve([-np.inf], [2]).status == "limit"  # it is infeasible, but nothing proves it


def test_a_total_a_hair_above_the_limit_is_not_taken():
    menus = Menus([[9, 1], [9, 2], [9, 3]], [[[1], [2]]] * 3)
    found = menus.solve([-np.inf], [5 - 1e-11])
    assert (found.status, found.cost) == ("optimal", 19)


def test_the_core_grows_until_it_holds_the_optimum(monkeypatch):
    monkeypatch.setattr(expanding_core, "_FIRST_CORE", 1)
    sizes = np.arange(1, 9)
    menus = Menus(
        [d / sizes for d in (90, 50, 70, 20)], [p * sizes[:, None] for p in (7, 11, 13, 17)]
    )
    assert menus.solve([151], [151]).cost == pytest.approx(menus.brute_force(151, 151))


def test_the_duals_of_a_failed_lp_are_not_used(monkeypatch):
    monkeypatch.setattr(master_problem, "_run_simplex", lambda lp: None)
    found = Menus([[9, 1]] * 2, [[[1], [2]]] * 2).solve([-np.inf], [3])
    assert (found.status, found.cost, found.prices.size) == ("limit", np.inf, 0)
