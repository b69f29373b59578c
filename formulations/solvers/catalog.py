"""The solvers by name, each with its route. `find_route` is where a name becomes a route."""

import re
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version

import casadi

from formulations.errors import InputError, shorten, suggest
from formulations.modeling.types import PyomoSolver
from formulations.runtime.interrupts import deferred_interrupt
from formulations.solvers.backends import analytic, minlp_solvers
from formulations.solvers.backends.executables import in_idaes
from formulations.solvers.backends.external import PyomoNlpSolver, pyomo_solver
from formulations.solvers.backends.in_process import Fatrop, Ipopt
from formulations.solvers.backends.minlp_solvers import MinlpSolver
from formulations.solvers.routes import INCLUDED, EnumerationRoute, FormulaRoute, MinlpRoute, Route

# Pyomo has no reliable way to ask a solver whether it handles integers, so its name must tell.
_MINLP_NAMES = (
    "baron|bonmin|couenne|gams|gurobi|knitro|lindo|maingo|mindtpy|minotaur|octeract|scip|shot"
    "|xpress"
)


def find_route(name: str) -> Route:
    """Return the route of one of `ROUTES`, or else of the solver that Pyomo knows by this name.

    Raises InputError if the solver is unknown, or is not installed.
    """
    route = ROUTES.get(name) if isinstance(name, str) else None
    if route is None:
        return _route_of_pyomo_solver(name)
    if route.install != INCLUDED and route.version() is None:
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
    """Return the IPOPT from `idaes get-extensions`, or else an `ipopt` on PATH."""
    return pyomo_solver("ipopt", in_idaes("ipopt"))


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


@deferred_interrupt()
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
