"""The plot of the objective against the lot size, with a curve for each n and the cases shaded."""

from itertools import cycle, groupby

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from formulations.modeling import units
from formulations.modeling.declaration import cost_sign
from formulations.modeling.types import Record
from formulations.modeling.units import format_dollars, format_number
from formulations.plots import figures
from formulations.plots.figures import LegendEntry, StyledFigure
from formulations.plots.objective_curves import ObjectiveCurve, ObjectiveCurves
from formulations.solvers.solution import Solution, solution_measure
from formulations.solvers.status import Status

_COLOURS = (figures.BLUE, figures.ORANGE, figures.GREEN, figures.PURPLE)  # for n off the best
_MARKERS = "os^D"
_DOTTED = (0, (1, 2))


def objective_figure(
    data: ObjectiveCurves, solution: Solution, narrow: bool = False
) -> StyledFigure:
    """Draw the curves, with a star on the solution's policy."""
    assert data.optimal.best is not None
    measure = solution_measure(solution)
    if len(solution.parties) > 1:
        measure = f"joint {measure}"
    figure = StyledFigure(3.0 if narrow else 3.5, narrow)
    axes = figure.subplots()
    x_label = figures.axis_label(data.axis.name, data.axis.unit)
    figure.style(axes, x_label, figures.axis_label(measure, units.PER_YEAR))
    scale, unit = figures.display_unit(data.axis.unit)

    curve_names = _draw_curves(axes, data, scale)
    size, objective = data.optimal.best
    star = figures.draw_star(axes, scale * size, objective)
    _zoom(axes, data, scale, cost_sign(solution.sense))
    if curve_names:
        _name_curves_above(figure, axes, curve_names)

    name = "optimum" if solution.status == Status.OPTIMAL else "best found"
    legend = [(star, f"{name}: {format_number(scale * size)} {unit}, {format_dollars(objective)}")]
    if not all(segment.allowed for curve in data.curves for segment in curve.segments):
        dotted = Line2D([], [], color=figures.INK, linestyle=_DOTTED)
        legend.append((dotted, "ruled out by a constraint or a fixed value"))
    cases = _shade_cases(axes, data.optimal, scale)
    title = f"{measure.capitalize()} against {data.axis.name.replace('_', ' ')}"
    return figure.add_captions(title, legend + cases, _note(data, bool(cases)))


def _draw_curves(axes: Axes, data: ObjectiveCurves, scale: float) -> list[LegendEntry]:
    """Draw the best n's curve in bold, and the others with a marker on their optimum.

    `scale` converts sizes to the unit of the x axis, here and below.
    """
    legend: list[LegendEntry] = []
    other_styles = cycle(zip(_COLOURS, _MARKERS, strict=True))
    for curve in data.curves:
        if curve is data.optimal:
            marker = ""
            style: Record = {"color": figures.INK, "linewidth": 2.2, "zorder": 4}
        else:
            colour, marker = next(other_styles)
            style = {"color": colour, "linewidth": 1.2, "zorder": 3}
        for segment in curve.segments:
            sizes = [scale * size for size in segment.sizes]
            line = "-" if segment.allowed else _DOTTED
            axes.plot(sizes, segment.objectives, linestyle=line, **style)
        if curve.best and marker:
            size, objective = curve.best
            axes.plot(scale * size, objective, marker, markersize=5, **style)
        if data.integer_decision:
            handle = Line2D([], [], marker=marker, markersize=5, **style)
            legend.append((handle, f"{data.integer_decision.symbol} = {curve.n:,}"))
    return legend


def _name_curves_above(figure: StyledFigure, axes: Axes, names: list[LegendEntry]) -> None:
    """Give the curves a legend of their own, since their names are far shorter than the cases'."""
    handles, labels = zip(*names, strict=True)
    columns_if_narrow = 2 if len(labels[-1]) > 6 else 3
    axes.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        frameon=False,
        ncols=columns_if_narrow if figure.narrow else 5,
        fontsize=figures.FONT_SIZE,
        borderaxespad=0.2,
        borderpad=0,
        columnspacing=1,
        handlelength=1.5,
        handletextpad=0.4,
    )
    figure.set_figheight(figure.get_figheight() + (0.45 if figure.narrow else 0.2))


def _shade_cases(axes: Axes, curve: ObjectiveCurve, scale: float) -> list[LegendEntry]:
    """Shade the background by the case that holds along the curve, in one colour for each case."""
    colours: dict[str, str] = {}
    for case, group in groupby(curve.segments, lambda segment: segment.case):
        sizes = [scale * size for segment in group for size in segment.sizes]
        if case is not None:
            colour = colours.setdefault(case, figures.LIGHT[len(colours) % len(figures.LIGHT)])
            axes.axvspan(
                min(sizes), max(sizes), facecolor=colour, alpha=figures.SHADE, edgecolor="white"
            )
    return [
        (Patch(facecolor=colour, alpha=figures.SHADE, edgecolor=figures.GREY, linewidth=0.5), case)
        for case, colour in colours.items()
    ]


def _zoom(axes: Axes, data: ObjectiveCurves, scale: float, sign: int) -> None:
    """Limit the axes to where the choice is made. `sign * objective` is a cost.

    The plot shows every n's optimum, and the cheapest nine tenths of the best n's curve. The last
    tenth is so steep that it would flatten the rest.
    """
    sizes = [size for segment in data.optimal.segments for size in segment.sizes]
    optima = [curve.best for curve in data.curves if curve.best]
    if len(sizes) < 2 or min(sizes) == max(sizes):
        return
    sizes += [size for size, _ in optima]
    axes.set_xlim(scale * min(sizes), scale * max(sizes))
    costs = sorted(sign * y for segment in data.optimal.segments for y in segment.objectives)
    lowest = min(sign * y for curve in data.curves for s in curve.segments for y in s.objectives)
    highest = max(costs[len(costs) * 9 // 10], *(sign * objective for _, objective in optima))
    if (margin := 0.08 * (highest - lowest)) > 1e-9 * abs(lowest):
        axes.set_ylim(*sorted((sign * (lowest - margin), sign * (highest + margin))))


def _note(data: ObjectiveCurves, is_shaded: bool) -> str:
    """Return the sentences under the plot that say how to read it."""
    if not data.optimal.segments:
        return "Curves cannot be drawn with the added conditions, so only the optima are shown."
    sentences = []
    if integer := data.integer_decision:
        sentences.append(f"{integer.symbol}: {integer.meaning[:1].lower()}{integer.meaning[1:]}.")
    if data.constant_decisions:
        constant = " and ".join(name.replace("_", " ") for name in data.constant_decisions)
        sentences.append(f"Each curve keeps its best {constant}.")
    if is_shaded and integer and len(data.curves) > 1:
        sentences.append(f"Shading is for {integer.symbol} = {data.optimal.n:,}.")
    return " ".join(sentences)
