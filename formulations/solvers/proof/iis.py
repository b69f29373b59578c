"""Proving that nothing is feasible, and finding which constraints conflict."""

import time
from dataclasses import replace
from itertools import combinations, islice

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from formulations.modeling.record import holder_of, is_own, marks
from formulations.modeling.trees import as_text
from formulations.modeling.types import Block, Component
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.enumeration.polishing import polish
from formulations.solvers.finding import FIRST_FEASIBLE, Finding
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.certificate import global_search
from formulations.solvers.status import Status
from formulations.solvers.tolerances import WIDE_SPAN

_MOST_SUBSETS = 200
_SECONDS_A_SUBSET = 5


def confirm_infeasible(
    problem: Problem, claim: Finding, deadline: float, name_conflict: bool
) -> Finding:
    """Check a solver's verdict that nothing is feasible. If it was wrong, this gives a policy."""
    found = any_policy(problem, deadline)
    if found.x is not None:
        found.warnings = ["The solver found no feasible policy. This one is the global search's."]
        return found
    if found.status != Status.INFEASIBLE:
        why = claim.message if claim.conflict else found.message
        message = "No feasible policy was found, but the global search could not rule one out."
        return Finding(Status.LIMIT, f"{message} {why}")
    if claim.conflict:
        return claim
    suspects = _suspects(problem) if name_conflict else []
    conflict = [suspects[i][0] for i in _smallest_conflict(problem, suspects, deadline)]
    reason = "The variables' bounds and fixed cases leave nothing." * name_conflict
    box = problem.box(WIDE_SPAN)
    for column in np.flatnonzero(box.lower > box.upper).tolist():
        reason = (
            f"{problem.label(column)} must be at least {box.lower[column]:.10g} and at most "
            f"{box.upper[column]:.10g}. Widen its bounds."
        )
    if conflict:
        subject = "This cannot hold" if len(conflict) == 1 else "These cannot hold together"
        reason = f"{subject}: {'; '.join(conflict)}. Relax or remove one."
    message = (
        "No policy is feasible, as a global search confirms up to a million times each "
        f"decision's typical size. {reason}"
    )
    return Finding(Status.INFEASIBLE, message.strip(), conflict=conflict)


def any_policy(problem: Problem, deadline: float, span: float = WIDE_SPAN) -> Finding:
    """A feasible policy, with the status `limit`, or the verdict that there is none."""
    relaxed = _without_objective(problem.model.clone())
    found = global_search(relaxed, None, relaxed.box(span), deadline)
    if found.x is None or found.choice is None:
        return found
    values = {variable.name: x for variable, x in zip(relaxed.variables, found.x, strict=True)}
    typical = zip(problem.variables, problem.box(span).typical, strict=True)
    start = [values.get(variable.name, x) for variable, x in typical]
    if policy := polish(problem, Ipopt({}), found.choice, np.array(start)):
        return replace(policy, status=Status.LIMIT, message=FIRST_FEASIBLE, truths=found.truths)
    return Finding(Status.LIMIT, "The objective has no value at the point that it found.")


def _without_objective(model: Block) -> Problem:
    """The feasibility problem, in which any policy is optimal. `model` is changed."""
    for objective in model.component_data_objects(pyo.Objective):
        objective.expr = 0
    (problem := Problem(model)).refresh()
    return problem


def _suspects(problem: Problem) -> list[tuple[str, Component]]:
    """What the user has added or fixed, each with the words that report it."""
    found: dict[int, tuple[str, Component]] = {}
    for component in problem.model.component_data_objects((pyo.Constraint, Disjunction), True):
        if (holder := holder_of(component)) is not None:
            found[id(holder)] = (marks(holder).text or "", holder)
        elif not is_own(component):
            words = "" if component.ctype is Disjunction else f": {as_text(component.expr)}"
            found[id(component)] = (component.name + words, component)
    for position, variable in enumerate(problem.variables):
        if variable.fixed:
            words = f"{problem.label(position)} fixed at {variable.value:.10g}"
            found[id(variable)] = (words, variable)
    return list(found.values())


def _smallest_conflict(
    problem: Problem, suspects: list[tuple[str, Component]], deadline: float
) -> list[int]:
    def conflicts(kept: list[int] | tuple[int, ...]) -> bool:
        model = problem.model.clone()
        for position, (_, component) in enumerate(suspects):
            if position not in kept:
                _release(model.find_component(component))
        smaller, until = _without_objective(model), time.monotonic() + _SECONDS_A_SUBSET
        found = global_search(smaller, None, smaller.box(WIDE_SPAN), min(deadline, until))
        return found.status == Status.INFEASIBLE

    # Dropping one at a time gives a set with nothing to spare; a smaller one may still exist.
    needed = list(range(len(suspects)))
    for position in range(len(suspects)):
        if conflicts(rest := [other for other in needed if other != position]):
            needed = rest
    smaller = (
        subset
        for size in range(1, len(needed))
        for subset in combinations(range(len(suspects)), size)
        if not set(subset) <= set(needed)
    )
    return list(next(filter(conflicts, islice(smaller, _MOST_SUBSETS)), needed))


def _release(component: Component) -> None:
    if component.ctype is pyo.Var:
        component.unfix()
        return
    component.deactivate()
    for disjunct in component.disjuncts if component.ctype is Disjunction else ():
        disjunct.deactivate()
        disjunct.indicator_var.unfix()
