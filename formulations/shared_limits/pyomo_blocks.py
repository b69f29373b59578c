"""Decomposition of a user's Pyomo model that has a block for each item.

A model is separable if its objective is a sum over the items, and each constraint either concerns
one item or bounds such a sum. The constraints of the second sort are the shared limits. A separable
model is solved by `allocate`, with each block as a pricing problem. The work then grows with the
number of items, and not with the product of their cases. Any other model, and one without a shared
limit, is solved as a single item is.
"""

import math
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunction

from formulations.modeling.record import item_blocks, item_of, record_of, writable_record
from formulations.modeling.trees import summands
from formulations.modeling.types import Block, Component, Constraint, Expression, Term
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
from formulations.solvers.problem.parts import joined
from formulations.solvers.problem.posing import pose
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.verdict import prove_parts
from formulations.solvers.request import BuiltModel, Settings
from formulations.solvers.results.verification import verified_solution
from formulations.solvers.solution import Solution
from formulations.solvers.solve import evaluating_safely, parts_for, search_parts, solve_item
from formulations.solvers.status import Status

# The terms of a sum, by the position of their item. The constant term is under None.
_TermsByItem = dict[int | None, Term]
# Policies by position in a pricing problem. Each has the value of every variable, and 1 for every
# active disjunct, under its name in the whole model.
_Policies = dict[int, dict[str, float]]
_MOMENT = 1e-3  # in seconds; a solve that is out of time still looks for some feasible policy


def solve_blocks(request: BuiltModel, settings: Settings) -> Solution:
    """Solve a Pyomo model of several items: by decomposition if they share limits, and else whole.

    If the decomposition stops without any policies, the whole model is searched, where it can be.
    """
    route = find_route(settings.solver)
    deadline = time.monotonic() + settings.seconds
    # A local MINLP solver is asked for its own answer to the whole model.
    solves_items = route.kind == "NLP" or route.scope == "global"
    if solves_items and not (settings.by_n or request.today):
        with pose(request) as (problem, _), evaluating_safely(problem):
            if has_shared_limits(problem):
                with showing_progress([problem.progress], deadline, is_quiet=False):
                    result = _BlockDecomposition(problem, settings).solve(deadline)
                has_stopped_empty = result.x is None and result.status == Status.LIMIT
                if not has_stopped_empty or unsupported_features(problem):
                    return verified_solution(problem, result, settings)
    seconds_left = max(deadline - time.monotonic(), _MOMENT)
    solution = solve_item(request, replace(settings, time_limit=seconds_left))
    solution.options["time_limit"] = settings.time_limit
    return solution


def has_shared_limits(problem: Problem) -> bool:
    """Return whether the model's items are tied together, and only by limits on sums over them."""
    if problem.nonsmooth_features or problem.has_logic:
        return False
    constraints = [constraint.component for constraint in problem.tree.constraints]
    try:
        return bool(_Separation(problem.model, problem.objective, constraints).shared_limits)
    except _NotSeparable:
        return False


class _NotSeparable(Exception):
    """Some part of the model belongs to no single item, and is no sum over items."""


class _Separation:
    """A model's objective and constraints, divided among its items. Raises `_NotSeparable`."""

    def __init__(self, model: Block, objective: Expression, constraints: list[Constraint]) -> None:
        items = item_blocks(model)
        self._positions = {id(item): position for position, item in enumerate(items)}
        if any(item is model or item_of(item) is not None for item in items):
            raise _NotSeparable  # one item holds another
        for disjunction in model.component_data_objects(Disjunction, active=True):
            if set(map(self._owner, disjunction.disjuncts)) != {self._owner(disjunction)}:
                raise _NotSeparable

        self.objective = self._terms_by_item(objective)
        self.shared_limits: list[tuple[Constraint, _TermsByItem]] = []
        # The constraints that stand outside the blocks but concern one item, with its position.
        self.outside_constraints: list[tuple[Constraint, int]] = []
        for constraint in constraints:
            owners = self._owners(constraint.body)
            if item_of(constraint) is not None:
                if not owners <= {self._owner(constraint)}:
                    raise _NotSeparable
            elif len(owners) == 1:
                self.outside_constraints.append((constraint, owners.pop()))
            else:
                self.shared_limits.append((constraint, self._terms_by_item(constraint.body)))

    def _owner(self, component: Component) -> int:
        """Return the position of the item whose block holds a component."""
        if (position := self._positions.get(id(item_of(component)))) is None:
            raise _NotSeparable
        return position

    def _owners(self, expression: Term) -> set[int]:
        """Return the positions of the items whose variables occur in an expression."""
        return set(map(self._owner, identify_variables(expression)))

    def _terms_by_item(self, expression: Expression) -> _TermsByItem:
        """Write an expression as a constant plus one term for each item."""
        terms: _TermsByItem = defaultdict(float)
        for term in summands(expression):
            position, *others = self._owners(term) or [None]
            if others:
                raise _NotSeparable
            terms[position] = terms[position] + term
        return terms


