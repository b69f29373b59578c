"""Solving the papers' settings, and holding each printed figure against the result."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Literal

from formulations.errors import InputError
from formulations.modeling.declaration import Values
from formulations.modeling.printed import EITHER
from formulations.modeling.types import Record
from formulations.runtime.files import SCHEMA
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.studies.compare import compare_item
from formulations.studies.remarks import policy_warnings
from formulations.studies.validation.printed_tables import Figure, half_unit

Verdict = Literal["reproduced", "erratum", "unexplained"]

# Two true values lie within a thousandth of a digit of a rounding tie. Which side a solver lands
# on says nothing about the model.
_TIE_MARGIN = 1.002
_TRIAL_SECONDS = 3


@dataclass(frozen=True)
class CheckedFigure:
    """What became of one printed figure. The fields are the keys of a row of `--json`."""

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


def validate(figures: Iterable[Figure], settings: Settings) -> Iterator[CheckedFigure]:
    solutions = _Solutions(replace(settings, in_bulk=True))
    for figure in figures:
        yield _examine(figure, solutions)


def totals(checked: Iterable[CheckedFigure]) -> dict[str, int]:
    verdicts = [each.status for each in checked]
    return {
        "figures": len(verdicts),
        "reproduced": verdicts.count("reproduced"),
        "errata": verdicts.count("erratum"),
        "unexplained": verdicts.count("unexplained"),
    }


def totals_by_table(checked: Iterable[CheckedFigure]) -> list[Record]:
    tables: dict[tuple[str, str], list[CheckedFigure]] = {}
    for each in checked:
        tables.setdefault((each.model, each.place), []).append(each)
    return [{"model": m, "place": place, **totals(found)} for (m, place), found in tables.items()]


def report(checked: list[CheckedFigure], solver: str) -> Record:
    """The object that `--json` prints."""
    return {
        "schema": SCHEMA,
        "solver": solver,
        **totals(checked),
        "tables": totals_by_table(checked),
        "rows": [asdict(each) for each in checked],
    }


def agrees(computed: float | str, printed: str, tolerance: float | None = None) -> bool:
    if isinstance(computed, str):
        return printed in computed.split(EITHER)
    rounding = half_unit(printed)
    if rounding is None:
        return False
    return abs(computed - float(printed)) <= (tolerance or rounding * _TIE_MARGIN)


class _NoPolicyError(Exception):
    """The solver found nothing to compare a figure with."""


class _Solutions:
    """Solves each distinct setting once."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.last_proof: str | None = None
        self._known: dict[tuple[object, ...], Solution | None] = {}

    def of(self, item: Item, independent: bool) -> Solution:
        key = item.model, tuple(item.parameters.items()), frozenset(item.fix.items()), independent
        if key not in self._known:
            self._known[key] = self._solve(item, independent)
        solution = self._known[key]
        if solution is None:
            raise _NoPolicyError("The parties have no independent policy.")
        if solution.objective is None:
            raise _NoPolicyError(f"No policy ({solution.status}): {solution.message}")
        self.last_proof = solution.proof and str(solution.proof)
        return solution

    def _solve(self, item: Item, independent: bool) -> Solution | None:
        if independent:
            return compare_item(item, self.settings).independent
        try:
            return solve_item(item, self.settings)
        except InputError:
            if not item.fix:
                raise
        # A paper's procedure cannot pin every decision. A solver that cannot run at all fails here.
        solve_item(replace(item, fix={}), self.settings)
        return solve_item(item, replace(self.settings, solver=Settings.solver))


@dataclass(frozen=True)
class _Solved:
    """The `PrintedSetting` that a model's `published` module reads."""

    solutions: _Solutions
    item: Item
    independent: bool
    printed: Mapping[str, str]

    @property
    def solution(self) -> Solution:
        return self.solutions.of(self.item, self.independent)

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

    def fixing(self, **decisions: float) -> "_Solved":
        return replace(self, item=replace(self.item, fix={**self.item.fix, **decisions}))


def _compute(figure: Figure, solutions: _Solutions) -> tuple[float | str, str]:
    """The figure as the model gives it, and the solver that was used."""
    model = figure.item.model
    check, paper = figure.check, model.original.module("published")
    solved = _Solved(solutions, figure.item, check.independent, figure.cells)
    if paper and check.at:
        solved = paper.POLICIES[check.at](solved)
    name = check.columns[figure.column]
    if paper and name in paper.FIGURES.keys() - {added.name for added in model.policy}:
        return paper.FIGURES[name](solved), solved.solution.solver
    return solved.case if name == "case" else solved[name], solved.solution.solver


