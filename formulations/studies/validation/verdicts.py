"""Solving the papers' settings, and comparing each printed figure with the result.

A figure is `reproduced` if the solver gives it, to the digits printed. It is an `erratum` if the
solver gives the corrected value of a listed erratum instead. Anything else is `unexplained`.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Literal

from formulations.errors import InputError
from formulations.modeling.declaration import Values
from formulations.modeling.types import Record
from formulations.models.common import EITHER
from formulations.runtime.files import SCHEMA
from formulations.solvers.request import Item, Settings
from formulations.solvers.results.common_messages import policy_warnings
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.studies.compare import compare_item
from formulations.studies.validation.printed_tables import PrintedFigure, half_unit

Verdict = Literal["reproduced", "erratum", "unexplained"]

# Two true values lie within a thousandth of a digit of a rounding tie. Which side a solver lands
# on says nothing about the model.
_TIE_MARGIN = 1.002
_TRIAL_SECONDS = 3  # for a solve with printed figures fixed, which may contradict each other


@dataclass(frozen=True)
class CheckedFigure:
    """The verdict on one printed figure. The fields are the keys of a row of `--json`."""

    model: str
    place: str
    row: str
    column: str
    printed: str
    computed: float | str | None
    status: Verdict
    right: str | None  # of an erratum
    tolerance: float | None  # for the printed value; None for a label
    solver: str
    reason: str
    objective_at_printed: float | None = None  # of the row's printed policy, if unexplained
    proof: str | None = None  # of the optimum that the figure comes from


def validate(figures: Iterable[PrintedFigure], settings: Settings) -> Iterator[CheckedFigure]:
    """Yield the verdict on each figure. Figures with the same setting share one solve."""
    solutions = _SolutionCache(replace(settings, in_bulk=True))
    for figure in figures:
        yield _check_figure(figure, solutions)


def totals(checked: Iterable[CheckedFigure]) -> dict[str, int]:
    """Count the figures, in all and by verdict."""
    verdicts = [each.status for each in checked]
    return {
        "figures": len(verdicts),
        "reproduced": verdicts.count("reproduced"),
        "errata": verdicts.count("erratum"),
        "unexplained": verdicts.count("unexplained"),
    }


def totals_by_table(checked: Iterable[CheckedFigure]) -> list[Record]:
    """Return the `totals` of each table, with its model and its place in the paper."""
    tables: dict[tuple[str, str], list[CheckedFigure]] = {}
    for each in checked:
        tables.setdefault((each.model, each.place), []).append(each)
    return [{"model": m, "place": place, **totals(found)} for (m, place), found in tables.items()]


def report(checked: list[CheckedFigure], solver: str) -> Record:
    """Return the object that `jels validate --json` prints."""
    return {
        "schema": SCHEMA,
        "solver": solver,
        **totals(checked),
        "tables": totals_by_table(checked),
        "rows": [asdict(each) for each in checked],
    }


def agrees(computed: float | str, printed: str, tolerance: float | None = None) -> bool:
    """Return whether a computed value matches a printed one.

    A number must lie within `tolerance`, or by default within half a unit of the last printed
    digit. A label must be equal. On the border of two cases, either one's label will do.
    """
    if isinstance(computed, str):
        return printed in computed.split(EITHER)
    rounding = half_unit(printed)
    if rounding is None:
        return False
    return abs(computed - float(printed)) <= (tolerance or rounding * _TIE_MARGIN)


class _NoPolicyError(Exception):
    """The solver found nothing to compare a figure with."""


class _SolutionCache:
    """Solves each distinct setting once."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.last_proof: str | None = None  # of the solution that `get` returned last
        self._solutions: dict[tuple[object, ...], Solution | None] = {}

    def get(self, item: Item, independent: bool) -> Solution:
        """Return the item's joint optimum, or its `independent` policy. Raises `_NoPolicyError`."""
        key = item.model, tuple(item.parameters.items()), frozenset(item.fix.items()), independent
        if key not in self._solutions:
            self._solutions[key] = self._solve(item, independent)
        solution = self._solutions[key]
        if solution is None:
            raise _NoPolicyError("The parties have no independent policy.")
        if solution.objective is None:
            raise _NoPolicyError(f"No policy ({solution.status}): {solution.message}")
        self.last_proof = solution.proof and str(solution.proof)
        return solution

    def _solve(self, item: Item, independent: bool) -> Solution | None:
        """Solve the item. If the chosen solver refuses its fixed figures, use the default solver.

        A paper's procedure, for one, cannot fix every decision.
        """
        if independent:
            return compare_item(item, self.settings).independent
        try:
            return solve_item(item, self.settings)
        except InputError:
            if not item.fix:
                raise
        # The next line raises again if the solver cannot run at all, whatever is fixed.
        solve_item(replace(item, fix={}), self.settings)
        return solve_item(item, replace(self.settings, solver=Settings.solver))


