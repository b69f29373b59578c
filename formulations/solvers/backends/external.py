"""Solvers that Pyomo runs: find them, read their status, and give them subproblems."""

import math
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from io import StringIO
from subprocess import TimeoutExpired

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import replace_expressions
from pyomo.opt import SolutionStatus
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from formulations.errors import in_one_line
from formulations.modeling.types import Block, Expression, Foreign, PyomoSolver, Term
from formulations.runtime.log import solver_log
from formulations.solvers.backends.executables import (
    AmplProgram,
    CannotStart,
    away_from_option_files,
    check_starts,
    find_executable,
    ipopt_option_names,
    libraries_of,
)
from formulations.solvers.backends.in_process import EXACT_IPOPT, NO_METIS
from formulations.solvers.outcomes import SolverRun
from formulations.solvers.problem.subproblem import NlpResult, ScaledNlp
from formulations.solvers.request import Settings
from formulations.solvers.status import Status

# These are Pyomo's termination conditions. Any other condition is an error.
_LIMITS = ("maxTimeLimit", "maxIterations", "maxEvaluations", "userLimit")
_INTERRUPTS = ("feasible", "resourceInterrupt", "userInterrupt")
_STATUSES: dict[str, Status] = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), Status.OPTIMAL),
    **dict.fromkeys(_LIMITS + _INTERRUPTS, Status.LIMIT),
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}


def pyomo_solver(name: str, executable: str | None = None) -> PyomoSolver | None:
    """Return the solver of this Pyomo name or AMPL executable, or None if it is not installed.

    Raises CannotStart if its plug-in package or its executable is there, but does not run.
    """
    # A plug-in package registers its solver when it is imported.
    if name not in pyo.SolverFactory and name.isidentifier() and find_spec(f"pyomo_{name}"):
        try:
            import_module(f"pyomo_{name}")
        except ImportError as error:
            raise CannotStart(
                f"The package pyomo_{name} cannot be imported: {in_one_line(error)}. Install the "
                "versions of its dependencies that it was released with, or choose another solver."
            ) from None
    executable = executable or find_executable(name)
    if name not in pyo.SolverFactory and not executable:
        return None
    with LoggingIntercept(StringIO(), "pyomo"):
        try:
            solver = _make_solver(name, executable)
            if executable := _executable(solver):
                check_starts(executable)
                with libraries_of(executable), suppress(Exception):
                    solver.version()  # Pyomo remembers it, and later lacks the libraries to ask
            return solver if solver.available(exception_flag=False) else None
        except CannotStart:
            raise
        except Exception:  # each interface has its own way to say that it is not installed
            return None


def _make_solver(name: str, executable: str | None) -> PyomoSolver:
    """Make Pyomo's object for a solver. A name that Pyomo does not know is an AMPL program's."""
    if name not in pyo.SolverFactory:
        return AmplProgram(executable=executable, options={"solver": name})
    solver = pyo.SolverFactory(name)
    if executable and isinstance(solver, SystemCallSolver):
        solver.set_executable(executable)
    return solver


def _executable(solver: PyomoSolver) -> str | None:
    return solver.executable() if isinstance(solver, SystemCallSolver) else None


def run_pyomo_solver(
    solver: PyomoSolver,
    model: Block,
    verbose: bool,
    options: Mapping[str, object] | None = None,
    **keywords: object,
) -> SolverRun:
    """Solve a model, and load the solver's point into it if there is one.

    `options` go to the solver itself, and `keywords` to Pyomo's `solve`.
    """
    pyomo_log = StringIO()
    with (
        LoggingIntercept(pyomo_log, "pyomo"),
        libraries_of(_executable(solver)),
        away_from_option_files(options or {}) as usable_options,
    ):
        if options is not None:
            keywords["options"] = usable_options
        try:
            results = solver.solve(model, tee=verbose, **keywords)
        except TimeoutExpired:
            return SolverRun(Status.LIMIT, "time limit", loaded=False)
        except ApplicationError as error:  # the executable's own words are in Pyomo's log
            raise ApplicationError(f"{error}. {pyomo_log.getvalue()[-300:]}") from None
        condition = str(results.solver.termination_condition)
        status = _STATUSES.get(condition, Status.ERROR)
        # An AMPL program gives one code for all its limits, which Pyomo reads as "maxIterations".
        if len(results.solution) and results.solution(0).status == SolutionStatus.stoppedByLimit:
            status, condition = Status.LIMIT, "at a limit"
        loaded = status in (Status.OPTIMAL, Status.LIMIT)
        if loaded and keywords.get("load_solutions") is False:
            if len(results.solution):
                load_results(model, results)
            else:
                loaded = status == Status.OPTIMAL  # some interfaces load it whatever they are told
    lower, upper = (
        bound if isinstance(bound, int | float) and math.isfinite(bound) else None
        for bound in (results.problem.lower_bound, results.problem.upper_bound)
    )
    message = results.solver.message if status == Status.ERROR else None
    detail = f"{condition}: {message}" if isinstance(message, str) else condition
    return SolverRun(status, detail, loaded, lower, upper)


