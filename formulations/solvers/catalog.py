"""The solvers by name, and the route by which each is given a problem.

There are three routes. An NLP solver gets continuous subproblems from the enumeration of cases and
integers. A MINLP solver gets the whole model. A formula, which is a model's closed form or its
paper's procedure, needs no solver. `find_route` is the one place where a name becomes a route.
"""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from typing import ClassVar, Literal

import casadi

from formulations.errors import InputError, shorten, suggest
from formulations.modeling.functions import SPECIAL_FUNCTIONS
from formulations.modeling.types import PyomoSolver
from formulations.shared_limits.pyomo_blocks import (
    enumerate_items,
    is_separable,
    solve_items,
)
from formulations.solvers.backends import analytic, minlp_solvers
from formulations.solvers.backends.executables import ipopt_executable
from formulations.solvers.backends.external import PyomoNlpSolver, pyomo_solver
from formulations.solvers.backends.in_process import Fatrop, Ipopt
from formulations.solvers.backends.isolation import catch_failure, search_in_child
from formulations.solvers.backends.minlp_solvers import MinlpSolver
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.minlp.rewriting import minlp_refusal
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpSolver
from formulations.solvers.request import BuiltModel, Item, Settings

GLOBAL_SECONDS = 60  # closing a global gap can take for ever, so that work always has a limit
_INCLUDED = "comes with jels"
_MAX_PRECOMPILED_CASES = 12  # more would eat into a time limit
# Pyomo has no reliable way to ask a solver whether it handles integers, so its name must tell.
_MINLP_NAMES = (
    "baron|bonmin|couenne|gams|gurobi|knitro|lindo|maingo|mindtpy|minotaur|octeract|scip|shot"
    "|xpress"
)


