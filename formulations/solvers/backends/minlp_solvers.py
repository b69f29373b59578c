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
from pyomo.common import Executable
from pyomo.opt import SolverResults, TerminationCondition

from formulations.errors import InputError
from formulations.modeling.bounds import BOX_SPAN
from formulations.modeling.types import Block, Foreign, PyomoSolver
from formulations.solvers.backends.executables import (
    INNER_IPOPT_OPTIONS,
    AmplProgram,
    find_executable,
    libraries_of,
)
from formulations.solvers.backends.external import pyomo_solver, run_pyomo_solver
from formulations.solvers.backends.plugin import CasadiIpopt
from formulations.solvers.outcomes import SolverRun
from formulations.solvers.request import Settings
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FIRST_SPAN, GLOBAL_FEASIBILITY, PROOF_GAP, TARGET_GAP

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
_SUB_SOLVERS = ("mip_solver", "nlp_solver", "minlp_solver")  # options of GDPopt and MindtPy
_MAINGO_LEAST_WALL_SECONDS = 10  # it raises a shorter limit on wall time to this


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
        # Any AMPL program is interrupted at the limit. Bonmin has an option too, for Windows.
        is_bonmin = self.name == "bonmin" and isinstance(self.solver, AmplProgram)
        limit = {"bonmin.time_limit": seconds} if is_bonmin else {}
        run = self._run_with_options(model, limit, seconds)
        # Such a solver calls its point optimal whatever gap it was allowed, and gives no bound.
        gaps = [value for name, value in self.settings.options.items() if "gap" in name.lower()]
        if run.status == Status.OPTIMAL and any(
            isinstance(g, int | float) and g > PROOF_GAP for g in gaps
        ):
            return replace(run, status=Status.LIMIT, detail="gap limit")
        return run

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
        options = self.settings.options
        with ExitStack() as stack:
            for kind in options.keys() & _SUB_SOLVERS:
                if pyomo_solver(name := str(options[kind])) is None:
                    raise InputError(
                        f"The {kind} {name!r} of {self.name} is not installed. "
                        "Leave that option out to use the one that comes with jels."
                    )
                stack.enter_context(libraries_of(find_executable(name)))
                Executable(name).rehash()  # Pyomo remembers where it has not found one
            keywords = {**defaults, **options}
            return run_pyomo_solver(self.solver, model, self.settings.verbose, None, **keywords)


def adapter_for(name: str, solver: PyomoSolver | None, settings: Settings) -> MinlpSolver:
    """Return the adapter for a MINLP solver that the user has given by its Pyomo name."""
    if name == "scip":  # its executable passes over an option that it does not know
        from formulations.solvers.backends.scip import check_options

        check_options(settings.options)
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
        run = run_scip(model, options | dict(self.settings.options), self.settings.verbose)
        return _at_limit_if_gap_is_open(run, "gap limit")


class Maingo(MinlpSolver):
    """MAiNGO. Its LP solver has numerical limits as SCIP has, so it gets the same range check."""

    def __init__(self, settings: Settings) -> None:
        super().__init__("maingo", pyo.SolverFactory("appsi_maingo"), settings, is_global=True)
        _check_maingo_options(settings.options)
        self._started = time.monotonic(), time.process_time()

    def __call__(self, model: Block, deadline: float) -> SolverRun:
        from formulations.solvers.backends.scip import why_out_of_range

        self.solver = pyo.SolverFactory("appsi_maingo")  # a used one would keep its old model
        log = {"loggingDestination": 1} if self.settings.verbose else {}
        seconds = _seconds_left(deadline)
        options = _MAINGO_OPTIONS | log | {"maxwTime": max(seconds, _MAINGO_LEAST_WALL_SECONDS)}
        if seconds < _MAINGO_LEAST_WALL_SECONDS:
            # Only its limit on processor time is left, and that runs slowly on a busy machine.
            wall, processor = self._started
            seconds *= min((time.process_time() - processor) / (time.monotonic() - wall), 1)
        with TemporaryDirectory() as folder, chdir(folder):  # it writes its result to a file
            shutil.copy(INNER_IPOPT_OPTIONS, folder)
            run = self._run_with_options(model, options, seconds)
        if run.detail == "unknown":  # Pyomo's word for a limit before any feasible point
            run = replace(run, status=Status.LIMIT, detail="at a limit")
        run = _at_limit_if_gap_is_open(run, "time or gap limit")
        return replace(run, out_of_range=why_out_of_range(model))


def _check_maingo_options(options: Mapping[str, object]) -> None:
    """Raise InputError for an option that MAiNGO lacks. Pyomo would pass over it."""
    import maingopy

    class OneVariable(maingopy.MAiNGOmodel):
        def get_variables(self) -> list[Foreign]:
            return [maingopy.OptimizationVariable(maingopy.Bounds(0, 1))]

        def evaluate(self, variables: Foreign) -> Foreign:
            result = maingopy.EvaluationContainer()
            result.objective = variables[0]
            return result

    solver = maingopy.MAiNGO(_model := OneVariable())
    for name, value in options.items():
        if not (isinstance(value, int | float) and solver.set_option(name, value)):
            raise InputError("MAiNGO's options look like epsilonR=0.01, and each takes a number.")
        if value < 0 and not name.startswith("target"):  # it would take its default instead
            raise InputError("Give 0 or more.")


def _at_limit_if_gap_is_open(run: SolverRun, limit: str) -> SolverRun:
    """Give a global solver's "optimal" run the status `limit` if its own bounds are still apart."""
    if run.status != Status.OPTIMAL:
        return run
    lower = -math.inf if run.lower_bound is None else run.lower_bound
    upper = math.inf if run.upper_bound is None else run.upper_bound
    is_closed = math.isclose(lower, upper, rel_tol=PROOF_GAP, abs_tol=GLOBAL_FEASIBILITY)
    return run if is_closed else replace(run, status=Status.LIMIT, detail=limit)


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
        for kind in _SUB_SOLVERS:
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
        return _as_pyomo_results(run, "maxTimeLimit" if run.status == Status.LIMIT else run.status)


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
        return _as_pyomo_results(run, Status.OPTIMAL if run.loaded else Status.INFEASIBLE)


def _as_pyomo_results(run: SolverRun, condition: str) -> Foreign:
    """Return Pyomo's results for a run, with the bounds by which its caller ranks the nodes."""
    results = SolverResults()
    results.solver.termination_condition = TerminationCondition(condition)
    results.problem.lower_bound = -math.inf if run.lower_bound is None else run.lower_bound
    results.problem.upper_bound = math.inf if run.upper_bound is None else run.upper_bound
    return results