class _ItemSubproblem:
    """One item as a Pyomo model of its own, which can be posed at any prices and usage bounds.

    It takes the components out of the block `item`. `objective_term` and `usages` are the item's
    terms in the whole objective and in each shared limit. `sense` is Pyomo's, 1 or -1.
    """

    _pricing_block: Block  # these two exist once it has been posed
    _problem: Problem

    def __init__(self, item: Block, objective_term: Term, usages: list[Term], sense: int) -> None:
        self.objective_term = objective_term
        self.usages = usages
        self._model = pyo.ConcreteModel()
        vars(writable_record(self._model)).update(vars(record_of(item)))
        for name, component in list(item.component_map().items()):
            item.del_component(component)
            self._model.add_component(name, component)
        self._objective = pyo.Objective(expr=0, sense=sense)
        self._model.add_component(unique_component_name(self._model, "priced"), self._objective)
        self._shape: object = None  # which sides of the usage bounds are open, or equal

    def pose(self, pricing: PricesAndBounds) -> Problem:
        """Return the pricing problem. It is compiled anew only if it needs other constraints."""
        shape = [
            (math.isinf(lower), math.isinf(upper), lower == upper)
            for lower, upper in zip(pricing.lower, pricing.upper, strict=True)
        ]
        if shape != self._shape:
            if self._shape is not None:
                self._model.del_component(self._pricing_block)
            self._objective.expr = self.objective_term
            self._pricing_block = add_pricing_block(
                self._model, self._objective, self.usages, pricing
            )
            self._problem = Problem(self._model, is_priced=True)
            self._shape = shape
        update_pricing_block(self._pricing_block, pricing)
        self._problem.refresh()
        return self._problem


