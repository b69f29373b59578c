"""From an item, or a user's Pyomo model, to a Solution."""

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
from formulations.inputs.features import Parameters, case_without_credit
from formulations.solvers.catalog import Route, find_route
from formulations.solvers.problem.posing import BuiltModel, pose
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.confirmation import solve_and_confirm
from formulations.solvers.request import Item, Settings
from formulations.solvers.results.each_n import for_each_n
from formulations.solvers.results.today import price_today
from formulations.solvers.results.verification import describe, diagnosis
from formulations.solvers.solution import Solution, is_only_local

_DEEPEST = 2000  # levels of one expression; more could overflow the interpreter's own stack
_FRAMES_A_LEVEL = 8  # that Pyomo's copying and printing take


def solve_item(request: Item | BuiltModel, settings: Settings | None = None) -> Solution:
    settings = settings or Settings()
    route = find_route(settings.solver)
    today = price_today(request, settings, solve_item) if request.today else None
    started = time.monotonic()
    deadline = started + (settings.time_limit or math.inf)
    with pose(request) as (problem, fix), _evaluating(problem):
        problem.refresh()
        if refusal := route.refusal(problem, request):
            raise InputError(refusal)
        built = time.monotonic()
        solution = _answer(problem, route, settings, deadline)
        if settings.by_n:
            quiet = replace(
                settings.for_side_solves(not is_only_local(solution)), name_conflict=False
            )
            for_each_n(problem, solution, lambda: _answer(problem, route, quiet, deadline))
    solution.fix = fix
    if isinstance(request, Item) and isinstance(request.parameters, Parameters):
        _hide_removed_features(solution, request.parameters)
    solution._statistics["build_seconds"] = built - started
    solution._statistics["solve_seconds"] = time.monotonic() - built
    return today(solution) if today else solution


def _hide_removed_features(solution: Solution, parameters: Parameters) -> None:
    solution.without = list(parameters.without)
    if "credit" in parameters.without and solution.case:
        solution.case = case_without_credit(solution.case)
    for name in parameters.stand_ins:
        del solution.parameters[name]
    for policy in (solution.policy, *(row.get("policy") or {} for row in solution.by_n)):
        policy |= dict.fromkeys(policy.keys() & parameters.figures, 0.0)


def _answer(problem: Problem, route: Route, settings: Settings, deadline: float) -> Solution:
    return describe(problem, solve_and_confirm(problem, route, settings, deadline), settings)


@contextmanager
def _evaluating(problem: Problem) -> Iterator[None]:
    """A user's expression may be very deep, and may have no value at some points or at all."""
    if problem.depth > _DEEPEST:
        raise InputError(
            f"An expression is nested {problem.depth} deep, and the most is {_DEEPEST}. "
            "Write it as one sum, or give a part of it a variable of its own."
        )
    frames = sys.getrecursionlimit()
    sys.setrecursionlimit(frames + _FRAMES_A_LEVEL * problem.depth)
    try:
        with np.errstate(all="ignore"), LoggingIntercept(StringIO(), "pyomo.common.numeric_types"):
            yield
    except (ArithmeticError, ValueError, TypeError) as error:
        if not isinstance(error, InputError) and (cause := diagnosis(problem)):
            raise InputError(cause) from None
        raise
    finally:
        sys.setrecursionlimit(frames)
