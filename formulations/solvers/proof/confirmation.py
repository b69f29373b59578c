"""What follows a solver's verdict: the proof, a check of infeasibility, or a policy at a limit."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile

import numpy as np

from formulations.modeling.types import Record
from formulations.solvers.backends.analytic import has_only_order_rules
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.isolation import guarded
from formulations.solvers.catalog import Route, within
from formulations.solvers.enumeration.route import first_policy
from formulations.solvers.finding import Finding
from formulations.solvers.minlp.route import beats
from formulations.solvers.problem.region import Region
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.certificate import IMPROVED, POLE, prove
from formulations.solvers.proof.iis import any_policy, confirm_infeasible
from formulations.solvers.request import Settings
from formulations.solvers.solution import ONLY_LOCAL
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FIRST_SPAN, NEAR_SPAN, PROOF_GAP, STEEP

CHECK_SECONDS = 5  # for the proof that nobody asked for
_QUICK_SECONDS = 2  # for a local search that a proof follows, and which may branch for minutes
_NEARLY_PROVEN = 1e-4  # a gap that leaves too little to gain by resuming that local search
_LAST_RESORT_SECONDS = 1
_UNPROVEN_ROWS = 3  # at the start of a table or a sweep, after which no more proofs are tried


def solve_and_confirm(
    problem: Problem, route: Route, settings: Settings, deadline: float
) -> Finding:
    """Run a solver, and prove or improve what it finds. What stays unproven gets a warning.

    Unless the user says otherwise, one item is proven, and so is any model that may mislead a local
    search. A solver that is chosen by name shows its own answer to a paper's model, for comparison.
    """
    needs_proof = _needs_proof(problem, route, settings)
    is_default = settings.solver == Settings.solver and not settings.in_bulk
    is_due = (is_default or needs_proof) if settings.certify is None else settings.certify
    soon, now = deadline, time.monotonic()
    if is_due and needs_proof and route.kind == "NLP" and len(problem.items) <= 1:
        soon = now + min(_QUICK_SECONDS, (deadline - now) / 3)
    found = route.run(problem, settings, soon)
    was_cut_short = soon < time.monotonic() and found.status == Status.LIMIT
    found = _verify_infeasibility(problem, found, route, settings, deadline)

    reason = ""
    is_open = found.bound is None and found.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
    if is_open and is_due:
        found, reason = _attempt_proof(problem, found, settings, deadline)
        if was_cut_short:  # by us, so the solver is not to blame for a worse policy
            found.warnings.clear()
        if reason and was_cut_short and _is_proven(problem, found, _NEARLY_PROVEN):
            found.status, found.message = (
                Status.OPTIMAL,
                "A global search found no better policy.",
            )
        elif reason and was_cut_short and time.monotonic() < deadline:
            found = _better_of(problem, found, route.run(problem, settings, deadline))
        found = _verify_infeasibility(problem, found, route, settings, deadline)
    elif is_open and needs_proof:
        reason = "No proof was tried. --certify asks for one."
    if found.status == Status.LIMIT and found.x is None:
        found = guarded(lambda: _with_some_policy(problem, found))
    if found.x is None or _is_proven(problem, found):
        return found
    if pole := _at_a_pole(problem, found):
        return replace(found, status=Status.LIMIT, message=pole, bound=None, warnings=[])
    asked, is_optimal = "Not certified. " * bool(settings.certify), found.status == Status.OPTIMAL
    if reason and (asked or is_optimal):
        found.warnings.append(asked + f"{ONLY_LOCAL} " * is_optimal + reason)
    return found


def skip_proofs_if_first_fail(
    settings: Settings, first_results: Iterable[Record], count: int
) -> tuple[Settings, list[str]]:
    """Switch the default proof off for a table or a sweep, if it fails on the first rows.

    `first_results` solves the `count` rows one after another, and is stopped as soon as one is
    proven. Returns the settings for all rows, and a note for the user if proofs are now off.
    """
    if settings.certify is None and count > 2 * _UNPROVEN_ROWS:
        optima = (r for r in islice(first_results, 10) if r.get("status") == Status.OPTIMAL)
        unproven = takewhile(lambda r: ONLY_LOCAL in "".join(r["warnings"]), optima)
        if len(list(islice(unproven, _UNPROVEN_ROWS))) == _UNPROVEN_ROWS:
            return replace(settings, certify=False), [
                f"A short search proved none of the first {_UNPROVEN_ROWS} optima, so the rows "
                "are solved without a proof. --certify searches for longer in every row."
            ]
    return settings, []


def _verify_infeasibility(
    problem: Problem, found: Finding, route: Route, settings: Settings, deadline: float
) -> Finding:
    """Check a verdict of infeasibility. A closed form that names the conflict needs no check."""
    if found.status != Status.INFEASIBLE or (found.conflict and route.kind == "formula"):
        return found
    limit = within(deadline)
    check = partial(confirm_infeasible, problem, found, limit, settings.name_conflict)
    return replace(guarded(check), subproblems=found.subproblems)


def _better_of(problem: Problem, searched: Finding, local: Finding) -> Finding:
    """The better of the global search's unproven policy and that of a whole local search."""
    if searched.x is None or local.status == Status.UNBOUNDED or beats(problem, local, searched):
        return local
    if local.x is None or POLE in searched.message:
        return searched
    return replace(searched, status=local.status, message=local.message)


