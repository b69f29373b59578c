"""Give a solver's result the status that can be proven.

A policy is `optimal` only if the global search bounds the cost of every policy in the proof's box
to within PROOF_GAP of its own. Otherwise the status is `limit`. The search may also find a better
policy than the solver's, and the cost is then followed outward from that one, as it was from the
solver's.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.isolation import catch_failure
from formulations.solvers.catalog import find_route
from formulations.solvers.clock import turn_of
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.enumeration.route import continue_outward, enumerate_policies
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.parts import joined
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.global_search import POLE, PROOF_CONTRADICTED, global_search
from formulations.solvers.proof.iis import confirm_infeasible, find_feasible_policy, with_conflict
from formulations.solvers.request import DEFAULT_SOLVER, Settings
from formulations.solvers.results.common_messages import proven_by
from formulations.solvers.status import Status
from formulations.solvers.tolerances import OVERFLOWING, PROOF_GAP

_MAX_BOXES = 5  # that one proof searches, each around a policy that has left the one before
_MAX_PASSES = 3  # over the parts, each with the gap shared out anew
_EQUAL_SHARE = 0.1  # of the gap, for the parts alike. The rest goes by their objectives
_LAST_RESORT_SECONDS = 1
_MAY_RUN_OFF = "The objective keeps improving without end, but a finite optimum is not ruled out."
_GAPS_ADD_UP = "Each independent part of the model is proven, but their gaps add up to too much."
_ONLY_LOCAL = "This optimum may be only local, since no global search has checked it."


def prove_parts(
    whole: Problem,
    parts: list[Problem],
    found: list[SearchResult],
    settings: Settings,
    deadline: float,
) -> SearchResult:
    """Prove what a solver has found for each part, and return the result of the whole problem.

    If `settings.certify` is False, only the claims `infeasible` and `unbounded` are checked.
    """
    results = list(found)
    for _ in range(_MAX_PASSES):
        _share_out_gap(whole, parts, results)
        for position, part in enumerate(parts):
            until = turn_of(deadline, len(parts) - position)
            results[position] = catch_failure(
                partial(_verdict, part, results[position], settings, until)
            )
        result = joined(whole, parts, results)
        # Better policies can bring the total nearer to 0, which leaves the parts less of a gap.
        if not settings.certify or result.status != Status.OPTIMAL or whole.is_proven(result):
            break
    if result.status == Status.INFEASIBLE and not result.conflict:
        return with_conflict(whole, result, deadline, settings.name_conflict)
    if not settings.certify or result.bound is None:
        return result
    # The parts' gaps add up, so the whole can be proven although a part is not, or the reverse.
    status = Status.OPTIMAL if whole.is_proven(result) else Status.LIMIT
    message = proven_by("A global search") if status == Status.OPTIMAL else _GAPS_ADD_UP
    return result if status == result.status else replace(result, status=status, message=message)


def _share_out_gap(whole: Problem, parts: list[Problem], results: list[SearchResult]) -> None:
    """Give each part a scale for its gap, so that the parts' gaps add up to that of the whole."""
    objectives = np.array([result.objective for result in results], dtype=float)
    if len(parts) > 1 and np.isfinite(objectives).all():
        sizes = np.abs(objectives) + np.finfo(float).tiny
        shares = _EQUAL_SHARE / len(parts) + (1 - _EQUAL_SHARE) * sizes / sizes.sum()
        for part, share, own in zip(parts, shares.tolist(), objectives.tolist(), strict=True):
            part.scale_in_whole = partial(_part_of_scale, whole, share, objectives.sum() - own)


def _part_of_scale(whole: Problem, share: float, others: float, objective: float) -> float:
    return share * whole.gap_scale(others + objective)


def _verdict(
    problem: Problem, found: SearchResult, settings: Settings, deadline: float
) -> SearchResult:
    """Return a solver's result for one part, checked as far as the settings ask."""
    if found.status == Status.INFEASIBLE and not found.conflict:
        found = confirm_infeasible(problem, found, deadline)
    if found.status == Status.INFEASIBLE or problem.is_proven(found):
        return found
    if found.status == Status.ERROR and found.x is None and _is_named_local_solver(settings):
        return found  # to find a policy by other means would hide that the chosen solver has failed
    result = _prove(problem, found, settings, deadline) if settings.certify else found
    if not settings.certify and found.status == Status.UNBOUNDED:
        result = _unless_refuted(problem, found, settings, deadline)
    if result.status == Status.LIMIT and result.x is None:
        result = _with_some_policy(problem, result)
    is_only_local = result.status == Status.OPTIMAL and not problem.is_proven(result)
    if is_only_local and not problem.is_as_printed:  # which the tests hold to its closed form
        return replace(result, warnings=[*result.warnings, _ONLY_LOCAL])
    return result


