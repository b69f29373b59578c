"""The surface plot: the objective over two decisions, with the others as at the optimum.

Each point is evaluated in its own case, so the surface shows every kink and jump of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from formulations.errors import InputError
from formulations.modeling.declaration import Decision
from formulations.modeling.parsing import Alternatives, Condition, Relation, parse_constraint
from formulations.modeling.types import Array, Index, Mask
from formulations.modeling.units import format_dollars
from formulations.plots import figures
from formulations.plots.figures import LegendEntry, StyledFigure
from formulations.solvers.array_search.item_results import Ending
from formulations.solvers.request import Item
from formulations.solvers.solution import Solution, solution_measure
from formulations.studies.many_policies import HeldDecisions, declared_range

_BELOW, _ABOVE = 2 / 3, 1  # how far an axis reaches from the optimum, in parts of that
_POINTS, _POINTS_ONE_AT_A_TIME = 121, 17


@dataclass(frozen=True)
class Surface:
    """The objective on a grid. The arrays have a row for each `y`, and a column for each `x`."""

    axes: Sequence[Decision]
    x: Array
    y: Array
    objective: Array  # NaN where the model has no policy
    case: Index  # the position of each point's case in `cases`
    cases: list[str]
    is_allowed: Mask  # by the user's inequalities
    undrawn: list[str]  # the user's other rules, which leave no area to show


def surface(item: Item, solution: Solution, axes: Sequence[Decision]) -> Surface:
    """Evaluate a grid around the solution's policy."""
    held = {decision.name: solution.policy[decision.name] for decision in item.model.decisions}
    free = HeldDecisions(replace(item, constraints=(), fix={}), held)
    count = _POINTS if free.is_fast else _POINTS_ONE_AT_A_TIME
    x, y = np.meshgrid(*(_axis_values(item, each, held[each.name], count) for each in axes))
    values = {name: np.full(x.size, float(value)) for name, value in held.items()}
    values |= {axes[0].name: x.ravel(), axes[1].name: y.ravel()}
    found = allowed = free.solve(values)
    drawn = tuple(
        text for text in item.constraints if _leaves_area(parse_constraint(text).conditions)
    )
    if drawn:
        allowed = HeldDecisions(replace(item, constraints=drawn, fix={}), held).solve(values)
    undrawn = [text for text in item.constraints if text not in drawn]
    undrawn += [f"a fixed {name}" for name in solution.fix]
    has_value = found.ending == Ending.OPTIMAL
    if has_value.sum() < 2 * max(x.shape) or min(x.shape) < 2:
        names = " and ".join(decision.name for decision in axes)
        raise InputError(f"The model leaves {names} no room to move together. Choose another two.")
    cases = {
        words: mask & has_value for words, mask in found.cases.items() if (mask & has_value).any()
    }
    grids = (
        np.where(has_value, found.objective, np.nan),
        np.argmax(list(cases.values()), axis=0),
        allowed.ending == Ending.OPTIMAL,
    )
    objective, case, is_allowed = (grid.reshape(x.shape) for grid in grids)
    return Surface(axes, x, y, objective, case, list(cases), is_allowed, undrawn)


def _leaves_area(conditions: Sequence[Condition]) -> bool:
    """Return whether the conditions are all inequalities, and so no packs, lists or equations."""
    return all(
        all(map(_leaves_area, each.options))
        if isinstance(each, Alternatives)
        else isinstance(each, Relation) and each.sign != "=="
        for each in conditions
    )


def _axis_values(item: Item, decision: Decision, best: float, count: int) -> Array:
    """Return the values along one axis. They span a decision's whole range, if it has numbers."""
    low, high = declared_range(item, decision)
    if not (
        all(isinstance(end, int | float) for end in (decision.lower, decision.upper))
        and high - low < np.inf
    ):
        size = abs(best) or 1
        low, high = (
            max(low, best - _BELOW * size),
            min(high, best + _ABOVE * size + 2 * decision.integer),
        )
    values = np.linspace(low, high, count)
    return np.unique(values.round().clip(np.ceil(low), high) if decision.integer else values)


