"""The CasADi wheel's IPOPT and Bonmin as Pyomo solvers, for any algebraic model."""

import math
import signal
import threading
import time
from collections.abc import Mapping
from functools import partial
from typing import Self

import casadi
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Ended

from formulations.errors import InputError, shorten
from formulations.modeling.types import Block, Foreign, Function
from formulations.runtime.isolation import Overdue, run_isolated
from formulations.runtime.workers import Died
from formulations.solvers.backends.algebraic import Algebraic, Numbers
from formulations.solvers.backends.executables import away_from_option_files
from formulations.solvers.backends.in_process import (
    SEALED_IPOPT,
    deferred_interrupt,
    ipopt_log,
    make_solver,
)
from formulations.solvers.backends.isolation import GRACE

Options = Mapping[str, object]
Outcome = tuple[str, Numbers]  # the solver's word for how it ended, and its point

_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found", "SUCCESS")
_CONDITIONS = {
    **dict.fromkeys(_SOLVED, Ended.optimal),
    **dict.fromkeys(("Infeasible_Problem_Detected", "INFEASIBLE"), Ended.infeasible),
    **dict.fromkeys(("Diverging_Iterates", "CONTINUOUS_UNBOUNDED"), Ended.unbounded),
    **dict.fromkeys(("Maximum_CpuTime_Exceeded", "Maximum_WallTime_Exceeded"), Ended.maxTimeLimit),
    "Maximum_Iterations_Exceeded": Ended.maxIterations,
    "LIMIT_EXCEEDED": Ended.maxEvaluations,  # of nodes, iterations or solutions
    "TIME_LIMIT": Ended.maxTimeLimit,
}
_AT_A_LIMIT = (Ended.maxTimeLimit, Ended.maxIterations, Ended.maxEvaluations)
_WITHOUT_EFFECT = ("symbolic_solver_labels", "warmstart")  # it has no files, and always starts warm
_NO_INCUMBENT = 1e50  # Bonmin's objective until it has one


@pyo.SolverFactory.register("casadi_ipopt", doc="IPOPT from the CasADi wheel, in process")
class CasadiIpopt:
    plugin = "ipopt"

    def __init__(self, options: Options | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        return None

    def available(self, exception_flag: bool = False) -> bool:
        return casadi.has_nlpsol(self.plugin)

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in casadi.__version__.split(".")[:3] if part.isdigit())

    def solve(
        self,
        model: Block,
        tee: bool = False,
        options: Options | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **others: object,
    ) -> Foreign:
        for name, value in others.items():
            if value and name not in _WITHOUT_EFFECT:
                raise InputError(
                    f"casadi_{self.plugin} cannot honour {name}={shorten(value)}. "
                    "It takes tee, options, timelimit and load_solutions."
                )
        problem = Algebraic(model)
        word, found = self._run(problem, tee, timelimit, {**self.options, **(options or {})})
        results = SolverResults()
        condition = _CONDITIONS.get(word, Ended.error)
        results.solver.message, results.solver.termination_condition = word, condition
        statuses = {Ended.optimal: SolverStatus.ok, Ended.error: SolverStatus.error}
        results.solver.status = statuses.get(condition, SolverStatus.warning)
        if condition == Ended.optimal or (condition in _AT_A_LIMIT and problem.allows(found)):
            problem.deliver(found, results, load_solutions)
        return results

    def _run(
        self, problem: Algebraic, tee: bool, seconds: float | None, options: Options
    ) -> Outcome:
        if integers := [variable.name for variable in problem.free if variable.is_integer()]:
            raise InputError(
                f"IPOPT would relax the integer {', '.join(integers)}. "
                "Fix it, or use formulations.solve(model)."
            )
        limit = {"max_wall_time": seconds} if seconds else {}
        return _ipopt(problem.function, problem.inputs, {**ipopt_log(tee), **limit, **options})


@pyo.SolverFactory.register("casadi_bonmin", doc="Bonmin from the CasADi wheel")
class CasadiBonmin(CasadiIpopt):
    """It runs in a child process: when IPOPT fails at a node, Bonmin crashes as it tidies up."""

    plugin = "bonmin"

    def _run(
        self, problem: Algebraic, tee: bool, seconds: float | None, options: Options
    ) -> Outcome:
        deadline = time.monotonic() + (seconds or math.inf)
        discrete = [variable.is_integer() for variable in problem.free]
        # Relaxed bounds let a point leak through big-M. With its integers fixed, IPOPT then fails.
        exact = {"algorithm": "B-BB", "cutoff_decr": 0.0, "bound_relax_factor": 0.0}
        for sturdier in ({}, {"mu_strategy": "monotone"}):
            setup = {**SEALED_IPOPT, **exact, **sturdier, **ipopt_log(False), **options}
            work = partial(_bonmin, problem.function, problem.inputs, discrete, setup, deadline)
            try:
                word, found = run_isolated(work, deadline + GRACE / 2, tee)
                break
            except Overdue:
                return "TIME_LIMIT", {}
            except Died as how:
                word, found = f"Bonmin crashed ({how}), as it does when IPOPT fails at a node", {}
        if found and problem.wants_multipliers:  # Bonmin has none
            pinned = problem.with_integers_at(found["x"])
            priced_word, priced = _ipopt(problem.function, pinned, ipopt_log(False))
            if priced_word not in _SOLVED:
                return f"IPOPT found no multipliers for Bonmin's point: {priced_word}", {}
            found = priced
        return word, found


def _ipopt(function: Function, inputs: Numbers, options: Options) -> Outcome:
    setup = {"ipopt": {**SEALED_IPOPT, "honor_original_bounds": "yes", **options}}
    with deferred_interrupt():
        return _call(make_solver("ipopt", function, setup), inputs)


def _bonmin(
    function: Function, inputs: Numbers, discrete: list[bool], options: Options, deadline: float
) -> Outcome:
    # Bonmin's own limit counts processor time, which lags on a busy machine. An interrupt also
    # makes it hand in its incumbent.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    seconds = min(max(deadline - time.monotonic(), 0.01), threading.TIMEOUT_MAX / 2)
    alarm = threading.Timer(seconds, signal.raise_signal, [signal.SIGINT])
    with away_from_option_files({"time_limit": seconds, **options}) as options:
        solver = make_solver("bonmin", function, {"bonmin": options, "discrete": discrete})
        started = time.monotonic()
        alarm.start()
        try:
            word, found = _call(solver, inputs)
        except RuntimeError as error:  # only now does it read its options
            reason = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
            raise InputError(f"Bonmin refused the model or its options: {reason}.") from None
        finally:
            alarm.cancel()
    late = time.monotonic() - started >= min(seconds, float(str(options["time_limit"])))
    word = "TIME_LIMIT" if late and word != "SUCCESS" else word
    point = {"x": found["x"], "g": function(found["x"], inputs["p"])[1].nonzeros()}
    return word, point if abs(found["f"][0]) < _NO_INCUMBENT else {}


def _call(solver: Function, inputs: Numbers) -> Outcome:
    found = {name: value.nonzeros() for name, value in solver(**inputs).items()}
    return solver.stats()["return_status"], found
