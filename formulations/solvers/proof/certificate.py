"""The global search, which proves a policy optimal within a box, or finds a better one.

Interval branch and bound goes first, and it usually needs no help. Otherwise it takes turns with
SCIP, which gets the smallest box around what is left of each case. The turns grow longer, since
either may be the quicker by far. A policy is proven when the lower bound on the cost of all
policies in the box is within PROOF_GAP of its own.
"""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.shared_limits.pyomo_blocks import is_separable, prove_items
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.isolation import catch_failure, search_in_child
from formulations.solvers.backends.minlp_solvers import Scip
from formulations.solvers.enumeration.route import enumerate_policies
from formulations.solvers.enumeration.unboundedness import improving_direction
from formulations.solvers.minlp.rewriting import minlp_refusal
from formulations.solvers.minlp.route import proven_by, solve_in_box
from formulations.solvers.outcomes import NO_FEASIBLE_POLICY, SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.interval_branch_and_bound import IntervalBranchAndBound
from formulations.solvers.proof.tape import UnsupportedByIntervals
from formulations.solvers.request import Settings
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FIRST_SPAN, PROOF_GAP

_FIRST_ROUNDS = 40  # of the interval search, before SCIP is asked
_FIRST_TURN_SECONDS = 1.0
_TURN_GROWTH = 4
_FEW_VARIABLES = 10  # with more, the intervals seldom finish, so SCIP's first turn has no end
_MAX_WIDENINGS = 3
_POLE = (
    "No bound on the objective was found where a divisor, or a logarithm's argument, nears 0. "
    "Keep the decisions away from there with a bound."
)
_PROOF_CONTRADICTED = (
    "The proof failed: the global search ruled out this very policy, so its result is not used. "
    "The policy meets every constraint, but a better one may exist."
)


class ProofAttempt(NamedTuple):
    """What a global search has made of a solver's result."""

    result: SearchResult  # the best policy known, with its bound if there is one
    why_unproven: str  # empty if that policy is proven optimal
    is_improved: bool = False  # the policy is the global search's, and not the solver's


def prove(problem: Problem, found: SearchResult, deadline: float, verbose: bool) -> ProofAttempt:
    """Search globally from a solver's result, which need not have a policy."""
    searched = _search_and_widen(problem, found, deadline, verbose)
    result = replace(found, subproblems=found.subproblems + searched.subproblems)
    is_improved = searched.x is not None and (found.x is None or problem.is_better(searched, found))
    if is_improved:
        result = _with_policy_of(result, searched)
    if result.objective is None and searched.status == Status.INFEASIBLE:
        result = searched
    if result.objective is None or searched.bound is None:
        return ProofAttempt(result, searched.message, is_improved)

    # The gap decides, and not the search's status: this policy may be better than the search's.
    gap = problem.gap(result.objective, searched.bound)
    if gap < -PROOF_GAP:
        return ProofAttempt(result, _PROOF_CONTRADICTED, is_improved)
    result.bound = problem.clip_bound(searched.bound, result.objective)
    result.box = searched.box
    if gap > PROOF_GAP:
        return ProofAttempt(result, f"The gap stays open. {searched.message}", is_improved)
    result.status = Status.OPTIMAL
    result.message = searched.message if searched.status == Status.OPTIMAL else proven_by("SCIP")
    return ProofAttempt(result, "", is_improved)


def _with_policy_of(found: SearchResult, searched: SearchResult) -> SearchResult:
    """Return a solver's result with its policy replaced by the global search's."""
    message = "This is the best policy that the global search found."
    is_optimal = found.status == Status.OPTIMAL and not searched.has_pole
    return replace(
        found,
        status=Status.OPTIMAL if is_optimal else Status.LIMIT,
        message=f"{message} {_POLE}" if searched.has_pole else message,
        case=searched.case,
        x=searched.x,
        objective=searched.objective,
        booleans=searched.booleans,
        local_bound=None,
        has_pole=searched.has_pole,
    )


def _search_and_widen(
    problem: Problem, found: SearchResult, deadline: float, verbose: bool
) -> SearchResult:
    """Search a box around a result. While a better policy lies at its edge, search around that."""
    for _ in range(_MAX_WIDENINGS):
        box = problem.box(FIRST_SPAN)
        incumbent = None
        if found.x is not None:
            box = box.widened_around(found.x, FIRST_SPAN)
            incumbent = found
        searched = catch_failure(partial(global_search, problem, incumbent, box, deadline, verbose))
        if searched.x is None or (incumbent and not problem.is_better(searched, incumbent)):
            return replace(searched, case=found.case, x=found.x, objective=found.objective)
        if searched.has_pole or not improving_direction(problem, Ipopt({}), searched, box).any():
            return searched
        found = replace(searched, bound=None)
    message = "The best policy found lies at the edge of the ranges searched."
    return replace(found, status=Status.LIMIT, message=message)


def global_search(
    problem: Problem,
    incumbent: SearchResult | None,
    box: Box,
    deadline: float,
    verbose: bool = False,
) -> SearchResult:
    """Return the best policy in a box, with a bound. `incumbent` is a known policy to beat.

    A model that is a sum over items is first tried item by item. One that the intervals cannot
    take is left to SCIP alone.
    """
    if time.monotonic() >= deadline:
        return SearchResult(Status.LIMIT, "The time limit passed before the global search began.")
    if incumbent and is_separable(problem):
        by_items = prove_items(problem, partial(_prove_item, verbose=verbose), deadline, incumbent)
        if by_items.x is not None:
            return by_items
    try:
        search = IntervalBranchAndBound(problem, box, incumbent)
    except (UnsupportedByIntervals, ArithmeticError, ValueError, TypeError):
        # The last three come from a constant in the model that has no value.
        return _search_by_scip(problem, box, None, incumbent, deadline, verbose)
    search.run(deadline, _FIRST_ROUNDS)
    scip_results: list[SearchResult] = []
    seconds = _FIRST_TURN_SECONDS if box.free.sum() <= _FEW_VARIABLES else np.inf
    while not search.is_closed and (now := time.monotonic()) < deadline:
        scip_results = _take_scips_turn(problem, search, min(deadline, now + seconds), verbose)
        if not search.can_continue and time.monotonic() < now + seconds / 2:
            break  # both stopped well before their time was up, so more time would not help
        search.run(min(deadline, time.monotonic() + seconds))
        seconds *= _TURN_GROWTH
    return _conclusion(problem, search, box, scip_results)


