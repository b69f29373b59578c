"""Each party's terms, as bars."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from formulations.modeling.declaration import cost_sign
from formulations.modeling.formatting import dollars, money
from formulations.plots import figures
from formulations.plots.figures import Entry, Sheet
from formulations.solvers.solution import Solution, solution_measure

_LONGEST_NAME = 26
_DWARFING = 20  # a term this many times the median one, as sales often are, is cut short


def terms_figure(solution: Solution, narrow: bool = False) -> Sheet:
    assert solution.objective is not None
    measure, income_sign = solution_measure(solution), -cost_sign(solution.sense)
    accounts = {
        f"{party}'s {measure}: {dollars(share)}": solution.accounts[party] or {"total": share}
        for party, share in solution.parties.items()
    }
    rest = solution.objective - sum(solution.parties.values())
    if abs(rest) > 1e-9 * sum(map(abs, solution.parties.values())):
        accounts["of neither party"] = {"added to the objective": rest}
    panels = {
        title: sorted(((n, v) for n, v in account.items() if v), key=lambda term: -abs(term[1]))
        for title, account in accounts.items()
    }
    sizes = sorted(abs(amount) for terms in panels.values() for _, amount in terms) or [1.0]
    longest = 1.2 * max(size for size in sizes if size <= _DWARFING * sizes[len(sizes) // 2])

    heights = [max(len(terms), 1) for terms in panels.values()]
    sheet = Sheet(0.22 * sum(heights) + 0.4 * len(heights) + 0.6, narrow)
    grid = sheet.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, terms) in zip(grid, panels.items(), strict=True):
        sheet.style(axes, "$/year" if axes is grid[-1] else "")
        axes.set_title(title, fontsize=figures.SIZE, fontweight="bold")
        _draw(axes, terms, income_sign, longest)
    grid[0].set_xlim(0, 1.06 * longest)
    if narrow:
        grid[0].set_xticks([0, float(f"{0.7 * longest:.1g}")])
    entries: list[Entry] = [
        (Patch(color=figures.BLUE), "income"),
        (Patch(color=figures.ORANGE), "cost"),
    ]
    if sizes[-1] > longest:
        entries.append((Line2D([], [], marker=">", color=figures.INK, linestyle=""), "cut short"))
    return sheet.finish("Each party's terms" if len(panels) > 1 else "The terms", entries)


def _draw(axes: Axes, terms: list[tuple[str, float]], income_sign: int, longest: float) -> None:
    for place, (_, amount) in enumerate(terms):
        colour = figures.BLUE if income_sign * amount > 0 else figures.ORANGE
        axes.barh(place, min(abs(amount), longest), 0.7, color=colour)
        if abs(amount) > longest:
            axes.plot(longest, place, ">", color=figures.INK, markersize=7, clip_on=False)
        # The amounts stand in a column of their own, clear of the bars.
        axes.annotate(
            money(amount).replace("-", "−"), (1, place), (4, 0), xycoords=("axes fraction", "data"),
            textcoords="offset points", va="center", fontsize=figures.SIZE - 0.5,
        )  # fmt: skip
    axes.set_yticks(range(len(terms)), [_short(name) for name, _ in terms])
    axes.set_ylim(max(len(terms), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def _short(name: str) -> str:
    words = name.replace("_", " ")
    return words if len(words) <= _LONGEST_NAME else words[: _LONGEST_NAME - 1] + "…"
