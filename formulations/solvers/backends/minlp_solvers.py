"""The adapters for solvers that take the whole MINLP: SCIP, MAiNGO, GDPopt, MindtPy and others."""

import math
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, replace
from tempfile import TemporaryDirectory
from typing import cast

import pyomo.environ as pyo
from pyomo.opt import SolverResults, TerminationCondition

from formulations.errors import InputError
from formulations.modeling.bounds import BOX_SPAN
from formulations.modeling.types import Block, Foreign, PyomoSolver
from formulations.solvers.backends.executables import INNER_IPOPT_OPTIONS
from formulations.solvers.backends.external import pyomo_solver, run_pyomo_solver
from formulations.solvers.backends.plugin import CasadiIpopt
from formulations.solvers.outcomes import SolverRun
from formulations.solvers.request import Settings
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FIRST_SPAN, GLOBAL_FEASIBILITY, TARGET_GAP

_SCIP_INFINITY = 1e20
SCIP_OPTIONS: dict[str, object] = {
    "display/verblevel": 0,
    "expr/pow/expandmaxexponent": 1,  # a square that is multiplied out can leave its checked range
    "limits/gap": TARGET_GAP,
    "numerics/feastol": GLOBAL_FEASIBILITY,
    "nlpi/ipopt/optfile": str(INNER_IPOPT_OPTIONS),
}
_MAINGO_OPTIONS: dict[str, object] = {
    "epsilonR": TARGET_GAP,
    "epsilonA": GLOBAL_FEASIBILITY / 10,
    "deltaIneq": GLOBAL_FEASIBILITY,
    "deltaEq": GLOBAL_FEASIBILITY,
}


@dataclass
class MinlpSolver:
    """The adapter for any of Pyomo's MINLP solvers. Subclasses adapt particular ones.

    Attributes:
        name: The solver's name in messages.
        solver: Pyomo's solver object. None if the adapter does without one.
        settings: The user's options, and whether to show the log.
        is_global: Whether the solver's bound holds for a nonconvex model too.
        by_case: Whether it is given one case at a time from the start.
        takes_disjunctions: Whether it reads disjunctions, so that big-M is not needed.
    """

    name: str
    solver: PyomoSolver | None
    settings: Settings
    is_global: bool = False
    by_case: bool = False
    takes_disjunctions = False

    @property
    def span(self) -> float:
        """How far its box reaches. A local solver only loses accuracy to the M of a wide one."""
        return FIRST_SPAN if self.is_global else BOX_SPAN

    def __call__(self, model: Block, deadline: float) -> SolverRun:
        """Solve a model by the deadline, and load the best point into it."""
        seconds = _seconds_left(deadline)
        if not isinstance(self.solver, CasadiIpopt):
            seconds = math.ceil(seconds)  # an executable takes whole seconds
        return self._run_with_options(model, {}, seconds)

    def _run_with_options(
        self, model: Block, defaults: Mapping[str, object], seconds: float
    ) -> SolverRun:
        """Run the solver with the user's options on top of some defaults."""
        assert self.solver is not None
        options = {**defaults, **self.settings.options}
        verbose = self.settings.verbose
        return run_pyomo_solver(
            self.solver, model, verbose, options, load_solutions=False, timelimit=seconds
        )

    def _run_with_keywords(self, model: Block, defaults: Mapping[str, object]) -> SolverRun:
        """Run a solver that is written in Pyomo, and so takes the user's options as keywords."""
        assert self.solver is not None
        keywords = {**defaults, **self.settings.options}
        return run_pyomo_solver(self.solver, model, self.settings.verbose, None, **keywords)


def adapter_for(name: str, solver: PyomoSolver | None, settings: Settings) -> MinlpSolver:
    """Return the adapter for a MINLP solver that the user has given by its Pyomo name."""
    adapter = Mindtpy if name.startswith("mindtpy") else MinlpSolver
    return adapter(name, solver, settings)


class Scip(MinlpSolver):
    """SCIP, through the interface in `scip.py`, which is imported only when it is needed."""

    def __init__(self, settings: Settings, by_case: bool = False) -> None:
        super().__init__("scip", None, settings, is_global=True, by_case=by_case)

    def __call__(self, model: Block, deadline: float) -> SolverRun:
        from formulations.solvers.backends.scip import run_scip

        options = SCIP_OPTIONS | {"limits/time": min(_seconds_left(deadline), _SCIP_INFINITY)}
        if self.settings.verbose:
            options["display/verblevel"] = 3
        return run_scip(model, options | dict(self.settings.options), self.settings.verbose)


