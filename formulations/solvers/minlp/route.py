"""The route for solvers of the whole MINLP: their point is polished, and their claim checked."""

import math
import time
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from formulations.errors import InputError, in_one_line
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.whole import WholeSolver
from formulations.solvers.enumeration.polishing import looks_open_ended, polish, way_out
from formulations.solvers.enumeration.route import enumerate_policies, obstacles
from formulations.solvers.enumeration.unboundedness import moves
from formulations.solvers.finding import Finding
from formulations.solvers.minlp.flat import FlatModel, Form, NoBigM
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import MAX_CASES, Choice
from formulations.solvers.problem.structure import Problem
from formulations.solvers.status import Status
from formulations.solvers.tolerances import (
    BETTER,
    CUTOFF_SLACK,
    PROOF_GAP,
    VISIBLE_MARGIN,
    WIDE_SPAN,
)

_GLANCE_SECONDS = 3  # at a box whose optimum looks to lie outside it
_MOST_WIDENINGS = 4
_TURNS: list[tuple[Form, float]] = [("exponential", 4), ("scaled", 3), ("exponential", math.inf)]


@dataclass(frozen=True)
class _Task:
    box: Box
    choice: Choice | None  # None leaves the cases to the solver
    margin: float
    known: Finding | None  # a policy to start from, which cuts off worse ones


@dataclass(frozen=True)
class _Attempt:
    status: Status
    detail: str
    found: Finding | None  # the polished point
    claim: float  # the solver's bound on the cost or, if it proves none, its point's cost
    choice: Choice | None = None
    out_of_range: str = ""  # why the claim is not to be believed


def solve_whole(problem: Problem, solver: WholeSolver, deadline: float) -> Finding:
    box = problem.box(solver.span)
    open_ended = looks_open_ended(problem)
    soon = min(deadline, time.monotonic() + _GLANCE_SECONDS) if open_ended else deadline
    found = search_box(problem, solver, box, soon)
    if found.status == Status.INFEASIBLE:
        box = problem.box(WIDE_SPAN)
        found = search_box(problem, solver, box, soon)
    if not open_ended and (found.x is None or not way_out(problem, Ipopt({}), found, box).any()):
        return found

    # The box may cut the optimum off. These solvers cannot look beyond it, but IPOPT can.
    beyond = found if obstacles(problem) else enumerate_policies(problem, Ipopt({}), deadline)
    if beyond.status == Status.UNBOUNDED and not beats(problem, found, beyond):
        shown = "found nothing as good" if found.x is not None else "came to no policy"
        credit = f"This verdict is IPOPT's: {solver.name} searches only a box, and {shown} in it."
        message = f"{beyond.message} {credit}"
        return replace(beyond, message=message, subproblems=found.subproblems + beyond.subproblems)
    for _ in range(_MOST_WIDENINGS):
        box = box if beyond.x is None else box.around(beyond.x, solver.span)
        wider = search_box(problem, solver, box, deadline)
        if wider.x is None:
            break
        beyond = found = wider
        if not way_out(problem, Ipopt({}), found, box).any():
            return found
    if found.x is None:
        return wider
    where = moves(problem, way_out(problem, Ipopt({}), found, box))
    message = f"The policy that {solver.name} found rests on the search box"
    message += f", and improves as {where}. Bound that." if where else "."
    return replace(found, status=Status.LIMIT, message=message, bound=None)


def beats(problem: Problem, one: Finding, other: Finding) -> bool:
    if one.objective is None or other.objective is None:
        return False
    return problem.gap(other.objective, one.objective) > BETTER


def search_box(
    problem: Problem,
    solver: WholeSolver,
    box: Box,
    deadline: float,
    known: Finding | None = None,
    only: list[Choice] | None = None,
) -> Finding:
    """The best policy in the box, and in `only` these cases, unless `known` is better."""
    choices: list[Choice | None] = [*(only or problem.choices())]
    if len(choices) > MAX_CASES or solver.takes_disjunctions:
        choices = [None]
    likely = None
    if not solver.by_case:
        try:
            first = _attempt(problem, solver, _Task(box, None, 0, known), deadline)
        except NoBigM:
            if choices == [None]:
                raise
            first = _Attempt(Status.OPTIMAL, "", None, -math.inf)  # one that does not hold up
        if _holds_up(problem, first):
            return _combine(problem, solver, box, [first])
        # Its point has leaked through big-M or a tolerance, or across an open border. So each
        # case is solved on its own, scaled to that point, and if need be with a margin.
        likely = first.choice
        if first.found and first.found.x is not None:
            box = box.around(first.found.x, 1)
    attempts: list[_Attempt] = []
    for choice in sorted(choices, key=lambda choice: choice != likely):
        for margin in (0, VISIBLE_MARGIN):
            result = _attempt(problem, solver, _Task(box, choice, margin, known), deadline)
            if _holds_up(problem, result):
                break
        attempts.append(result)
        if solver.proves and (found := _best_of(problem, attempts)):
            known = found if known is None or beats(problem, found, known) else known
    return _combine(problem, solver, box, attempts)


def proven_by(solver_name: str) -> str:
    return f"{solver_name} proves that no policy in the ranges searched is better."


def _holds_up(problem: Problem, result: _Attempt) -> bool:
    if result.status != Status.OPTIMAL:
        return True
    return result.found is not None and _gap(problem, result.found, result.claim) <= PROOF_GAP


def _closes_gap(problem: Problem, result: _Attempt) -> bool:
    return result.found is not None and abs(_gap(problem, result.found, result.claim)) <= PROOF_GAP


