"""Decomposition of a user's Pyomo model that has a block for each item.

A shared limit is a constraint outside the blocks that bounds a sum over several items. If the model
falls into independent parts without those limits, it is solved by `allocate`, with each part as a
pricing problem. The work then grows with the number of items, and not with the product of their
cases. Any other model is solved as a single item is.
"""

import math
import time
from dataclasses import replace
from operator import mul

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from formulations.errors import InputError
from formulations.modeling.record import item_of
from formulations.modeling.trees import summands
from formulations.modeling.types import Block, Component, Term
from formulations.shared_limits.branch_and_price import Allocation, allocate
from formulations.shared_limits.pricing import PricingProblem, PricingResult, UsageBounds
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.catalog import find_route
from formulations.solvers.clock import OutOfTime, showing_progress, turn_of
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.enumeration.kkt_polish import polish
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.lagrangian_subproblem import (
    PricesAndBounds,
    add_pricing_block,
    update_pricing_block,
)
from formulations.solvers.problem.parts import joined, separate
from formulations.solvers.problem.posing import pose
from formulations.solvers.problem.structure import Problem, Selection
from formulations.solvers.proof.verdict import prove_parts
from formulations.solvers.request import BuiltModel, Settings
from formulations.solvers.results.verification import verified_solution
from formulations.solvers.solution import Solution
from formulations.solvers.solve import evaluating_safely, search_parts, solve_item
from formulations.solvers.status import Status

# By position in a pricing problem: the problem that was solved, and its result.
_Policies = dict[int, tuple[Problem, SearchResult]]
_MOMENT = 1e-3  # in seconds; a solve that is out of time still looks for some feasible policy


def solve_blocks(request: BuiltModel, settings: Settings) -> Solution:
    """Solve a Pyomo model of several items: by decomposition if they share limits, and else whole.

    If the decomposition stops without any policies, the whole model is searched, where it can be.
    """
    route = find_route(settings.solver)
    deadline = time.monotonic() + settings.seconds
    # A local MINLP solver is asked for its own answer to the whole model.
    solves_items = route.kind == "NLP" or route.scope == "global"
    if solves_items and not (settings.by_n or settings.hessian or request.today):
        with pose(request) as (problem, _), evaluating_safely(problem):
            limits = shared_limits_of(problem)
            if items := split_at(problem, limits):
                with showing_progress([problem.progress], deadline, is_quiet=False):
                    result = _BlockDecomposition(problem, limits, items, settings).solve(deadline)
                has_stopped_empty = result.x is None and result.status == Status.LIMIT
                if not has_stopped_empty or unsupported_features(problem):
                    return verified_solution(problem, result, settings)
    seconds_left = max(deadline - time.monotonic(), _MOMENT)
    solution = solve_item(request, replace(settings, time_limit=seconds_left))
    solution.options["time_limit"] = settings.time_limit
    return solution


class _PricedItem:
    """One part of a model, which can be posed at any prices and usage bounds."""

    def __init__(self, whole: Problem, selection: Selection, limit_count: int) -> None:
        self._whole = whole
        self.selection = selection
        self.usages: list[Term] = [0.0] * limit_count  # its terms in each shared limit
        self.block: Block | None = None  # holds the prices and the bounds, within the user's model
        self._shape: object = None  # which sides of the usage bounds are open, or equal

    def pose(self, pricing: PricesAndBounds) -> Problem:
        """Return the pricing problem. It is compiled anew only if it needs other constraints."""
        shape = [
            (math.isinf(lower), math.isinf(upper), lower == upper)
            for lower, upper in zip(pricing.lower, pricing.upper, strict=True)
        ]
        if self.block is not None and shape == self._shape:
            update_pricing_block(self.block, pricing)
            self._problem.refresh()
            return self._problem
        self.remove_block()
        self.block, self._shape = add_pricing_block(self._whole.model, self.usages, pricing), shape
        terms, rules, variables = self.selection
        payment = self._whole.sign * sum(map(mul, self.block.prices.values(), self.usages))
        usage_bounds = self.block.usage_bounds.values()
        self._problem: Problem = self._whole.select(
            Selection([*terms, payment], [*rules, *usage_bounds], variables)
        )
        self._problem.is_priced = True
        return self._problem

    def remove_block(self) -> None:
        if self.block is not None:
            self._whole.model.del_component(self.block)


def shared_limits_of(problem: Problem) -> list[Component]:
    """Return the constraints outside the items whose variables are those of several items.

    One that uses any variable from outside the items is left out.
    """
    limits = []
    for rule in problem.rules:
        if rule.ctype is pyo.Constraint and item_of(rule) is None:
            owners = {id(item_of(variable)) for variable in identify_variables(rule.expr)}
            if len(owners) > 1 and id(None) not in owners:
                limits.append(rule)
    return limits


def split_at(problem: Problem, limits: list[Component]) -> list[_PricedItem]:
    """Return the parts that only these limits tie together, or none if the model has no such parts.

    It has none if it is not smooth, or if a term of a limit spans two parts.
    """
    if not limits or problem.nonsmooth_features:
        return []
    limit_ids = set(map(id, limits))
    selections = separate(problem, [rule for rule in problem.rules if id(rule) not in limit_ids])
    if len(selections) < 2:
        return []
    items = [_PricedItem(problem, selection, len(limits)) for selection in selections]
    owners = {id(variable): item for item in items for variable in item.selection.variables}
    for k, limit in enumerate(limits):
        for term in summands(limit.body):
            free = identify_variables(term, include_fixed=False)
            item, *others = {owners[id(variable)] for variable in free} or items[:1]
            if others:
                return []
            item.usages[k] = item.usages[k] + term
    return items


