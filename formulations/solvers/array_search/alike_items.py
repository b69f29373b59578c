"""Search the items that share one Pyomo model, and describe them as a single solve would."""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from formulations.closed_form.batches import nearly_equal
from formulations.closed_form.optima import closed_form_optima
from formulations.modeling.audit import BLOCKS_AND_DISJUNCTS
from formulations.modeling.declaration import Role, defect_rate_notes
from formulations.modeling.record import multiple_of, party_totals, record_of, text_of
from formulations.modeling.trees import as_text, fold, is_named
from formulations.modeling.types import Array, Component, Index, Mask
from formulations.solvers.array_search.checking import Checked
from formulations.solvers.array_search.columns import Columns
from formulations.solvers.array_search.item_results import Ending, ItemResults
from formulations.solvers.array_search.policies import ArraySearch, Policies
from formulations.solvers.array_search.typical import runaway_directions, typical_values
from formulations.solvers.enumeration.unboundedness import describe_direction
from formulations.solvers.problem.lagrangian_subproblem import is_usage_bound, usage_terms
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import Item
from formulations.solvers.results.common_messages import binding_note, open_boundary_warning
from formulations.solvers.results.conflicts import additions_to
from formulations.solvers.results.cost_breakdown import case_in_words

Numbers = Mapping[str, Array]  # by name, an array with an entry for each item


class AlikeItems:
    """Searches some items when it is made. The arguments are those of `ItemSearch.solve`."""

    def __init__(
        self,
        template: Item,
        search: ArraySearch,
        parameters: Numbers,
        constants: Numbers,
        start: Numbers,
        left_out: tuple[str, ...],
        deadline: float,
    ) -> None:
        self._model, self._search, self._deadline = template.model, search, deadline
        self._problem = problem = search.problem
        record, count = record_of(problem.model), count_of(parameters, constants)
        given = {id(record.parameters[name]): column for name, column in parameters.items()}
        # A blank that a usage names is multiplied by 0, so any number will do.
        given |= {id(record.constants[n]): np.nan_to_num(x, nan=1) for n, x in constants.items()}
        blanks = {id(record.constants[name]): np.isnan(x) for name, x in constants.items()}
        given |= _states_of_constraints(problem, blanks, left_out, count)
        self._columns = Columns(given, count)

        x = np.full((len(problem.variables), count), np.nan)
        is_near = np.zeros(count, dtype=bool)
        if self._model.is_built_in and not start:
            optima = closed_form_optima(self._model, self._model.values(parameters), {})
            start = {
                name: np.where(optima.solved, x, np.nan)
                for name, x in optima.figures.policy.items()
            }
            if not (template.constraints or template.extensions or template.usages):
                is_near = optima.solved
        for row, (_, decision) in zip(x, problem.decisions, strict=False):
            row[:] = start.get(decision.name, np.nan)
        self._typical = typical_values(problem, self._columns, x)
        self._found, self._checked = search.solve(
            self._columns, self._typical, x, is_near, deadline
        )

    def results(self, unreported: tuple[str, ...], name_conflicts: bool) -> ItemResults:
        """Describe what the search has found."""
        found, problem = self._found, self._problem
        results = ItemResults.undecided(len(found.case))
        if found.is_optimal.any() or found.is_unbounded.any():
            self._add_policies(results, found, self._checked)
            self._add_notes(results, self._checked, unreported)
        infeasible = np.flatnonzero(found.is_infeasible)
        if infeasible.size and name_conflicts:
            results.put(infeasible, self._conflicts(infeasible))
        elif not any(variable.fixed for variable in problem.variables):  # or `fix` may overrule it
            results.ending[infeasible] = Ending.INFEASIBLE
        is_undecided = results.ending == Ending.UNDECIDED
        for position, reason in enumerate(self._search.reasons):
            results.reasons[reason] = is_undecided & (found.reason == position)
        return results

    def _add_policies(self, results: ItemResults, found: Policies, checked: Checked) -> None:
        problem, model, block = self._problem, self._model, self._problem.model
        values = checked.values
        results.objective, results.bound = found.objective, found.bound
        results.figures = {f.name: values.full(block.component(f.symbol)) for f in model.policy}
        results.parties = {
            party: values.full(total) for party, total in party_totals(block).items()
        }
        results.usages = dict(enumerate(map(values.full, usage_terms(block))))
        added = np.flatnonzero(~problem.is_decision & ~problem.is_pack_count).tolist()
        results.variables = {problem.label(i): found.x[i] for i in added}
        self._make_lots_exact(results.figures)
        numbers = [*results.figures.values(), *results.parties.values(), *results.usages.values()]
        results.ending[found.is_optimal & np.isfinite(numbers).all(axis=0)] = Ending.OPTIMAL
        results.ending[found.is_unbounded] = Ending.UNBOUNDED
        for position, key in enumerate(self._search.cases):
            words = case_in_words(block, [problem.disjuncts[i] for i in key])[1]
            results.cases[words] = results.cases.get(words, False) | (found.case == position)

        unbounded = np.flatnonzero(found.is_unbounded)
        directions = runaway_directions(problem, found.x[:, unbounded], self._typical[:, unbounded])
        codes = 3 ** np.arange(len(directions)) @ (directions + 1)
        for code, first in zip(*np.unique(codes, return_index=True), strict=True):
            words = describe_direction(problem, directions[:, first])
            moving = results.moves.setdefault(words, np.zeros_like(found.is_unbounded))
            moving[unbounded[codes == code]] = True

    def _make_lots_exact(self, figures: dict[str, Array]) -> None:
        """Set an order or a production lot to n times the shipment, if only rounding differs."""
        roles = Role.SHIPMENTS, Role.SHIPMENT_SIZE, Role.ORDER, Role.PRODUCTION_LOT
        shipments, size, *lots = map(self._model.figure_with_role, roles)
        for lot in filter(None, lots) if size else ():
            exact = figures[size.name] * (figures[shipments.name] if shipments else 1)  # type: ignore[union-attr]
            figures[lot.name] = np.where(
                nearly_equal(figures[lot.name], exact), exact, figures[lot.name]
            )

    def _add_notes(
        self, results: ItemResults, checked: Checked, unreported: tuple[str, ...]
    ) -> None:
        """Add the notes and the warnings that a single item's solution would have."""
        problem, model = self._problem, self._model
        is_optimal = results.ending == Ending.OPTIMAL
        common = problem.tree.constraints_in(())
        for each in sorted(problem.constraints, key=lambda c: text_of(c.component) is not None):
            constraint, text = each.component, text_of(each.component)
            if text in unreported or is_usage_bound(text or ""):
                continue
            if not each.is_own or any(each is other for other in common):
                note = binding_note(text or as_text(constraint.expr))
                binds = checked.binding[id(constraint)] & is_optimal
                results.notes[note] = results.notes.get(note, False) | binds
            if id(constraint) in checked.on_open_boundary:
                warning = open_boundary_warning(text or "")
                on_it = checked.on_open_boundary[id(constraint)] & is_optimal
                results.warnings[warning] = results.warnings.get(warning, False) | on_it
        results.warnings |= dict.fromkeys(
            [*problem.warnings, *defect_rate_notes(model, model.decided_symbols)], is_optimal
        )

    def _conflicts(self, items: Index) -> ItemResults:
        """Name an irreducible infeasible set for each of these items, by the deletion filter.

        Each of the user's constraints is dropped in turn, and stays out for the items that are
        infeasible without it. An item stays undecided if the cause may lie elsewhere.
        """
        problem, results = self._problem, ItemResults.undecided(len(items))
        additions = additions_to(problem)
        if any(addition.component.ctype in (pyo.Var, Disjunction) for addition in additions):
            return results
        columns = self._columns.take(items)
        for description, component in reversed(additions):
            inside = _constraints_in(component)
            without = columns.given_also({id(c): np.zeros(len(items)) for c in inside})
            found, _ = self._search.solve(without, self._typical[:, items], deadline=self._deadline)
            is_needed = ~found.is_infeasible
            columns = columns.given_also({id(c): columns.full(c) * is_needed for c in inside})
            results.conflicts = {description: is_needed} | results.conflicts
            results.ending[is_needed] = Ending.INFEASIBLE
        return results


