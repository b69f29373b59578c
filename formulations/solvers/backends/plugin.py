"""The CasADi wheel's IPOPT and Bonmin as Pyomo solvers, for any algebraic model.

Importing this module registers them with Pyomo's `SolverFactory`, as `casadi_ipopt` and
`casadi_bonmin`. They need no executable. They refuse whatever they cannot honour, such as an SOS
constraint, and never ignore it.
"""

import math
import signal
import threading
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Self

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Ended

from formulations.errors import InputError, shorten
from formulations.modeling.types import Block, Component, Foreign, Function
from formulations.runtime.interrupts import deferred_interrupt
from formulations.runtime.isolation import Overdue, run_isolated
from formulations.runtime.workers import Died
from formulations.solvers.backends.executables import away_from_option_files
from formulations.solvers.backends.external import load_results
from formulations.solvers.backends.in_process import (
    BASE_IPOPT,
    casadi_reason,
    ipopt_log_options,
    make_casadi_solver,
)
from formulations.solvers.backends.isolation import GRACE_SECONDS
from formulations.solvers.problem.translation import Translator
from formulations.solvers.tolerances import REPAIRABLE

Options = Mapping[str, object]
# A solver's inputs or outputs by CasADi's names: "x" for the variables, "g" for the constraints'
# bodies, "lbx" for the variables' lower bounds, "lam_g" for the constraints' multipliers, etc.
Vectors = dict[str, list[float]]
Ending = tuple[str, Vectors]  # the solver's word for how it ended, and its outputs if it has any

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
# These keywords of Pyomo's change nothing: the solvers write no files, and always start warm.
_HARMLESS_KEYWORDS = ("symbolic_solver_labels", "warmstart")
_NO_INCUMBENT = 1e50  # Bonmin's objective until it has an incumbent
# The kinds of component that the solvers read, and those that have no bearing on a solve.
_READ = {"Block", "Constraint", "Objective", "Suffix", "Var", "Param", "Expression"}
_INERT = {"Set", "SetOf", "RangeSet", "ContinuousSet", "BooleanVar", "Port", "ExternalFunction"}
_INERT |= {"BuildAction", "BuildCheck"}
_MULTIPLIER_SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


class CasadiModel:
    """An algebraic Pyomo model as a CasADi problem, in which the cost is minimised.

    Attributes:
        free: The model's unfixed variables, which are CasADi's x.
        function: The cost and the constraints' bodies, as a function of x and the constants p.
        inputs: The start, the constants and the limits, as a solver takes them.
        wants_multipliers: Whether the model has a Suffix that asks for them.
    """

    @deferred_interrupt()
    def __init__(self, model: Block) -> None:
        self._model = model
        suffixes = list(model.component_objects(pyo.Suffix, active=True))
        _refuse_unreadable_components(model)
        _refuse_unknown_suffixes(model, suffixes)
        self.wants_multipliers = any(suffix.import_enabled() for suffix in suffixes)
        objective = _only_objective(model)
        self._sign = 1 if objective is None else int(objective.sense)  # -1 to maximise
        self._constraints = _active(model, pyo.Constraint)

        translate = Translator()
        cost = self._sign * translate(0 if objective is None else objective.expr)
        bodies = translate.vector([constraint.body for constraint in self._constraints])
        self.free = [variable for variable in translate.variables if not variable.fixed]
        _refuse_domains_with_gaps(self.free)
        constants = [v for v in translate.variables if v.fixed] + translate.parameters
        symbols = [translate.vector(self.free), translate.vector(constants)]
        outputs = [casadi.densify(cost), casadi.densify(bodies)]
        self.function = casadi.Function("nlp", symbols, outputs, ["x", "p"], ["f", "g"])
        self.inputs: Vectors = {
            "x0": [variable.value or 0 for variable in self.free],
            "p": [pyo.value(constant) for constant in constants],
            **_limits("x", self.free),
            **_limits("g", self._constraints),
        }
        for suffix in suffixes:
            if suffix.name == "dual" and suffix.export_enabled():
                self.inputs["lam_g0"] = [-self._sign * suffix.get(c, 0) for c in self._constraints]

    def is_nearly_feasible(self, outputs: Vectors) -> bool:
        """Return whether a solver's outputs hold a point that satisfies the constraints."""
        if not outputs:
            return False
        nearest = np.clip(outputs["g"], self.inputs["lbg"], self.inputs["ubg"])
        return np.allclose(outputs["g"], nearest, rtol=REPAIRABLE, atol=REPAIRABLE)

    @deferred_interrupt()
    def objective(self, outputs: Vectors) -> float:
        """Return the model's objective at a solver's point."""
        return self._sign * float(self.function(outputs["x"], self.inputs["p"])[0])

    def inputs_with_integers_fixed(self, x: list[float]) -> Vectors:
        """Return the inputs for a solve that starts at x, and keeps its integers."""
        is_integer = [variable.is_integer() for variable in self.free]
        bounds = {
            side: np.where(is_integer, np.round(x), self.inputs[side]).tolist()
            for side in ("lbx", "ubx")
        }
        return self.inputs | bounds | {"x0": x}

    def write_solution(self, outputs: Vectors, results: Foreign, load: bool) -> None:
        """Add a point to `results` as Pyomo's own solvers do, or with `load`, to the model."""
        symbols = pyo.SymbolMap()
        solution = results.solution.add()
        for position, variable in enumerate(self.free):
            symbols.addSymbol(variable, f"x{position}")
            entry = solution.variable[f"x{position}"] = {"Value": outputs["x"][position]}
            if "lam_x" in outputs:
                multiplier = outputs["lam_x"][position]  # positive at an upper bound
                entry["Rc"] = -self._sign * multiplier
                entry["Ipopt_zL_out"] = -self._sign * min(multiplier, 0)
                entry["Ipopt_zU_out"] = -self._sign * max(multiplier, 0)
        for position, multiplier in enumerate(outputs.get("lam_g", [])):
            symbols.addSymbol(self._constraints[position], f"c{position}")
            solution.constraint[f"c{position}"] = {"Dual": -self._sign * multiplier}
        # These are private to Pyomo, which has no public way to tie results to components.
        solution._cuid = False
        results._smap = symbols
        if load:
            load_results(self._model, results)
            results.solution.clear()


