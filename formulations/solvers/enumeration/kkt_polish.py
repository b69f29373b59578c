"""The KKT polish, which gives a solver's point its last digits.

An interior-point solver stops a little short of the bounds and the constraints that hold its
optimum. The polish first moves each variable onto a bound, if that costs nothing. It then takes the
binding constraints g(x) = b as equations, and applies Newton's method to the Karush-Kuhn-Tucker
conditions

    gradient f(x) - J(x)' y = 0,    g(x) = b,

where J is the Jacobian of g and y holds the multipliers. A move is kept only if the point stays
feasible and the cost does not rise by more than rounding, so the polish cannot spoil an answer.
"""

import numpy as np

from formulations.modeling.types import Array, Mask
from formulations.solvers.enumeration.branch_and_bound import SolvedNode
from formulations.solvers.enumeration.relaxation import RelaxationSolver, restore_feasibility
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpSolver
from formulations.solvers.status import Status
from formulations.solvers.tolerances import (
    CONVERGED_STEP,
    DIFFERENCE_STEP,
    FIRST_SPAN,
    IMPROVEMENT,
    LAST_PLACES,
    POLISH_LOSS,
    ROUNDING,
    WIDEST_SPAN,
)

_MAX_NEWTON_STEPS = 4
_LONGEST_STEP = 0.05  # in natural steps; a longer one means that the point is not near an optimum
_REPEAT_IF_SHRUNK_BY = 5


def polished_result(policy: SolvedNode, status: Status, message: str) -> SearchResult:
    """Polish a local optimum whose box fixes the integers, and return it as a search's result."""
    problem = policy.nlp.problem
    point = policy.point
    # The compiled constraints do not show whether a move would break logic or an SOS constraint.
    if not (problem.has_logic or problem.sos_constraints):
        point = polish_optimum(policy)
    return SearchResult(status, message, policy.nlp.case, point.x, problem.sign * point.cost)


def polish(problem: Problem, solver: NlpSolver, case: CaseKey, x: Array) -> SearchResult | None:
    """Turn an inexact point, such as another solver's, into an exact local optimum.

    The case and the rounded integers are kept. Returns None if no feasible point is found with
    them, as happens on the wrong side of an open boundary.
    """
    result = _descend_and_polish(problem, solver, case, x)
    if result is None or result.x is None:
        return result
    # Tolerances are relative to the start. If a variable has shrunk much, they were too loose.
    if (np.abs(result.x) < np.abs(x) / _REPEAT_IF_SHRUNK_BY).any():
        return _descend_and_polish(problem, solver, case, result.x)
    return result


def descend_with_integers_relaxed(
    problem: Problem, solver: NlpSolver, case: CaseKey, x: Array
) -> Point | None:
    """Return the local optimum that a solver reaches from x if the integers are free to move."""
    wide = problem.box(WIDEST_SPAN).widened_around(x, FIRST_SPAN)
    nlp = CaseNlp(problem, case, wide)
    if problem.nonsmooth_features or (box := nlp.tighten(wide)) is None:
        return None
    return RelaxationSolver(solver, np.inf).descend(nlp, box, x).point


def _descend_and_polish(
    problem: Problem, solver: NlpSolver, case: CaseKey, x: Array
) -> SearchResult | None:
    """Solve locally from x and polish the end. x itself is kept if it is feasible and better."""
    wide = problem.box(WIDEST_SPAN).widened_around(x, FIRST_SPAN)
    nlp = CaseNlp(problem, case, wide)
    box = nlp.tighten(wide.with_fixed(problem.is_integer, np.round(x)))
    if box is None:
        return None
    point = restore_feasibility(nlp, box, nlp.evaluate(box.clip(x)))
    if box.free.any() and not problem.nonsmooth_features:
        relaxations = RelaxationSolver(solver, np.inf)
        end = relaxations.descend(nlp, box, point.x).point
        end = end or relaxations.descend(nlp, box, point.x, careful=True).point
        if end is not None:
            is_worse = end.cost > point.cost + IMPROVEMENT * abs(point.cost)
            if not (is_worse and nlp.is_feasible(point, box)):
                point = end
    if not nlp.is_feasible(point, box):
        return None
    return polished_result(SolvedNode(nlp, box, point), Status.OPTIMAL, "")


