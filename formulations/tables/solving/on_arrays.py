"""Solving a table's rows together, by the model's closed form and under its order rules."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from formulations.closed_form.conditions import Verdict, judge, names_of, value
from formulations.closed_form.constrained import (
    GAVE_UP,
    UNSOUND,
    Outcomes,
    clashing,
    say_clash,
    solve_under,
)
from formulations.closed_form.order_rules import OrderRule, Range
from formulations.closed_form.recognition import read_rules
from formulations.closed_form.relaxation import Prices
from formulations.modeling.declaration import Values
from formulations.modeling.types import Index, Mask
from formulations.solvers.solution import OPEN_BOUNDARY
from formulations.solvers.status import Status
from formulations.tables.rows import Rows, fails, groups
from formulations.tables.solving.answers import Answers, warn_more

# Rows at a time: enough to outweigh NumPy's overhead, and few enough to stay in the cache.
BLOCK = 16_384

_UNBOUNDED = "No finite best policy exists."
_UNBOUNDED_REMEDY = "Change the data, or limit it with a constraint."
_STAY_INSIDE = "The policy stays just inside it. Do not round it onto the boundary, where the"
_OPEN_BORDER = f"{OPEN_BOUNDARY}. {_STAY_INSIDE} objective is worse."


class ArraySolver:
    """A table's constraints and fixed figures, read once as rules for all its rows."""

    def __init__(self, rows: Rows, constraints: Sequence[str], fix: Mapping[str, float]) -> None:
        self.rows, self.model = rows, rows.model
        pins = self.pins = {
            name: f"{name} == {repr(pin).removesuffix('.0')}" for name, pin in fix.items()
        }
        derived = [pins[figure.name] for figure in self.model.derived if figure.name in pins]
        self.reported = list(dict.fromkeys([*constraints, *derived]))
        names = names_of(self.model, rows.values(), rows.constants)
        reading = read_rules(self.model, [*constraints, *pins.values()], names)
        self.rules, self.others = reading.rules, reading.others
        for problem, spoiled in reading.faults.items():
            for row in np.flatnonzero(spoiled & rows.valid).tolist():
                rows.refuse(row, [], problem)

    def solve(self, answers: Answers, has_fallback: bool) -> Mask:
        """Answer the rows that arrays can. The others are returned, or else refused."""
        rows = self.rows
        left = np.zeros_like(rows.valid)
        for block in blocks(rows.valid):
            found, verdicts = self.outcomes(block)
            self.record(block, found, verdicts, answers)
            left[block] = found.undecided
        if not has_fallback:
            for row in np.flatnonzero(left).tolist():
                rows.refuse(row, [], UNSOUND)
        return left & rows.valid

    def price_today(self, wanted: Mask, answers: Answers) -> Mask:
        """Today's figures under the rules, or else without. Returns the rows that need more."""
        today = self.rows.today
        roles = {figure.name: figure.role for figure in self.model.policy}
        pins = [Range(name, role, x, x) for name, x in today.items() if (role := roles[name])]
        if len(pins) < len(today):
            return wanted
        overruled = [self.pins[name] for name in today if name in self.pins]
        has_rules = any(rule.text not in overruled for rule in self.rules)
        left = np.zeros_like(wanted)
        for block in blocks(wanted):
            found, _ = self.outcomes(block, [pin.take(block) for pin in pins], lifted=overruled)
            answers.today_feasible[block] = found.solved
            left[block] = found.undecided | self._record_today(block, found, answers)
            if (broken := block[found.infeasible]).size and has_rules:
                own = [pin.take(broken) for pin in pins]
                free = solve_under(self.model, self.rows.values(broken), own)
                left[broken] = self._record_today(broken, free, answers)
        return left

    def _record_today(self, block: Index, found: Outcomes, answers: Answers) -> Mask:
        """Record today's objective and uses. Returns the rows whose uses need the Pyomo model."""
        priced = block[found.solved]
        answers.today_objective[priced] = found.figures.objective[found.solved]
        # Rows with a blank that a sum needs have been refused, so any other is multiplied by 0.
        columns = {name: np.nan_to_num(x[block], nan=1) for name, x in self.rows.constants.items()}
        names = names_of(self.model, self.rows.values(block), columns, found.figures)
        for k, use in enumerate(answers.uses):
            if not use.names() <= names.keys():
                return found.solved
            answers.today_use[priced, k] = value(use, use.tree, names)[found.solved]
        return np.zeros_like(found.solved)

    def outcomes(
        self,
        block: Index,
        more: Sequence[OrderRule] = (),
        prices: Prices | None = None,
        lifted: Sequence[str] = (),
    ) -> tuple[Outcomes, dict[str, Verdict]]:
        """Some rows' best policies, left undecided where another constraint could change them.

        `more` rules and `prices` cover just these rows. The rules in `lifted` do not apply.
        """
        own = [rule.take(block) for rule in self.rules if rule.text not in lifted]
        found = solve_under(self.model, p := self.rows.values(block), [*own, *more], prices)
        verdicts = self.judge(block, found, p) if self.others or not prices else {}
        for text in self.others:
            found.solved &= verdicts[text].holds
            found.unbounded[:] = False
        return found, verdicts

    def judge(self, block: Index, found: Outcomes, p: Values | None = None) -> dict[str, Verdict]:
        columns = {name: column[block] for name, column in self.rows.constants.items()}
        names = names_of(self.model, p or self.rows.values(block), columns, found.figures)
        return {text: judge(text, names) for text in self.reported}

    def record(
        self, block: Index, found: Outcomes, verdicts: Mapping[str, Verdict], answers: Answers
    ) -> None:
        figures, solved = found.figures, block[found.solved]
        answers.set_figures(block, figures.objective, figures.policy, figures.parties)
        for numbers in answers.numbers.values():
            numbers[block[~found.solved]] = np.nan
        answers.set_status(solved, Status.OPTIMAL)
        answers.case.codes[block] = np.where(found.solved, figures.case + 1, 0)
        warn_more(self.rows, _OPEN_BORDER, block[found.solved & found.on_open_border])
        for text, verdict in verdicts.items():
            answers.message.add(solved[verdict.binding[found.solved]], f"Binding: {text}.")
            warning = f"{OPEN_BOUNDARY}: {text}. {_STAY_INSIDE} policy is not allowed."
            warn_more(self.rows, warning, solved[verdict.on_open_border[found.solved]])
        self._explain_unbounded(block[found.unbounded], answers)
        self._explain_infeasible(block[found.infeasible], answers)
        answers.set_status(block[found.gave_up], Status.LIMIT)
        answers.message.put(block[found.gave_up], GAVE_UP)

    def _explain_unbounded(self, unbounded: Index, answers: Answers) -> None:
        if not unbounded.size:
            return
        answers.set_status(unbounded, Status.UNBOUNDED)
        values, every = self.rows.values(unbounded), np.ones(len(unbounded), bool)
        causes = {self.model.say(rule): every & ~fails(rule, values) for rule in self.model.causes}
        for group, texts in groups({_UNBOUNDED: every, **causes}):
            answers.message.put(unbounded[group], " ".join([*texts, _UNBOUNDED_REMEDY]))

    def _explain_infeasible(self, infeasible: Index, answers: Answers) -> None:
        if infeasible.size:
            answers.set_status(infeasible, Status.INFEASIBLE)
            rules = [rule.take(infeasible) for rule in self.rules]
            for group, texts in groups(clashing(self.model, self.rows.values(infeasible), rules)):
                answers.message.put(infeasible[group], say_clash(texts))


def blocks(wanted: Mask) -> Iterator[Index]:
    positions = np.flatnonzero(wanted)
    return (positions[start : start + BLOCK] for start in range(0, len(positions), BLOCK))