@dataclass(frozen=True)
class _SolvedSetting:
    """One row's setting, which is solved when a figure is asked for, as in `setting["buyer"]`.

    It is the `PrintedSetting` that a model's `published` module reads.
    """

    solutions: _SolutionCache
    item: Item
    independent: bool
    printed: Mapping[str, str]

    @property
    def solution(self) -> Solution:
        return self.solutions.get(self.item, self.independent)

    @property
    def parameters(self) -> Values:
        return self.item.model.values(self.item.parameters)

    @property
    def case(self) -> str:
        return str(self.solution.case_number)

    def __getitem__(self, name: str) -> float:
        solution = self.solution
        figures: Record = {"objective": solution.objective}
        figures |= solution.parties | solution.policy
        if name not in figures:
            raise InputError(f"{solution.model} has no {name}. Drop that column.")
        return float(figures[name])

    def fixing(self, **decisions: float) -> "_SolvedSetting":
        """Return the same setting with these figures fixed as well."""
        return replace(self, item=replace(self.item, fix={**self.item.fix, **decisions}))


def _compute(figure: PrintedFigure, solutions: _SolutionCache) -> tuple[float | str, str]:
    """Return the figure as the model gives it, and the name of the solver that was used."""
    model = figure.item.model
    check = figure.check
    paper = model.original.module("published") if model.original.is_built_in else None
    solved = _SolvedSetting(solutions, figure.item, check.independent, figure.cells)
    if paper and check.at:
        solved = paper.POLICIES[check.at](solved)
    name = check.columns[figure.column]
    # A variant's own figure takes precedence over one of the paper's with the same name.
    if paper and name in paper.FIGURES.keys() - {own.name for own in model.policy}:
        computed = paper.FIGURES[name](solved)
    else:
        computed = solved.case if name == "case" else solved[name]
    return computed, solved.solution.solver


def _verdict(figure: PrintedFigure, computed: float | str) -> tuple[Verdict, str]:
    """Return the verdict on a figure, given its computed value, and the reason for it."""
    erratum = figure.erratum
    reproduces = agrees(computed, figure.printed, figure.check.tolerance)
    if erratum is None:
        if reproduces:
            return "reproduced", figure.check.reason
        return "unexplained", "The solver gives another value, and no erratum covers it."
    if erratum.printed != figure.printed:
        return "unexplained", f"Its erratum is for {erratum.printed}, which is not printed here."
    if reproduces:
        return "unexplained", "It is listed as an erratum, but the printed value reproduces."
    if not agrees(computed, erratum.right):
        return "unexplained", f"The solver does not give the erratum's {erratum.right} either."
    return "erratum", erratum.reason


