"""The plot of each party's income and cost terms, as bars."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from formulations.modeling.declaration import cost_sign
from formulations.modeling.units import format_dollars, format_money
from formulations.plots import figures
from formulations.plots.figures import LegendEntry, StyledFigure
from formulations.solvers.solution import Solution, solution_measure

_LONGEST_NAME = 26
_OUTLIER = 20  # A term this many times the median one, as sales often are, has its bar cut short.

Terms = list[tuple[str, float]]  # names and amounts, with the signs that they have in the objective


def terms_figure(solution: Solution, narrow: bool = False) -> StyledFigure:
    """Draw one panel of bars for each party, on a common scale."""
    panels = _terms_by_party(solution)
    sizes = sorted(abs(amount) for terms in panels.values() for _, amount in terms) or [1.0]
    longest = 1.2 * max(size for size in sizes if size <= _OUTLIER * sizes[len(sizes) // 2])

    heights = [max(len(terms), 1) for terms in panels.values()]
    figure = StyledFigure(0.22 * sum(heights) + 0.4 * len(heights) + 0.6, narrow)
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, terms) in zip(grid, panels.items(), strict=True):
        figure.style(axes, "$/year" if axes is grid[-1] else "")
        axes.set_title(title, fontsize=figures.FONT_SIZE, fontweight="bold")
        _draw_bars(axes, terms, cost_sign(solution.sense), longest)
    grid[0].set_xlim(0, 1.06 * longest)
    if narrow:
        grid[0].set_xticks([0, float(f"{0.7 * longest:.1g}")])
    legend: list[LegendEntry] = [
        (Patch(color=figures.BLUE), "income"),
        (Patch(color=figures.ORANGE), "cost"),
    ]
    if sizes[-1] > longest:
        legend.append((Line2D([], [], marker=">", color=figures.INK, linestyle=""), "cut short"))
    return figure.add_captions("Each party's terms" if len(panels) > 1 else "The terms", legend)


def _terms_by_party(solution: Solution) -> dict[str, Terms]:
    """Return each panel's title with its terms, largest first and without those that are 0.

    What an extension adds to the objective outside the parties' totals gets a panel of its own.
    """
    assert solution.objective is not None
    measure = solution_measure(solution)
    accounts = {
        f"{party}'s {measure}: {format_dollars(share)}": solution.accounts[party]
        or {"total": share}
        for party, share in solution.parties.items()
    }
    rest = solution.objective - sum(solution.parties.values())
    if abs(rest) > 1e-9 * sum(map(abs, solution.parties.values())):
        accounts["of neither party"] = {"added to the objective": rest}
    return {
        title: sorted(((n, v) for n, v in account.items() if v), key=lambda term: -abs(term[1]))
        for title, account in accounts.items()
    }


def _draw_bars(axes: Axes, terms: Terms, sign: int, longest: float) -> None:
    """Draw a bar for each term, no longer than `longest`. `sign * amount` is what a term costs."""
    for position, (_, amount) in enumerate(terms):
        colour = figures.BLUE if sign * amount < 0 else figures.ORANGE
        axes.barh(position, min(abs(amount), longest), 0.7, color=colour)
        if abs(amount) > longest:
            axes.plot(longest, position, ">", color=figures.INK, markersize=7, clip_on=False)
        figures.write_beside_bar(axes, position, format_money(amount).replace("-", "−"), padding=4)
    axes.set_yticks(range(len(terms)), [_short_name(name) for name, _ in terms])
    axes.set_ylim(max(len(terms), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def _short_name(name: str) -> str:
    words = name.replace("_", " ")
    return words if len(words) <= _LONGEST_NAME else words[: _LONGEST_NAME - 1] + "…"
