"""Give a MINLP solver the model within one box, polish its point, and check what it reports.

A MINLP solver keeps to its constraints only within a tolerance, and big-M magnifies that. Its point
may therefore lie in no case at all, or on the wrong side of an open boundary. So IPOPT polishes the
point, and the solver's answer is accepted only if the polished policy earns what it reported. If
not, each case is solved on its own.
"""

import math
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from formulations.errors import InputError, in_one_line
from formulations.modeling.types import Block
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.minlp_solvers import MinlpSolver
from formulations.solvers.enumeration.kkt_polish import polish
from formulations.solvers.minlp.reformulation import BigMError, Form, Reformulation
from formulations.solvers.outcomes import NO_FEASIBLE_POLICY, SearchResult, SolverRun
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import MAX_CASES, CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.results.common_messages import proven_by
from formulations.solvers.status import Status
from formulations.solvers.tolerances import CUTOFF_SLACK, PROOF_GAP, VISIBLE_MARGIN


@dataclass(frozen=True)
class _MinlpTask:
    """What one call of the solver is to search."""

    box: Box
    case: CaseKey | None  # None leaves the cases to the solver
    margin: float  # how far inside open boundaries to stay
    incumbent: SearchResult | None  # its objective cuts off worse policies


@dataclass(frozen=True)
class _CheckedRun:
    """A `SolverRun` in the problem's own terms, with its point polished.

    Attributes:
        status: The solver's status.
        detail: The solver's own words for it.
        lower_bound: Its bound on the cost. For a solver that proves nothing, this is the cost that
            it reports for its point.
        policy: The polished point. None if there was no point, or if it was not feasible.
        case: The case of the solver's point, feasible or not.
        out_of_range: Why `lower_bound` cannot be trusted, or "" if it can.
    """

    status: Status
    detail: str = ""
    lower_bound: float = -math.inf
    policy: SearchResult | None = None
    case: CaseKey | None = None
    out_of_range: str = ""


def solve_in_box(
    problem: Problem,
    solver: MinlpSolver,
    box: Box,
    deadline: float,
    incumbent: SearchResult | None = None,
    only_case: CaseKey | None = None,
) -> SearchResult:
    """Find the best policy within a box, and within `only_case` if that is given.

    Policies that are clearly worse than `incumbent` are cut off. The status is then `infeasible` if
    the box holds none that is as good.
    """
    cases: list[CaseKey | None] = [*problem.possible_cases()] if only_case is None else [only_case]
    if len(cases) > MAX_CASES or solver.takes_disjunctions:
        cases = [None]
    if not solver.by_case:
        try:
            run = _solve_task(problem, solver, _MinlpTask(box, None, 0, incumbent), deadline)
        except BigMError:
            if cases == [None]:
                raise
        else:
            if not _has_leaked(problem, run):
                return _combined_result(problem, solver, box, [run])
            # Each case is now solved on its own: the likeliest first, and scaled to that point.
            cases.sort(key=lambda case: case != run.case)
            if run.policy and run.policy.x is not None:
                box = box.widened_around(run.policy.x, 1)
    runs: list[_CheckedRun] = []
    for case in cases:
        for margin in (0, VISIBLE_MARGIN):
            run = _solve_task(problem, solver, _MinlpTask(box, case, margin, incumbent), deadline)
            if not _has_leaked(problem, run):
                break
        runs.append(run)
        best = _best_policy(problem, runs)
        if solver.is_global and best and (incumbent is None or problem.is_better(best, incumbent)):
            incumbent = best
    return _combined_result(problem, solver, box, runs)


def _has_leaked(problem: Problem, run: _CheckedRun) -> bool:
    """Return whether the solver reports an optimum that its polished point does not attain.

    The point has then leaked through big-M or a tolerance, or across an open boundary.
    """
    if run.status != Status.OPTIMAL:
        return False
    return run.policy is None or not _gap(problem, run.policy, run.lower_bound) <= PROOF_GAP


def _solve_task(
    problem: Problem, solver: MinlpSolver, task: _MinlpTask, deadline: float
) -> _CheckedRun:
    """Solve a task in the exponential form. After numerical trouble, try the scaled one."""
    run = _run_solver(problem, solver, "exponential", task, deadline)
    if run.status == Status.ERROR and solver.is_global:
        return _run_solver(problem, solver, "scaled", task, deadline)
    return run


def _run_solver(
    problem: Problem, solver: MinlpSolver, form: Form, task: _MinlpTask, deadline: float
) -> _CheckedRun:
    """Call the solver once, on one form of the model, and polish its point."""
    minlp = Reformulation(problem, task.box, form, task.margin)
    model = _model_for_task(problem, solver, minlp, task)
    if minlp.is_infeasible:
        return _CheckedRun(Status.INFEASIBLE, Status.INFEASIBLE, math.inf)
    try:
        run = solver(model, deadline)
    except InputError:
        raise
    except Exception as error:  # such as numerical trouble
        return _CheckedRun(Status.ERROR, in_one_line(error))
    lower_bound = _lower_bound(problem, solver, minlp, run)
    if not run.loaded:
        return _CheckedRun(run.status, run.detail, lower_bound, out_of_range=run.out_of_range)
    case, x = minlp.read_policy()
    policy = polish(problem, Ipopt({}), case, x)
    if policy:
        policy.booleans = minlp.read_booleans()
        # A bound is wrong if a policy that it should cover is better than the bound.
        is_covered = solver.is_global and not task.margin and task.box.contains(policy.x)
        if is_covered and not run.out_of_range and _gap(problem, policy, lower_bound) < -PROOF_GAP:
            detail = "rounding has spoiled its bound"
            return _CheckedRun(Status.ERROR, detail, policy=policy, case=case)
    return _CheckedRun(run.status, run.detail, lower_bound, policy, case, run.out_of_range)