def _diagnose(figure: PrintedFigure, solutions: _SolutionCache) -> tuple[float | None, str]:
    """For an unexplained figure, return the objective of its row's printed policy, and the cause.

    If the printed objective is that policy's, the paper missed the optimum. If it is the solver's,
    the policy is probably misprinted. The objective is None if the row prints no policy, or one
    that the model does not allow.
    """
    model, cells = figure.item.model, figure.cells
    printed = {name: cells[c] for c, name in figure.check.columns.items() if half_unit(cells[c])}
    free = _SolvedSetting(solutions, figure.item, False, cells)
    decisions = {d.name: float(printed[d.name]) for d in model.decisions if d.name in printed}
    try:
        fixed = free.fixing(**decisions)
        objective = fixed["objective"]
    except (InputError, _NoPolicyError) as error:
        return None, f"The model does not allow the printed policy. {error}"
    fixed, objective = _fix_derived_figures(fixed, objective, printed)
    if fixed.item.fix == figure.item.fix and not decisions:
        return None, ""
    optimum = free["objective"]
    diagnosis = f"The printed policy gives {objective:.10g}, and the solver's {optimum:.10g}."
    if "objective" in printed:
        is_policys = agrees(objective, printed["objective"])
        is_solvers = agrees(optimum, printed["objective"])
        if is_policys and not is_solvers:
            diagnosis += (
                " The printed objective fits the printed policy, so it is a missed optimum."
            )
        elif is_solvers and not is_policys:
            diagnosis += " The printed objective is the solver's, which points to a misprint."
        elif not is_policys:
            diagnosis += " The printed objective is neither: a misprint, or another formula."
    return objective, diagnosis


def _fix_derived_figures(
    setting: _SolvedSetting, objective: float, printed: Mapping[str, str]
) -> tuple[_SolvedSetting, float]:
    """Fix printed derived figures in place of the decisions that a row does not print.

    A figure is skipped if the model does not allow it, or if a fixed figure already determines it.
    `objective` is that of `setting`. Returns the new setting and its objective.
    """
    model = setting.item.model
    # Confirming that rounded figures contradict each other could take long.
    hurried = replace(setting.solutions.settings, time_limit=_TRIAL_SECONDS)
    setting = replace(setting, solutions=_SolutionCache(hurried))
    lot_figures = {figure.name for figure in model.lot_figures}
    for name in (figure.name for figure in model.derived if figure.name in printed):
        is_determined = name in lot_figures and not lot_figures.isdisjoint(setting.item.fix)
        if len(setting.item.fix) < len(model.decisions) and not is_determined:
            with suppress(InputError, _NoPolicyError):
                narrower = setting.fixing(**{name: float(printed[name])})
                objective = narrower["objective"]
                setting = narrower
    return setting, objective


def _check_figure(figure: PrintedFigure, solutions: _SolutionCache) -> CheckedFigure:
    """Compute one figure and judge it. An unexplained one also gets a diagnosis."""
    chosen = solutions.settings.solver
    computed: float | str | None
    status: Verdict
    try:
        computed, solver = _compute(figure, solutions)
        status, reason = _verdict(figure, computed)
    except _NoPolicyError as error:
        computed, solver = None, chosen
        status, reason = "unexplained", str(error)
    at_printed = None
    if status == "unexplained" and computed is not None and not figure.check.independent:
        at_printed, diagnosis = _diagnose(figure, solutions)
        warnings = policy_warnings(figure.item, solutions.get(figure.item, False))
        reason = " ".join(filter(None, [reason, diagnosis, *warnings]))
    if solver != chosen:
        reason = f"{reason} Solved with {solver}: {chosen} cannot solve this row.".strip()
    tolerance = figure.check.tolerance or half_unit(figure.printed)
    return CheckedFigure(
        model=figure.item.model.name,
        place=figure.place,
        row=figure.row,
        column=figure.column,
        printed=figure.printed,
        computed=computed,
        status=status,
        right=figure.erratum.right if figure.erratum else None,
        tolerance=None if isinstance(computed, str) else tolerance,
        solver=solver,
        reason=reason,
        objective_at_printed=at_printed,
        proof=solutions.last_proof if computed is not None else None,
    )
