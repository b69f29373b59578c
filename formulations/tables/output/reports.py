"""What is reported on several rows together, in the `attrs` of a table of results."""

from typing import TypedDict


class LimitReport(TypedDict):
    """The outcome for one shared limit."""

    expression: str
    used: float | None
    limit: float
    binding: bool
    shadow_price: float | None  # the change in the total for one more unit. None unless optimal
    shadow_price_is_average: bool  # the total moves in steps, and the price is their mean slope


class GroupReport(TypedDict):
    """The outcome for one group, or for a whole table whose rows share something."""

    group: object
    items: int
    status: str
    message: str
    objective: float | None  # with the common cost
    bound: float | None
    gap: float | None
    proof: str | None
    common: dict[str, float]  # the common decision's value, by its name
    common_cost: float | None
    today_objective: float | None  # with today's common cost
    saving: float | None
    constraints: list[LimitReport]


SHARED_KEYS = ("status", "message", "objective", "bound", "gap", "proof", "constraints")


def group_report(status: str, message: str = "") -> GroupReport:
    """Return a report without any figure."""
    return GroupReport(
        group=None,
        items=0,
        status=str(status),
        message=message,
        objective=None,
        bound=None,
        gap=None,
        proof=None,
        common={},
        common_cost=None,
        today_objective=None,
        saving=None,
        constraints=[],
    )
