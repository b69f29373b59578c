"""Run a solver's route, and confirm what it reports.

1. The route runs. A local search that a proof will follow hands over after a short time.
2. A status of `infeasible` is checked by the global search, which also names the conflict.
3. If a proof is due, the global search proves the policy, or finds a better one.
4. If a limit has left no policy at all, a quick search finds some feasible one.
5. An optimum that needs a proof and has none gets the warning that it may be only local.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, takewhile

import numpy as np

from formulations.modeling.types import Record
from formulations.solvers.backends.analytic import has_only_order_rules
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.isolation import catch_failure
from formulations.solvers.catalog import Route, finite_deadline
from formulations.solvers.enumeration.route import find_first_policy
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.certificate import prove
from formulations.solvers.proof.iis import confirm_infeasible, find_feasible_policy
from formulations.solvers.request import DEFAULT_SOLVER, Settings
from formulations.solvers.solution import ONLY_LOCAL
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FIRST_SPAN, NEAR_SPAN, POLE_SLOPE, PROOF_GAP

_SHORT_PROOF_SECONDS = 5  # for the proof that the user has not asked for
_HANDOVER_SECONDS = 2  # for a local search that a proof follows, and which may branch for minutes
_NEARLY_PROVEN = 1e-4  # a gap that leaves too little to gain by resuming that local search
_LAST_RESORT_SECONDS = 1
# If so many of the first optima of a table or a sweep stay unproven, no more proofs are tried.
_UNPROVEN_OPTIMA = 3
_MAX_TRIAL_ROWS = 10  # in which to look for those optima


def solve_and_confirm(
    problem: Problem, route: Route, settings: Settings, deadline: float
) -> SearchResult:
    """Run a solver, and prove or improve what it finds, in the steps that the module lists."""
    return _Confirmation(problem, route, settings, deadline).run()


@dataclass(frozen=True)
class _Confirmation:
    """The steps of `solve_and_confirm`, with the arguments that they share."""

    problem: Problem
    route: Route
    settings: Settings
    deadline: float

    def run(self) -> SearchResult:
        """Take the five steps, and return the final result."""
        needs_proof = self._needs_proof()
        tries_proof = self._tries_proof(needs_proof)
        result, was_cut_short = self._run_route(hands_over=needs_proof and tries_proof)
        result = self._check_infeasibility(result)

        why_unproven = ""
        is_conclusive = result.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        if result.bound is None and not is_conclusive:
            if tries_proof:
                result, why_unproven = self._attempt_proof(result)
                if was_cut_short:
                    result = self._after_handover(result, is_proven=not why_unproven)
                result = self._check_infeasibility(result)
            elif needs_proof:
                why_unproven = "No proof was tried. --certify asks for one."

        if result.status == Status.LIMIT and result.x is None:
            result = catch_failure(partial(_with_some_policy, self.problem, result))
        if result.x is None or _has_gap_within(self.problem, result, PROOF_GAP):
            return result
        if pole := _describe_pole(self.problem, result):
            return replace(result, status=Status.LIMIT, message=pole, bound=None, warnings=[])
        if why_unproven:
            self._warn_unproven(result, why_unproven)
        return result

    def _needs_proof(self) -> bool:
        """Return whether the answer must get either a proof or a warning.

        That is so for an edited or constrained model, which may mislead a local search, and for a
        global solver, whose own bound may not have been believed. It is not so for a formula's
        answer, nor for a paper's own model, which the tests check against its closed form. In a
        table or a sweep, a model with order rules still counts as the paper's own.
        """
        if self.route.kind == "formula":
            return False
        if self.route.scope == "global" or self.problem.is_edited:
            return True
        if self.settings.in_bulk:
            return not has_only_order_rules(self.problem)
        return not all(constraint.is_own for constraint in self.problem.constraints)

    def _tries_proof(self, needs_proof: bool) -> bool:
        """Return whether to run the global search.

        Unless the user says otherwise, it runs where a proof is needed, and for any single item
        that the default solver solves. Other solvers get no proof on a paper's unchanged model, so
        that their own answers can be compared.
        """
        if self.settings.certify is not None:
            return self.settings.certify
        return needs_proof or (self.settings.solver == DEFAULT_SOLVER and not self.settings.in_bulk)

    def _run_route(self, hands_over: bool) -> tuple[SearchResult, bool]:
        """Return the route's result, and whether it was cut short for lack of time.

        With `hands_over`, the local search of one item gets only a short time.
        """
        until = self.deadline
        if hands_over and self.route.kind == "NLP" and len(self.problem.items) <= 1:
            now = time.monotonic()
            until = now + min(_HANDOVER_SECONDS, (self.deadline - now) / 3)
        result = self.route.run(self.problem, self.settings, until)
        return result, result.status == Status.LIMIT and until < time.monotonic()

    def _check_infeasibility(self, result: SearchResult) -> SearchResult:
        """Check a status of `infeasible`, unless a closed form has already named the conflict."""
        if result.status != Status.INFEASIBLE or (result.conflict and self.route.kind == "formula"):
            return result
        deadline = finite_deadline(self.deadline)
        checked = catch_failure(
            partial(confirm_infeasible, self.problem, result, deadline, self.settings.name_conflict)
        )
        return replace(checked, subproblems=result.subproblems)

    def _attempt_proof(self, found: SearchResult) -> tuple[SearchResult, str]:
        """Run the global search. Returns the best policy, and why it is unproven, or else ""."""
        settings = self.settings
        is_short = not settings.certify
        deadline = finite_deadline(self.deadline)
        if is_short:
            deadline = min(self.deadline, time.monotonic() + _SHORT_PROOF_SECONDS)
        result, why_unproven, is_improved = prove(self.problem, found, deadline, settings.verbose)

        # With the default settings, it is no concern of the user's which search found the optimum.
        is_routine = is_short and settings.solver == DEFAULT_SOLVER and not why_unproven
        if is_improved and (found.x is None or not is_routine):
            result.warnings = [*found.warnings, _improvement_warning(found)]
        if not (is_short and why_unproven):
            return result, why_unproven
        if result.local_bound is not None:  # which says more than the bound of an unfinished proof
            result = replace(result, bound=None, box={})
        details = "" if settings.in_bulk else f" {why_unproven}"  # so that rows share one warning
        return result, f"A short search did not prove it.{details} --certify searches for longer."

    def _after_handover(self, searched: SearchResult, is_proven: bool) -> SearchResult:
        """Finish a solve whose local search was cut short, given the global search's result.

        If that is not even nearly proven, the local search is run to its end after all, and the
        better of the two policies is returned.
        """
        searched.warnings.clear()  # the solver had no time, so it is not to blame for a poor policy
        if is_proven:
            return searched
        if _has_gap_within(self.problem, searched, _NEARLY_PROVEN):
            message = "A global search found no better policy."
            return replace(searched, status=Status.OPTIMAL, message=message)
        if time.monotonic() >= self.deadline:
            return searched
        local = self.route.run(self.problem, self.settings, self.deadline)
        is_unbounded = local.status == Status.UNBOUNDED
        if searched.x is None or is_unbounded or self.problem.is_better(local, searched):
            return local
        if local.x is None or searched.has_pole:
            return searched
        return replace(searched, status=local.status, message=local.message)

    def _warn_unproven(self, result: SearchResult, why_unproven: str) -> None:
        """Warn of a missing proof, if the user asked for one or if the policy is called optimal."""
        sentences = ["Not certified."] if self.settings.certify else []
        if result.status == Status.OPTIMAL:
            sentences.append(ONLY_LOCAL)
        if sentences:
            result.warnings.append(" ".join([*sentences, why_unproven]))


def skip_proofs_if_first_fail(
    settings: Settings, first_results: Iterable[Record], count: int
) -> tuple[Settings, list[str]]:
    """Switch the short proof off for a table or a sweep, if it fails on the first rows.

    `first_results` solves the `count` rows one after another, and is stopped as soon as one is
    proven. Returns the settings for all rows, and a note for the user if proofs are now off.
    """
    if settings.certify is None and count > 2 * _UNPROVEN_OPTIMA:
        trials = islice(first_results, _MAX_TRIAL_ROWS)
        optima = (result for result in trials if result.get("status") == Status.OPTIMAL)
        unproven = takewhile(lambda result: ONLY_LOCAL in "".join(result["warnings"]), optima)
        if len(list(islice(unproven, _UNPROVEN_OPTIMA))) == _UNPROVEN_OPTIMA:
            return replace(settings, certify=False), [
                f"A short search proved none of the first {_UNPROVEN_OPTIMA} optima, so the rows "
                "are solved without a proof. --certify searches for longer in every row."
            ]
    return settings, []


def _improvement_warning(found: SearchResult) -> str:
    """Return the warning that the global search's policy has replaced this result of a solver."""
    if found.x is None:
        return f"The solver found no policy. This one is the global search's. {found.message}"
    return (
        "The global search found a better policy than the solver's, whose objective was "
        f"{found.objective:.10g}. This is that policy."
    )