class Maingo(MinlpSolver):
    """MAiNGO. Its LP solver has numerical limits as SCIP has, so it gets the same range check."""

    def __init__(self, settings: Settings) -> None:
        super().__init__("maingo", pyo.SolverFactory("appsi_maingo"), settings, is_global=True)

    def __call__(self, model: Block, deadline: float) -> SolverRun:
        from formulations.solvers.backends.scip import why_out_of_range

        self.solver = pyo.SolverFactory("appsi_maingo")  # a used one would keep its old model
        log = {"loggingDestination": 1} if self.settings.verbose else {}
        with TemporaryDirectory() as folder, chdir(folder):  # it writes its result to a file
            shutil.copy(INNER_IPOPT_OPTIONS, folder)
            run = self._run_with_options(model, _MAINGO_OPTIONS | log, _seconds_left(deadline))
        return replace(run, out_of_range=why_out_of_range(model))


class Gdpopt(MinlpSolver):
    """GDPopt's enumeration of the cases. The user's options are GDPopt's own keywords.

    GDPopt trusts a local optimum of a case, so SCIP solves the cases. It also skips a case that
    fails, so such a failure is reported here, with the status `limit`.
    """

    takes_disjunctions = True

    def __init__(self, settings: Settings) -> None:
        super().__init__("gdpopt", pyo.SolverFactory("gdpopt"), settings)

    def __call__(self, model: Block, deadline: float) -> SolverRun:
        keywords = {"algorithm": "enumerate", "time_limit": math.ceil(_seconds_left(deadline))}
        failures: list[SolverRun] = []
        # GDPopt tells linear from nonlinear by the constraints alone, so SCIP takes every kind.
        for kind in ("mip_solver", "nlp_solver", "minlp_solver"):
            if kind not in self.settings.options:
                arguments = {"deadline": deadline, "on_failure": failures.append}
                keywords |= {kind: _ScipForGdpopt.name, f"{kind}_args": arguments}
        model.del_component("dual")
        model.dual = pyo.Suffix(direction=pyo.Suffix.LOCAL)  # or it asks SCIP for duals
        run = self._run_with_keywords(model, keywords)
        return replace(run, status=Status.LIMIT, detail=failures[0].detail) if failures else run


class Mindtpy(MinlpSolver):
    """MindtPy's outer approximation. The user's options are MindtPy's own keywords."""

    def __call__(self, model: Block, deadline: float) -> SolverRun:
        options = self.settings.options
        keywords: dict[str, object] = {"time_limit": math.ceil(_seconds_left(deadline))}
        for kind in ("mip_solver", "nlp_solver"):
            if kind in options and pyomo_solver(str(options[kind])) is None:
                raise InputError(
                    f"MindtPy's {kind} {options[kind]!r} is not installed. "
                    "Leave that option out to use the one that comes with jels."
                )
        # MindtPy takes only sub-solvers from a list of its own, so ours borrow two of those names.
        with ExitStack() as stack:
            if "mip_solver" not in options:
                keywords |= {"mip_solver": "cbc", "mip_solver_args": {"deadline": deadline}}
                stack.enter_context(_registered_as("cbc", _ScipForMindtpy))
            if "nlp_solver" not in options:
                stack.enter_context(_registered_as("ipopt", CasadiIpopt))
            return self._run_with_keywords(model, keywords)


def _seconds_left(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.01)


@contextmanager
def _registered_as(name: str, solver: type) -> Iterator[None]:
    """Let a solver class stand in for Pyomo's of this name, until the `with` block ends."""
    factory = pyo.SolverFactory
    original, doc = factory.get_class(name), factory.doc(name)
    factory.register(name)(solver)
    try:
        yield
    finally:
        factory.register(name, doc)(original)


class _ScipForMindtpy(CasadiIpopt):
    """SCIP as MindtPy's MIP solver. The base class supplies the rest of Pyomo's interface."""

    def solve(self, model: Block, *_: object, **keywords: object) -> Foreign:
        run = Scip(Settings())(model, cast(float, keywords["deadline"]))
        results = SolverResults()
        condition = "maxTimeLimit" if run.status == Status.LIMIT else run.status
        results.solver.termination_condition = TerminationCondition(condition)
        results.problem.lower_bound = -math.inf if run.lower_bound is None else run.lower_bound
        results.problem.upper_bound = math.inf if run.upper_bound is None else run.upper_bound
        return results


@pyo.SolverFactory.register("jels_scip_for_gdpopt", doc="Internal to jels")
class _ScipForGdpopt:
    """SCIP as GDPopt's sub-solver. Pyomo's own interface raises an error for an infeasible case."""

    name = "jels_scip_for_gdpopt"

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def solve(
        self, model: Block, deadline: float, on_failure: Callable[[SolverRun], None]
    ) -> Foreign:
        run = Scip(Settings())(model, deadline)
        if run.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            on_failure(run)
        results = SolverResults()
        condition = Status.OPTIMAL if run.loaded else Status.INFEASIBLE
        results.solver.termination_condition = TerminationCondition(condition)
        return results