def _unless_refuted(
    problem: Problem, unbounded: SearchResult, settings: Settings, deadline: float
) -> SearchResult:
    """Keep a descent's verdict `unbounded`, unless a short global search proves an optimum."""
    if find_route(settings.solver).kind == "formula":
        return unbounded
    until = min(deadline, time.monotonic() + _LAST_RESORT_SECONDS)
    searched = _prove(problem, unbounded, settings, until)
    return searched if searched.status == Status.OPTIMAL else unbounded


def _is_named_local_solver(settings: Settings) -> bool:
    return settings.solver != DEFAULT_SOLVER and find_route(settings.solver).scope != "global"


def _prove(
    problem: Problem, found: SearchResult, settings: Settings, deadline: float
) -> SearchResult:
    """Search globally from a solver's result, which need not have a policy."""
    best = _search_until_settled(problem, found, deadline, settings.verbose)
    if best.objective is None and best.status != Status.INFEASIBLE:
        return found  # the solver's own words say best why there is no policy
    best = replace(best, subproblems=found.subproblems, warnings=found.warnings)
    if best.x is None:
        return best
    # With the default solver, it is no concern of the user's which search found the optimum.
    is_routine = settings.solver == DEFAULT_SOLVER and not settings.options
    if not is_routine and (found.x is None or problem.is_better(best, found)):
        best.warnings = [*found.warnings, _improvement_warning(found)]

    assert best.objective is not None
    if best.bound is not None and problem.gap(best.objective, best.bound) < -PROOF_GAP:
        best = replace(best, bound=None, message=PROOF_CONTRADICTED)
    if problem.is_proven(best):
        return replace(best, status=Status.OPTIMAL)
    return replace(best, status=Status.LIMIT, message=_open_proof_message(best, deadline))


def _search_until_settled(
    problem: Problem, best: SearchResult, deadline: float, verbose: bool
) -> SearchResult:
    """Search the proof's box, and a few times more around any better policy that leaves it."""
    for _ in range(_MAX_BOXES):
        box = problem.proof_box(best.x)
        incumbent = None if best.objective is None else best
        searched = catch_failure(partial(global_search, problem, incumbent, box, deadline, verbose))
        if searched.x is None or (incumbent and not problem.is_better(searched, incumbent)):
            if best.status == Status.UNBOUNDED:
                return _checked_unboundedness(best, searched)
            policy = {name: getattr(best, name) for name in ("case", "x", "objective", "booleans")}
            return replace(searched, **policy)
        if searched.has_pole:
            return searched
        further = continue_outward(problem, searched, Ipopt({}, deadline=deadline), deadline)
        if further is None and box.has_room_around(searched.x):
            return searched
        best = further or searched
    message = "The best policy found lies at the edge of the ranges searched. Bound its decisions."
    return best if best.x is None else replace(best, message=message, bound=None)


def _checked_unboundedness(unbounded: SearchResult, searched: SearchResult) -> SearchResult:
    """Keep the status `unbounded` if no finite policy can beat the value that the cost nears."""
    has_no_floor = searched.has_pole or abs(unbounded.objective or 0) > OVERFLOWING
    if has_no_floor or searched.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return unbounded
    message = f"{_MAY_RUN_OFF} {searched.message}".strip()
    return replace(unbounded, status=Status.LIMIT, message=message)


def _open_proof_message(result: SearchResult, deadline: float) -> str:
    """Return the message for a policy that could not be proven, with what would help."""
    if result.has_pole:
        return f"This is the best policy that the global search found. {POLE}"
    sentences = ["This is the best policy found, but it is not proven optimal.", result.message]
    if time.monotonic() >= deadline:
        sentences.append("The time limit passed. A longer --time-limit may settle it.")
    return " ".join(filter(None, sentences))


def _improvement_warning(found: SearchResult) -> str:
    """Return the warning that the global search's policy has replaced this result of a solver."""
    if found.x is None:
        return f"The solver found no policy. This one is the global search's. {found.message}"
    return (
        "The global search found a better policy than the solver's, whose objective was "
        f"{found.objective:.10g}. This is that policy."
    )


def _with_some_policy(problem: Problem, result: SearchResult) -> SearchResult:
    """Add any feasible policy to a result that stopped without one, if two seconds find one."""
    policy = result
    if not unsupported_features(problem):
        policy = enumerate_policies(problem, Ipopt({}), time.monotonic() + _LAST_RESORT_SECONDS)
    if policy.x is None:
        policy = find_feasible_policy(problem, time.monotonic() + _LAST_RESORT_SECONDS)
    if policy.x is None:
        return result
    message = f"{result.message} This policy is feasible, but a better one may exist."
    return replace(policy, status=Status.LIMIT, message=message)
