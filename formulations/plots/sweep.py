"""The plots of a table from `sweep`: along one parameter, as a tornado chart, and as a map of two.

The table's `attrs` say what was varied and give the units. `attrs["count"]` holds the name and
symbol of the integer decision n, or None, and `attrs["item"]` the unchanged item's figures.
"""

import textwrap
from collections.abc import Iterable
from itertools import cycle, groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from formulations.modeling import units
from formulations.modeling.types import Array, Record
from formulations.modeling.units import format_money
from formulations.plots import figures
from formulations.plots.figures import LegendEntry, StyledFigure
from formulations.solvers.status import Status

_NO_EFFECT = 1e-9  # relative to the objective
_MAX_MARKERS = 60  # A sweep with more points is drawn as lines alone.
_CHARACTERS_ACROSS, _LINES_DOWN = 60, 20  # the text that fits on a map
_MAX_CELLS_ALL_LABELLED = 150  # A larger map labels a region only here and there.


class _Label(NamedTuple):
    """Something written on a map, at a place that is given in fractions of the axes."""

    across: float
    down: float
    characters: int


def sweep_figure(frame: pd.DataFrame) -> StyledFigure:
    """Draw the objective and each decision against the varied parameter, in one panel each."""
    attrs = frame.attrs
    varied = attrs["varied"][0]
    frame = frame.sort_values(varied)
    scale = figures.display_unit(attrs["units"][varied]).scale
    x = scale * frame[varied].to_numpy(float)
    columns = ["objective", *attrs["policy"]]

    figure = StyledFigure(1.3 * len(columns) + 1.2)
    heights = [1.6] + [1] * (len(columns) - 1)
    panels = figure.subplots(len(columns), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    x_label = figures.axis_label(varied, attrs["units"][varied])
    for axes, column in zip(panels, columns, strict=True):
        _draw_panel(figure, axes, frame, x, column, x_label if axes is panels[-1] else "")
    legend: list[LegendEntry] = [
        (Patch(color=colour, alpha=figures.SHADE), case)
        for case, colour in _case_colours(frame).items()
    ]
    legend += _mark_changes_of_n(panels, frame, _cell_edges(x))
    top = panels[0]
    if (failed := x[frame["status"] != Status.OPTIMAL]).size:
        near_axis = np.full(failed.size, 0.05)
        transform = top.get_xaxis_transform()
        (crosses,) = top.plot(failed, near_axis, "x", color=figures.RED, transform=transform)
        legend.append((crosses, _no_optimum_label(frame)))
    item = attrs["item"]
    if item["status"] == Status.OPTIMAL and x[0] <= scale * item[varied] <= x[-1]:
        legend.append((figures.draw_star(top, scale * item[varied], item["objective"]), "the item"))
    figure.align_ylabels()
    return figure.add_captions(f"The best policy as {varied.replace('_', ' ')} varies", legend)


def _draw_panel(
    figure: StyledFigure, axes: Axes, frame: pd.DataFrame, x: Array, column: str, x_label: str
) -> None:
    """Draw one column of a sweep against x, on a background that shows the case."""
    attrs = frame.attrs
    name = attrs["measure"] if column == "objective" else column
    unit = units.PER_YEAR if column == "objective" else attrs["units"][column]
    y_label = figures.axis_label(textwrap.fill(name.replace("_", " "), 14), unit, "\n")
    figure.style(axes, x_label, y_label)
    n_name, _ = attrs["count"] or (None, None)
    figures.plain_ticks(axes.yaxis, 4, whole=column == n_name)
    y = figures.display_unit(unit).scale * frame[column].astype(float).to_numpy()
    colours = _case_colours(frame)
    edges = _cell_edges(x)
    for run in _continuous_runs(frame):
        marker = "o" if len(x) <= _MAX_MARKERS or len(run) == 1 else ""
        axes.plot(x[run], y[run], marker=marker, markersize=3.5, color=figures.BLUE)
        if colour := colours.get(frame["case"].iloc[run[0]]):
            axes.axvspan(edges[run[0]], edges[run[-1] + 1], color=colour, alpha=figures.SHADE, lw=0)
    _set_y_range(axes, y[frame["status"] == Status.OPTIMAL])
    axes.set_xlim(edges[0], edges[-1])


def _continuous_runs(frame: pd.DataFrame) -> list[list[int]]:
    """Group the positions of neighbouring optimal points that have the same case and n.

    A line joins only such points, since the policy may jump between any others.
    """
    solved = frame["status"] == Status.OPTIMAL
    n_name, _ = frame.attrs["count"] or (None, None)
    n = frame[n_name].fillna(0) if n_name else solved
    states = list(zip(solved, frame["case"], n, strict=True))
    groups = groupby(range(len(frame)), states.__getitem__)
    return [list(positions) for (is_solved, _, _), positions in groups if is_solved]


def _set_y_range(axes: Axes, y: Array) -> None:
    """Keep a constant looking flat, where autoscaling would magnify the solver's last digits."""
    if not len(y):
        axes.set_yticks([])
    elif np.ptp(y) <= 1e-7 * np.abs(y).max():
        margin = 0.1 * abs(y[0]) or 1
        axes.set_ylim(y[0] - margin, y[0] + margin)
    else:
        axes.margins(y=0.12)


def _mark_changes_of_n(
    panels: Iterable[Axes], frame: pd.DataFrame, edges: Array
) -> list[LegendEntry]:
    """Draw a dashed line in every panel, halfway between two points whose best n differs."""
    if not frame.attrs["count"]:
        return []
    name, symbol = frame.attrs["count"]
    n = frame[name].astype(float).where(frame["status"] == Status.OPTIMAL)
    steps = [edges[i + 1] for i, (a, b) in enumerate(pairwise(n)) if abs(a - b) > 0]
    style: Record = {"color": figures.GREY, "linestyle": "--", "linewidth": 0.8}
    for axes in panels:
        axes.vlines(steps, 0, 1, transform=axes.get_xaxis_transform(), **style)
    return [(Line2D([], [], **style), f"{symbol} changes between two points")] if steps else []


def tornado_figure(frame: pd.DataFrame) -> StyledFigure:
    """Draw, for each parameter that has an effect, how the objective moves when it is changed."""
    attrs = frame.attrs
    base = attrs["item"]["objective"] or 0
    ranked = frame[frame["effect"] > _NO_EFFECT * abs(base)]
    figure = StyledFigure(0.27 * max(len(ranked), 2) + 0.9)
    axes = figure.subplots()
    figure.style(axes, figures.axis_label(f"change in {attrs['measure']}", units.PER_YEAR))
    figures.plain_ticks(axes.xaxis, 5)
    positions = np.arange(len(ranked))
    legend: list[LegendEntry] = []
    sides = (("low", -0.2, figures.ORANGE, "lowered"), ("high", 0.2, figures.BLUE, "raised"))
    for side, offset, colour, verb in sides:
        objective = ranked[f"{side}_objective"].where(ranked[f"{side}_status"] == Status.OPTIMAL)
        axes.barh(positions + offset, objective - base, 0.4, color=colour, snap=False)
        legend.append((Patch(color=colour), f"{verb} by {100 * attrs['change']:.6g}%"))
    axes.axvline(0, color=figures.INK, linewidth=0.8)
    axes.set_yticks(positions, [name.replace("_", " ") for name in ranked["parameter"]])
    axes.set_ylim(max(len(ranked), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    for position, row in enumerate(ranked.itertuples()):
        text = format_money(row.effect)
        if row.changes:
            text += f"; changes {row.changes}"
        if not row.low_status == row.high_status == Status.OPTIMAL:
            text += "; one side only"
        figures.write_beside_bar(axes, position, text, padding=6)

    notes = ["On the right is the larger of the two changes."] if len(ranked) else []
    left_out = frame.drop(ranked.index)
    has_effect = left_out["effect"].notna()
    for reason, rows in (
        ("No effect", left_out[has_effect]),
        ("Not ranked", left_out[~has_effect]),
    ):
        if len(rows):
            notes.append(f"{reason}: {', '.join(rows['parameter'])}.".replace("_", " "))
    return figure.add_captions(f"What moves the {attrs['measure']} most", legend, " ".join(notes))


def map_figure(frame: pd.DataFrame) -> StyledFigure:
    """Draw a grid of two parameters, with each cell in the colour of its best case.

    Dark lines part the regions of equal n, and each region is labelled with its n.
    """
    attrs = frame.attrs
    across, down = attrs["varied"]
    n_name, n_symbol = attrs["count"] or (None, None)
    x_scale, y_scale = (figures.display_unit(attrs["units"][name]).scale for name in (across, down))
    colours = _case_colours(frame) or {"a best policy exists": figures.LIGHT[0]}
    solved = frame["status"] == Status.OPTIMAL
    cases = _as_grid(frame, frame["case"].map({c: i for i, c in enumerate(colours)}).fillna(0))
    x = _cell_edges(x_scale * cases.columns.to_numpy(float))
    y = _cell_edges(y_scale * cases.index.to_numpy(float))

    figure = StyledFigure(4.2)
    axes = figure.subplots()
    figure.style(axes, *(figures.axis_label(name, attrs["units"][name]) for name in (across, down)))
    palette = ListedColormap(list(colours.values()))
    axes.pcolormesh(x, y, cases, cmap=palette, vmin=-0.5, vmax=len(colours) - 0.5)
    _draw_borders(axes, cases.to_numpy(), x, y, "white")
    legend: list[LegendEntry] = []
    if solved.any():
        legend += [(Patch(color=colour), case) for case, colour in colours.items()]
    if not solved.all():
        failed = x_scale * frame[~solved][across], y_scale * frame[~solved][down]
        (crosses,) = axes.plot(*failed, "x", color=figures.GREY, ms=min(6, 150 / max(cases.shape)))
        legend.append((crosses, _no_optimum_label(frame)))
    item = attrs["item"]
    item_x, item_y = x_scale * item[across], y_scale * item[down]
    labels: list[_Label] = []
    if x[0] <= item_x <= x[-1] and y[0] <= item_y <= y[-1]:
        words = f"the item: {n_symbol} = {item[n_name]:,}" if item.get(n_name) else "the item"
        legend.append((figures.draw_star(axes, item_x, item_y), words))
        labels.append(_Label(_along(x, item_x), _along(y, item_y), characters=2))
    if not n_name:
        return figure.add_captions("Which case wins", legend)
    n = _as_grid(frame, frame[n_name]).to_numpy()
    _draw_borders(axes, n, x, y, figures.INK)
    _label_regions(axes, n, x, y, labels)
    note = f"The numbers are {n_symbol}, the {n_name}."
    return figure.add_captions(f"Which case and which {n_symbol} win", legend, note)


def _as_grid(frame: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Arrange one value for each point by the two parameters, with NaN where none is optimal."""
    across, down = frame.attrs["varied"]
    cells = frame[[across, down]].assign(_value=values.where(frame["status"] == Status.OPTIMAL))
    return cells.pivot(index=down, columns=across, values="_value").astype(float)


def _draw_borders(axes: Axes, grid: Array, x: Array, y: Array, colour: str) -> None:
    """Draw each side that parts two cells of different value. x and y are the cells' edges."""
    grid = np.nan_to_num(grid, nan=-1)
    sides = [[(x[j + 1], y[i]), (x[j + 1], y[i + 1])] for i, j in np.argwhere(np.diff(grid))]
    for i, j in np.argwhere(np.diff(grid, axis=0)):
        sides.append([(x[j], y[i + 1]), (x[j + 1], y[i + 1])])
    axes.add_collection(LineCollection(sides, colors=colour, lw=0.9))


def _label_regions(axes: Axes, n: Array, x: Array, y: Array, labels: list[_Label]) -> None:
    """Write n in the cells, those deepest inside a region first, wherever it overlaps no label.

    `labels` holds what is on the map already, and the new labels are added to it.
    """
    depth = _depth_in_region(n)
    style: Record = {"ha": "center", "va": "center", "fontsize": figures.FONT_SIZE}
    places_by_n: dict[float, list[tuple[float, float]]] = {}
    for i, j in sorted(np.argwhere(depth), key=lambda cell: -depth[*cell]):
        text = f"{n[i, j]:,.0f}"
        u, v = _along(x, (x[j] + x[j + 1]) / 2), _along(y, (y[i] + y[i + 1]) / 2)
        places = places_by_n.setdefault(n[i, j], [])
        repeats = any(abs(u - a) < 0.3 and abs(v - b) < 0.4 for a, b in places)
        overlaps = any(
            abs(u - other.across) * _CHARACTERS_ACROSS < (len(text) + other.characters + 1) / 2
            and abs(v - other.down) * _LINES_DOWN < 1.2
            for other in labels
        )
        if not (overlaps or (repeats and n.size > _MAX_CELLS_ALL_LABELLED)):
            axes.text(u, v, text, transform=axes.transAxes, **style)
            labels.append(_Label(u, v, len(text)))
            places.append((u, v))


def _along(edges: Array, value: float) -> float:
    """Return how far along an axis a value lies: 0 at the first edge, and 1 at the last."""
    return (value - edges[0]) / (edges[-1] - edges[0])


def _depth_in_region(grid: Array) -> Array:
    """Return how many cells each lies inside its region of equal values: 1 at the rim, 0 for NaN.

    This is a distance transform, computed by eroding all regions one layer at a time.
    """
    depth = np.zeros(grid.shape)
    inside = np.isfinite(grid)
    padded = np.pad(grid, 1, constant_values=np.nan)
    neighbours = [np.s_[:-2, 1:-1], np.s_[2:, 1:-1], np.s_[1:-1, :-2], np.s_[1:-1, 2:]]
    while inside.any():
        depth += inside
        padded_inside = np.pad(inside, 1)
        for neighbour in neighbours:
            inside = inside & padded_inside[neighbour] & (padded[neighbour] == grid)
    return depth


def _case_colours(frame: pd.DataFrame) -> dict[str, str]:
    """Give a colour to each case that is optimal at some point."""
    cases = sorted(set(frame["case"][frame["status"] == Status.OPTIMAL].dropna()))
    return dict(zip(cases, cycle(figures.LIGHT), strict=False))


def _no_optimum_label(frame: pd.DataFrame) -> str:
    return f"no optimum ({', '.join(sorted(set(frame['status']) - {'optimal'}))})"


def _cell_edges(x: Array) -> Array:
    """Return the edges of cells around the sorted points x, which lie halfway between points."""
    if len(x) == 1:
        return x[0] + np.array([-0.05, 0.05]) * (abs(x[0]) or 1)
    middles = (x[1:] + x[:-1]) / 2
    return np.concatenate([[2 * x[0] - middles[0]], middles, [2 * x[-1] - middles[-1]]])
