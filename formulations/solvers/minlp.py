"""The route for solvers of the whole MINLP: their point is polished, and their claim checked."""

import math
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from formulations.solvers.enumeration import (
    enumerate_policies,
    obstacles,
    polish,
    unbounded,
    way_out,
)
from formulations.solvers.flat import FlatModel
from formulations.solvers.in_process import Ipopt
from formulations.solvers.outcome import Outcome
from formulations.solvers.problem import MAX_CASES, Box, Choice, Problem
from formulations.solvers.solution import Status
from formulations.solvers.whole import PROOF_GAP, WholeSolver

WIDE_SPAN = 1e6  # beyond this, a bound falls below the solvers' tolerances
VISIBLE_MARGIN = 1e-6  # how far inside an open border a solver can tell the two sides apart
_CUTOFF_SLACK = 1e-4


@dataclass(frozen=True)
class _Attempt:
    status: Status
    detail: str
    found: Outcome | None  # the polished point
    claim: float  # the solver's bound on the cost or, if it proves none, its point's cost


def solve_whole(problem: Problem, solver: WholeSolver, deadline: float) -> Outcome:
    box = problem.box(solver.span)
    outcome = search_box(problem, solver, box, deadline)
    if outcome.status == "infeasible":
        box = problem.box(WIDE_SPAN)
        outcome = search_box(problem, solver, box, deadline)
    if outcome.x is None or not way_out(problem, Ipopt({}), outcome, box).any():
        return outcome

    # The box may have cut the optimum off. These solvers cannot look beyond it; IPOPT can.
    if obstacles(problem):
        box = box.around(outcome.x, solver.span)
    else:
        beyond = enumerate_policies(problem, Ipopt({}), deadline)
        if beyond.x is None:
            return beyond
        box = box.around(beyond.x, solver.span)
    outcome = search_box(problem, solver, box, deadline)
    if outcome.x is not None and (direction := way_out(problem, Ipopt({}), outcome, box)).any():
        if obstacles(problem):
            return unbounded(problem, direction)
        outcome.status, outcome.bound = "limit", None
        outcome.message = f"The policy that {solver.name} found rests on the search box."
    return outcome


def search_box(
    problem: Problem, solver: WholeSolver, box: Box, deadline: float, known: float | None = None
) -> Outcome:
    """The best policy in the box. `known` is the objective of a policy in it, if one is known."""

    def attempt(choice: Choice | None = None, margin: float = 0) -> _Attempt:
        return _attempt(problem, solver, FlatModel(problem, box, margin), choice, deadline, known)

    def holds_up(result: _Attempt) -> bool:
        if result.status != "optimal":
            return True
        return result.found is not None and _gap(problem, result.found, result.claim) <= PROOF_GAP

    attempts = [attempt()]
    if not holds_up(attempts[0]):
        # Its point has leaked through big-M, or lies on the wrong side of an open border.
        choices = problem.choices()
        separable = len(choices) <= MAX_CASES and not solver.takes_disjunctions
        attempts = [
            result if choice and holds_up(result := attempt(choice)) else attempt(choice, VISIBLE_MARGIN)
            for choice in (choices if separable else [None])
        ]  # fmt: skip
    return _combine(problem, solver, box, attempts)


def _attempt(
    problem: Problem,
    solver: WholeSolver,
    flat: FlatModel,
    choice: Choice | None,
    deadline: float,
    known: float | None,
) -> _Attempt:
    if known is not None:
        flat.require_at_least(known + problem.sign * _CUTOFF_SLACK * abs(known))
    model = flat.model if solver.takes_disjunctions or flat.empty else flat.big_m()
    if flat.empty or (choice is not None and not flat.fix_choice(choice)):
        return _Attempt("infeasible", "infeasible", None, math.inf)
    result = solver(model, deadline)
    claim = math.inf if result.status == "infeasible" else -math.inf
    bound = result.lower_bound if problem.sign > 0 else result.upper_bound
    if result.status == "optimal" and not solver.proves:
        bound = pyo.value(flat.objective, exception=False)
    if result.status in ("optimal", "limit") and bound is not None:
        claim = problem.sign * bound * flat.money
    found = polish(problem, Ipopt({}), *flat.point()) if result.loaded else None
    return _Attempt(result.status, result.detail, found, claim)


def _combine(problem: Problem, solver: WholeSolver, box: Box, attempts: list[_Attempt]) -> Outcome:
    count = len(attempts)
    policies = [attempt.found for attempt in attempts if attempt.found]
    unfinished = next((a for a in attempts if a.status not in ("optimal", "infeasible")), None)
    stopped = f"{solver.name} stopped early ({unfinished.detail})." if unfinished else ""
    if not policies:
        if unfinished:
            status: Status = "limit" if unfinished.status == "limit" else "error"
            return Outcome(status, f"{stopped} It found no policy.", subproblems=count)
        if any(attempt.status == "optimal" for attempt in attempts):
            message = f"{solver.name} reported success, but its point violates the constraints."
            return Outcome("error", message, subproblems=count)
        return Outcome("infeasible", "No policy satisfies the constraints.", subproblems=count)

    best = min(policies, key=lambda found: problem.sign * (found.objective or 0))
    best = replace(best, subproblems=count, message=f"{solver.name} reports a local optimum.")
    claim = min(attempt.claim for attempt in attempts)
    gap = _gap(problem, best, claim)
    if solver.proves and math.isfinite(claim) and gap >= -PROOF_GAP:
        best.bound = problem.sign * claim if gap > 0 else best.objective
        best.box = {
            problem.label(i): [float(box.lower[i]), float(box.upper[i])]
            for i in range(len(problem.variables))
        }
        best.message = f"{solver.name} proves that no policy within the box is better."
    if unfinished or gap > PROOF_GAP:
        best.status = "limit"
        best.message = stopped or f"{solver.name}'s own objective is not the one its policy earns."
        if best.bound is not None:
            best.message += f" The best policy found is within {gap:.2g} (relative) of the bound."
    return best


def _gap(problem: Problem, found: Outcome, claim: float) -> float:
    objective = found.objective or 0.0
    return (problem.sign * objective - claim) / max(abs(objective), 1e-300)
