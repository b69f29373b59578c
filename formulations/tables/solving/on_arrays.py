"""Solving a table's rows on whole columns, by the model's closed form.

The closed form enforces order rules and fixed figures. Any other constraint is left out, and tested
afterwards. If the policy meets it, the policy is also optimal with it, since a constraint can only
take policies away. If not, the row stays undecided, and needs a numerical solver.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from formulations.closed_form.conditions import (
    ConstraintCheck,
    Names,
    array_names,
    check_constraint,
    evaluate_on_arrays,
    recognize_rules,
)
from formulations.closed_form.constrained import (
    GAVE_UP_MESSAGE,
    UNDECIDED_MESSAGE,
    ClosedFormResults,
    find_iis,
    infeasible_message,
    solve_with_rules,
)
from formulations.closed_form.order_rules import OrderRule, RangeRule
from formulations.closed_form.relaxation import UsagePrices
from formulations.modeling.declaration import Values
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.results.common_messages import (
    binding_note,
    open_boundary_warning,
    unbounded_message,
)
from formulations.solvers.status import Status
from formulations.tables.rows import Rows, fails, group_by_masks
from formulations.tables.solving.result_columns import ResultColumns

# Rows at a time: enough to outweigh NumPy's overhead, and few enough to stay in the cache.
BLOCK = 16_384


class ArraySolver:
    """The closed form for a table, with its constraints and fixed figures read as order rules.

    Creating it refuses each row in which a rule makes no sense, such as a pack of 0. In the
    methods, `block` holds the positions of some rows, and `optima` has an entry for each of them.
    """

    def __init__(self, rows: Rows, constraints: Sequence[str], fix: Mapping[str, float]) -> None:
        self.rows = rows
        self.model = rows.model
        self._fix_texts = {
            name: f"{name} == {repr(fixed).removesuffix('.0')}" for name, fixed in fix.items()
        }
        # A fixed derived figure is a constraint in the Pyomo model, so it is reported as one here.
        derived = [self._fix_texts[f.name] for f in self.model.derived if f.name in fix]
        self._reported = list(dict.fromkeys([*constraints, *derived]))
        names = array_names(self.model, rows.values(), rows.constants)
        reading = recognize_rules(self.model, [*constraints, *self._fix_texts.values()], names)
        self.rules = reading.rules
        self.other_constraints = reading.others  # the texts that are no order rules
        for problem, affected in reading.faults.items():
            rows.refuse(affected & rows.valid, [], problem)

    def solve(self, results: ResultColumns, may_fall_back: bool) -> Mask:
        """Solve every valid row, and store its result. Return the rows that stay undecided.

        Unless they `may_fall_back` to another solver, those rows are refused instead.
        """
        rows = self.rows
        undecided = np.zeros_like(rows.valid)
        for block in _blocks(rows.valid):
            optima, checks = self.solve_block(block)
            self.record(block, optima, checks, results)
            undecided[block] = optima.undecided
        if not may_fall_back:
            rows.refuse(undecided, [], UNDECIDED_MESSAGE)
        return undecided & rows.valid

    def solve_block(
        self,
        block: Index,
        extra_rules: Sequence[OrderRule] = (),
        prices: UsagePrices | None = None,
        ignored: Sequence[str] = (),
    ) -> tuple[ClosedFormResults, dict[str, ConstraintCheck]]:
        """Return the best policies of some rows, and the `check_constraints` of those policies.

        `extra_rules` and the `prices` of shared limits have an entry for each row of the block. The
        table's rules whose texts are in `ignored` do not apply. At trial prices nothing is
        reported, so the checks are left empty unless there are other constraints to test.
        """
        values = self.rows.values(block)
        rules = [rule.take(block) for rule in self.rules if rule.text not in ignored]
        optima = solve_with_rules(self.model, values, [*rules, *extra_rules], prices)
        if prices and not self.other_constraints:
            return optima, {}
        checks = self.check_constraints(block, optima, values)
        for text in self.other_constraints:
            optima.solved &= checks[text].holds
            optima.unbounded[:] = False  # the constraint that was left out may bound the row
        return optima, checks

    def check_constraints(
        self, block: Index, optima: ClosedFormResults, values: Values | None = None
    ) -> dict[str, ConstraintCheck]:
        """Return, by constraint text, in which rows it holds, binds, or is an open boundary.

        `values` are the block's parameters, if the caller has them at hand.
        """
        values = values or self.rows.values(block)
        names = array_names(self.model, values, self._constants(block), optima.figures)
        return {text: check_constraint(text, names) for text in self._reported}

    def _constants(self, block: Index) -> dict[str, Array]:
        """Return the block's part of each column that a constraint names."""
        return {name: column[block] for name, column in self.rows.constants.items()}

    def record(
        self,
        block: Index,
        optima: ClosedFormResults,
        checks: Mapping[str, ConstraintCheck],
        results: ResultColumns,
    ) -> None:
        """Store the block's policies, statuses and messages in `results`, and give its warnings."""
        figures, is_solved = optima.figures, optima.solved
        solved = block[is_solved]
        results.set_figures(block, figures.objective, figures.policy, figures.parties)
        for numbers in results.numbers.values():
            numbers[block[~is_solved]] = np.nan
        results.set_status(solved, Status.OPTIMAL)
        results.case.codes[block] = np.where(is_solved, figures.case + 1, 0)
        on_case_border = block[is_solved & optima.on_open_boundary]
        self.rows.warn(open_boundary_warning(), on_case_border)
        for text, check in checks.items():
            results.message.append(solved[check.binding[is_solved]], binding_note(text))
            on_border = solved[check.on_open_boundary[is_solved]]
            self.rows.warn(open_boundary_warning(text), on_border)
        if optima.unbounded.any():
            self._record_unbounded(block[optima.unbounded], results)
        if optima.infeasible.any():
            self._record_infeasible(block[optima.infeasible], results)
        results.set_status(block[optima.gave_up], Status.LIMIT)
        results.message.set(block[optima.gave_up], GAVE_UP_MESSAGE)

    def _record_unbounded(self, block: Index, results: ResultColumns) -> None:
        """Mark these rows as unbounded, with each of the model's known causes that applies."""
        results.set_status(block, Status.UNBOUNDED)
        values, every_row = self.rows.values(block), np.ones(len(block), bool)
        results.message.set(block, unbounded_message([]))
        applies = {
            self.model.rule_message(cause): every_row & ~fails(cause, values)
            for cause in self.model.causes
        }
        for group, causes in group_by_masks(applies):
            results.message.set(block[group], unbounded_message(causes))

    def _record_infeasible(self, block: Index, results: ResultColumns) -> None:
        """Mark these rows as infeasible, and name an irreducible infeasible set of their rules."""
        results.set_status(block, Status.INFEASIBLE)
        rules = [rule.take(block) for rule in self.rules]
        for group, texts in group_by_masks(find_iis(self.model, self.rows.values(block), rules)):
            results.message.set(block[group], infeasible_message(texts))

    def evaluate_today(self, wanted: Mask, results: ResultColumns) -> Mask:
        """Evaluate today's policy in the `wanted` rows, by the rule in `solvers/results/today.py`.

        Returns the rows that the closed form cannot evaluate, which must go to a solver.
        """
        today = self.rows.today
        roles = {figure.name: figure.role for figure in self.model.policy}
        at_today = [
            RangeRule(name, role, x, x) for name, x in today.items() if (role := roles[name])
        ]
        if len(at_today) < len(today):  # the closed form can fix only a figure that has a role
            return wanted
        replaced = [self._fix_texts[name] for name in today if name in self._fix_texts]
        has_rules = any(rule.text not in replaced for rule in self.rules)
        unevaluated = np.zeros_like(wanted)
        for block in _blocks(wanted):
            todays_rules = [rule.take(block) for rule in at_today]
            optima, _ = self.solve_block(block, todays_rules, ignored=replaced)
            results.today_feasible[block] = optima.solved
            unevaluated[block] = optima.undecided | self._record_today(block, optima, results)
            if (breaking := block[optima.infeasible]).size and has_rules:
                todays_rules = [rule.take(breaking) for rule in at_today]
                optima = solve_with_rules(self.model, self.rows.values(breaking), todays_rules)
                unevaluated[breaking] = self._record_today(breaking, optima, results)
        return unevaluated

    def _record_today(
        self, block: Index, optima: ClosedFormResults, results: ResultColumns
    ) -> Mask:
        """Store today's objective and usages. Return the rows whose usages need the Pyomo model."""
        solved = block[optima.solved]
        results.today_objective[solved] = optima.figures.objective[optima.solved]
        constants = fill_blank_cells(self._constants(block))
        names = array_names(self.model, self.rows.values(block), constants, optima.figures)
        for limit, usage in enumerate(results.usages):
            if not usage.names() <= names.keys():
                return optima.solved
            amounts = evaluate_on_arrays(usage, usage.tree, names)
            results.today_usage[solved, limit] = amounts[optima.solved]
        return np.zeros_like(optima.solved)


def fill_blank_cells(data: Names) -> Names:
    """Return the columns with 1 in each blank cell, so that a usage can be computed.

    The number does not matter. A row with a blank that a sum needs has been refused, so any other
    blank is multiplied by 0.
    """
    return {name: np.nan_to_num(column, nan=1) for name, column in data.items()}


def _blocks(wanted: Mask) -> Iterator[Index]:
    """Yield the positions of the wanted rows, at most `BLOCK` at a time."""
    positions = np.flatnonzero(wanted)
    return (positions[start : start + BLOCK] for start in range(0, len(positions), BLOCK))
