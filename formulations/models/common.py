"""What the built-in models' `parameters`, `typical` and `published` modules share.

A model's `published` module knows how its paper got from an optimum to the figures that it prints.
`jels validate` reads two tables from it:

    FIGURES: dict[str, PrintedFigure]     printed figures that a solution does not hold
    POLICIES: dict[str, PrintedPolicy]    policies near the optimum at which it prints figures
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from formulations.modeling.declaration import Omission, Values

EITHER = " or "  # joins labels that are all correct, such as those of two cases on their border

INTEREST_ON_STOCK = Omission(
    "Once payment is due, interest is charged on the unsold goods at cost, as is usual in this "
    "field, and not on the buyer's cash balance. This matters where customers are still paying "
    "after the due date. No input makes up for it."
)


def square_root_rule(falling: Any, rising: Any) -> Any:
    """Return the x that minimises `falling / x + rising * x`, or 1 if there is none.

    This is the economic order quantity's formula, which gives the decisions their typical sizes.
    Like those, it takes numbers or arrays.
    """
    return quotient_or(falling, rising, 1.0) ** 0.5


def quotient_or(top: Any, bottom: Any, otherwise: Any) -> Any:
    """Return `top / bottom` where both are above 0 and that is finite, and else `otherwise`."""
    import numpy as np  # the help does without it

    with np.errstate(all="ignore"):
        ratio = np.divide(top, bottom)
    return np.where((top > 0) & (ratio > 0) & (ratio < np.inf), ratio, otherwise)


def smaller(first: Any, second: Any) -> Any:
    """Return the smaller of two numbers, or of two arrays entry by entry."""
    import numpy as np  # the help does without it

    return np.minimum(first, second)


class PrintedSetting(Protocol):
    """One setting of the parameters in a paper's table, together with its optimum."""

    @property
    def parameters(self) -> Values: ...

    @property
    def printed(self) -> Mapping[str, str]:
        """The table's row as it is printed, by column."""

    @property
    def case(self) -> str:
        """The number of the case that the optimum lies in."""

    def __getitem__(self, name: str) -> float:
        """Return a figure of the policy by its name, or `objective`, `vendor` or `buyer`."""

    def fixing(self, **decisions: float) -> "PrintedSetting":
        """Return the same setting, solved again with these decisions fixed."""


PrintedFigure = Callable[[PrintedSetting], float | str]
PrintedPolicy = Callable[[PrintedSetting], PrintedSetting]
