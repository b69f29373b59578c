"""Solve one item, or a user's Pyomo model, and return a `Solution`."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import StringIO

import numpy as np
from pyomo.common.log import LoggingIntercept

from formulations.errors import InputError
from formulations.inputs.features import case_without_credit
from formulations.inputs.parameters import ItemParameters
from formulations.solvers.catalog import Route, find_route
from formulations.solvers.problem.posing import pose
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.confirmation import solve_and_confirm
from formulations.solvers.request import BuiltModel, Item, Settings
from formulations.solvers.results.each_n import add_best_for_each_n
from formulations.solvers.results.today import evaluate_today
from formulations.solvers.results.verification import find_undefined_term, verified_solution
from formulations.solvers.solution import Solution, is_only_local

_MAX_DEPTH = 2000  # levels of one expression; more could overflow the interpreter's own stack
_FRAMES_PER_LEVEL = 8  # that Pyomo takes to copy or print an expression


def solve_item(request: Item | BuiltModel, settings: Settings | None = None) -> Solution:
    """Pose the problem, run the solver's route, prove or improve its answer, and describe it.

    A solver's failure is a status of the solution. Bad input, or a model that the solver cannot
    take, raises InputError.
    """
    settings = settings or Settings()
    route = find_route(settings.solver)
    today = evaluate_today(request, settings, solve_item) if request.today else None
    started = time.monotonic()
    deadline = started + (settings.time_limit or math.inf)
    with pose(request) as (problem, fix), _evaluating_safely(problem):
        problem.refresh()
        if refusal := route.refusal(problem, request):
            raise InputError(refusal)
        built = time.monotonic()
        solution = _solve(problem, route, settings, deadline)
        if settings.by_n:
            for_each_n = settings.for_side_solves(is_provable=not is_only_local(solution))
            for_each_n = replace(for_each_n, name_conflict=False)
            add_best_for_each_n(
                problem, solution, lambda: _solve(problem, route, for_each_n, deadline)
            )
    solution.fix = fix
    if isinstance(request, Item) and isinstance(request.parameters, ItemParameters):
        _hide_removed_features(solution, request.parameters)
    solution._statistics["build_seconds"] = built - started
    solution._statistics["solve_seconds"] = time.monotonic() - built
    return today.add_to(solution) if today else solution


def _solve(problem: Problem, route: Route, settings: Settings, deadline: float) -> Solution:
    result = solve_and_confirm(problem, route, settings, deadline)
    return verified_solution(problem, result, settings)


def _hide_removed_features(solution: Solution, parameters: ItemParameters) -> None:
    """Remove the traces of features that are switched off, such as credit, from a solution.

    Their stand-in parameters are dropped, their figures become 0, and the case's words leave
    credit out.
    """
    solution.without = list(parameters.without)
    if "credit" in parameters.without and solution.case:
        solution.case = case_without_credit(solution.case)
    for name in parameters.stand_ins:
        del solution.parameters[name]
    for policy in (solution.policy, *(entry.get("policy") or {} for entry in solution.by_n)):
        policy |= dict.fromkeys(policy.keys() & parameters.zeroed_figures, 0.0)


@contextmanager
def _evaluating_safely(problem: Problem) -> Iterator[None]:
    """Allow for a user's expressions, which may be very deep, and may have no value.

    The recursion limit is raised to fit the deepest one, and numerical warnings are silenced. An
    arithmetic error becomes an InputError that names the term, if one can be found.
    """
    if problem.depth > _MAX_DEPTH:
        raise InputError(
            f"An expression is nested {problem.depth} deep, and the most is {_MAX_DEPTH}. "
            "Write it as one sum, or give a part of it a variable of its own."
        )
    frames = sys.getrecursionlimit()
    sys.setrecursionlimit(frames + _FRAMES_PER_LEVEL * problem.depth)
    try:
        with np.errstate(all="ignore"), LoggingIntercept(StringIO(), "pyomo.common.numeric_types"):
            yield
    except (ArithmeticError, ValueError, TypeError) as error:
        if not isinstance(error, InputError) and (cause := find_undefined_term(problem)):
            raise InputError(cause) from None
        raise
    finally:
        sys.setrecursionlimit(frames)