@pyo.SolverFactory.register("casadi_ipopt", doc="IPOPT from the CasADi wheel, in process")
class CasadiIpopt:
    """IPOPT behind the interface that Pyomo expects of a solver."""

    plugin = "ipopt"  # CasADi's name for the solver

    def __init__(self, options: Options | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        return None

    @deferred_interrupt()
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
        """Solve a model, and return Pyomo's results. The keywords mean what they do in Pyomo.

        There is a solution if the solver succeeded, or if it stopped at a limit at a feasible
        point. A keyword or a component that cannot be honoured raises InputError.
        """
        for name, value in others.items():
            if value and name not in _HARMLESS_KEYWORDS:
                raise InputError(
                    f"casadi_{self.plugin} cannot honour {name}={shorten(value)}. "
                    "It takes tee, options, timelimit and load_solutions."
                )
        problem = CasadiModel(model)
        word, outputs = self._run(problem, tee, timelimit, {**self.options, **(options or {})})
        condition = _CONDITIONS.get(word, Ended.error)
        statuses = {Ended.optimal: SolverStatus.ok, Ended.error: SolverStatus.error}
        results = SolverResults()
        results.solver.message = word
        results.solver.termination_condition = condition
        results.solver.status = statuses.get(condition, SolverStatus.warning)
        is_usable_at_limit = condition in _AT_A_LIMIT and problem.is_nearly_feasible(outputs)
        if condition == Ended.optimal or is_usable_at_limit:
            problem.write_solution(outputs, results, load_solutions)
        if condition == Ended.optimal:
            # GDPopt's branch and bound ranks its nodes by these. As ever with a local solver, they
            # are bounds only if the model is convex.
            results.problem.lower_bound = results.problem.upper_bound = problem.objective(outputs)
        return results

    def _run(
        self, problem: CasadiModel, tee: bool, seconds: float | None, options: Options
    ) -> Ending:
        if integers := [variable.name for variable in problem.free if variable.is_integer()]:
            raise InputError(
                f"IPOPT would relax the integer {', '.join(integers)}. "
                "Fix it, or use formulations.solve(model)."
            )
        limit = {"max_wall_time": seconds} if seconds else {}
        options = {**ipopt_log_options(tee), **limit, **options}
        return _run_ipopt(problem.function, problem.inputs, options)


@pyo.SolverFactory.register("casadi_bonmin", doc="Bonmin from the CasADi wheel")
class CasadiBonmin(CasadiIpopt):
    """Bonmin, in a child process, since it crashes as it tidies up when IPOPT fails at a node.

    After a crash it is run once more, with a sturdier barrier strategy.
    """

    plugin = "bonmin"

    def _run(
        self, problem: CasadiModel, tee: bool, seconds: float | None, options: Options
    ) -> Ending:
        deadline = time.monotonic() + (seconds or math.inf)
        is_integer = [variable.is_integer() for variable in problem.free]
        quiet = ipopt_log_options(verbose=False)
        # Relaxed bounds let a point leak through big-M. With its integers fixed, IPOPT then fails.
        exact = {"algorithm": "B-BB", "cutoff_decr": 0.0, "bound_relax_factor": 0.0}
        for sturdier in ({}, {"mu_strategy": "monotone"}):
            setup = {**BASE_IPOPT, **exact, **sturdier, **quiet, **options}
            run = partial(
                _run_bonmin, problem.function, problem.inputs, is_integer, setup, deadline
            )
            try:
                word, outputs = run_isolated(run, deadline + GRACE_SECONDS / 2, tee)
                break
            except Overdue:
                return "TIME_LIMIT", {}
            except Died as how:
                word = f"Bonmin crashed ({how}), as it does when IPOPT fails at a node"
                outputs = {}
        if outputs and problem.wants_multipliers:  # Bonmin gives none, so IPOPT finds them
            inputs = problem.inputs_with_integers_fixed(outputs["x"])
            ipopt_word, outputs = _run_ipopt(problem.function, inputs, quiet)
            if ipopt_word not in _SOLVED:
                return f"IPOPT found no multipliers for Bonmin's point: {ipopt_word}", {}
        return word, outputs


def _run_ipopt(function: Function, inputs: Vectors, options: Options) -> Ending:
    setup = {"ipopt": {**BASE_IPOPT, "honor_original_bounds": "yes", **options}}
    with deferred_interrupt():
        return _call(make_casadi_solver("ipopt", function, setup), inputs)


def _run_bonmin(
    function: Function, inputs: Vectors, is_integer: list[bool], options: Options, deadline: float
) -> Ending:
    """Run Bonmin until the deadline. This changes how signals are handled, so call it in a child.

    Bonmin's own time limit counts processor time, which lags on a busy machine. So a timer
    interrupts it as well, upon which it hands in its incumbent.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    seconds = min(max(deadline - time.monotonic(), 0.01), threading.TIMEOUT_MAX / 2)
    alarm = threading.Timer(seconds, signal.raise_signal, [signal.SIGINT])
    with away_from_option_files({"time_limit": seconds, **options}) as options:
        solver = make_casadi_solver("bonmin", function, {"bonmin": options, "discrete": is_integer})
        started = time.monotonic()
        alarm.start()
        try:
            word, outputs = _call(solver, inputs)
        except RuntimeError as error:  # only now does it read its options
            reason = casadi_reason(error)
            raise InputError(f"Bonmin refused the model or its options: {reason}.") from None
        finally:
            alarm.cancel()
    is_late = time.monotonic() - started >= min(seconds, float(str(options["time_limit"])))
    if is_late and word != "SUCCESS":
        word = "TIME_LIMIT"
    point = {"x": outputs["x"], "g": function(outputs["x"], inputs["p"])[1].nonzeros()}
    return word, point if abs(outputs["f"][0]) < _NO_INCUMBENT else {}


def _call(solver: Function, inputs: Vectors) -> Ending:
    outputs = {name: value.nonzeros() for name, value in solver(**inputs).items()}
    return solver.stats()["return_status"], outputs


def _only_objective(model: Block) -> Component | None:
    objectives = _active(model, pyo.Objective)
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise InputError(f"This solver takes one objective. Deactivate all but one of {names}.")
    return objectives[0] if objectives else None


def _refuse_unreadable_components(model: Block) -> None:
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        if kind.__name__ not in _READ | _INERT and (components := _active(model, kind)):
            raise InputError(
                f"This solver cannot honour the {kind.__name__} {components[0].name}. Transform it "
                "into constraints first, or use formulations.solve(model)."
            )


def _refuse_unknown_suffixes(model: Block, suffixes: list[Component]) -> None:
    """Refuse a Suffix that would stay empty, or whose values the solver would not read."""
    for suffix in suffixes:
        name = suffix.name if suffix.parent_block() is model else None
        stays_empty = suffix.import_enabled() and name not in _MULTIPLIER_SUFFIXES
        stays_unread = suffix.export_enabled() and len(suffix) and name != "dual"
        if stays_empty or stays_unread:
            raise InputError(
                f"This solver cannot honour the Suffix {suffix.name}. It fills a model's own "
                f"{', '.join(_MULTIPLIER_SUFFIXES)}, and reads dual. Deactivate the others."
            )


def _refuse_domains_with_gaps(variables: Sequence[Component]) -> None:
    for variable in variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(
                f"The domain of {variable.name} has gaps. Use reals, integers or binaries."
            )


def _active(model: Block, kind: type) -> list[Component]:
    return list(model.component_data_objects(kind, active=True))


def _limits(letter: str, components: Sequence[Component]) -> Vectors:
    """Return the bounds of variables, for the letter "x", or the limits of constraints, for "g"."""
    return {
        f"lb{letter}": [-np.inf if each.lb is None else each.lb for each in components],
        f"ub{letter}": [np.inf if each.ub is None else each.ub for each in components],
    }
