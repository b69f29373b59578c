"""Every solver: its name, how to get it, what it accepts, and the route that runs it."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import ClassVar, Literal

import casadi

from formulations.errors import InputError, shorten, suggest
from formulations.modeling.functions import OF_NUMBERS
from formulations.modeling.types import PyomoSolver
from formulations.solvers.backends import analytic, whole
from formulations.solvers.backends.executables import ipopt_executable
from formulations.solvers.backends.external import ExternalNlp, pyomo_solver
from formulations.solvers.backends.in_process import Fatrop, Ipopt
from formulations.solvers.backends.isolation import guarded, isolated
from formulations.solvers.decomposition.pyomo_blocks import (
    enumerate_items,
    is_separable,
    solve_items,
)
from formulations.solvers.enumeration.route import obstacles
from formulations.solvers.enumeration.subproblem import ContinuousSolver
from formulations.solvers.finding import Finding
from formulations.solvers.minlp.plain import unwritable
from formulations.solvers.problem.posing import BuiltModel
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import Item, Settings

GLOBAL_SECONDS = 60  # closing a global gap can take for ever, so that work always has a limit
_INCLUDED = "comes with jels"
_COMPILED_AHEAD = 12  # cases; more would eat into a time limit
# Pyomo has no reliable way to ask a solver whether it keeps integers integer.
_MINLP_FAMILIES = "baron|bonmin|couenne|gams|gurobi|knitro|lindo|maingo|mindtpy|minotaur|octeract"
_MINLP_FAMILIES += "|scip|shot|xpress"


@dataclass(frozen=True, kw_only=True)
class Route:
    """A solver, with the way in which it is given a problem."""

    kind: ClassVar[Literal["NLP", "MINLP", "formula"]]
    name: str
    version: Callable[[], str | None]  # None if it is not available
    scope: Literal["local", "global", "baseline"] = "local"
    install: str = _INCLUDED

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        """Why it cannot take this problem, or nothing if it can."""
        raise NotImplementedError

    def run(self, problem: Problem, settings: Settings, deadline: float) -> Finding:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Enumeration(Route):
    """A continuous solver inside the search over cases and integers."""

    kind = "NLP"
    make: Callable[[Settings, float], ContinuousSolver]
    in_casadi: bool = False  # it works on the compiled cases, and not on Pyomo's files
    can_hang: bool = True

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        found, remedy = obstacles(problem), "scip"
        if found and is_separable(problem):  # then the items' cases do not multiply
            found = []
        if not (found or self.in_casadi):
            found, remedy = [f"{f}()" for f in OF_NUMBERS if f in problem.functions], "ipopt"
        return f"The model has {' and '.join(found)}, which {self.name} cannot handle. " \
            f"Use the solver {remedy!r}." if found else ""  # fmt: skip

    def run(self, problem: Problem, settings: Settings, deadline: float) -> Finding:
        def work() -> Finding:
            return enumerate_items(problem, partial(self.make, settings), deadline)

        if self.can_hang and math.isfinite(deadline):
            return _apart(problem, work, deadline, settings)
        return guarded(work)


@dataclass(frozen=True, kw_only=True)
class WholeModel(Route):
    """A solver that takes the integers and the cases itself."""

    kind = "MINLP"
    make: Callable[[Settings], whole.WholeSolver]

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        return unwritable(problem, self.name)

    def run(self, problem: Problem, settings: Settings, deadline: float) -> Finding:
        limit = within(deadline)
        return _apart(
            problem, lambda: solve_items(problem, self.make(settings), limit), limit, settings
        )


@dataclass(frozen=True, kw_only=True)
class Formula(Route):
    """A model's closed form, or its paper's own procedure."""

    kind = "formula"
    solve: Callable[[Problem], Finding]

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        return analytic.refusal(problem, request, self.name)

    def run(self, problem: Problem, settings: Settings, deadline: float) -> Finding:
        finding = guarded(lambda: self.solve(problem))
        if settings.options:
            finding.warnings.append(f"The solver {self.name!r} has no options, so none was used.")
        return finding


def within(deadline: float) -> float:
    """The deadline of a global search, which has one even if the user gave no time limit."""
    return deadline if math.isfinite(deadline) else time.monotonic() + GLOBAL_SECONDS


def _apart(
    problem: Problem, work: Callable[[], Finding], deadline: float, settings: Settings
) -> Finding:
    if len(problem.items) == 1 and not obstacles(problem):
        for choice in problem.choices()[:_COMPILED_AHEAD]:
            problem.case(choice)  # compiled here, it outlives the child process
    return isolated(work, deadline, settings.verbose)


def find_route(name: str) -> Route:
    route = ROUTES.get(name) if isinstance(name, str) else None
    if route is None:
        return _from_pyomo(name)
    if route.install != _INCLUDED and route.version() is None:
        raise InputError(f"The solver {name!r} is not installed. To get it: {route.install}")
    return route


def _from_pyomo(name: str) -> Route:
    prefix, _, bare = str(name).rpartition(":")
    solver = pyomo_solver(bare) if prefix in ("", "nlp", "minlp") else None
    if solver is None:
        raise InputError(
            f"The solver {shorten(name)} is unknown, or not installed.{suggest(bare, ROUTES)} "
            "`jels solvers` lists them."
        )
    is_minlp = re.search(_MINLP_FAMILIES, bare.lower())
    if prefix == "minlp" or (is_minlp and prefix != "nlp"):
        return WholeModel(name=name, version=lambda: _pyomo_version(solver),
                          make=lambda s: whole.whole_solver(bare, solver, s))  # fmt: skip
    return Enumeration(
        name=name, version=lambda: _pyomo_version(solver), make=_external(bare, lambda: solver)
    )


def _external(
    name: str, find: Callable[[], PyomoSolver | None] | None = None
) -> Callable[[Settings, float], ContinuousSolver]:
    like_ipopt = "ipopt" in name or name == "pounce"
    return lambda s, _: ExternalNlp(
        find() if find else pyomo_solver(name), like_ipopt, s.options, s.verbose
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


def _package(name: str) -> Callable[[], str | None]:
    def look_up() -> str | None:
        try:
            return f"{name} {version(name)}"
        except PackageNotFoundError:
            return None

    return look_up


def _in_casadi(plugin: str) -> Callable[[], str | None]:
    return lambda: _package("casadi")() if casadi.has_nlpsol(plugin) else None


# fmt: off
ROUTES: dict[str, Route] = {route.name: route for route in (
    Enumeration(name="ipopt", version=_in_casadi("ipopt"), in_casadi=True, can_hang=False,
                make=lambda s, deadline: Ipopt(s.options, s.verbose, deadline)),
    Enumeration(name="ipopt-idaes", version=lambda: _pyomo_version(_idaes_ipopt()),
                make=_external("ipopt", _idaes_ipopt),
                install="pip install idaes-pse && idaes get-extensions, "
                        "or put an ipopt executable on PATH"),
    Enumeration(name="fatrop", version=_in_casadi("fatrop"), in_casadi=True,
                make=lambda s, _: Fatrop(s.options, s.verbose)),
    Enumeration(name="pounce", version=_package("pyomo-pounce"), make=_external("pounce"),
                install="pip install pyomo-pounce"),
    WholeModel(name="scip", version=_package("pyscipopt"), make=whole.Scip, scope="global"),
    WholeModel(name="bonmin", version=_in_casadi("bonmin"),
               make=lambda s: whole.WholeSolver("bonmin", pyomo_solver("casadi_bonmin"), s),
               install="comes with jels, where the CasADi wheel has Bonmin"),
    WholeModel(name="gdpopt", version=_package("pyomo"), make=whole.Gdpopt),
    WholeModel(name="maingo", version=_package("maingopy"), make=whole.Maingo, scope="global",
               install="pip install maingopy"),
    Formula(name="closed-form", version=_package("numpy"), solve=analytic.solve_closed_form),
    Formula(name="paper", version=_package("numpy"), solve=analytic.solve_as_paper,
            scope="baseline"),
)}
# fmt: on
