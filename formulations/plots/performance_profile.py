"""Dolan and Moré's performance profile, which compares solvers over many items.

A solver's curve at x is the share of the items that it solved within x times the time of the
fastest solver on that item.
"""

from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from formulations.plots import figures
from formulations.plots.figures import BLUE, GREEN, INK, ORANGE, PURPLE, RED, SKY, StyledFigure

_SUBJECT = "A performance profile by jels"  # in the picture's metadata


def is_profile(path: Path) -> bool:
    """Return whether a file is a PNG picture that `profile_figure` has drawn."""
    with path.open("rb") as file:
        return _SUBJECT.encode() in file.read(1000)


def profile_figure(ratios: pd.DataFrame) -> StyledFigure:
    """Draw the profile of `ratios`, which has a column for each solver and a row for each item.

    Each entry is the solver's time over the fastest solver's, and is not finite where it failed.
    """
    figure = StyledFigure(3.8)
    figure.set_label(_SUBJECT)
    axes = figure.subplots()
    figure.style(axes, "time, as a multiple of the fastest solver's on the item", "items solved")
    values = ratios.to_numpy()
    end = 1.5 * values[np.isfinite(values)].max(initial=2)
    colours = cycle((BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK))
    dashes = cycle(("-", "--", "-.", ":"))
    legend = []
    for solver, colour, dash in zip(ratios.columns, colours, dashes, strict=False):
        solved = np.sort(ratios[solver][np.isfinite(ratios[solver])])
        share = np.r_[0 : len(solved) + 1, len(solved)] / max(len(ratios), 1)
        [line] = axes.step([1, *solved, end], share, dash, where="post", color=colour)
        legend.append((line, str(solver)))
    axes.set(xscale="log", xlim=(0.95, end), ylim=(0, 1.03))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: figures.tick_label(value)))
    axes.xaxis.set_minor_formatter(
        NullFormatter() if end > 10 else axes.xaxis.get_major_formatter()
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    note = "Higher and further left is better. A wrong answer counts as unsolved."
    return figure.add_captions(f"Performance profile on {len(ratios)} items", legend, note)
