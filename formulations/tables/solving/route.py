"""The choice between the three ways to solve a table's rows."""

from enum import Enum, auto

from formulations.closed_form.optima import CLOSED_FORM
from formulations.tables.request import TableRequest


class TableRoute(Enum):
    """How the optima of a table's rows are found."""

    CLOSED_FORM = auto()  # free rows of a built-in model, without a proof
    ARRAY_SEARCH = auto()  # any model, with a proof. IPOPT takes the rows that this leaves
    ROW_BY_ROW = auto()  # by the solver that the user has named, which is far slower


def choose_route(request: TableRequest, is_free: bool) -> TableRoute:
    """Choose the route for rows that have no constraint if they are `is_free`."""
    settings, is_chosen = request.settings, request.solver == CLOSED_FORM
    has_closed_form = request.model.is_built_in and not request.extensions
    # For any other model, the row's own solve says why the closed form cannot take it.
    if settings.options or not (request.solver is None or (is_chosen and has_closed_form)):
        return TableRoute.ROW_BY_ROW
    wants_proof = not is_chosen if settings.certify is None else settings.certify
    if has_closed_form and is_free and not wants_proof:
        return TableRoute.CLOSED_FORM
    return TableRoute.ARRAY_SEARCH
