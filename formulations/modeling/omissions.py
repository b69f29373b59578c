"""Where a paper's formulas depart from its own account of how goods and money move."""

from collections.abc import Collection

from formulations.modeling.declaration import Formulation, Omission, Values
from formulations.modeling.declaration_checks import symbols_read

_MOST_REPORTED = 2


INTEREST_ON_STOCK = Omission(
    "Once payment is due, interest is charged on the unsold goods at cost, as is usual in this "
    "field, and not on the buyer's cash balance. This matters where customers are still paying "
    "after the due date. No input makes up for it."
)


def omissions_to_report(
    model: Formulation, values: Values, known: Collection[str] | None = None
) -> list[str]:
    """The one or two points that matter most for an item, or for any row of a table.

    With `known`, a point is left out if showing it would give away a parameter of another symbol.
    """
    import numpy as np

    points = [
        str(point)
        for point in model.omissions
        if point.matters and np.any(point.matters(values))
        if known is None or symbols_read(point.matters) <= set(known)
    ]
    return points[:_MOST_REPORTED]


def defect_rate_notes(model: Formulation, compared: Collection[str]) -> list[str]:
    """What to tell a user who compares results across values of these symbols."""
    unless = "" if model.name == model.original.name else ", unless your additions allow for this"
    return [
        f"Defect rates cannot be compared by this objective alone{unless}. {point}"
        for point in model.omissions
        if set(point.distorts) & set(compared)
    ]
