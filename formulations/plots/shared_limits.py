"""The plot of a table's best total against each shared limit, which shows what more is worth."""

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from formulations.modeling.types import Record
from formulations.modeling.units import format_number
from formulations.plots import figures
from formulations.plots.figures import LegendEntry, StyledFigure
from formulations.shared_limits.limit_sensitivity import LimitCurve

_NOTABLE_GAP = 1e-4


def limit_figure(curves: Sequence[LimitCurve], measure: str) -> StyledFigure:
    """Draw one panel for each shared limit. `measure` is "cost" or "profit"."""
    figure = StyledFigure(0.5 + 2.7 * len(curves))
    panels = figure.subplots(len(curves), squeeze=False).flat
    legends = []
    for axes, curve in zip(panels, curves, strict=True):
        figure.style(axes, f"the limit in {curve.text}", f"total {measure} ($/year)")
        legends.append(_draw_curve(axes, curve))
    notes = ["Each point is a solve of all rows."]
    if len(curves) > 1:
        notes.append("In each panel, the other limits stay as they are.")
    if any(curve.missing for curve in curves):
        notes.append("Where no policies were found, there is no point.")
    if (gap := max(curve.widest_gap for curve in curves)) == math.inf:
        notes.append("The points are not proven, so better totals may exist.")
    elif gap > _NOTABLE_GAP:
        notes.append(f"A total may be off the best by a relative gap of up to {gap:.1e}.")
    title = "What is more of the limit worth?"
    return figure.add_captions(title, max(legends, key=len), " ".join(notes))


def _draw_curve(axes: Axes, curve: LimitCurve) -> list[LegendEntry]:
    """Draw the totals, the user's own limit, its shadow price and today's policies."""
    limits, totals = zip(*sorted(curve.totals.items()), strict=True)
    (line,) = axes.plot(limits, totals, "o-", color=figures.BLUE, markersize=3.5)
    today = axes.plot(*curve.today, "D", color=figures.ORANGE, markersize=6) if curve.today else []
    axes.set_ylim(axes.get_ylim())  # Freeze the range, so that the tangent does not widen it.
    star = figures.draw_star(axes, curve.limit, curve.totals[curve.limit])
    legend = [(line, "best total"), (star, "your limit")]
    if curve.shadow_price is not None:
        legend.append((_draw_tangent(axes, curve, curve.shadow_price), "shadow price"))
    return [*legend, *((point, "today") for point in today)]


def _draw_tangent(axes: Axes, curve: LimitCurve, price: float) -> Artist:
    """Draw the line through the user's limit whose slope is the shadow price, and label it."""
    limit, total = curve.limit, curve.totals[curve.limit]
    lowest, highest = min(curve.totals), max(curve.totals)
    reach = (highest - lowest) / 5
    ends = [max(limit - reach, lowest), min(limit + reach, highest)]
    heights = [total + price * (end - limit) for end in ends]
    (tangent,) = axes.plot(ends, heights, "--", color=figures.GREY)
    effect = "changes nothing"
    if price:
        effect = (
            f"{'adds' if price > 0 else 'takes off'} {figures.tick_label(abs(price), 3)} a year"
        )
        effect += " on average" if curve.is_average else ""
    style: Record = {"fontsize": figures.FONT_SIZE, "color": figures.INK}
    text = f"At {format_number(limit)}, one more unit {effect}"
    offset = (10, -14 if price >= 0 else 8)
    axes.annotate(text, (limit, total), offset, textcoords="offset points", **style)
    return tangent