def _constraints_in(component: Component) -> list[Component]:
    if component.ctype is pyo.Constraint:
        return [component]
    return list(component.component_data_objects(pyo.Constraint, descend_into=BLOCKS_AND_DISJUNCTS))


def _states_of_constraints(
    problem: Problem, blanks: Mapping[int, Mask], left_out: tuple[str, ...], count: int
) -> dict[int, Array]:
    """Return, as `Columns` takes it, where each constraint of a text applies.

    `blanks` has the items in which each constant is blank, by its id. A blank entry of a list is
    ruled out, unless all of them are blank.
    """

    def names_a_blank(expression: Component) -> Mask:
        def visit(_: Component, parts: list[Mask]) -> Mask:
            return np.logical_or.reduce([np.zeros(count, dtype=bool), *parts])

        return fold(expression, visit, dict(blanks), is_named)

    texts = [c.component for c in problem.constraints if text_of(c.component) is not None]
    states: dict[int, Array] = {
        id(c): np.where(names_a_blank(c.expr) | (text_of(c) in left_out), 0.0, 1.0) for c in texts
    }
    for choice in problem.model.component_data_objects(
        Disjunction, descend_into=BLOCKS_AND_DISJUNCTS
    ):
        entries = [
            c
            for disjunct in choice.disjuncts
            for c in disjunct.component_data_objects(pyo.Constraint)
        ]
        if entries and all((rule := multiple_of(c)) and rule.count is None for c in entries):
            applies = np.any([states[id(c)] for c in entries], axis=0)
            states |= {id(c): (2 * states[id(c)] - 1) * applies for c in entries}
    return states


def count_of(parameters: Numbers, constants: Numbers) -> int:
    """Return the number of items. A model without any number has one."""
    return max(map(len, (*parameters.values(), *constants.values())), default=1)