def _needs_proof(problem: Problem, route: Route, settings: Settings) -> bool:
    """Whether the answer needs a proof or a warning.

    The papers' models do not: the tests hold them against their closed forms, with order rules too.
    A global solver's answer does, if its own bound was not believed.
    """
    if route.kind == "formula":
        return False
    if route.scope == "global" or problem.is_edited:
        return True
    if settings.in_bulk:
        return not has_only_order_rules(problem)
    return not all(row.own for row in problem.cases.all_rows)


def _attempt_proof(
    problem: Problem, found: Finding, settings: Settings, deadline: float
) -> tuple[Finding, str]:
    """Run the global search. Returns the best policy and, if it is not proven, the reason why."""
    if settings.certify:
        return prove(problem, found, within(deadline), settings.verbose)
    soon = min(deadline, time.monotonic() + CHECK_SECONDS)
    found, reason = prove(problem, found, soon, settings.verbose)
    if reason and found.local_bound is not None:  # which says more than an unfinished proof
        found.bound, found.box = None, {}
    if not reason:
        if settings.solver == Settings.solver:  # which search came to the optimum is no concern
            found.warnings = [w for w in found.warnings if not w.startswith(IMPROVED)]
        return found, ""
    details = "" if settings.in_bulk else f" {reason}"  # so that many rows share one warning
    return found, f"A short search did not prove it.{details} --certify searches for longer."


def _is_proven(problem: Problem, found: Finding, gap: float = PROOF_GAP) -> bool:
    return found.bound is not None and problem.gap(found.objective or 0, found.bound) <= gap


def _at_a_pole(problem: Problem, found: Finding) -> str:
    """Next to a division by zero, a search ends only because it has run out of digits."""
    assert found.choice is not None and found.x is not None
    if not problem.is_edited:
        return ""
    box = problem.box(FIRST_SPAN)
    region = Region(problem, found.choice, problem.parameter_values(), box)
    point, usual = region.at(found.x), np.nan_to_num(region.at(box.typical).cost, posinf=0)
    slopes = np.nan_to_num(np.abs(point.gradient * region.steps(point.x)), posinf=0) * box.free
    if abs(point.cost) <= abs(usual) or slopes.max() <= STEEP * problem.size(point.cost):
        return ""
    column = int(np.argmax(slopes))
    return (
        f"The objective seems to improve without end as {problem.label(column)} nears "
        f"{point.x[column]:.10g}, where it divides by 0 or takes the logarithm of 0. "
        "Keep it away from there with a bound."
    )


def _with_some_policy(problem: Problem, found: Finding) -> Finding:
    policy = first_policy(problem, Ipopt({}), _LAST_RESORT_SECONDS)
    policy = policy or any_policy(problem, time.monotonic() + _LAST_RESORT_SECONDS, NEAR_SPAN)
    if policy.x is None:
        return found
    return replace(policy, status=Status.LIMIT, message=f"{found.message} {policy.message}")
