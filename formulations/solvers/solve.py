"""Solve one item, or a user's Pyomo model, in four steps: pose, enumerate, prove and verify."""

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
from formulations.solvers.backends.isolation import failure_result
from formulations.solvers.catalog import find_route
from formulations.solvers.clock import share_of_time, showing_progress, turn_of
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.parts import independent_parts
from formulations.solvers.problem.posing import pose
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.verdict import prove_parts
from formulations.solvers.rejected_options import refuse_rejected_options
from formulations.solvers.request import BuiltModel, Item, Settings
from formulations.solvers.results.each_n import add_best_for_each_n
from formulations.solvers.results.today import evaluate_today
from formulations.solvers.results.verification import find_undefined_term, verified_solution
from formulations.solvers.routes import Route
from formulations.solvers.solution import Solution
from formulations.solvers.status import Status

_MAX_DEPTH = 2000  # levels of one expression; more could overflow the interpreter's own stack
_FRAMES_PER_LEVEL = 8  # that Pyomo takes to copy or print an expression
_SEARCH_SHARE = 1 / 2  # of the time, for the solver's own search when a proof follows
_TODAY_SHARE = 1 / 4  # of the time, for today's policy


def solve_item(request: Item | BuiltModel, settings: Settings | None = None) -> Solution:
    """Return the best policy, proven unless the settings say otherwise.

    It ends at the time limit, or a few seconds after. A solver's failure is a status of the
    solution. Bad input, or a model that the solver cannot take, raises InputError.
    """
    asked = settings or Settings()
    route = find_route(asked.solver)
    if route.kind == "formula" and (names := " and ".join(map(str, asked.options))):
        raise InputError(f"The solver {route.name!r} has no options. Leave out {names}.")
    # A formula gives its own answer, unless the user asks for a proof.
    settings = replace(asked, certify=route.kind != "formula") if asked.certify is None else asked
    deadline = time.monotonic() + asked.seconds
    for_today = replace(asked, time_limit=_TODAY_SHARE * asked.seconds)
    today = evaluate_today(request, for_today, solve_item) if request.today else None
    started = time.monotonic()

    # 1. Pose the MINLP, in parts that share no decision. There is usually one.
    with pose(request) as (problem, fix), evaluating_safely(problem):
        parts = _parts_for(route, problem, request)
        posed = time.monotonic()
        with showing_progress([part.progress for part in parts], deadline, settings.in_bulk):
            # 2. Enumerate the cases and n around IPOPT, or take another solver's route.
            found = search_parts(route, parts, settings, deadline)
            # 3. Prove each policy by a global search, or find a better one.
            result = prove_parts(problem, parts, found, settings, deadline)
        # 4. Verify the policy against the Pyomo model, and describe it.
        solution = verified_solution(problem, result, asked)
        if settings.by_n:
            add_best_for_each_n(problem, solution, settings, deadline, solve_item)

    solution.fix = fix
    if isinstance(request, Item) and isinstance(request.parameters, ItemParameters):
        _hide_removed_features(solution, request.parameters)
    solution._statistics["build_seconds"] = posed - started
    solution._statistics["solve_seconds"] = time.monotonic() - posed
    return today.add_to(solution) if today else solution


def _parts_for(route: Route, problem: Problem, request: Item | BuiltModel) -> list[Problem]:
    """Return the parts that a solver is given. Raises InputError if it cannot take one of them."""
    parts = [problem] if route.kind == "formula" else independent_parts(problem)
    for part in parts:
        if refusal := route.refusal(part, request):
            raise InputError(refusal)
    return parts


def search_parts(
    route: Route, parts: list[Problem], settings: Settings, deadline: float
) -> list[SearchResult]:
    """Return the solver's own result for each part, and leave time for a proof if one follows."""
    deadline = share_of_time(deadline, _SEARCH_SHARE if settings.certify else 1)
    results = []
    for done, part in enumerate(parts):
        try:
            results.append(route.search(part, settings, turn_of(deadline, len(parts) - done)))
        except InputError:
            refuse_rejected_options(route, settings)
            raise
        except Exception as error:
            results.append(failure_result(error))
    if any(r.x is None and r.status in (Status.ERROR, Status.LIMIT) for r in results):
        refuse_rejected_options(route, settings)
    return results


def _hide_removed_features(solution: Solution, parameters: ItemParameters) -> None:
    """Remove the traces of features that are switched off, such as credit, from a solution.

    Their stand-in parameters are dropped, their figures become 0, and the case's words leave
    credit out.
    """
    solution.without = list(parameters.without)
    if "credit" in parameters.without and solution.case:
        solution.case = case_without_credit(solution.case)
    for name in parameters.removed.stand_ins:
        del solution.parameters[name]
    for policy in (solution.policy, *(entry.get("policy") or {} for entry in solution.by_n)):
        policy |= dict.fromkeys(policy.keys() & parameters.removed.zeroed_figures, 0.0)


@contextmanager
def evaluating_safely(problem: Problem) -> Iterator[None]:
    """Refresh a problem, and allow for a user's expressions, which may be deep or have no value.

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
            problem.refresh()
            yield
    except (ArithmeticError, ValueError, TypeError) as error:
        if not isinstance(error, InputError) and (cause := find_undefined_term(problem)):
            raise InputError(cause) from None
        raise
    finally:
        sys.setrecursionlimit(frames)