def _attempt(problem: Problem, solver: WholeSolver, task: _Task, deadline: float) -> _Attempt:
    """Each form of the model is the quicker one on some items, so a proof tries both."""
    turns = _TURNS if solver.proves and len(problem.items) <= 1 else _TURNS[-1:]
    best = _Attempt(Status.LIMIT, "", None, -math.inf)
    for form, seconds in turns:
        result = _run(problem, solver, form, task, min(deadline, time.monotonic() + seconds))
        found = _best_of(problem, [best, result])
        earlier = -math.inf if best.out_of_range else best.claim
        best = replace(result, found=found, claim=max(earlier, result.claim))
        # The solver aims past the gap that a proof needs, so it can stop early with enough.
        if best.status == Status.LIMIT and solver.proves and _closes_gap(problem, best):
            best = replace(best, status=Status.OPTIMAL)
        if best.status not in (Status.LIMIT, Status.ERROR) or time.monotonic() >= deadline:
            break
        task = replace(task, known=found) if found and task.known is None else task
    return best


def _best_of(problem: Problem, attempts: list[_Attempt]) -> Finding | None:
    policies = [attempt.found for attempt in attempts if attempt.found]
    return min(policies, key=lambda found: problem.sign * (found.objective or 0), default=None)


def _run(
    problem: Problem, solver: WholeSolver, form: Form, task: _Task, deadline: float
) -> _Attempt:
    flat, choice, known = FlatModel(problem, task.box, form, task.margin), task.choice, task.known
    if known is not None and known.objective is not None:
        slack = CUTOFF_SLACK * problem.size(known.objective)
        flat.require_at_least(known.objective + problem.sign * slack)
    model = (
        flat.with_disjunctions() if solver.takes_disjunctions else flat.big_m(choice is not None)
    )
    if flat.empty or (choice is not None and not flat.fix_choice(choice)):
        return _Attempt(Status.INFEASIBLE, Status.INFEASIBLE, None, math.inf)
    start = known is not None and known.choice == choice and task.box.holds(known.x)
    if start and known is not None and known.x is not None:
        flat.start_at(known.x)
    try:
        result = solver(model, deadline, start) if start else solver(model, deadline)
    except InputError:
        raise
    except Exception as error:  # such as numerical trouble, which another form may not have
        return _Attempt(Status.ERROR, in_one_line(error), None, -math.inf)
    claim = math.inf if result.status == Status.INFEASIBLE else -math.inf
    bound = result.lower_bound if problem.sign > 0 else result.upper_bound
    if result.status == Status.OPTIMAL and not solver.proves:
        bound = pyo.value(flat.objective, exception=False)
    if result.status in (Status.OPTIMAL, Status.LIMIT) and bound is not None:
        claim = problem.sign * bound * flat.money
    doubt = result.out_of_range
    if not result.loaded:
        return _Attempt(result.status, result.detail, None, claim, None, doubt)
    choice, x = flat.point()
    if found := polish(problem, Ipopt({}), choice, x):
        found.truths = flat.truths()
    if solver.proves and found and not doubt and _refutes(problem, found, claim, task):
        return _Attempt(Status.ERROR, "rounding has spoiled its bound", found, -math.inf, choice)
    return _Attempt(result.status, result.detail, found, claim, choice, doubt)


def _refutes(problem: Problem, found: Finding, claim: float, task: _Task) -> bool:
    """Whether a policy that the bound should cover is better than the bound."""
    return not task.margin and task.box.holds(found.x) and _gap(problem, found, claim) < -PROOF_GAP


def _combine(problem: Problem, solver: WholeSolver, box: Box, attempts: list[_Attempt]) -> Finding:
    count, doubted = len(attempts), max((a.out_of_range for a in attempts), default="")
    too_large = f"Within the box {doubted}, so {solver.name}'s bound is not to be trusted."
    best = _best_of(problem, attempts)
    unfinished = next(
        (a for a in attempts if a.status not in (Status.OPTIMAL, Status.INFEASIBLE)), None
    )
    stopped = f"{solver.name} stopped early ({unfinished.detail})." if unfinished else ""
    if best is None:
        if unfinished:
            status: Status = Status.LIMIT if unfinished.status == Status.LIMIT else Status.ERROR
            return Finding(status, f"{stopped} It found no policy.", subproblems=count)
        if any(attempt.status == Status.OPTIMAL for attempt in attempts):
            message = f"{solver.name} reported success, but its point violates the constraints."
            return Finding(Status.ERROR, message, subproblems=count)
        if doubted:
            return Finding(Status.LIMIT, f"No policy was found. {too_large}", subproblems=count)
        return Finding(Status.INFEASIBLE, "No policy satisfies the constraints.", subproblems=count)

    best = replace(best, subproblems=count, message=f"{solver.name} reports a local optimum.")
    claim = min(attempt.claim for attempt in attempts)
    gap = _gap(problem, best, claim)
    if doubted:
        best.message = f"{best.message} {too_large}"
    elif solver.proves and math.isfinite(claim) and gap >= -PROOF_GAP:
        best.bound = problem.sign * claim if gap > 0 else best.objective
        best.box = problem.ranges(box)
        best.message = proven_by(solver.name)
    elif solver.proves:
        best.message = f"{solver.name} reports an optimum, but its bound does not cover the policy."
    # An unfinished case does no harm if its bound already rules it out.
    if gap > PROOF_GAP or (unfinished and best.bound is None):
        best.status = Status.LIMIT
        best.message = stopped or f"{solver.name}'s own objective is not the one its policy earns."
        if best.bound is not None:
            best.message += f" The best policy found is within {gap:.2g} (relative) of the bound."
    return best


def _gap(problem: Problem, found: Finding, claim: float) -> float:
    return problem.gap(found.objective or 0.0, problem.sign * claim)
