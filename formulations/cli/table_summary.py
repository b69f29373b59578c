"""The lines that close a table's run on the terminal: its statuses, totals, groups and limits."""

from collections import Counter
from collections.abc import Iterator, Mapping

from formulations.errors import shorten
from formulations.modeling.units import (
    DAYS_PER_YEAR,
    YEARS,
    format_count,
    format_money,
    format_number,
)
from formulations.solvers.status import Status
from formulations.tables.output.reports import GroupReport, LimitReport
from formulations.tables.output.results import NO_TOTALS, SolvedTable

# The statuses whose own names say little after a count, as in "3 limit".
_STATUS_WORDS = {"error": "with an error", "limit": "stopped at a limit"}
_GROUPS_LISTED = 10


def summary_lines(solved: SolvedTable) -> Iterator[str]:
    """Yield the closing lines of a run: the count of each status, the saving, and the limits."""
    if unlisted := len(solved.rows.errors) - len(solved.errors):
        yield f"error: {unlisted:,} more; see the message column."
    counts = _status_counts(solved.statuses)
    yield f"{format_count(sum(solved.statuses.values()), 'item')}: {counts}."
    if skipped := len(solved.rows.non_items):
        yield f"Skipped {format_count(skipped, 'row')} with a total, a heading or a note."
    if not solved.rows.has_one_currency:
        yield NO_TOTALS
    elif "saving" in solved.headers:
        saving, items = solved.total("saving")
        if items:
            total = f"{format_money(saving)} a year, over {format_count(items, 'item')}"
        else:
            total = "unknown, as no item has both an optimum and a policy for today"
        yield f"Total saving against today: {total}."
    for name, worth in solved.worth.items():
        yield (
            f"The {name} are worth {format_money(worth)} a year."
            if worth is not None
            else f"What the {name} are worth is unknown, as no optimum was found without them."
        )
    if shared := solved.frame.attrs.get("shared"):
        yield from _shared_limit_lines(shared, solved.rows.model.measure)
    if solved.groups:
        yield from _group_lines(solved)


def _group_lines(solved: SolvedTable) -> Iterator[str]:
    """Yield the total over the groups, and lines on the first few, with any that fail first."""
    groups, model, (total, _) = solved.groups, solved.rows.model, solved.total("objective")
    counts = _status_counts(Counter(group["status"] for group in groups))
    yield f"{format_count(len(groups), 'group')}: {counts}."
    paid = sum(group["common_cost"] or 0 for group in groups)
    if paid and solved.rows.has_one_currency:
        amount = f"{format_money(total)} a year, with {format_money(paid)} of common costs"
        yield f"Total {model.measure}: {amount}."
    units = {figure.name: figure.unit for figure in model.policy}
    for group in sorted(groups, key=lambda g: g["status"] == Status.OPTIMAL)[:_GROUPS_LISTED]:
        parts = [group["status"]]
        if group["objective"] is not None:
            parts.append(f"{model.measure} {format_money(group['objective'])} a year")
        for name, value in group["common"].items():
            in_days = f"{format_number(value * DAYS_PER_YEAR, 4)} days"
            parts.append(f"{name} {in_days if units[name] == YEARS else format_number(value)}")
        label = "All rows" if group["group"] is None else shorten(group["group"])
        is_routine = group["status"] == Status.OPTIMAL and group["constraints"]
        yield f"  {label}: {', '.join(parts)}. {'' if is_routine else group['message']}".rstrip()
        for limit in group["constraints"] if group["objective"] is not None else ():
            yield f"    {_limit_line(limit, model.measure)}"
    if (more := len(groups) - _GROUPS_LISTED) > 0:
        yield f"  And {more:,} more. A workbook lists them all."


def _status_counts(statuses: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {_STATUS_WORDS.get(s, s)}" for s, n in statuses.items())


def _shared_limit_lines(shared: GroupReport, measure: str) -> Iterator[str]:
    """Yield the status and total under the shared limits, and then a line for each limit."""
    yield f"Shared limits: {shared['status']}. {shared['message']}"
    if shared["objective"] is None:
        return
    bound = (
        "" if shared["bound"] is None else f", against a bound of {format_money(shared['bound'])}"
    )
    yield f"  Total {measure}: {format_money(shared['objective'])} a year{bound}."
    yield from (f"  {_limit_line(limit, measure)}" for limit in shared["constraints"])


def _limit_line(limit: LimitReport, measure: str) -> str:
    usage = f"{format_number(limit['used'], 8)} used of {format_number(limit['limit'], 8)}"
    return f"{limit['expression']}: {usage}. {_shadow_price_sentence(limit, measure)}"


def _shadow_price_sentence(limit: LimitReport, measure: str) -> str:
    """Say what one more unit of a shared limit does to the total cost or profit (`measure`)."""
    price = limit["shadow_price"]
    if price is None:
        return "Its shadow price is unknown, since the search stopped early."
    if not limit["binding"]:
        return "This limit is not binding."
    if not price:
        return f"One more unit of this limit does not change the {measure}."
    moves = "raises" if price > 0 else "lowers"
    effect = f"{moves} the {measure} by about {format_number(abs(price), 3)}"
    if limit["shadow_price_is_average"]:
        return f"One more unit of this limit {effect} a year on average, as orders move in steps."
    return f"One more unit of this limit {effect} a year."
