"""IPOPT and Fatrop from the CasADi wheel, as `NlpSolver`s that run in this process.

To prepare a solver takes far longer than to run it. So each compiled case keeps its prepared
solvers, and the item's numbers, the scaling and the bounds are inputs of every call.
"""

import math
import time
from collections.abc import Mapping

import casadi
import numpy as np

from formulations.errors import InputError
from formulations.modeling.types import Function, Record
from formulations.runtime.interrupts import deferred_interrupt
from formulations.runtime.log import solver_log
from formulations.solvers.problem.compiled import Evaluator
from formulations.solvers.problem.subproblem import NlpResult, ScaledNlp
from formulations.solvers.status import Status
from formulations.solvers.tolerances import IPOPT_ACCEPTABLE, IPOPT_FEASIBILITY, IPOPT_OPTIMALITY

# Without these, IPOPT returns points slightly outside their bounds, and loose in the last digits.
EXACT_IPOPT = {
    "tol": IPOPT_OPTIMALITY,
    "constr_viol_tol": IPOPT_FEASIBILITY,
    "bound_relax_factor": 0,
    "max_iter": 300,
}
# MUMPS, left to choose its ordering, might call METIS 4, whose licence is not free. 0 is its own
# approximate minimum degree.
NO_METIS: dict[str, object] = {"mumps_pivot_order": 0}
# Every IPOPT in this process gets these. Otherwise it obeys an ipopt.opt in the working folder.
BASE_IPOPT = NO_METIS | {"option_file_name": ""}
# A subproblem is scaled already, and starts near its optimum. A small barrier that falls quickly
# takes half the iterations of IPOPT's defaults, which are kept for a second try.
_QUICK_IPOPT = {
    "nlp_scaling_method": "none",
    "mu_init": 1e-6,
    "mu_superlinear_decrease_power": 1.9,
    "barrier_tol_factor": 1e4,
    "bound_mult_init_val": 1e-2,
    "constr_mult_init_max": 0.0,
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "max_iter": 100,
}
_CAREFUL_IPOPT = {
    "mu_strategy": "adaptive",
    "acceptable_tol": IPOPT_ACCEPTABLE,
    "max_iter": 1000,
    # Otherwise IPOPT runs out of iterations where a limit on a total is only just out of reach.
    "expect_infeasible_problem": "yes",
}
_QUIET_CASADI = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}

_IPOPT_STATUSES: dict[str, Status] = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Feasible_Point_Found": Status.OPTIMAL,  # of a system with as many equations as variables
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.LIMIT,
    "Maximum_CpuTime_Exceeded": Status.LIMIT,
    "Maximum_WallTime_Exceeded": Status.LIMIT,
    "User_Requested_Stop": Status.LIMIT,  # by the _DeadlineCallback
}
_ITERATIONS_PER_CALLBACK = 5  # a call into Python costs as much as an iteration


class _DeadlineCallback(casadi.Callback):
    """Stops IPOPT at `deadline`. Its own time limit cannot be changed once it is prepared."""

    deadline = math.inf

    def __init__(self) -> None:
        super().__init__()
        self.construct("clock", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, position: int) -> object:
        return casadi.Sparsity(0, 0)  # it needs none of the iterate

    def eval(self, arguments: object) -> list[bool]:
        return [time.monotonic() > self.deadline]


