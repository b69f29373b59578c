"""The global search, which proves a policy optimal or finds a better one.

Interval branch and bound goes first, and it usually needs no help. Otherwise it takes turns with
SCIP, which gets the smallest box around what is left of each case. The turns grow longer, since
either may be the quicker by far.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.errors import InputError
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.isolation import guarded, isolated
from formulations.solvers.backends.whole import Scip
from formulations.solvers.decomposition.pyomo_blocks import is_separable, prove_items
from formulations.solvers.enumeration.polishing import way_out
from formulations.solvers.enumeration.route import enumerate_policies
from formulations.solvers.finding import Finding
from formulations.solvers.minlp.plain import unwritable
from formulations.solvers.minlp.route import beats, proven_by, search_box
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import Choice
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.interval_branch_and_bound import IntervalSearch
from formulations.solvers.proof.tape import Unsupported
from formulations.solvers.request import Settings
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FIRST_SPAN, PROOF_GAP

IMPROVED = "The global search found a better policy than the solver's"  # how that warning starts
_FIRST_ROUNDS = 40  # of the intervals, before SCIP is asked
_FIRST_TURN = 1.0  # of SCIP, in seconds
_FEW_VARIABLES = 10  # with more, the intervals seldom finish, and SCIP's first turn has no end
_MOST_WIDENINGS = 3
POLE = (
    "No bound on the objective was found where a divisor, or a logarithm's argument, nears 0. "
    "Keep the decisions away from there with a bound."
)


def prove(problem: Problem, found: Finding, deadline: float, verbose: bool) -> tuple[Finding, str]:
    """Search globally from what a solver has found, which need not be a policy.

    Returns the best policy with its bound and, unless that proves it optimal, the reason why not.
    """
    proof = _search_and_widen(problem, found, deadline, verbose)
    result = replace(found, subproblems=found.subproblems + proof.subproblems)
    if proof.x is not None and (found.x is None or beats(problem, proof, found)):
        if found.x is None:
            warning = (
                f"The solver found no policy. This one is the global search's. {found.message}"
            )
        else:
            warning = (
                f"{IMPROVED}, whose objective was {found.objective:.10g}. This is that policy."
            )
        result.choice, result.x, result.objective = proof.choice, proof.x, proof.objective
        result.truths, result.local_bound = proof.truths, None
        result.warnings = [*found.warnings, warning]
        result.message = "This is the best policy that the global search found."
        if proof.message == POLE:
            result.message = f"{result.message} {POLE}"
        if found.status != Status.OPTIMAL or proof.message == POLE:
            result.status = Status.LIMIT
    if result.objective is None:
        return (proof if proof.status == Status.INFEASIBLE else result), proof.message
    if proof.bound is None:
        return result, proof.message
    sign, gap = problem.sign, problem.gap(result.objective, proof.bound)
    if gap < -PROOF_GAP:
        return result, "The bound is worse than this policy."
    result.bound, result.box = sign * min(sign * proof.bound, sign * result.objective), proof.box
    # The gap decides, not the search's status: this policy may be nearer the bound than its own.
    if gap > PROOF_GAP:
        return result, f"The gap stays open. {proof.message}"
    is_whole = proof.status == Status.OPTIMAL
    result.status, result.message = Status.OPTIMAL, proof.message if is_whole else proven_by("SCIP")
    return result, ""


def _search_and_widen(problem: Problem, found: Finding, deadline: float, verbose: bool) -> Finding:
    """A better policy may lie on the edge of the box. Then the search goes on around it."""
    for _ in range(_MOST_WIDENINGS):
        box = problem.box(FIRST_SPAN)
        box = box if found.x is None else box.around(found.x, FIRST_SPAN)
        known = None if found.x is None else found
        proof = guarded(partial(global_search, problem, known, box, deadline, verbose))
        if proof.x is None or not (known is None or beats(problem, proof, found)):
            return replace(proof, choice=found.choice, x=found.x, objective=found.objective)
        if proof.message == POLE or not way_out(problem, Ipopt({}), proof, box).any():
            return proof
        found = replace(proof, bound=None)
    message = "The best policy found rests on the search box."
    return replace(found, status=Status.LIMIT, message=message)


def global_search(
    problem: Problem, known: Finding | None, box: Box, deadline: float, verbose: bool = False
) -> Finding:
    """The best policy in the box, and a bound. `known` is a policy to beat."""
    if time.monotonic() >= deadline:
        return Finding(Status.LIMIT, "The time limit left no time for it.")
    if known and is_separable(problem):
        prover = partial(_prove_item, verbose=verbose)
        if (proof := prove_items(problem, prover, deadline, known)).x is not None:
            return proof
    try:
        search = IntervalSearch(problem, box, known)
    except (Unsupported, ArithmeticError, ValueError, TypeError):  # or a constant has no value
        return _ask_scip(problem, box, None, known, deadline, verbose)
    search.run(deadline, _FIRST_ROUNDS)
    verdicts: list[Finding] = []
    seconds = _FIRST_TURN if box.free.sum() <= _FEW_VARIABLES else np.inf
    while not search.is_closed and (now := time.monotonic()) < deadline:
        verdicts = _scips_turn(problem, search, min(deadline, now + seconds), verbose)
        if not search.can_go_on and time.monotonic() < now + seconds / 2:
            break  # both stopped well before their time was up, so more time would not help
        search.run(min(deadline, time.monotonic() + seconds))
        seconds *= 4
    return _conclusion(problem, search, box, verdicts)


def _scips_turn(
    problem: Problem, search: IntervalSearch, deadline: float, verbose: bool
) -> list[Finding]:
    """Give SCIP what is left of each case, and tell the search what it has found and proven."""
    verdicts, cases = [], list(search.remainders())
    for done, (choice, part) in enumerate(cases):
        if (now := time.monotonic()) < deadline:
            share, known = 2 * (deadline - now) / (len(cases) - done + 1), search.incumbent
            verdicts.append(
                verdict := _ask_scip(problem, part, choice, known, now + share, verbose)
            )
            if verdict.status == Status.INFEASIBLE:
                verdict.bound = problem.sign * np.inf if known is None else known.objective
            if verdict.bound is not None:
                search.raise_bound(choice, problem.sign * verdict.bound)
            search.offer(verdict)
    return verdicts


def _prove_item(problem: Problem, deadline: float, verbose: bool) -> Finding:
    """One item of a model that has several, at some prices for the limits that they share."""
    found = enumerate_policies(problem, Ipopt({}, deadline=deadline), deadline)
    if found.status == Status.UNBOUNDED:
        return found
    return prove(problem, found, deadline, verbose)[0]


def _ask_scip(
    problem: Problem,
    box: Box,
    choice: Choice | None,
    known: Finding | None,
    deadline: float,
    verbose: bool,
) -> Finding:
    """SCIP's verdict on one case, or on all. It is `infeasible` if nothing beats `known`."""
    if refusal := unwritable(problem, "SCIP"):
        return Finding(Status.ERROR, refusal.partition(". ")[0] + ".")
    scip = Scip(Settings(verbose=verbose), by_case=True)

    def work() -> Finding:
        only = None if choice is None else [choice]
        proof = search_box(problem, scip, box, deadline, known, only)
        # The cutoff keeps the known policy, so losing it means numerical trouble with the cutoff.
        holds_known = known and choice in (None, known.choice) and box.holds(known.x)
        if proof.status == Status.INFEASIBLE and holds_known:
            proof = search_box(problem, scip, box, deadline, None, only)
            if proof.status == Status.INFEASIBLE:
                return Finding(Status.ERROR, "SCIP denies that the policy is feasible.")
        return proof

    try:
        return isolated(work, deadline, verbose)
    except InputError as error:  # SCIP cannot read the model
        return Finding(Status.ERROR, str(error))