def _model_for_task(
    problem: Problem, solver: MinlpSolver, minlp: Reformulation, task: _MinlpTask
) -> Block:
    """Add the task's cutoff and case to a reformulation, and return the model for the solver."""
    if task.incumbent is not None and (objective := task.incumbent.objective) is not None:
        slack = CUTOFF_SLACK * problem.gap_scale(objective)
        minlp.add_cutoff(objective + problem.sign * slack)
    if solver.takes_disjunctions:
        return minlp.with_disjunctions()
    model = minlp.with_big_m(for_one_case=task.case is not None)
    if task.case is not None:
        minlp.fix_case(task.case)
    return model


def _lower_bound(
    problem: Problem, solver: MinlpSolver, minlp: Reformulation, run: SolverRun
) -> float:
    """Return the `lower_bound` of a `_CheckedRun`, in the original's units of cost."""
    if run.status == Status.INFEASIBLE:
        return math.inf
    bound = run.lower_bound if problem.sign > 0 else run.upper_bound
    if run.status == Status.OPTIMAL and not solver.is_global:
        bound = pyo.value(minlp.objective, exception=False)
    if bound is None or run.status not in (Status.OPTIMAL, Status.LIMIT):
        return -math.inf
    return problem.sign * bound * minlp.objective_unit


def _combined_result(
    problem: Problem, solver: MinlpSolver, box: Box, runs: list[_CheckedRun]
) -> SearchResult:
    """Return the best policy of some runs that cover the box together, with the lowest bound."""
    best = _best_policy(problem, runs)
    if best is None:
        return SearchResult(*_why_no_policy(solver, runs), subproblems=len(runs))
    best = replace(best, subproblems=len(runs), message=f"{solver.name} reports a local optimum.")
    lower_bound = min(run.lower_bound for run in runs)
    gap = _gap(problem, best, lower_bound)
    if distrust := _why_bound_is_distrusted(solver, runs):
        best.message = f"{best.message} {distrust}"
    elif solver.is_global and math.isfinite(lower_bound) and gap >= -PROOF_GAP:
        best.bound = problem.sign * lower_bound if gap > 0 else best.objective
        best.box = problem.labelled_ranges(box)
        best.message = proven_by(solver.name)
    elif solver.is_global:
        best.message = f"{solver.name} reports an optimum, but gives no bound that proves it."
    # An unfinished case does no harm if its bound already rules it out.
    unfinished = _first_unfinished(runs)
    if gap > PROOF_GAP or (unfinished and best.bound is None):
        best.status = Status.LIMIT
        best.message = (
            f"{solver.name} reports a better objective than its policy really has, so a better "
            "policy may exist. The objective shown is the true one. Try the solver 'ipopt'."
        )
        if unfinished:
            best.message = _stopped_early(solver, unfinished)
        if best.bound is not None:
            best.message += f" In the ranges that it searched, its relative gap is {gap:.2g}."
    return best


def _why_no_policy(solver: MinlpSolver, runs: list[_CheckedRun]) -> tuple[Status, str]:
    """Return the status and the message for runs of which none has a feasible policy."""
    if unfinished := _first_unfinished(runs):
        status = Status.LIMIT if unfinished.status == Status.LIMIT else Status.ERROR
        return status, f"{_stopped_early(solver, unfinished)} It found no policy."
    if any(run.status == Status.OPTIMAL for run in runs):
        message = f"{solver.name} reported success, but its point violates the constraints."
        return Status.ERROR, message
    if distrust := _why_bound_is_distrusted(solver, runs):
        return Status.LIMIT, f"No policy was found. {distrust}"
    return Status.INFEASIBLE, NO_FEASIBLE_POLICY


def _why_bound_is_distrusted(solver: MinlpSolver, runs: list[_CheckedRun]) -> str:
    """Return a message if a term could leave the solver's range of numbers in a run, or ""."""
    if reason := max((run.out_of_range for run in runs), default=""):
        return (
            f"In the ranges searched, {reason}, so a proof by {solver.name} cannot be trusted. "
            "Tighter bounds on the decisions may help."
        )
    return ""


def _first_unfinished(runs: list[_CheckedRun]) -> _CheckedRun | None:
    return next((r for r in runs if r.status not in (Status.OPTIMAL, Status.INFEASIBLE)), None)


def _stopped_early(solver: MinlpSolver, run: _CheckedRun) -> str:
    return f"{solver.name} stopped early ({run.detail})."


def _best_policy(problem: Problem, runs: list[_CheckedRun]) -> SearchResult | None:
    policies = [run.policy for run in runs if run.policy]
    return min(policies, key=lambda policy: problem.sign * (policy.objective or 0), default=None)


def _gap(problem: Problem, policy: SearchResult, lower_bound: float) -> float:
    """Return the relative gap between a policy and a lower bound on the cost."""
    return problem.gap(policy.objective or 0.0, problem.sign * lower_bound)
