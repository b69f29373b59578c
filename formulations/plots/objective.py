"""The objective against the lot size."""

from itertools import cycle, groupby

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from formulations.modeling import units
from formulations.modeling.declaration import cost_sign
from formulations.modeling.formatting import dollars, number
from formulations.modeling.types import Record
from formulations.plots import figures
from formulations.plots.curves import Curve, Curves
from formulations.plots.figures import Entry, Sheet
from formulations.solvers.solution import Solution, solution_measure
from formulations.solvers.status import Status

_OTHERS = (
    (figures.BLUE, "o"),
    (figures.ORANGE, "s"),
    (figures.GREEN, "^"),
    (figures.PURPLE, "D"),
)
_FORBIDDEN = (0, (1, 2))


def objective_figure(found: Curves, solution: Solution, narrow: bool = False) -> Sheet:
    assert found.optimal.best is not None
    measure = solution_measure(solution)
    measure = f"joint {measure}" if len(solution.parties) > 1 else measure
    sheet = Sheet(3.0 if narrow else 3.5, narrow)
    axes = sheet.subplots()
    x_label = figures.caption(found.axis.name, found.axis.unit)
    sheet.style(axes, x_label, figures.caption(measure, units.PER_YEAR))
    scale, unit = figures.shown_in(found.axis.unit)

    entries: list[Entry] = []
    styles = cycle(_OTHERS)
    for curve in found.curves:
        best = curve is found.optimal
        colour, marker = (figures.INK, "") if best else next(styles)
        look: Record = {
            "color": colour,
            "linewidth": 2.2 if best else 1.2,
            "zorder": 4 if best else 3,
        }
        for piece in curve.pieces:
            line = "-" if piece.allowed else _FORBIDDEN
            axes.plot([scale * s for s in piece.sizes], piece.objectives, linestyle=line, **look)
        if curve.best and not best:
            axes.plot(scale * curve.best[0], curve.best[1], marker, markersize=5, **look)
        if found.counted:
            handle = Line2D([], [], marker=marker, markersize=5, **look)
            entries.append((handle, f"{found.counted.symbol} = {curve.count:,}"))
    size, objective = found.optimal.best
    star = figures.mark(axes, scale * size, objective)
    _limit(axes, found, scale, cost_sign(solution.sense))

    # The curves' names are short and the others long, so they get a legend of their own.
    if entries:
        axes.legend(
            *zip(*entries, strict=True), loc="lower left", bbox_to_anchor=(0, 1), frameon=False,
            ncols=(2 if len(entries[-1][1]) > 6 else 3) if narrow else 5, fontsize=figures.SIZE,
            borderaxespad=0.2, borderpad=0, columnspacing=1, handlelength=1.5, handletextpad=0.4,
        )  # fmt: skip
        sheet.set_figheight(sheet.get_figheight() + (0.45 if narrow else 0.2))
    name = "optimum" if solution.status == Status.OPTIMAL else "best found"
    entries = [(star, f"{name}: {number(scale * size)} {unit}, {dollars(objective)}")]
    if not all(piece.allowed for curve in found.curves for piece in curve.pieces):
        dotted = Line2D([], [], color=figures.INK, linestyle=_FORBIDDEN)
        entries.append((dotted, "ruled out by a constraint or a fixed value"))
    shaded = _shade_cases(axes, found.optimal, scale)
    title = f"{measure.capitalize()} against {found.axis.name.replace('_', ' ')}"
    return sheet.finish(title, entries + shaded, _note(found, bool(shaded)))


def _shade_cases(axes: Axes, curve: Curve, scale: float) -> list[Entry]:
    colours: dict[str, str] = {}
    for case, group in groupby(curve.pieces, lambda piece: piece.case):
        sizes = [scale * size for piece in group for size in piece.sizes]
        if case is not None:
            colour = colours.setdefault(case, figures.LIGHT[len(colours) % len(figures.LIGHT)])
            axes.axvspan(
                min(sizes), max(sizes), facecolor=colour, alpha=figures.SHADE, edgecolor="white"
            )
    return [
        (Patch(facecolor=colour, alpha=figures.SHADE, edgecolor=figures.GREY, linewidth=0.5), case)
        for case, colour in colours.items()
    ]


def _limit(axes: Axes, found: Curves, scale: float, worse: int) -> None:
    """Shows all of the optimal curve, every n's best point, and whatever is better than those."""
    sizes = [size for piece in found.optimal.pieces for size in piece.sizes]
    bests = [curve.best for curve in found.curves if curve.best]
    if len(sizes) < 2 or min(sizes) == max(sizes):
        return
    sizes += [size for size, _ in bests]
    axes.set_xlim(scale * min(sizes), scale * max(sizes))
    own = sorted(worse * y for piece in found.optimal.pieces for y in piece.objectives)
    top = min(worse * y for c in found.curves for piece in c.pieces for y in piece.objectives)
    # The steepest tail would flatten the part where the choice is made.
    bottom = max(own[len(own) * 9 // 10], *(worse * objective for _, objective in bests))
    if (margin := 0.08 * (bottom - top)) > 1e-9 * abs(top):
        axes.set_ylim(*sorted((worse * (top - margin), worse * (bottom + margin))))


def _note(found: Curves, shaded: bool) -> str:
    if not found.optimal.pieces:
        return "The added conditions allow no curves to be drawn, only the best points."
    sentences = []
    if counted := found.counted:
        sentences.append(f"{counted.symbol}: {counted.meaning[:1].lower()}{counted.meaning[1:]}.")
    if found.held:
        held = " and ".join(name.replace("_", " ") for name in found.held)
        sentences.append(f"Each curve keeps its best {held}.")
    if shaded and found.counted and len(found.curves) > 1:
        sentences.append(f"Shading is for {found.counted.symbol} = {found.optimal.count:,}.")
    return " ".join(sentences)
