"""Decomposition of a user's Pyomo model that has a block for each item.

A model is separable if its objective is a sum over the items, and each constraint either concerns
one item or bounds such a sum. The constraints of the second sort are the shared limits. A separable
model is solved by `allocate`, with each block as a pricing problem. The work then grows with the
number of items, and not with the product of their cases. Any other model is solved whole.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables, is_potentially_variable
from pyomo.gdp import Disjunction

from formulations.modeling.record import item_blocks, item_of, record_of, writable_record
from formulations.modeling.trees import is_named, signed_terms
from formulations.modeling.types import Block, Component, Constraint, Expression, Term
from formulations.shared_limits.branch_and_price import Allocation, allocate
from formulations.shared_limits.pricing import (
    PricingProblem,
    PricingResult,
    UsageBounds,
    lagrangian_bound,
    relative_gap,
)
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.minlp_solvers import MinlpSolver
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.enumeration.kkt_polish import polish
from formulations.solvers.enumeration.relaxation import OutOfTime
from formulations.solvers.enumeration.route import enumerate_policies
from formulations.solvers.minlp.route import proven_by, solve_minlp
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.lagrangian_subproblem import (
    PricesAndBounds,
    add_pricing_block,
    update_pricing_block,
)
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpSolver
from formulations.solvers.status import Status
from formulations.solvers.tolerances import PROOF_GAP

# The terms of a sum, by the position of their item. The constant term is under None.
_TermsByItem = dict[int | None, Term]
# Policies by position in a pricing problem. Each has the value of every variable, and 1 for every
# active disjunct, under its name in the whole model.
_Policies = dict[int, dict[str, float]]
_SolverFactory = Callable[[float], NlpSolver]  # takes a deadline
_GlobalSearch = Callable[[Problem, float], SearchResult]  # takes one item's problem, and a deadline


def is_separable(problem: Problem) -> bool:
    """Return whether the model has several items that only sums over them tie together."""
    if len(problem.items) < 2 or problem.nonsmooth_features or problem.has_logic:
        return False
    constraints = [constraint.component for constraint in problem.tree.constraints]
    try:
        _Separation(problem.model, problem.objective, constraints)
    except _NotSeparable:
        return False
    return True


def enumerate_items(problem: Problem, make_solver: _SolverFactory, deadline: float) -> SearchResult:
    """Solve a model by enumeration, one item at a time if it is separable.

    If the decomposition stops without any policies, the whole model is enumerated, where it can be.
    """
    if is_separable(problem):
        found = _BlockDecomposition(problem, make_solver).solve(deadline)
        if found.x is not None or found.status != Status.LIMIT or unsupported_features(problem):
            return found
    return enumerate_policies(problem, make_solver(deadline), deadline)


def solve_items(problem: Problem, solver: MinlpSolver, deadline: float) -> SearchResult:
    """Solve a model with a MINLP solver.

    A global solver gets a separable model one item at a time, with prices on the shared limits. If
    that finds no policies, it gets the whole model.
    """
    if solver.is_global and is_separable(problem):
        item_solver = copy(solver)
        item_solver.by_case = True
        found = prove_items(
            problem, lambda item, until: solve_minlp(item, item_solver, until), deadline
        )
        if found.x is not None:
            return found
    return solve_minlp(problem, solver, deadline)


def prove_items(
    problem: Problem, prove: _GlobalSearch, deadline: float, known: SearchResult | None = None
) -> SearchResult:
    """Solve a separable model, with a Lagrangian bound from a global search of each item.

    `prove` is that search. If `known` is an earlier, local solution, its prices are tried first.
    The whole search is run only if their bound leaves a gap.
    """
    decomposition = _BlockDecomposition(problem, lambda until: Ipopt({}, deadline=until), prove)
    if known and (proven := decomposition.prove_at_prices(known, deadline)):
        return proven
    return decomposition.solve(deadline)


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

    def _owners(self, expression: Expression) -> set[int]:
        """Return the positions of the items whose variables occur in an expression."""
        return set(map(self._owner, identify_variables(expression)))

    def _terms_by_item(self, expression: Expression) -> _TermsByItem:
        """Write an expression as a constant plus one term for each item."""
        terms: _TermsByItem = defaultdict(float)
        for position, term in self._owned_terms(expression, 1.0):
            terms[position] = terms[position] + term
        return terms

    def _owned_terms(
        self, expression: Expression, scale: float
    ) -> Iterator[tuple[int | None, Term]]:
        """Yield each term of `scale * expression` with its item's position, or None if constant.

        A term over several items is opened if it is a named expression or a multiple of a sum.
        """
        for term, factor in signed_terms(expression, scale):
            if len(owners := self._owners(term)) <= 1:
                yield next(iter(owners), None), factor * term
            elif is_named(term):
                yield from self._owned_terms(term.expr, factor)
            elif term.getname() in ("prod", "div") and not is_potentially_variable(term.arg(1)):
                power = 1 if term.getname() == "prod" else -1
                yield from self._owned_terms(term.arg(0), factor * pyo.value(term.arg(1)) ** power)
            else:
                raise _NotSeparable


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
    """A separable model, taken apart into a pricing problem for each item. `whole` is not changed.

    Items are solved by enumeration, with the solver from `make_solver`. Where the search wants a
    proof, they go to `prove` instead, if that is given.
    """

    def __init__(
        self, whole: Problem, make_solver: _SolverFactory, prove: _GlobalSearch | None = None
    ) -> None:
        self._whole = whole
        self._make_solver = make_solver
        self._prove = prove
        self._messages: dict[int, str] = {}  # from each item's last solve
        self._box: dict[str, list[float]] = {}  # within which every proof so far holds
        self._subproblem_count = 0

        self._copy = whole.model.clone()  # kept alive, since the items may use its Params
        items = item_blocks(self._copy)
        separation = self._separate_copy(items)
        shared, terms = separation.shared_limits, separation.objective
        terms[0] = terms[0] + terms[None]  # the first item carries the constant
        # The search needs a limit. A model without any gets one that nobody uses, open both ways.
        self._items = [
            _ItemSubproblem(item, terms[i], [usage[i] for _, usage in shared] or [0.0], whole.sign)
            for i, item in enumerate(items)
        ]
        self._limit_names = [constraint.name for constraint, _ in shared]
        self._offsets = [pyo.value(usage[None]) for _, usage in shared]
        sides = np.array([(c.lb, c.ub) for c, _ in shared] or [(None, None)], dtype=float)
        lower, upper = np.where(np.isnan(sides), [-np.inf, np.inf], sides).T
        self._limits = UsageBounds(lower, upper).minus(np.array(self._offsets or [0]))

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
            if (started := time.monotonic()) > pricing.deadline:
                raise OutOfTime
            subproblem = self._items[item]
            prefix = f"{self._whole.items[item].name}."
            lower, upper = bounds.lower[position].tolist(), bounds.upper[position].tolist()
            problem = subproblem.pose(PricesAndBounds(pricing.prices.tolist(), lower, upper))
            if pricing.prove and self._prove:
                # An item may take about twice its equal share of the time that is left.
                seconds = 2 * (pricing.deadline - started) / (len(pricing.items) - position + 1)
                found = self._prove(problem, started + seconds)
                self._narrow_box(prefix, found.box)
            else:
                found = self._enumerate(problem, pricing.deadline)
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

    def _enumerate(self, problem: Problem, deadline: float) -> SearchResult:
        """Solve one item locally. Raises OutOfTime if the deadline cut that short."""
        found = enumerate_policies(problem, self._make_solver(deadline), deadline)
        if found.status == Status.LIMIT and time.monotonic() > deadline:
            raise OutOfTime
        return found

    def _narrow_box(self, prefix: str, item_box: dict[str, list[float]]) -> None:
        """Intersect the box with that of one more proof, since the bound needs all its proofs."""
        for name, (low, high) in item_box.items():
            old_low, old_high = self._box.get(prefix + name, [low, high])
            self._box[prefix + name] = [max(low, old_low), min(high, old_high)]

    def prove_at_prices(self, known: SearchResult, deadline: float) -> SearchResult | None:
        """Return `known` with a bound, if one proof of each item at its prices closes the gap."""
        if (prices := known.prices) is None or known.objective is None:
            return None
        count = len(self._items)
        bounds = UsageBounds.unlimited(count, len(prices))
        pricing = PricingProblem(np.arange(count), prices, bounds, deadline, prove=True)
        try:
            result = self.solve_pricing(pricing)
        except OutOfTime:
            return None
        bound = self._whole.sign * lagrangian_bound(result.lower_bound, prices, self._limits)
        if not (result.proven.all() and abs(self._whole.gap(known.objective, bound)) <= PROOF_GAP):
            return None
        message = proven_by("A global search of each item, with prices on the shared limits,")
        return replace(
            known, message=message, bound=bound, box=self._box, subproblems=self._subproblem_count
        )

    def solve(self, deadline: float) -> SearchResult:
        """Run the whole search, and return its result in terms of the whole model."""
        sign, certify = self._whole.sign, self._prove is not None
        allocation = allocate(
            self.solve_pricing, len(self._items), self._limits, deadline, certify, trust_local=True
        )
        if allocation.failed_items.size:
            item = int(allocation.failed_items[0])
            message = f"{self._whole.items[item].name}: {self._messages[item]}"
            return SearchResult(allocation.status, message)

        found = SearchResult(allocation.status, "")
        if math.isfinite(allocation.cost):
            found = self._polished_point(allocation)
        elif allocation.status == Status.INFEASIBLE:
            found.conflict = [self._limit_names[k] for k in allocation.closest_usages]
        if allocation.bound is not None and certify:
            found.bound = sign * allocation.bound
            found.box = self._box
        elif allocation.bound is not None:
            found.local_bound = sign * allocation.bound
            found.prices = allocation.bound_prices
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
                allocation.cost = cost
                if allocation.bound is not None:
                    allocation.bound = min(allocation.bound, cost)
                    if relative_gap(cost, allocation.bound) <= PROOF_GAP:
                        allocation.status = Status.OPTIMAL
                return polished
        objective = whole.sign * allocation.cost
        return SearchResult(allocation.status, "", case=case, x=point, objective=objective)