def _take_scips_turn(
    problem: Problem, search: IntervalBranchAndBound, deadline: float, verbose: bool
) -> list[SearchResult]:
    """Give SCIP what is left of each case, and pass its policies and bounds on to the search."""
    results = []
    open_cases = list(search.open_cases())
    for done, (case, box) in enumerate(open_cases):
        if (now := time.monotonic()) >= deadline:
            break
        # Most cases end early, so each may take nearly twice an equal share of the time left.
        seconds = 2 * (deadline - now) / (len(open_cases) - done + 1)
        incumbent = search.incumbent
        result = _search_by_scip(problem, box, case, incumbent, now + seconds, verbose)
        if result.status == Status.INFEASIBLE:  # nothing there beats the incumbent
            result.bound = problem.sign * np.inf if incumbent is None else incumbent.objective
        if result.bound is not None:
            search.raise_lower_bound(case, problem.sign * result.bound)
        search.offer(result)
        results.append(result)
    return results


def _prove_item(problem: Problem, deadline: float, verbose: bool) -> SearchResult:
    """Solve and prove one item of a separable model, at given prices of the shared limits."""
    found = enumerate_policies(problem, Ipopt({}, deadline=deadline), deadline)
    if found.status == Status.UNBOUNDED:
        return found
    return prove(problem, found, deadline, verbose).result


def _search_by_scip(
    problem: Problem,
    box: Box,
    case: CaseKey | None,
    incumbent: SearchResult | None,
    deadline: float,
    verbose: bool,
) -> SearchResult:
    """Search one case with SCIP, or all if `case` is None, in a child process.

    The status is `infeasible` if the box holds no policy that is as good as the incumbent.
    """
    if refusal := minlp_refusal(problem, "SCIP", with_remedy=False):
        return SearchResult(Status.ERROR, refusal)
    scip = Scip(Settings(verbose=verbose), by_case=True)

    def search() -> SearchResult:
        result = solve_in_box(problem, scip, box, deadline, incumbent, case)
        # The cutoff keeps the incumbent feasible. So if SCIP loses it, the cutoff has caused
        # numerical trouble, and SCIP is run again without one.
        holds_incumbent = incumbent and case in (None, incumbent.case) and box.contains(incumbent.x)
        if result.status == Status.INFEASIBLE and holds_incumbent:
            result = solve_in_box(problem, scip, box, deadline, None, case)
            if result.status == Status.INFEASIBLE:
                return SearchResult(Status.ERROR, _PROOF_CONTRADICTED)
        return result

    try:
        return search_in_child(search, deadline, verbose)
    except InputError as error:  # SCIP cannot read the model
        return SearchResult(Status.ERROR, str(error))


def _conclusion(
    problem: Problem, search: IntervalBranchAndBound, box: Box, scip_results: list[SearchResult]
) -> SearchResult:
    """Return the result of a search that has ended. `scip_results` are from SCIP's last turn."""
    if search.has_pole:
        message = _POLE
    elif not search.is_closed:
        message = f"{_why_scip_failed(scip_results)} {_advice_on_bounds(problem, search)}".strip()
    elif search.incumbent is None:
        return SearchResult(Status.INFEASIBLE, NO_FEASIBLE_POLICY)
    elif scip_results:
        message = proven_by("Interval arithmetic, with SCIP,")
    else:
        message = proven_by("Interval arithmetic")
    lower_bound = float(search.lower_bound)
    return replace(
        search.incumbent or SearchResult(Status.LIMIT, ""),
        status=Status.OPTIMAL if search.is_closed else Status.LIMIT,
        message=message,
        bound=problem.sign * lower_bound if lower_bound > -np.inf else None,
        box=problem.labelled_ranges(box),
        subproblems=0,
        has_pole=search.has_pole,
    )


def _why_scip_failed(results: list[SearchResult]) -> str:
    """Return the message of the first result that has not closed its case, or ""."""
    for result in results:
        is_proven = result.status == Status.OPTIMAL and result.bound is not None
        if not (is_proven or result.status == Status.INFEASIBLE):
            return result.message
    return ""


def _advice_on_bounds(problem: Problem, search: IntervalBranchAndBound) -> str:
    """Ask for tighter bounds on the variable whose remaining range is the widest.

    A variable that the model leaves unbounded is named in preference to any other.
    """
    boxes = [box for _, box in search.open_cases()]
    lower = np.min([box.lower for box in boxes], axis=0)
    upper = np.max([box.upper for box in boxes], axis=0)
    unit = boxes[0].unit
    in_asinh = np.arcsinh(upper / unit) - np.arcsinh(lower / unit)
    widths = np.where(problem.is_positive, np.log(upper / lower), in_asinh)
    index = int(np.argmax(widths * np.where(boxes[0].has_artificial_bound, 1, 1e-3)))
    return (
        f"A better policy is not ruled out for {problem.label(index)} from "
        f"{lower[index]:.3g} to {upper[index]:.3g}: give it tighter bounds."
    )