def polish_optimum(policy: SolvedNode) -> Point:
    """Move a local optimum onto its bounds, and solve the KKT conditions for the rest."""
    nlp, box = policy.nlp, policy.box
    point = _moved_onto_bounds(nlp, box, policy.point)
    inside = (box.lower < point.x) & (point.x < box.upper) & ~nlp.problem.is_integer
    if nlp.problem.nonsmooth_features or not inside.any():
        return point
    return _move_if_no_worse(nlp, box, point, _solve_kkt(nlp, box, point, inside), POLISH_LOSS)


def _moved_onto_bounds(nlp: CaseNlp, box: Box, point: Point) -> Point:
    """Move each variable onto a true bound, where that is feasible and costs nothing.

    A solver stops just short of a bound, and anywhere along a flat direction. An integer is tried
    at the lowest value that the model allows, so that a tie has one answer.
    """
    is_integer = nlp.problem.is_integer
    model_box = nlp.problem.box(FIRST_SPAN)
    lowest_integers = np.where(model_box.artificial_lower, point.x, np.ceil(model_box.lower))
    sides = (
        (np.where(is_integer, lowest_integers, box.lower), ~box.artificial_lower),
        (box.upper, ~box.artificial_upper & ~is_integer),
    )
    for bounds, is_candidate in sides:
        for index in np.flatnonzero(is_candidate & (bounds != point.x)):
            x = point.x.copy()
            x[index] = bounds[index]
            point = _move_if_no_worse(nlp, box, point, x, ROUNDING)
    return point


def _move_if_no_worse(nlp: CaseNlp, box: Box, point: Point, x: Array, tolerance: float) -> Point:
    """Return the point at x, or right beside it, if that is feasible and no worse than `point`."""
    moved = nlp.evaluate(x)
    if not nlp.is_feasible(moved, box):  # the other variables may make up for so small a move
        moved = restore_feasibility(nlp, box, moved)
    is_no_worse = moved.cost <= point.cost + tolerance * abs(point.cost)
    return moved if is_no_worse and nlp.is_feasible(moved, box) else point


def _solve_kkt(nlp: CaseNlp, box: Box, point: Point, free: Mask) -> Array:
    """Return the x that Newton's method on the KKT conditions reaches, moving the free variables.

    The Hessian of the Lagrangian comes from finite differences of the gradients. It is computed
    once, at the start, which is enough so near the optimum.
    """
    binding = nlp.is_binding(point) & nlp.remains_after_tightening(box)
    lower, upper = (limits[binding] for limits in nlp.inner_limits(box))
    sizes = nlp.constraint_sizes(point)[binding]
    margins = np.where(lower == upper, 0, LAST_PLACES * sizes)  # or rounding crosses the limit
    bodies = point.bodies[binding]
    targets = np.where(bodies - lower < upper - bodies, lower + margins, upper - margins)
    steps = nlp.natural_steps(point.x)
    cost_scale = nlp.cost_scale(point, free)

    def scaled_derivatives(at: Point) -> tuple[Array, Array]:
        normals = (at.jacobian[binding] * steps)[:, free] / sizes[:, None]
        return (at.gradient * steps)[free] / cost_scale, normals

    gradient, normals = scaled_derivatives(point)
    nearby = [
        scaled_derivatives(nlp.evaluate(point.x + DIFFERENCE_STEP * step))
        for step in np.diag(steps)[free]
    ]
    if not all(np.isfinite(part).all() for pair in [(gradient, normals), *nearby] for part in pair):
        return point.x
    multipliers = np.linalg.lstsq(normals.T, gradient, rcond=None)[0]
    differences = np.array([g - gradient - (n - normals).T @ multipliers for g, n in nearby])
    zeros = np.zeros((len(normals), len(normals)))
    kkt_matrix = np.block([[differences / DIFFERENCE_STEP, -normals.T], [normals, zeros]])
    inverse = np.linalg.pinv(kkt_matrix)
    for _ in range(_MAX_NEWTON_STEPS):
        gradient, normals = scaled_derivatives(point)
        residual = [gradient - normals.T @ multipliers, (point.bodies[binding] - targets) / sizes]
        move, correction = np.split(-inverse @ np.concatenate(residual), [len(gradient)])
        length = np.abs(move).max()
        if not LAST_PLACES / 10 < length < _LONGEST_STEP:
            break
        multipliers = multipliers + correction
        x = point.x.copy()
        x[free] += move * steps[free]
        point = nlp.evaluate(box.clip(x))
        if length < CONVERGED_STEP:
            break
    return point.x
