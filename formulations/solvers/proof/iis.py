"""Prove that a model is infeasible, and find an irreducible infeasible set (IIS) to explain it.

A local solver's `infeasible` proves nothing. So the global search is run on the model without its
objective, where it either finds a feasible policy, or rules out the proof's whole box.

The IIS is chosen among the user's additions, by the deletion filter. Each addition is dropped in
turn, and stays out if the rest are still proven infeasible. What remains is infeasible, and unless
a test ran out of time, dropping any member of it would make it feasible.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from formulations.modeling.types import Component
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.enumeration.kkt_polish import polish
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.parts import independent_parts
from formulations.solvers.problem.structure import Problem, read_problem
from formulations.solvers.proof.global_search import global_search
from formulations.solvers.results.common_messages import infeasible_message
from formulations.solvers.results.conflicts import additions_to
from formulations.solvers.status import Status

_MAX_SUBSETS = 200  # that are tried in the search for a smaller IIS
_SECONDS_PER_SUBSET = 5


def confirm_infeasible(problem: Problem, reported: SearchResult, deadline: float) -> SearchResult:
    """Check a solver's report that nothing is feasible.

    If it was wrong, the result has a feasible policy. If that cannot be decided, the status is
    `limit`.
    """
    found = replace(find_feasible_policy(problem, deadline), subproblems=reported.subproblems)
    if found.x is not None:
        found.warnings = ["The solver found no feasible policy. This one is the global search's."]
    elif found.status != Status.INFEASIBLE:
        message = "No feasible policy was found, but the global search could not rule one out."
        return replace(found, status=Status.LIMIT, message=f"{message} {found.message}".strip())
    return found


def with_conflict(
    problem: Problem, infeasible: SearchResult, deadline: float, name_conflict: bool
) -> SearchResult:
    """Return a proven infeasibility with its cause, which with `name_conflict` is an IIS."""
    conflict = _find_iis(problem, deadline) if name_conflict else []
    if conflict:
        cause = infeasible_message(conflict)
    else:
        cause = f"No policy is feasible. {_cause_in_bounds(problem, name_conflict)}".strip()
    message = (
        f"{cause} A global search has checked each decision up to a billion times its usual size."
    )
    return replace(infeasible, message=message, conflict=conflict)


def find_feasible_policy(problem: Problem, deadline: float) -> SearchResult:
    """Search globally for any feasible policy, which gets the status `limit`.

    The status is `infeasible` if the proof's box holds none.
    """
    feasibility = problem.without_objective()
    found = global_search(feasibility, None, feasibility.proof_box(), deadline)
    if found.x is None or found.case is None:
        return SearchResult(found.status, found.message)
    if policy := polish(problem, Ipopt({}), found.case, found.x):
        message = "This is the first feasible policy that was found. A better one may exist."
        return replace(policy, status=Status.LIMIT, message=message, booleans=found.booleans)
    return SearchResult(Status.LIMIT, "The objective has no value at the point that it found.")


def _cause_in_bounds(problem: Problem, additions_ruled_out: bool) -> str:
    """Return what makes a problem infeasible, if no conflict of additions is known, or ""."""
    box = problem.box(1)
    if crossed := np.flatnonzero(box.lower > box.upper).tolist():
        index = crossed[-1]
        return (
            f"{problem.label(index)} must be at least {box.lower[index]:.10g} and at most "
            f"{box.upper[index]:.10g}. Widen its bounds."
        )
    if additions_ruled_out:
        return (
            "No added constraint is the cause: the model allows no policy within the variables' "
            "bounds and any fixed cases."
        )
    return ""


def _find_iis(problem: Problem, deadline: float) -> list[str]:
    """Return the descriptions of a small set of the user's additions that cannot hold together."""
    additions = additions_to(problem)
    everything = range(len(additions))

    def is_infeasible(kept: Sequence[int]) -> bool:
        if time.monotonic() > deadline:
            return False
        model = problem.model.clone()
        for position, addition in enumerate(additions):
            if position not in kept:
                _remove(model.find_component(addition.component))
        until = min(deadline, time.monotonic() + _SECONDS_PER_SUBSET)
        parts = independent_parts(read_problem(model).without_objective())
        results = (global_search(part, None, part.proof_box(), until) for part in parts)
        return any(result.status == Status.INFEASIBLE for result in results)

    iis = list(everything)
    for position in everything:
        rest = [other for other in iis if other != position]
        if is_infeasible(rest):
            iis = rest
    # That set is irreducible, but a different one may be smaller, and so easier to understand.
    smaller_sets = (
        subset
        for size in range(1, len(iis))
        for subset in combinations(everything, size)
        if not set(subset) <= set(iis)
    )
    smallest = next(filter(is_infeasible, islice(smaller_sets, _MAX_SUBSETS)), iis)
    return [additions[position].description for position in smallest]


def _remove(component: Component) -> None:
    """Take an addition out of its model: unfix a variable, and deactivate anything else."""
    if component.ctype is pyo.Var:
        component.unfix()
        return
    component.deactivate()
    for disjunct in component.disjuncts if component.ctype is Disjunction else ():
        disjunct.deactivate()
        disjunct.indicator_var.unfix()