def load_results(model: Block, results: Foreign) -> None:
    """Load a solver's point whatever its status. After a limit, Pyomo would warn or refuse."""
    status = results.solver.status
    results.solver.status = pyo.SolverStatus.ok
    model.solutions.load_from(results)
    results.solver.status = status


class PyomoNlpSolver:
    """An `NlpSolver` that gives each subproblem to one of Pyomo's solvers, as a small model.

    A solver whose name shows that it takes IPOPT's options also gets tight tolerances.
    """

    def __init__(self, name: str, solver: PyomoSolver | None, settings: Settings) -> None:
        assert solver is not None  # `find_route` has checked that it is installed
        self._solver = solver
        self._verbose = settings.verbose
        self._is_like_ipopt = "ipopt" in name or name == "pounce"
        # An option for a count refuses 1000.0, which is how `max_iter=1e3` is read.
        self._options = {
            name: int(v) if isinstance(v, float) and v.is_integer() and abs(v) < 1e9 else v
            for name, v in settings.options.items()
        }
        if self._is_like_ipopt:
            self._options = {**EXACT_IPOPT, **self._options}
        # IPOPT 3.13 takes only some of its options on the command line, but all of them in a file.
        executable = _executable(solver) if isinstance(solver, IPOPT) else None
        has_own_file = "option_file_name" in self._options
        self._for_file = ipopt_option_names(executable) if executable and not has_own_file else ()
        if NO_METIS.keys() <= set(self._for_file):
            self._options = NO_METIS | self._options

    def __call__(self, subproblem: ScaledNlp, careful: bool) -> NlpResult:
        model = _as_pyomo_model(subproblem)
        options = self._options
        if self._is_like_ipopt:
            options = {"mu_strategy": "monotone" if careful else "adaptive"} | options
        # Pyomo writes the options that start with OF_ to a file.
        options = {f"OF_{k}" if k in self._for_file else k: v for k, v in options.items()}
        try:
            with solver_log(self._verbose):
                run = run_pyomo_solver(
                    self._solver, model, self._verbose, options, load_solutions=False
                )
        except Exception as error:  # such as an executable that exits with an error
            return NlpResult(Status.ERROR, in_one_line(error))
        u = [(model.u[i].value or 0) if free else 0 for i, free in enumerate(subproblem.free)]
        return subproblem.result(run.status, run.detail, np.array(u, dtype=float))


def _as_pyomo_model(scaled: ScaledNlp) -> Block:
    """Write a scaled subproblem as a continuous Pyomo model, whose only variables are `u`."""
    nlp, problem = scaled.nlp, scaled.nlp.problem
    model = pyo.ConcreteModel()
    model.u = pyo.Var(
        np.flatnonzero(scaled.free).tolist(),
        initialize=0,
        bounds=lambda _, i: (scaled.lower[i].item(), scaled.upper[i].item()),
    )
    substitutes: dict[int, Term] = {id(p): p.value for p in problem.parameters}
    for position, disjunct in enumerate(problem.disjuncts):
        substitutes[id(disjunct.binary_indicator_var)] = float(position in nlp.case)
    for i, origin in enumerate(scaled.origin.tolist()):
        move = scaled.step[i].item() * model.u[i] if scaled.free[i] else 0.0
        x = origin * pyo.exp(move) if problem.is_positive[i] else origin + move
        substitutes[id(problem.variables[i])] = x

    def in_terms_of_u(expression: Term, weight: float) -> Expression:
        plain = replace_expressions(expression, substitutes, remove_named_expressions=True)
        return float(weight) * plain

    cost = in_terms_of_u(problem.objective, problem.sign * scaled.weights[0])
    model.cost = pyo.Objective(expr=cost)
    model.constraints = pyo.ConstraintList()
    for k in np.flatnonzero(scaled.is_needed):
        lower, upper = scaled.constraint_lower[k].item(), scaled.constraint_upper[k].item()
        body = in_terms_of_u(nlp.constraints[k].component.body, scaled.weights[1 + k])
        model.constraints.add(body == upper if lower == upper else (lower, body, upper))
    return model
