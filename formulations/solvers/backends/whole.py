"""Adapters for the solvers that take the whole MINLP."""

import math
import shutil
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
from formulations.solvers.backends.external import pyomo_solver, run
from formulations.solvers.backends.plugin import CasadiIpopt
from formulations.solvers.backends.run import Limit, Run, seconds_left
from formulations.solvers.request import Settings
from formulations.solvers.status import Status
from formulations.solvers.tolerances import ASKED_GAP, FIRST_SPAN, GLOBAL_FEASIBILITY

_SCIP_FOR_EVER = 1e20
SCIP_OPTIONS: dict[str, object] = {
    "display/verblevel": 0,
    "limits/gap": ASKED_GAP,
    "numerics/feastol": GLOBAL_FEASIBILITY,
    "nlpi/ipopt/optfile": str(INNER_IPOPT_OPTIONS),
}


@dataclass
class WholeSolver:
    """Any MINLP solver of Pyomo's, given the model through big-M."""

    name: str
    solver: PyomoSolver | None  # None where the adapter finds its own
    settings: Settings
    proves: bool = False  # its bound holds globally
    by_case: bool = False  # it is given one combination of disjuncts at a time
    takes_disjunctions = False

    @property
    def span(self) -> float:
        """A local solver gains nothing from a wide box, and loses accuracy to a large M."""
        return FIRST_SPAN if self.proves else BOX_SPAN

    def __call__(self, model: Block, deadline: float, start: bool = False) -> Run:
        """`start` offers the variables' values as a first policy, which a solver may ignore."""
        seconds = seconds_left(deadline)  # an executable takes whole ones
        ours = isinstance(self.solver, CasadiIpopt)
        return self._run(model, {}, timelimit=seconds if ours else math.ceil(seconds))

    def _run(self, model: Block, defaults: Mapping[str, object], **keywords: object) -> Run:
        assert self.solver is not None
        options = {**defaults, **self.settings.options}
        return run(self.solver, model, self.settings.verbose, options, load_solutions=False,
                   **keywords)  # fmt: skip


def whole_solver(name: str, solver: PyomoSolver | None, settings: Settings) -> WholeSolver:
    """The adapter for a solver that is given by its Pyomo name."""
    return (Mindtpy if name.startswith("mindtpy") else WholeSolver)(name, solver, settings)


class Scip(WholeSolver):
    def __init__(self, settings: Settings, by_case: bool = False) -> None:
        super().__init__("scip", None, settings, True, by_case)

    def __call__(self, model: Block, deadline: float, start: bool = False) -> Run:
        from formulations.solvers.backends.scip import run_scip

        verbose = self.settings.verbose
        options = SCIP_OPTIONS | ({"display/verblevel": 3} if verbose else {})
        options |= {"limits/time": min(seconds_left(deadline), _SCIP_FOR_EVER)}
        return run_scip(model, options | dict(self.settings.options), verbose, start)


class Maingo(WholeSolver):
    def __init__(self, settings: Settings) -> None:
        super().__init__("maingo", pyo.SolverFactory("appsi_maingo"), settings, proves=True)

    def __call__(self, model: Block, deadline: float, start: bool = False) -> Run:
        from formulations.solvers.backends.scip import out_of_range

        self.solver = pyo.SolverFactory("appsi_maingo")  # a used one would keep its old model
        tolerances = {"epsilonR": ASKED_GAP, "epsilonA": GLOBAL_FEASIBILITY / 10}
        tolerances |= dict.fromkeys(("deltaIneq", "deltaEq"), GLOBAL_FEASIBILITY)
        log = {"loggingDestination": 1} if self.settings.verbose else {}
        with TemporaryDirectory() as folder, chdir(folder):  # it writes its result to a file
            shutil.copy(INNER_IPOPT_OPTIONS, folder)
            result = self._run(model, tolerances | log, timelimit=seconds_left(deadline))
        return replace(result, out_of_range=out_of_range(model))  # its LP solver has limits too


class Gdpopt(WholeSolver):
    takes_disjunctions = True

    def __init__(self, settings: Settings) -> None:
        super().__init__("gdpopt", pyo.SolverFactory("gdpopt"), settings)

    def __call__(self, model: Block, deadline: float, start: bool = False) -> Run:
        # GDPopt skips a subproblem that fails, and trusts a local optimum, so SCIP solves them.
        # It also tells linear from nonlinear by the constraints alone, hence all three kinds.
        keywords = {"algorithm": "enumerate", "time_limit": math.ceil(seconds_left(deadline))}
        unsolved: list[Run] = []
        for kind in ("mip_solver", "nlp_solver", "minlp_solver"):
            if kind not in self.settings.options:
                arguments = {"deadline": deadline, "unsolved": unsolved.append}
                keywords |= {kind: _ScipForGdpopt.name, f"{kind}_args": arguments}
        model.del_component("dual")
        model.dual = pyo.Suffix(direction=pyo.Suffix.LOCAL)  # or it asks SCIP for duals
        keywords |= self.settings.options
        assert self.solver is not None
        result = run(self.solver, model, self.settings.verbose, None, **keywords)
        return (
            replace(
                result,
                status=Status.LIMIT,
                detail=unsolved[0].detail,
                limit=unsolved[0].limit or Limit.OTHER,
            )
            if unsolved
            else result
        )


class Mindtpy(WholeSolver):
    """Outer approximation. Its options are MindtPy's own keywords."""

    def __call__(self, model: Block, deadline: float, start: bool = False) -> Run:
        assert self.solver is not None
        options = self.settings.options
        keywords: dict[str, object] = {"time_limit": math.ceil(seconds_left(deadline))}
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
            return run(self.solver, model, self.settings.verbose, None, **{**keywords, **options})


@contextmanager
def _registered_as(name: str, solver: type) -> Iterator[None]:
    factory = pyo.SolverFactory
    original, doc = factory.get_class(name), factory.doc(name)
    factory.register(name)(solver)
    try:
        yield
    finally:
        factory.register(name, doc)(original)


class _ScipForMindtpy(CasadiIpopt):
    def solve(self, model: Block, *_: object, **keywords: object) -> Foreign:
        result = Scip(Settings())(model, cast(float, keywords["deadline"]))
        results = SolverResults()
        word = "maxTimeLimit" if result.status == Status.LIMIT else result.status
        results.solver.termination_condition = TerminationCondition(word)
        results.problem.lower_bound = (
            -math.inf if result.lower_bound is None else result.lower_bound
        )
        results.problem.upper_bound = math.inf if result.upper_bound is None else result.upper_bound
        return results


@pyo.SolverFactory.register("jels_scip_for_gdpopt", doc="Internal to jels")
class _ScipForGdpopt:
    """Pyomo's own interface raises an error for an infeasible case, which would end GDPopt."""

    name = "jels_scip_for_gdpopt"

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def solve(self, model: Block, deadline: float, unsolved: Callable[[Run], None]) -> Foreign:
        result = Scip(Settings())(model, deadline)
        if result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            unsolved(result)
        results = SolverResults()
        condition = Status.OPTIMAL if result.loaded else Status.INFEASIBLE
        results.solver.termination_condition = TerminationCondition(condition)
        return results