def surface_figure(data: Surface, solution: Solution, narrow: bool = False) -> StyledFigure:
    """Draw the surface in perspective, coloured by case, beside its contours."""
    figure = StyledFigure(3.6, narrow)
    scales = [figures.display_unit(decision.unit).scale for decision in data.axes]
    labels = [figures.axis_label(decision.name, decision.unit) for decision in data.axes]
    x, y, z = scales[0] * data.x, scales[1] * data.y, data.objective
    best = [scale * solution.policy[d.name] for scale, d in zip(scales, data.axes, strict=True)]
    colours = [colour for colour, _ in zip(cycle(figures.LIGHT), data.cases, strict=False)]

    solid = figure.add_subplot(121, projection="3d", computed_zorder=False)
    faces = np.array(colours)[data.case]
    mesh = {"rcount": _POINTS, "ccount": _POINTS, "antialiased": False, "rasterized": True}
    solid.plot_surface(x, y, z, facecolors=faces, shade=False, **mesh)
    solid.plot_wireframe(x, y, z, rcount=12, ccount=12, color=figures.GREY, linewidth=0.3)
    solid.plot(*best, solution.objective, "*", color=figures.RED, markersize=11, zorder=6)
    measure = solution_measure(solution)
    for axis, label in zip((solid.xaxis, solid.yaxis, solid.zaxis), [*labels, ""], strict=True):
        axis.set_label_text(label, fontsize=figures.FONT_SIZE - 1)
        figures.plain_ticks(axis, 4)
    solid.tick_params(labelsize=figures.FONT_SIZE - 1.5, pad=1)
    solid.tick_params(axis="z", pad=6)
    solid.set_box_aspect(None, zoom=0.85)

    flat = figure.add_subplot(122)
    figure.style(flat, *labels)
    shown = np.ma.masked_where(np.isnan(z), data.case)
    shades = ListedColormap(colours)
    flat.pcolormesh(
        x, y, shown, cmap=shades, vmin=-0.5, vmax=len(colours) - 0.5, alpha=0.45, rasterized=True
    )
    # The levels crowd toward the optimum, where the surface is flat.
    levels = np.array(MaxNLocator(200).tick_values(np.nanmin(z), np.nanmax(z)))
    quantiles = np.nanquantile(z, [0.03, 0.2, 0.5, 0.8, 0.97])
    chosen = np.unique(levels[np.abs(levels[:, None] - quantiles).argmin(axis=0)])
    lines = flat.contour(x, y, z, chosen, colors=figures.GREY, linewidths=0.7, linestyles="solid")
    flat.clabel(lines, fmt=figures.tick_label, fontsize=figures.FONT_SIZE - 2)
    legend: list[LegendEntry] = [
        (
            figures.draw_star(flat, *best),
            f"the policy: {format_dollars(solution.objective or 0)} a year",
        )
    ]
    legend += [(Patch(color=c), text) for c, text in zip(colours, data.cases, strict=True) if text]
    if len(colours) > 1:
        for position in range(len(colours)):
            flat.contour(x, y, shown == position, [0.5], colors=figures.INK, linewidths=1.1)
        legend.append((Line2D([], [], color=figures.INK), "border between cases"))
    if (is_barred := ~data.is_allowed & ~np.isnan(z)).any():
        flat.contourf(x, y, is_barred, [0.5, 1.5], colors="none", hatches=["//"])
        legend.append((Patch(fill=False, hatch="///"), "ruled out by your constraints"))
    flat.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    note = f"Heights and contours are the {measure} in $/year. Other decisions are the policy's."
    if data.undrawn:
        note += f" The policy also obeys {'; '.join(data.undrawn)}, which is not drawn."
    names = " and ".join(decision.name.replace("_", " ") for decision in data.axes)
    return figure.add_captions(f"The {measure} over the {names}", legend, note)
