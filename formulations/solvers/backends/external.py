"""Solvers that Pyomo runs: finding them, reading their status, and giving them subproblems."""

import math
import shutil
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from io import StringIO

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import replace_expressions
from pyomo.opt.solver import SystemCallSolver

from formulations.errors import in_one_line
from formulations.modeling.types import Block, Expression, PyomoSolver, Term
from formulations.runtime.log import solver_log
from formulations.solvers.backends.algebraic import load_point
from formulations.solvers.backends.executables import (
    CannotStart,
    away_from_option_files,
    has_option,
    libraries_of,
    require_start,
)
from formulations.solvers.backends.in_process import EXACT_IPOPT, NO_METIS
from formulations.solvers.backends.run import Limit, Run
from formulations.solvers.enumeration.subproblem import Answer, Subproblem
from formulations.solvers.status import Status

_LIMITS = {
    "maxTimeLimit": Limit.TIME,
    "maxIterations": Limit.ITERATIONS,
    "maxEvaluations": Limit.OTHER,
    **dict.fromkeys(("feasible", "resourceInterrupt", "userInterrupt", "userLimit"), Limit.OTHER),
}
_STATUS: dict[str, Status] = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), Status.OPTIMAL),
    **dict.fromkeys(_LIMITS, Status.LIMIT),
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}


def pyomo_solver(name: str, **keywords: object) -> PyomoSolver | None:
    """The solver that Pyomo knows by this name, or None. Raises `CannotStart` for a broken one."""
    # A plug-in package registers its solver when it is imported.
    if name not in pyo.SolverFactory and name.isidentifier() and find_spec(f"pyomo_{name}"):
        import_module(f"pyomo_{name}")
    if name not in pyo.SolverFactory and not shutil.which(name):
        return None
    with LoggingIntercept(StringIO(), "pyomo"):
        try:
            solver = pyo.SolverFactory(name, **keywords)
            if executable := _executable(solver):
                require_start(executable)
                with libraries_of(executable), suppress(Exception):
                    solver.version()  # which Pyomo remembers
            return solver if solver.available(exception_flag=False) else None
        except CannotStart:
            raise
        except Exception:  # each interface has its own way to say that it is not installed
            return None


def _executable(solver: PyomoSolver) -> str | None:
    return solver.executable() if isinstance(solver, SystemCallSolver) else None


def run(
    solver: PyomoSolver,
    model: Block,
    verbose: bool,
    options: Mapping[str, object] | None = None,
    **keywords: object,
) -> Run:
    """Solve, and load the point if there is one. The status is read, never assumed."""
    with (
        LoggingIntercept(complaints := StringIO(), "pyomo"),
        libraries_of(_executable(solver)),
        away_from_option_files(options or {}) as rooted,
    ):
        try:
            keywords |= {} if options is None else {"options": rooted}
            results = solver.solve(model, tee=verbose, **keywords)
        except ApplicationError as error:  # the executable's own words are in Pyomo's log
            raise ApplicationError(f"{error}. {complaints.getvalue()[-300:]}") from None
        condition = str(results.solver.termination_condition)
        status = _STATUS.get(condition, Status.ERROR)
        loaded = status in (Status.OPTIMAL, Status.LIMIT)
        if loaded and keywords.get("load_solutions") is False:
            if len(results.solution):
                load_point(model, results)
            else:
                loaded = status == Status.OPTIMAL  # some interfaces load it whatever they are told
    bounds = (results.problem.lower_bound, results.problem.upper_bound)
    finite = [b if isinstance(b, int | float) and math.isfinite(b) else None for b in bounds]
    words = results.solver.message if status == Status.ERROR else None
    detail = f"{condition}: {words}" if isinstance(words, str) else condition
    return Run(status, detail, loaded, finite[0], finite[1], _LIMITS.get(condition))


class ExternalNlp:
    """Any NLP solver of Pyomo's, given each subproblem as a small, all-continuous model."""

    def __init__(
        self,
        solver: PyomoSolver | None,
        like_ipopt: bool,
        options: Mapping[str, object],
        verbose: bool,
    ) -> None:
        assert solver is not None  # its route has checked that
        self._solver = solver
        self._options = {**(EXACT_IPOPT if like_ipopt else {}), **options}
        executable = _executable(solver) if like_ipopt else None
        if executable and has_option(executable, "mumps_pivot_order"):
            self._options = NO_METIS | self._options
        self._like_ipopt = like_ipopt
        self._verbose = verbose

    def __call__(self, subproblem: Subproblem, careful: bool) -> Answer:
        model = _continuous_model(subproblem)
        options = self._options
        if self._like_ipopt:
            options = {"mu_strategy": "monotone" if careful else "adaptive"} | options
        try:
            with solver_log(self._verbose):
                result = run(self._solver, model, self._verbose, options, load_solutions=False)
        except Exception as error:  # such as an executable that exits with an error
            return Answer(Status.ERROR, in_one_line(error))
        u = [model.u[i].value or 0 if free else 0 for i, free in enumerate(subproblem.free)]
        return Answer(result.status, result.detail, np.array(u, dtype=float))


def _continuous_model(s: Subproblem) -> Block:
    problem, case = s.region.problem, s.region.case
    model = pyo.ConcreteModel()
    free = np.flatnonzero(s.free).tolist()
    model.u = pyo.Var(
        free, initialize=0, bounds=lambda _, i: (s.lower[i].item(), s.upper[i].item())
    )
    substitutes: dict[int, Term] = {id(p): p.value for p in problem.parameters}
    for position, disjunct in enumerate(problem.disjuncts):
        substitutes[id(disjunct.binary_indicator_var)] = float(position in s.region.choice)
    for i, (variable, origin) in enumerate(zip(problem.variables, s.origin.tolist(), strict=True)):
        move = s.step[i].item() * model.u[i] if s.free[i] else 0.0
        substitutes[id(variable)] = origin * pyo.exp(move) if case.logarithmic[i] else origin + move

    def scaled(expression: Term, weight: float) -> Expression:
        plain = replace_expressions(expression, substitutes, remove_named_expressions=True)
        return float(weight) * plain

    model.cost = pyo.Objective(expr=scaled(problem.objective, problem.sign * s.weights[0]))
    model.rows = pyo.ConstraintList()
    for r in np.flatnonzero(s.live):
        lower, upper = s.row_lower[r].item(), s.row_upper[r].item()
        body = scaled(case.rows[r].constraint.body, s.weights[1 + r])
        model.rows.add(body == upper if lower == upper else (lower, body, upper))
    return model
