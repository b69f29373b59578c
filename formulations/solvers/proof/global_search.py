"""The global search of one box, which bounds the cost of every policy in it.

The array search goes first, and settles most signomial models. Otherwise interval branch and bound
usually needs no help. If it does, SCIP gets the smallest box around what is
left of each case, and the intervals then have the rest of the time. Once the box is closed, a
short search beyond it looks for a cost that goes on falling.
"""

import time
from dataclasses import replace

import numpy as np

from formulations.errors import InputError
from formulations.solvers.array_search.one_item import search_one_item
from formulations.solvers.backends.isolation import search_in_child
from formulations.solvers.backends.minlp_solvers import Scip
from formulations.solvers.clock import share_of_time, turn_of
from formulations.solvers.minlp.one_box import solve_in_box
from formulations.solvers.minlp.rewriting import minlp_refusal
from formulations.solvers.outcomes import NO_FEASIBLE_POLICY, SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.interval_branch_and_bound import IntervalBranchAndBound
from formulations.solvers.proof.tape import UnsupportedByIntervals
from formulations.solvers.request import Settings
from formulations.solvers.results.common_messages import proven_by
from formulations.solvers.status import Status

_FIRST_ROUNDS = 100  # of the interval search, before SCIP is asked
_FIRST_SHARE = 0.1  # of the time, at most, for those rounds
_SCIP_SHARE = 0.6  # of the time that is then left
POLE = (
    "No bound on the objective was found where a divisor, or a logarithm's argument, nears 0. "
    "Keep the decisions away from there with a bound."
)
PROOF_CONTRADICTED = "The proof contradicts this feasible policy, so that proof is not used."


def global_search(
    problem: Problem,
    incumbent: SearchResult | None,
    box: Box,
    deadline: float,
    verbose: bool = False,
) -> SearchResult:
    """Return the best policy in a box, with a bound. `incumbent` is a known objective to beat.

    The search ends early with a policy that lies at the edge of the box, or beyond it.
    """
    if time.monotonic() >= deadline:
        return SearchResult(Status.LIMIT, "")
    if not problem.possible_cases():
        return SearchResult(Status.INFEASIBLE, NO_FEASIBLE_POLICY)
    if settled := _search_on_arrays(problem, incumbent, box, share_of_time(deadline, _FIRST_SHARE)):
        return settled
    try:
        search = IntervalBranchAndBound(problem, box, incumbent)
    except (UnsupportedByIntervals, ArithmeticError, ValueError, TypeError):
        # The last three come from a constant in the model that has no value.
        return _search_by_scip(problem, box, None, incumbent, deadline, verbose)
    search.run(share_of_time(deadline, _FIRST_SHARE), _FIRST_ROUNDS)
    scip_results = []
    if search.is_open:
        scip_results = _ask_scip(problem, search, share_of_time(deadline, _SCIP_SHARE), verbose)
        search.run(deadline)
    result = _conclusion(problem, search, box, scip_results)
    is_unbounded = search.incumbent and search.incumbent.status == Status.UNBOUNDED
    if search.is_closed and not is_unbounded:
        return search.look_beyond_box(deadline) or result
    return result


def _search_on_arrays(
    problem: Problem, incumbent: SearchResult | None, box: Box, deadline: float
) -> SearchResult | None:
    """Return the array search's result, if it is conclusive and agrees with the incumbent."""
    found = search_one_item(problem, incumbent.x if incumbent else None, box, deadline)
    if found.status == Status.INFEASIBLE and incumbent is None:
        return found
    if found.status == Status.UNBOUNDED and incumbent and incumbent.status == Status.UNBOUNDED:
        return SearchResult(Status.OPTIMAL, "")  # no policy beats the value that the cost nears
    is_beaten = incumbent and problem.is_better(incumbent, replace(found, objective=found.bound))
    return found if problem.is_proven(found) and not is_beaten else None


def _ask_scip(
    problem: Problem, search: IntervalBranchAndBound, deadline: float, verbose: bool
) -> list[SearchResult]:
    """Give SCIP what is left of each case, and pass its policies and bounds on to the search."""
    results = []
    open_cases = list(search.open_cases())
    for done, (case, box) in enumerate(open_cases):
        if time.monotonic() >= deadline:
            break
        incumbent = search.incumbent
        until = turn_of(deadline, len(open_cases) - done)
        result = _search_by_scip(problem, box, case, incumbent, until, verbose)
        if result.status == Status.INFEASIBLE:  # nothing there beats the incumbent
            result.bound = problem.sign * np.inf if incumbent is None else incumbent.objective
        if result.bound is not None:
            search.raise_lower_bound(case, problem.sign * result.bound)
        search.offer(result)
        results.append(result)
    return results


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
                return SearchResult(Status.ERROR, PROOF_CONTRADICTED)
        return result

    try:
        return search_in_child(search, deadline, verbose)
    except InputError as error:  # SCIP cannot read the model
        return SearchResult(Status.ERROR, str(error))


def _conclusion(
    problem: Problem, search: IntervalBranchAndBound, box: Box, scip_results: list[SearchResult]
) -> SearchResult:
    """Return the result of a search that has ended."""
    if search.has_pole:
        message = POLE
    elif not search.is_closed:
        failures = [result.message for result in scip_results if result.status == Status.ERROR]
        message = " ".join([_advice_on_bounds(problem, search), *failures[:1]])
    elif search.incumbent is None:
        return SearchResult(Status.INFEASIBLE, NO_FEASIBLE_POLICY)
    elif scip_results:
        message = proven_by("Interval arithmetic, with SCIP,")
    else:
        message = proven_by("Interval arithmetic")
    return replace(
        search.incumbent or SearchResult(Status.LIMIT, ""),
        status=Status.OPTIMAL if search.is_closed else Status.LIMIT,
        message=message,
        bound=search.bound,
        box=problem.labelled_ranges(box),
        has_pole=search.has_pole,
    )


def _advice_on_bounds(problem: Problem, search: IntervalBranchAndBound) -> str:
    """Ask for tighter bounds on the variable whose remaining range is the widest.

    A variable that the model leaves unbounded is strongly preferred.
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