def _judge(figure: Figure, computed: float | str) -> tuple[Verdict, str]:
    erratum = figure.erratum
    reproduces = agrees(computed, figure.printed, figure.check.tolerance)
    if erratum is None:
        if reproduces:
            return "reproduced", figure.check.reason
        return "unexplained", "The solver gives another value, and no erratum covers it."
    if erratum.printed != figure.printed:
        return "unexplained", f"The erratum is about {erratum.printed}, which the table lacks."
    if reproduces:
        return "unexplained", "It is listed as an erratum, but the printed value reproduces."
    if not agrees(computed, erratum.right):
        return "unexplained", f"The solver does not give the erratum's {erratum.right} either."
    return "erratum", erratum.reason


def _at_printed_policy(figure: Figure, solutions: _Solutions) -> tuple[float | None, str]:
    """Its objective, and what that says: a misprint, or an optimum that the paper missed."""
    model, columns = figure.item.model, figure.check.columns
    cells = {name: figure.cells[c] for c, name in columns.items() if half_unit(figure.cells[c])}
    best = pinned = _Solved(solutions, figure.item, False, figure.cells)
    decisions = {d.name: float(cells[d.name]) for d in model.decisions if d.name in cells}
    try:
        pinned = best.fixing(**decisions)
        objective = pinned["objective"]
    except (InputError, _NoPolicyError) as error:
        return None, f"The model does not allow the printed policy. {error}"
    # Rounded figures can contradict each other, which takes long to confirm.
    pinned = replace(
        pinned, solutions=_Solutions(replace(solutions.settings, time_limit=_TRIAL_SECONDS))
    )
    for name in (q.name for q in model.derived if q.name in cells):
        # It can stand in for a decision that is not printed, unless the others already settle it.
        lots = {q.name for q in model.lot_figures}
        is_settled = name in lots and lots & set(pinned.item.fix)
        if len(pinned.item.fix) < len(model.decisions) and not is_settled:
            with suppress(InputError, _NoPolicyError):
                tighter = pinned.fixing(**{name: float(cells[name])})
                objective, pinned = tighter["objective"], tighter
    if pinned.item.fix == figure.item.fix and not decisions:
        return None, ""
    optimum = best["objective"]
    said = f"The printed policy gives {objective:.10g}, and the solver's {optimum:.10g}."
    if "objective" in cells:
        said += {
            (True, False): " The printed objective is that policy's: a missed optimum.",
            (False, True): " The printed objective is the solver's, which points to a misprint.",
            (False, False): " The printed objective is neither: a misprint, or another formula.",
        }.get((agrees(objective, cells["objective"]), agrees(optimum, cells["objective"])), "")
    return objective, said


def _examine(figure: Figure, solutions: _Solutions) -> CheckedFigure:
    chosen = solutions.settings.solver
    computed: float | str | None
    status: Verdict
    try:
        computed, solver = _compute(figure, solutions)
        status, reason = _judge(figure, computed)
    except _NoPolicyError as error:
        computed, solver, status, reason = None, chosen, "unexplained", str(error)
    at_printed = None
    if status == "unexplained" and computed is not None and not figure.check.independent:
        at_printed, diagnosis = _at_printed_policy(figure, solutions)
        doubts = policy_warnings(figure.item, solutions.of(figure.item, False))
        reason = " ".join(filter(None, [reason, diagnosis, *doubts]))
    if solver != chosen:
        reason = f"{reason} Solved with {solver}: {chosen} cannot pose this setting.".strip()
    is_label = isinstance(computed, str)
    return CheckedFigure(
        model=figure.item.model.name,
        place=figure.place,
        row=figure.row,
        column=figure.column,
        printed=figure.printed,
        computed=computed,
        status=status,
        right=figure.erratum.right if figure.erratum else None,
        tolerance=None if is_label else figure.check.tolerance or half_unit(figure.printed),
        solver=solver,
        reason=reason,
        objective_at_printed=at_printed,
        proof=solutions.last_proof if computed is not None else None,
    )