class _BlockDecomposition:
    """The search for the best policies of some items under the limits that they share."""

    def __init__(
        self, whole: Problem, limits: list[Component], items: list[_PricedItem], settings: Settings
    ) -> None:
        self._whole = whole
        self._limits = limits
        self._items = items
        self._settings = replace(settings, name_conflict=False)
        self._messages: dict[int, str] = {}  # from each item's last solve
        self._box: dict[str, list[float]] = {}  # within which every proof so far holds
        self._subproblem_count = 0

    def solve(self, deadline: float) -> SearchResult:
        """Run the whole search, and return its result in terms of the whole model."""
        sides = np.array([(limit.lb, limit.ub) for limit in self._limits], dtype=float)
        limits = UsageBounds(*np.where(np.isnan(sides), [-np.inf, np.inf], sides).T)
        prove = self._settings.certify is not False
        try:
            allocation = allocate(self.solve_pricing, len(self._items), limits, deadline, prove)
        finally:
            for item in self._items:
                item.remove_block()
        if allocation.failed_items.size:
            return SearchResult(allocation.status, self._messages[allocation.failed_items[0]])

        found = SearchResult(allocation.status, "")
        if math.isfinite(allocation.cost):
            found = self._polished_point(allocation)
        names = [limit.name for limit in self._limits]
        return replace(
            found,
            status=allocation.status,
            message=allocation.message(names, offsets=[0] * len(names)),
            bound=None if allocation.bound is None else self._whole.sign * allocation.bound,
            box=self._box,
            conflict=[names[k] for k in allocation.closest_usages],
            subproblems=self._subproblem_count,
        )

    def solve_pricing(self, pricing: PricingProblem) -> PricingResult[_Policies]:
        """Solve the pricing problem of each item in turn. This is the search's `PricingSolver`."""
        result: PricingResult[_Policies] = PricingResult.empty(pricing, {})
        sign, bounds = self._whole.sign, pricing.bounds
        self._whole.progress.objective = sign * pricing.incumbent_cost
        self._whole.progress.bound = sign * pricing.proven_bound
        for position, index in enumerate(pricing.items.tolist()):
            item = self._items[index]
            lower, upper = bounds.lower[position].tolist(), bounds.upper[position].tolist()
            problem = item.pose(PricesAndBounds(pricing.prices.tolist(), lower, upper))
            until = turn_of(pricing.deadline, len(pricing.items) - position)
            found = self._solve_item(problem, pricing.prove, until)
            if found.status == Status.LIMIT and time.monotonic() > pricing.deadline:
                raise OutOfTime
            self._narrow_box(found.box)
            names = "".join(f"{block.name}: " for block in problem.deciding_items)
            self._messages[index] = names + found.message
            self._subproblem_count += found.subproblems
            result.record_bound(position, sign, found.status, found.objective, found.bound)
            if found.x is not None:
                problem.load(found.case, found.x)
                result.cost[position] = sign * sum(map(pyo.value, item.selection.terms))
                result.usage[position] = [pyo.value(usage) for usage in item.usages]
                result.policies[position] = problem, found
        return result

    def _solve_item(self, problem: Problem, prove: bool, deadline: float) -> SearchResult:
        """Solve one item at its prices. A global solver comes in only where a proof is wanted."""
        if time.monotonic() > deadline:
            raise OutOfTime
        settings = replace(self._settings, certify=prove)
        if find_route(settings.solver).scope == "global" and not prove:
            settings = Settings(certify=False)
        route = find_route(settings.solver)
        if refusal := route.refusal(problem, BuiltModel(problem.model)):
            raise InputError(refusal)
        found = search_parts(route, [problem], settings, deadline)
        return prove_parts(problem, [problem], found, settings, deadline) if prove else found[0]

    def _narrow_box(self, item_box: dict[str, list[float]]) -> None:
        """Intersect the box with that of one more proof, since the bound needs all its proofs."""
        for name, (low, high) in item_box.items():
            old_low, old_high = self._box.get(name, [low, high])
            self._box[name] = [max(low, old_low), min(high, old_high)]

    def _polished_point(self, allocation: Allocation[_Policies]) -> SearchResult:
        """Join the items' policies into one point of the whole model, and give it a KKT polish.

        If the polish lowers the cost, the allocation's cost and status are updated too.
        """
        whole = self._whole
        chosen = [
            result.policies[i] for _, result, positions in allocation.policies for i in positions
        ]
        found = joined(whole, [problem for problem, _ in chosen], [policy for _, policy in chosen])
        assert found.case is not None and found.x is not None
        polished = polish(whole, Ipopt({}), found.case, found.x)
        if polished and polished.objective is not None:
            cost = whole.sign * polished.objective
            if cost <= allocation.cost:
                allocation.lower_cost(cost)
                return polished
        return replace(found, objective=whole.sign * allocation.cost, warnings=[])