class Ipopt:
    """IPOPT, with the user's `options` on top of ours. At the deadline its status is `limit`."""

    plugin = "ipopt"  # CasADi's name for the solver

    def __init__(
        self, options: Mapping[str, object], verbose: bool = False, deadline: float = math.inf
    ) -> None:
        self._options = dict(options)
        self._verbose = verbose
        self._deadline = deadline

    @deferred_interrupt()
    def __call__(self, subproblem: ScaledNlp, careful: bool) -> NlpResult:
        solver = self._prepared_solver(subproblem, careful)
        scaling = [subproblem.origin, subproblem.step, subproblem.weights]
        with solver_log(self._verbose):
            u, *_ = solver(
                np.zeros(subproblem.step.size),
                np.concatenate([subproblem.nlp.coefficients, *scaling]),
                subproblem.lower,
                subproblem.upper,
                subproblem.constraint_lower,
                subproblem.constraint_upper,
            )
        return subproblem.result(*self._read_status(solver.buffer.stats(), careful), u)

    def _prepared_solver(self, subproblem: ScaledNlp, careful: bool) -> Evaluator:
        """Return the case's solver for these settings, which is prepared on first use."""
        compiled = subproblem.nlp.compiled
        equalities = self._equalities(subproblem)
        key = (self.plugin, careful, self._verbose, repr(self._options), equalities)
        if key not in compiled.solvers:
            options = self._casadi_options(subproblem, careful)
            callback = _DeadlineCallback()
            if self.plugin == "ipopt":
                options["iteration_callback"] = callback
                options["iteration_callback_step"] = _ITERATIONS_PER_CALLBACK
            function = make_casadi_solver(self.plugin, compiled.scaled_nlp, options)
            compiled.solvers[key] = Evaluator(function), callback
        solver, callback = compiled.solvers[key]
        callback.deadline = self._deadline
        return solver

    def _equalities(self, subproblem: ScaledNlp) -> tuple[bool, ...]:
        """Return which constraints are equations, if the solver must know when it is prepared."""
        return ()

    def _casadi_options(self, subproblem: ScaledNlp, careful: bool) -> dict[str, object]:
        tuning = _CAREFUL_IPOPT if careful else _QUICK_IPOPT
        log = ipopt_log_options(self._verbose)
        return {"ipopt": BASE_IPOPT | EXACT_IPOPT | tuning | log | self._options}

    def _read_status(self, statistics: Record, careful: bool) -> tuple[Status, str]:
        """Return the status of a solve, and the solver's own words for it."""
        detail = statistics["return_status"]
        if careful and detail == "Solved_To_Acceptable_Level":
            return Status.OPTIMAL, detail
        return _IPOPT_STATUSES.get(detail, Status.ERROR), detail


class Fatrop(Ipopt):
    """Fatrop. It cannot tell an infeasible problem from a failure, so IPOPT is asked for that.

    Any other answer of IPOPT's is dropped, so that a comparison of solvers shows Fatrop's failures.
    """

    plugin = "fatrop"

    def __call__(self, subproblem: ScaledNlp, careful: bool) -> NlpResult:
        result = super().__call__(subproblem, careful)
        if result.status == Status.ERROR and subproblem.is_needed.any():
            by_ipopt = Ipopt({}, deadline=self._deadline)(subproblem, careful)
            if by_ipopt.status == Status.INFEASIBLE:
                return by_ipopt
        return result

    def _equalities(self, subproblem: ScaledNlp) -> tuple[bool, ...]:
        return tuple((subproblem.constraint_lower == subproblem.constraint_upper).tolist())

    def _casadi_options(self, subproblem: ScaledNlp, careful: bool) -> dict[str, object]:
        options = {
            "print_level": 5 if self._verbose else 0,
            "tol": IPOPT_OPTIMALITY,
            "max_iter": 300,
            "mu_init": 1e-1 if careful else 1e-3,
        }
        return {"fatrop": options | self._options, "equality": list(self._equalities(subproblem))}

    def _read_status(self, statistics: Record, careful: bool) -> tuple[Status, str]:
        status = Status.OPTIMAL if statistics["success"] else Status.ERROR
        return status, f"Fatrop's return flag {statistics['return_status']}"


def ipopt_log_options(verbose: bool) -> dict[str, object]:
    return {"print_level": 5} if verbose else {"print_level": 0, "sb": "yes"}


def make_casadi_solver(plugin: str, nlp: object, options: Mapping[str, object]) -> Function:
    """Prepare one of CasADi's solvers for a problem. Raises InputError for a bad option."""
    try:
        return casadi.nlpsol("nlp", plugin, nlp, {**_QUIET_CASADI, **options})
    except RuntimeError as error:
        raise InputError(
            f"{plugin} refused its options: {casadi_reason(error)}. Check their names and values."
        ) from None


def casadi_reason(error: RuntimeError) -> str:
    """Return the last line of one of CasADi's errors, without the place in its source."""
    return str(error).strip().splitlines()[-1].split(": ", 1)[-1]
