"""Refuse an option that the solver rejects, and name it.

Each solver has its own way to reject an option. Most just fail, without saying which it was. So
after a failure, the user's options are tried on a trivial problem.
"""

import time
from collections.abc import Mapping
from dataclasses import replace

import pyomo.environ as pyo

from formulations.errors import InputError, shorten
from formulations.solvers.backends.isolation import failure_result
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import Settings
from formulations.solvers.routes import Route
from formulations.solvers.status import Status

_TRIAL_SECONDS = 2
_REMEDY = "Check its name and value, and that this build of the solver has it."


def refuse_rejected_options(route: Route, settings: Settings) -> None:
    """Raise InputError, naming the options, if they make the solver fail on a trivial problem."""
    options = settings.options
    if options and (remedy := _trial(route, settings, options)) and not _trial(route, settings, {}):
        rejected = [n for n in options if _trial(route, settings, {n: options[n]})] or list(options)
        listed = " and ".join(f"{name}={shorten(options[name])}" for name in rejected)
        raise InputError(f"The solver {route.name!r} rejects the option {listed}. {remedy}")


def _trial(route: Route, settings: Settings, options: Mapping[str, object]) -> str:
    """Solve a trivial problem with these options. Return advice if that fails, and else ""."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 4), initialize=3)
    model.floor = pyo.Constraint(expr=model.x**2 >= 2)
    model.cost = pyo.Objective(expr=model.x + 4 / model.x)
    problem = Problem(model)
    problem.refresh()
    try:
        deadline = time.monotonic() + _TRIAL_SECONDS
        result = route.search(problem, replace(settings, options=options), deadline)
    except InputError as error:
        return str(error)
    except Exception as error:
        result = failure_result(error)
    if result.status != Status.ERROR:
        return ""
    return f"{_REMEDY} {result.message}" if route.kind == "MINLP" else _REMEDY
