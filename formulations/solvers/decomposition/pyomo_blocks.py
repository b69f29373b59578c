"""Items that a user has built as blocks of one Pyomo model, as an oracle for the search.

Telling whether a Pyomo model is a sum over its items, and taking it apart.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables, is_potentially_variable
from pyomo.gdp import Disjunction

from formulations.modeling.record import item_blocks, item_of, mark, marks
from formulations.modeling.trees import is_named, signed_terms
from formulations.modeling.types import Array, Block, Component, Constraint, Expression, Term
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.whole import WholeSolver
from formulations.solvers.decomposition.branch_and_price import allocate
from formulations.solvers.decomposition.column_pool import Limits, Offers, Query
from formulations.solvers.decomposition.lagrangian_subproblem import charge, recharge
from formulations.solvers.enumeration.polishing import polish
from formulations.solvers.enumeration.relaxation import OutOfTime
from formulations.solvers.enumeration.route import enumerate_policies, obstacles
from formulations.solvers.enumeration.subproblem import ContinuousSolver
from formulations.solvers.finding import Finding
from formulations.solvers.minlp.route import proven_by, solve_whole
from formulations.solvers.problem.structure import Problem
from formulations.solvers.status import Status
from formulations.solvers.tolerances import PROOF_GAP

Shares = dict[int | None, Term]  # of each item by its position, and under None a constant


class _Entangled(Exception):
    """Some part of the model belongs to no single item."""


@dataclass(frozen=True)
class Split:
    objective: Shares
    shared: list[tuple[Constraint, Shares]]
    apart: list[tuple[Constraint, int]]  # those that stand outside the one item that they limit


def is_separable(problem: Problem) -> bool:
    if len(problem.items) < 2 or problem.unsmooth or problem.has_logic:
        return False
    try:
        split(problem.model, problem.objective, [row.constraint for row in problem.cases.all_rows])
    except _Entangled:
        return False
    return True


def split(model: Block, objective: Expression, constraints: list[Constraint]) -> Split:
    items = item_blocks(model)
    positions = {id(item): position for position, item in enumerate(items)}

    def owner(component: Component) -> int:
        if (position := positions.get(id(item_of(component)))) is None:
            raise _Entangled
        return position

    def owners(expression: Expression) -> set[int]:
        return set(map(owner, identify_variables(expression)))

    def owned(expression: Expression, sign: float) -> Iterator[tuple[int | None, Term]]:
        for part, factor in signed_terms(expression, sign):
            if len(found := owners(part)) <= 1:
                yield next(iter(found), None), factor * part
            elif is_named(part):
                yield from owned(part.expr, factor)
            elif part.getname() in ("prod", "div") and not is_potentially_variable(part.arg(1)):
                power = 1 if part.getname() == "prod" else -1
                yield from owned(part.arg(0), factor * pyo.value(part.arg(1)) ** power)
            else:
                raise _Entangled

    def shares(expression: Expression) -> Shares:
        found: Shares = defaultdict(float)
        for position, part in owned(expression, 1.0):
            found[position] = found[position] + part
        return found

    if any(item is model or item_of(item) is not None for item in items):
        raise _Entangled
    for disjunction in model.component_data_objects(Disjunction, True):
        if {owner(disjunct) for disjunct in disjunction.disjuncts} != {owner(disjunction)}:
            raise _Entangled
    result = Split(shares(objective), [], [])
    for constraint in constraints:
        found = owners(constraint.body)
        if item_of(constraint) is not None:
            if not found <= {owner(constraint)}:
                raise _Entangled
        elif len(found) == 1:
            result.apart.append((constraint, found.pop()))
        else:
            result.shared.append((constraint, shares(constraint.body)))
    return result


_Policy = dict[str, float]  # the value of each variable, and 1 for each active disjunct, by name
_Prover = Callable[[Problem, float], Finding]


def enumerate_items(
    problem: Problem, make: Callable[[float], ContinuousSolver], deadline: float
) -> Finding:
    """`enumerate_policies`, item by item where the model separates. `make` takes a deadline."""
    if is_separable(problem):
        found = _Items(problem, make).solve(deadline)
        if found.x is not None or found.status != Status.LIMIT or obstacles(problem):
            return found
    return enumerate_policies(problem, make(deadline), deadline)


def solve_items(problem: Problem, solver: WholeSolver, deadline: float) -> Finding:
    """`solve_whole`, with a bound on each item where the model separates."""
    if solver.proves and is_separable(problem):
        prover = copy(solver)
        prover.by_case = True
        found = prove_items(problem, lambda p, until: solve_whole(p, prover, until), deadline)
        if found.x is not None:
            return found
    return solve_whole(problem, solver, deadline)


def prove_items(
    problem: Problem, prove: _Prover, deadline: float, known: Finding | None = None
) -> Finding:
    """Solve a model that separates, with a Lagrangian bound from a proof of each item.

    `prove` takes an item at some prices, and a deadline. The prices of a `known` solution are tried
    first. If their bound leaves a gap, the whole search is run.
    """
    items = _Items(problem, lambda until: Ipopt({}, deadline=until), prove)
    return (known and items.prove_at_prices(known, deadline)) or items.solve(deadline)


@dataclass
class _Part:
    block: Block
    objective: Component
    share: Term  # of the whole objective
    uses: list[Term]
    _posed: tuple[object, Block, Problem] | None = None

    def posed(self, prices: Array, lower: Array, upper: Array) -> Problem:
        shape = np.array([np.isinf(lower), np.isinf(upper), lower == upper]).tolist()
        numbers = prices.tolist(), lower.tolist(), upper.tolist()
        if self._posed is None or self._posed[0] != shape:
            if self._posed:
                self.block.del_component(self._posed[1])
            self.objective.expr = self.share
            holder = charge(self.block, self.objective, self.uses, *numbers)
            self._posed = shape, holder, Problem(self.block, is_priced=True)
        _, holder, problem = self._posed
        recharge(holder, *numbers)
        problem.refresh()
        return problem


@dataclass
class _Items:
    whole: Problem
    make: Callable[[float], ContinuousSolver]
    prover: _Prover | None = None
    findings: dict[int, Finding] = field(default_factory=dict)  # each item's last
    box: dict[str, list[float]] = field(default_factory=dict)
    solves: int = 0

    def __post_init__(self) -> None:
        whole = self.whole
        model = self._model = whole.model.clone()  # the items may use its Params
        items = item_blocks(model)
        active = list(model.component_data_objects(pyo.Objective, active=True))
        total = pyo.quicksum(o.expr for o in active or [item.objective for item in items])
        parts = split(
            model, total, [model.find_component(r.constraint) for r in whole.cases.all_rows]
        )
        for objective in active:
            objective.deactivate()
        for constraint, position in parts.apart:
            _add(items[position], "limit", pyo.Constraint(expr=constraint.expr))
        parts.objective[0] = parts.objective[0] + parts.objective[None]
        self.parts = []
        for position, item in enumerate(items):
            alone = _on_its_own(item)
            objective = _add(alone, "priced", pyo.Objective(expr=0, sense=whole.sign))
            uses = [shares[position] for _, shares in parts.shared] or [0.0]
            self.parts.append(_Part(alone, objective, parts.objective[position], uses))
        self.names = [constraint.name for constraint, _ in parts.shared]
        self.offsets = [pyo.value(shares[None]) for _, shares in parts.shared]
        sides = np.array([(c.lb, c.ub) for c, _ in parts.shared] or [(None, None)], dtype=float)
        lower, upper = np.where(np.isnan(sides), [-np.inf, np.inf], sides).T
        self.limits = Limits(lower, upper).less(np.array(self.offsets or [0]))

    def __call__(self, query: Query) -> Offers[dict[int, _Policy]]:
        offers, sign = Offers.blank(query, dict[int, _Policy]()), self.whole.sign
        for at, item in enumerate(query.items.tolist()):
            part, now = self.parts[item], time.monotonic()
            home = f"{self.whole.items[item].name}."
            if now > query.deadline:
                raise OutOfTime
            problem = part.posed(query.prices, query.room.lower[at], query.room.upper[at])
            if query.check and self.prover:
                fair_share = 2 * (query.deadline - now) / (len(query.items) - at + 1)
                found = self.prover(problem, now + fair_share)
                self._cover(home, found.box)
            else:
                found = enumerate_policies(problem, self.make(query.deadline), query.deadline)
                if found.status == Status.LIMIT and time.monotonic() > query.deadline:
                    raise OutOfTime
            self.findings[item], self.solves = found, self.solves + found.subproblems
            offers.enter(at, sign, found.status, found.objective, found.bound)
            if found.x is not None and found.choice is not None:
                problem.load(found.choice, found.x)
                offers.cost[at] = sign * pyo.value(part.share)
                offers.use[at] = [pyo.value(use) for use in part.uses]
                policy = {variable.name: variable.value for variable in problem.variables}
                policy |= {problem.disjuncts[i].name: 1 for i in found.choice}
                offers.policies[at] = {home + name: value for name, value in policy.items()}
        return offers

    def _cover(self, home: str, box: dict[str, list[float]]) -> None:
        """The bound holds where all of an item's boxes overlap."""
        for name, (low, high) in box.items():
            known = self.box.get(name := home + name, [low, high])
            self.box[name] = [max(low, known[0]), min(high, known[1])]

    def prove_at_prices(self, known: Finding, deadline: float) -> Finding | None:
        """Return `known` with a bound, if one proof of each item at its prices closes the gap."""
        if (prices := known.prices) is None or known.objective is None:
            return None
        room = Limits.unlimited(len(self.parts), len(prices))
        try:
            offers = self(Query(np.arange(len(self.parts)), prices, room, deadline, check=True))
        except OutOfTime:
            return None
        bound = self.whole.sign * (float(offers.floor.sum()) - self.limits.worth(prices))
        if not (offers.proven.all() and abs(self.whole.gap(known.objective, bound)) <= PROOF_GAP):
            return None
        message = proven_by("A global search of each item, with prices on the shared limits,")
        return replace(known, message=message, bound=bound, box=self.box, subproblems=self.solves)

    def solve(self, deadline: float) -> Finding:
        whole = self.whole
        best = allocate(self, len(self.parts), self.limits, deadline, self.prover is not None)
        found = Finding(best.status, "")
        if best.culprits.size:
            culprit = int(best.culprits[0])
            message = f"{whole.items[culprit].name}: {self.findings[culprit].message}"
            return Finding(best.status, message)
        if math.isfinite(best.cost):
            values: _Policy = {}
            for _, offers, positions in best.answers:
                for at in positions.tolist():
                    values |= offers.policies[at]
            found.choice = tuple(i for i, d in enumerate(whole.disjuncts) if d.name in values)
            found.x = np.array([values[variable.name] for variable in whole.variables])
            found.objective = whole.sign * best.cost
            exact = polish(whole, Ipopt({}), found.choice, found.x)
            if exact and exact.objective is not None and whole.sign * exact.objective <= best.cost:
                found, best.cost = exact, whole.sign * exact.objective
            best.conclude()
        elif best.status == Status.INFEASIBLE:
            found.conflict = [self.names[k] for k in best.reachable]
        if math.isfinite(best.gap) and best.proven:
            found.bound, found.box = whole.sign * best.bound, self.box
        elif math.isfinite(best.gap):
            found.local_bound, found.prices = whole.sign * best.bound, best.last_prices
        found.status, found.message = best.status, best.explain(self.names, self.offsets)
        found.subproblems = self.solves
        if self.prover and best.status == Status.OPTIMAL and not best.proven:
            found.status = Status.LIMIT
            found.message = f"{best.stop} before the global search had bounded every item."
        return found


def _on_its_own(item: Block) -> Block:
    """Move an item's components to a model of their own."""
    alone = pyo.ConcreteModel()
    vars(mark(alone)).update(vars(marks(item)))
    for name, component in list(item.component_map().items()):
        item.del_component(component)
        alone.add_component(name, component)
    return alone


def _add(block: Block, name: str, component: Component) -> Component:
    block.add_component(unique_component_name(block, name), component)
    return component
