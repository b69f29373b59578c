"""The choice between the two ways to solve a table's rows.

On arrays, the model's closed form solves whole columns at once, under order rules. Row by row, a
numerical solver takes each row's Pyomo model. That works for any model and any constraint, but is
hundreds of times slower. A row that the arrays leave undecided can fall back to the second way.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from formulations.closed_form.conditions import CLOSED_FORM, not_an_order_rule
from formulations.errors import InputError
from formulations.solvers.request import Settings
from formulations.tables.request import TableRequest
from formulations.tables.rows import Rows
from formulations.tables.solving.on_arrays import ArraySolver


@dataclass(frozen=True)
class TableRoute:
    """Which solver does what for one table."""

    has_closed_form: bool  # it evaluates today's policy, whichever solver finds the optimum
    on_arrays: bool  # the closed form also finds the optimum
    chosen_solver: str | None  # as the user named it

    @property
    def row_solver(self) -> str:
        """The solver for the rows that are solved one by one."""
        return self.chosen_solver or Settings.solver

    def array_solver(
        self, rows: Rows, request: TableRequest, fix: Mapping[str, float]
    ) -> ArraySolver:
        """Read the constraints as order rules. If the user chose the closed form, all must be."""
        arrays = ArraySolver(rows, request.constraints, fix)
        if self.chosen_solver == CLOSED_FORM and arrays.other_constraints:
            raise InputError(*map(not_an_order_rule, arrays.other_constraints))
        return arrays

    def may_fall_back(self, arrays: ArraySolver) -> bool:
        """Return whether the rows that the arrays leave undecided go on to `row_solver`.

        They do not if the user chose the closed form. Nor do they without any constraint, since
        only extreme numbers can then leave a row undecided.
        """
        return self.chosen_solver is None and bool(arrays.rules or arrays.other_constraints)


def choose_route(request: TableRequest, suits_arrays: bool) -> TableRoute:
    """Choose the arrays if the caller's work `suits_arrays`, and the model and the solver allow."""
    has_closed_form = request.model.is_built_in and not request.extensions
    is_allowed = request.solver in (None, CLOSED_FORM) and not request.settings.options
    on_arrays = has_closed_form and is_allowed and suits_arrays
    return TableRoute(has_closed_form, on_arrays, request.solver)