class _BlockDecomposition:
    """A separable model, taken apart into a pricing problem for each item. `whole` is not changed."""

    def __init__(self, whole: Problem, settings: Settings) -> None:
        self._whole = whole
        self._settings = replace(settings, name_conflict=False)
        self._messages: dict[int, str] = {}  # from each item's last solve
        self._box: dict[str, list[float]] = {}  # within which every proof so far holds
        self._subproblem_count = 0

        self._copy = whole.model.clone()  # kept alive, since the items may use its Params
        items = item_blocks(self._copy)
        separation = self._separate_copy(items)
        shared, terms = separation.shared_limits, separation.objective
        terms[0] = terms[0] + terms[None]  # the first item carries the constant
        self._items = [
            _ItemSubproblem(item, terms[i], [usage[i] for _, usage in shared], whole.sign)
            for i, item in enumerate(items)
        ]
        self._limit_names = [constraint.name for constraint, _ in shared]
        self._offsets = [pyo.value(usage[None]) for _, usage in shared]
        sides = np.array([(c.lb, c.ub) for c, _ in shared], dtype=float)
        lower, upper = np.where(np.isnan(sides), [-np.inf, np.inf], sides).T
        self._limits = UsageBounds(lower, upper).minus(np.array(self._offsets))

    def _separate_copy(self, items: list[Block]) -> _Separation:
        """Divide the copied model among its `items`, and give each its outside constraints."""
        model = self._copy
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        total = pyo.quicksum(o.expr for o in objectives or [item.objective for item in items])
        constraints = [model.find_component(c.component) for c in self._whole.tree.constraints]
        separation = _Separation(model, total, constraints)
        for objective in objectives:
            objective.deactivate()
        for constraint, position in separation.outside_constraints:
            name = unique_component_name(items[position], "limit")
            items[position].add_component(name, pyo.Constraint(expr=constraint.expr))
        return separation

    def solve_pricing(self, pricing: PricingProblem) -> PricingResult[_Policies]:
        """Solve the pricing problem of each item in turn. This is the search's `PricingSolver`."""
        result: PricingResult[_Policies] = PricingResult.empty(pricing, {})
        sign, bounds = self._whole.sign, pricing.bounds
        for position, item in enumerate(pricing.items.tolist()):
            subproblem = self._items[item]
            prefix = f"{self._whole.items[item].name}."
            lower, upper = bounds.lower[position].tolist(), bounds.upper[position].tolist()
            problem = subproblem.pose(PricesAndBounds(pricing.prices.tolist(), lower, upper))
            until = turn_of(pricing.deadline, len(pricing.items) - position)
            found = self._solve_item(problem, pricing.prove, until)
            if found.status == Status.LIMIT and time.monotonic() > pricing.deadline:
                raise OutOfTime
            self._narrow_box(prefix, found.box)
            self._messages[item] = found.message
            self._subproblem_count += found.subproblems
            result.record_bound(position, sign, found.status, found.objective, found.bound)
            if found.x is not None and found.case is not None:
                problem.load(found.case, found.x)
                result.cost[position] = sign * pyo.value(subproblem.objective_term)
                result.usage[position] = [pyo.value(usage) for usage in subproblem.usages]
                policy = {prefix + variable.name: variable.value for variable in problem.variables}
                policy |= {prefix + problem.disjuncts[i].name: 1 for i in found.case}
                result.policies[position] = policy
        return result

    def _solve_item(self, problem: Problem, prove: bool, deadline: float) -> SearchResult:
        """Solve one item at its prices. A global solver comes in only where a proof is wanted."""
        if time.monotonic() > deadline:
            raise OutOfTime
        settings = replace(self._settings, certify=prove)
        if find_route(settings.solver).scope == "global" and not prove:
            settings = Settings(certify=False)
        route = find_route(settings.solver)
        parts = parts_for(route, problem, BuiltModel(problem.model))
        found = search_parts(route, parts, settings, deadline)
        if prove:
            return prove_parts(problem, parts, found, settings, deadline)
        return joined(problem, parts, found)

    def _narrow_box(self, prefix: str, item_box: dict[str, list[float]]) -> None:
        """Intersect the box with that of one more proof, since the bound needs all its proofs."""
        for name, (low, high) in item_box.items():
            old_low, old_high = self._box.get(prefix + name, [low, high])
            self._box[prefix + name] = [max(low, old_low), min(high, old_high)]

    def solve(self, deadline: float) -> SearchResult:
        """Run the whole search, and return its result in terms of the whole model."""
        sign, certify = self._whole.sign, self._settings.certify is not False
        allocation = allocate(self.solve_pricing, len(self._items), self._limits, deadline, certify)
        if allocation.failed_items.size:
            item = int(allocation.failed_items[0])
            message = f"{self._whole.items[item].name}: {self._messages[item]}"
            return SearchResult(allocation.status, message)

        found = SearchResult(allocation.status, "")
        if math.isfinite(allocation.cost):
            found = self._polished_point(allocation)
        elif allocation.status == Status.INFEASIBLE:
            found.conflict = [self._limit_names[k] for k in allocation.closest_usages]
        if allocation.bound is not None:
            found.bound = sign * allocation.bound
            found.box = self._box
        found.status = allocation.status
        found.message = allocation.message(self._limit_names, self._offsets)
        found.subproblems = self._subproblem_count
        return found

    def _polished_point(self, allocation: Allocation[_Policies]) -> SearchResult:
        """Join the items' policies into one point of the whole model, and give it a KKT polish.

        If the polish lowers the cost, the allocation's cost and status are updated too.
        """
        whole = self._whole
        values: dict[str, float] = {}
        for _, result, positions in allocation.policies:
            for position in positions.tolist():
                values |= result.policies[position]
        case = tuple(i for i, disjunct in enumerate(whole.disjuncts) if disjunct.name in values)
        point = np.array([values[variable.name] for variable in whole.variables])
        polished = polish(whole, Ipopt({}), case, point)
        if polished and polished.objective is not None:
            cost = whole.sign * polished.objective
            if cost <= allocation.cost:
                allocation.lower_cost(cost)
                return polished
        objective = whole.sign * allocation.cost
        return SearchResult(allocation.status, "", case=case, x=point, objective=objective)
