"""The default route: a continuous solver inside an enumeration over the integers and the cases."""

import numpy as np

from formulations.errors import InputError
from formulations.models.building import current_parameters
from formulations.models.optimum import Array
from formulations.solvers.branching import BranchAndBound, Candidate, near_edge, restrict
from formulations.solvers.outcome import Outcome
from formulations.solvers.problem import MAX_CASES, Box, Choice, Problem
from formulations.solvers.region import Region
from formulations.solvers.relaxation import OutOfTime, Relaxer, repair
from formulations.solvers.subproblem import ContinuousSolver

FIRST_SPAN = 1e3
WIDEST_SPAN = 1e9
_FURTHER = 10


def enumerate_policies(problem: Problem, solver: ContinuousSolver, deadline: float) -> Outcome:
    if found := obstacles(problem):
        raise InputError(
            f"The model has {' and '.join(found)}, which the enumeration cannot handle. "
            "Use the solver 'scip'."
        )
    choices = problem.choices()
    relaxer = Relaxer(solver, deadline)
    first = search = BranchAndBound(problem, relaxer, problem.box(FIRST_SPAN))
    try:
        search.run(choices)
        if search.touched_box or (search.best is None and not search.failures):
            search = BranchAndBound(problem, relaxer, problem.box(WIDEST_SPAN))
            # A wider box is harder to survey, so what the first one held must not get lost.
            search.best = first.best
            search.run(choices)
        outcome = _conclude(search, first.box)
    except OutOfTime:
        outcome = Outcome("limit", "The time limit passed before every n was ruled out.")
        if search.best is not None:
            _attach(outcome, search.best)
    outcome.subproblems = relaxer.solves
    return outcome


def polish(problem: Problem, solver: ContinuousSolver, choice: Choice, x: Array) -> Outcome | None:
    """Another solver's loose point, made exact with its case and integers kept.

    None if they admit no feasible point, as happens on the wrong side of an open border.
    """
    wide = problem.box(WIDEST_SPAN)
    region = Region(problem, choice, problem.parameter_values(), wide)
    box = region.tighten(wide.pinned(problem.integer, np.round(x)))
    if box is None:
        return None
    point = repair(region, box, region.at(np.clip(x, box.lower, box.upper)))
    if (box.lower < box.upper).any() and not problem.unsmooth:
        relaxer = Relaxer(solver, np.inf)
        found = relaxer.descend(region, box, point.x).point
        point = found or relaxer.descend(region, box, point.x, careful=True).point or point
    if not region.accepts(point, box):
        return None
    outcome = Outcome("optimal", "")
    _attach(outcome, Candidate(region, box, point))
    return outcome


def way_out(problem: Problem, solver: ContinuousSolver, found: Outcome, box: Box) -> Array:
    """The direction in which a descent from a policy, integers relaxed, leaves the box; or zeros."""
    assert found.choice is not None and found.x is not None
    wide = problem.box(WIDEST_SPAN)
    region = Region(problem, found.choice, problem.parameter_values(), wide)
    direction = near_edge(region, box, found.x)
    tight = region.tighten(wide)
    if direction.any() or problem.unsmooth or tight is None or (tight.lower == tight.upper).all():
        return direction
    start = region.at(found.x)
    end = Relaxer(solver, np.inf).descend(region, tight, found.x).point
    gains = end is not None and end.cost < start.cost - 1e-12 * abs(start.cost)
    return near_edge(region, box, end.x) if end and gains else direction


def obstacles(problem: Problem) -> list[str]:
    """What in the model keeps the enumeration from solving it."""
    found = [*problem.unsmooth, *["a logical constraint"] * problem.has_logic]
    if len(problem.choices()) > MAX_CASES:
        found.append(f"more than {MAX_CASES} combinations of cases")
    return found


def unbounded(problem: Problem, direction: Array) -> Outcome:
    """The verdict for an objective that keeps improving in `direction`, with its likely causes."""
    moves = []
    for column in np.flatnonzero(direction):
        downward = "shrinks toward 0" if problem.logarithmic[column] else "falls without end"
        way = "grows without end" if direction[column] > 0 else downward
        moves.append(f"{problem.label(column)} {way}")
    message = "No finite best policy exists"
    message += f": the objective keeps improving as {' and '.join(moves)}." if moves else "."
    for block in problem.items:
        model = block.jels_model
        values = model.values(current_parameters(block))
        message += "".join(f" {model.say(r, values)}" for r in model.causes if r.test(values))
    return Outcome("unbounded", message + " Change the data, or limit it with a constraint.")


def _conclude(search: BranchAndBound, first_box: Box) -> Outcome:
    if search.best is not None and (direction := _escape(search, search.best, first_box)).any():
        return unbounded(search.problem, direction)
    if failures := search.failures:
        failure = failures[0]
        outcome = Outcome(
            "limit" if search.best or failure.result.status == "limit" else "error",
            f"{len(failures)} subproblem(s) stayed unsolved after retries, so a better policy may "
            f"exist. The first is {failure.where}: {failure.result.detail}. "
            "The solver 'scip' does not depend on them.",
        )
    elif search.best is None:
        return Outcome("infeasible", "No policy satisfies the constraints.")
    else:
        outcome = Outcome("optimal", "A bound rules out every other case and integer value.")
    if search.best is not None:
        _attach(outcome, search.best)
    return outcome


def _escape(search: BranchAndBound, best: Candidate, first_box: Box) -> Array:
    """The direction in which the objective never turns worse, or zeros if the optimum is real."""
    x, region, box = best.point.x, best.region, search.box
    direction = near_edge(region, first_box, x)
    if not direction.any():
        return direction
    if near_edge(region, box, x).any():
        # It may be a user's constraint that holds the variable there, and not the box.
        held = region.tighten(box)
        if held is not None and near_edge(region, held, x).any():
            return direction
    # Far out, a solver stops where the gain falls below its tolerance. Try further still.
    for column in np.flatnonzero(direction):
        outward = direction[column] > 0 or not region.case.logarithmic[column]
        further = x[column] * _FURTHER if outward else x[column] / _FURTHER
        low, high = box.lower[column], box.upper[column]
        beyond = (min(further, high), high) if direction[column] > 0 else (low, max(further, low))
        probe = region.tighten(restrict(box, column, *beyond))
        found = search.relaxer.solve(region, probe, x).point if probe else None
        if found and found.cost <= best.point.cost + 1e-14 * abs(best.point.cost):
            return direction
    return np.zeros_like(direction)


def _attach(outcome: Outcome, best: Candidate) -> None:
    """Give the outcome its policy, with each decision exactly on a bound wherever that is as good.

    An interior-point solver stops just short of a bound, and anywhere along a flat direction.
    """
    region, point, box = best.region, best.point, best.box
    problem = region.problem
    whole = problem.box(FIRST_SPAN)
    lowest = np.where(problem.integer, np.ceil(whole.lower), box.lower)
    targets = (
        (lowest, ~np.where(problem.integer, whole.artificial_lower, box.artificial_lower)),
        (box.upper, ~box.artificial_upper & ~problem.integer),
    )
    for bounds, real in targets:
        for column in np.flatnonzero(real & (bounds != point.x)):
            x = point.x.copy()
            x[column] = bounds[column]
            moved = region.at(x)
            if moved.cost <= point.cost + 1e-15 * abs(point.cost) and region.accepts(moved, box):
                point = moved
    outcome.choice, outcome.x = region.choice, point.x
    outcome.objective = problem.sign * point.cost