@dataclass(frozen=True, kw_only=True)
class Route:
    """A solver, with the way in which it is given a problem.

    Attributes:
        kind: Which of the three routes it is.
        name: The name by which the user asks for it.
        version: A function that returns its version, or None if it is not installed.
        scope: "global" if it proves its own answer, and "baseline" for a paper's procedure.
        install: How to get it.
    """

    kind: ClassVar[Literal["NLP", "MINLP", "formula"]]
    name: str
    version: Callable[[], str | None]
    scope: Literal["local", "global", "baseline"] = "local"
    install: str = _INCLUDED

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        """Return the message that says why the solver cannot take the problem, or "" if it can."""
        raise NotImplementedError

    def run(self, problem: Problem, settings: Settings, deadline: float) -> SearchResult:
        """Solve the problem by `deadline`, which is a time of `time.monotonic`, or infinity."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class EnumerationRoute(Route):
    """An NLP solver inside the branch and bound over the cases and the integers.

    Attributes:
        make: A function that makes the solver, from the settings and a deadline.
        uses_casadi: Whether the solver works on the compiled cases, and not on Pyomo models. Only
            then can it read the special functions.
        can_hang: Whether it may overrun a time limit, and so must run in a child process.
    """

    kind = "NLP"
    make: Callable[[Settings, float], NlpSolver]
    uses_casadi: bool = False
    can_hang: bool = True

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        features = unsupported_features(problem)
        # A separable model is solved item by item, so the cases of its items do not multiply.
        if features and not is_separable(problem):
            return self._cannot_handle(features, use="scip")
        functions = [f"{name}()" for name in SPECIAL_FUNCTIONS if name in problem.operations]
        if functions and not self.uses_casadi:
            return self._cannot_handle(functions, use="ipopt")
        return ""

    def _cannot_handle(self, features: list[str], use: str) -> str:
        return (
            f"The model has {' and '.join(features)}, which {self.name} cannot handle. "
            f"Use the solver {use!r}."
        )

    def run(self, problem: Problem, settings: Settings, deadline: float) -> SearchResult:
        def search() -> SearchResult:
            return enumerate_items(problem, partial(self.make, settings), deadline)

        if self.can_hang and math.isfinite(deadline):
            _precompile_cases(problem)
            return search_in_child(search, deadline, settings.verbose)
        return catch_failure(search)


@dataclass(frozen=True, kw_only=True)
class MinlpRoute(Route):
    """A solver that handles the integers and the cases itself. `make` returns its adapter."""

    kind = "MINLP"
    make: Callable[[Settings], MinlpSolver]

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        return minlp_refusal(problem, self.name)

    def run(self, problem: Problem, settings: Settings, deadline: float) -> SearchResult:
        deadline = finite_deadline(deadline)
        _precompile_cases(problem)
        return search_in_child(
            lambda: solve_items(problem, self.make(settings), deadline), deadline, settings.verbose
        )


@dataclass(frozen=True, kw_only=True)
class FormulaRoute(Route):
    """A model's closed form, or its paper's own procedure."""

    kind = "formula"
    solve: Callable[[Problem], SearchResult]

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        return analytic.formula_refusal(problem, request, self.name)

    def run(self, problem: Problem, settings: Settings, deadline: float) -> SearchResult:
        result = catch_failure(lambda: self.solve(problem))
        if settings.options:
            result.warnings.append(f"The solver {self.name!r} has no options, so none was used.")
        return result


def finite_deadline(deadline: float) -> float:
    """Return the deadline of a global search, which has one even if the user gave no time limit."""
    return deadline if math.isfinite(deadline) else time.monotonic() + GLOBAL_SECONDS


def _precompile_cases(problem: Problem) -> None:
    """Compile the first cases in this process, where they outlive a child that solves them."""
    if len(problem.items) == 1 and not unsupported_features(problem):
        for case in problem.possible_cases()[:_MAX_PRECOMPILED_CASES]:
            problem.compile(case)


def find_route(name: str) -> Route:
    """Return the route of one of `ROUTES`, or else of the solver that Pyomo knows by this name.

    Raises InputError if the solver is unknown, or is not installed.
    """
    route = ROUTES.get(name) if isinstance(name, str) else None
    if route is None:
        return _route_of_pyomo_solver(name)
    if route.install != _INCLUDED and route.version() is None:
        raise InputError(f"The solver {name!r} is not installed. To get it: {route.install}")
    return route


def _route_of_pyomo_solver(name: str) -> Route:
    """Choose the route by the prefix of "nlp:NAME" or "minlp:NAME", or else by the name itself."""
    prefix, _, bare_name = str(name).rpartition(":")
    solver = pyomo_solver(bare_name) if prefix in ("", "nlp", "minlp") else None
    if solver is None:
        raise InputError(
            f"The solver {shorten(name)} is unknown, or not installed.{suggest(bare_name, ROUTES)} "
            "`jels solvers` lists them."
        )
    find_version = partial(_pyomo_version, solver)
    if prefix == "minlp" or (prefix != "nlp" and re.search(_MINLP_NAMES, bare_name.lower())):
        adapter = partial(minlp_solvers.adapter_for, bare_name, solver)
        return MinlpRoute(name=name, version=find_version, make=adapter)
    return EnumerationRoute(
        name=name,
        version=find_version,
        make=lambda settings, _: PyomoNlpSolver(bare_name, solver, settings),
    )


def _idaes_ipopt() -> PyomoSolver | None:
    executable = ipopt_executable()
    return pyomo_solver("ipopt", executable=executable) if executable else None


def _pyomo_version(solver: PyomoSolver | None) -> str | None:
    if solver is None:
        return None
    try:
        return ".".join(map(str, solver.version()[:3]))
    except Exception:  # a solver need not know its version
        return "unknown"


def _package_version(package: str) -> str | None:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return None


def _pounce_version() -> str | None:
    """Return the version of POUNCE's Pyomo plug-in, or None if it is not installed.

    Raises CannotStart if it is installed, but does not run.
    """
    installed = _package_version("pyomo-pounce")
    return installed if installed and _pounce_starts() else None


@cache  # Every solve asks for the version, and this check starts the solver's program.
def _pounce_starts() -> bool:
    return pyomo_solver("pounce") is not None


def _casadi_version(plugin: str) -> str | None:
    """Return the version of CasADi, or None if its wheel lacks this solver."""
    return _package_version("casadi") if casadi.has_nlpsol(plugin) else None


_LISTED = (
    EnumerationRoute(
        name="ipopt",
        version=partial(_casadi_version, "ipopt"),
        make=lambda settings, deadline: Ipopt(settings.options, settings.verbose, deadline),
        uses_casadi=True,
        can_hang=False,
    ),
    EnumerationRoute(
        name="ipopt-idaes",
        version=lambda: _pyomo_version(_idaes_ipopt()),
        make=lambda settings, _: PyomoNlpSolver("ipopt", _idaes_ipopt(), settings),
        install="pip install idaes-pse && idaes get-extensions, or put an ipopt executable on PATH",
    ),
    EnumerationRoute(
        name="fatrop",
        version=partial(_casadi_version, "fatrop"),
        make=lambda settings, _: Fatrop(settings.options, settings.verbose),
        uses_casadi=True,
    ),
    EnumerationRoute(
        name="pounce",
        version=_pounce_version,
        make=lambda settings, _: PyomoNlpSolver("pounce", pyomo_solver("pounce"), settings),
        install="pip install pyomo-pounce==0.13.0 pounce-solver==0.13.0",
    ),
    MinlpRoute(
        name="scip",
        version=partial(_package_version, "pyscipopt"),
        make=minlp_solvers.Scip,
        scope="global",
    ),
    MinlpRoute(
        name="bonmin",
        version=partial(_casadi_version, "bonmin"),
        make=lambda settings: MinlpSolver("bonmin", pyomo_solver("casadi_bonmin"), settings),
        install="comes with jels, where the CasADi wheel has Bonmin",
    ),
    MinlpRoute(
        name="gdpopt", version=partial(_package_version, "pyomo"), make=minlp_solvers.Gdpopt
    ),
    MinlpRoute(
        name="maingo",
        version=partial(_package_version, "maingopy"),
        make=minlp_solvers.Maingo,
        scope="global",
        install="pip install maingopy",
    ),
    FormulaRoute(
        name="closed-form",
        version=partial(_package_version, "numpy"),
        solve=analytic.solve_by_closed_form,
    ),
    FormulaRoute(
        name="paper",
        version=partial(_package_version, "numpy"),
        solve=analytic.solve_by_papers_procedure,
        scope="baseline",
    ),
)
ROUTES: dict[str, Route] = {route.name: route for route in _LISTED}