def _has_gap_within(problem: Problem, result: SearchResult, gap: float) -> bool:
    return result.bound is not None and problem.gap(result.objective or 0, result.bound) <= gap


def _describe_pole(problem: Problem, policy: SearchResult) -> str:
    """Return a message if the policy lies next to a division by zero or the like, and else "".

    A search ends there only because it has run out of digits. The signs are a cost that is larger
    in size than at the typical policy, and an extremely steep slope.
    """
    assert policy.case is not None and policy.x is not None
    if not problem.is_edited:
        return ""
    box = problem.box(FIRST_SPAN)
    nlp = CaseNlp(problem, policy.case, box)
    point = nlp.evaluate(policy.x)
    typical_cost = np.nan_to_num(nlp.evaluate(box.typical).cost, posinf=0)
    if abs(point.cost) <= abs(typical_cost):
        return ""
    slopes = np.nan_to_num(np.abs(point.gradient * nlp.natural_steps(point.x)), posinf=0) * box.free
    if slopes.max() <= POLE_SLOPE * problem.gap_scale(point.cost):
        return ""
    index = int(np.argmax(slopes))
    return (
        f"The objective seems to improve without end as {problem.label(index)} nears "
        f"{point.x[index]:.10g}, where it divides by 0 or takes the logarithm of 0. "
        "Keep it away from there with a bound."
    )


def _with_some_policy(problem: Problem, result: SearchResult) -> SearchResult:
    """Add any feasible policy to a result that stopped without one, if one is found quickly."""
    policy = find_first_policy(problem, Ipopt({}), _LAST_RESORT_SECONDS)
    if policy is None:
        policy = find_feasible_policy(problem, time.monotonic() + _LAST_RESORT_SECONDS, NEAR_SPAN)
    if policy.x is None:
        return result
    return replace(policy, status=Status.LIMIT, message=f"{result.message} {policy.message}")