def _conclusion(
    problem: Problem, search: IntervalSearch, box: Box, verdicts: list[Finding]
) -> Finding:
    lowest, best = float(search.lower_bound), search.incumbent
    if search.has_pole:
        message = POLE
    elif not search.is_closed:
        obstacle = next(
            (
                v.message
                for v in verdicts
                if v.status != Status.INFEASIBLE and (v.bound is None or v.status != Status.OPTIMAL)
            ),
            "",
        )
        message = f"{obstacle} {_advice(problem, search)}".strip()
    elif best is None:
        return Finding(Status.INFEASIBLE, "No policy satisfies the constraints.")
    else:
        message = proven_by("Interval arithmetic" + ", with SCIP," * bool(verdicts))
    return replace(
        best or Finding(Status.LIMIT, ""),
        status=Status.OPTIMAL if search.is_closed else Status.LIMIT,
        message=message,
        bound=problem.sign * lowest if lowest > -np.inf else None,
        box=problem.ranges(box),
        subproblems=0,
    )


def _advice(problem: Problem, search: IntervalSearch) -> str:
    """Name the variable whose open range has shrunk the least."""
    boxes = [box for _, box in search.remainders()]
    lower, upper = np.min([b.lower for b in boxes], 0), np.max([b.upper for b in boxes], 0)
    unit = boxes[0].unit
    linear = np.arcsinh(upper / unit) - np.arcsinh(lower / unit)
    widths = np.where(problem.logarithmic, np.log(upper / lower), linear)
    is_open = boxes[0].artificial_lower | boxes[0].artificial_upper
    column = int(np.argmax(widths * np.where(is_open, 1, 1e-3)))
    return (
        f"A better policy is not ruled out for {problem.label(column)} from "
        f"{lower[column]:.3g} to {upper[column]:.3g}: give it tighter bounds."
    )
