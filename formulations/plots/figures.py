"""The size, colours, labels and legend that all plots share.

Figures are made without pyplot, so plotting needs no display and leaves no global state behind.
"""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from formulations.modeling import units
from formulations.modeling.types import Record
from formulations.modeling.units import format_number

# Okabe and Ito's colours, and Paul Tol's light ones for areas. Both suit colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#F0E442"
LIGHT = ("#77AADD", "#EEDD88", "#EE8866", "#DDDDDD", "#99DDFF", "#AAAA00", "#FFAABB", "#44BB99")
INK = "#1A1A1A"
GREY = "#666666"
SHADE = 0.3  # the opacity of an area behind curves
FONT_SIZE = 9  # points
_LINE_HEIGHT = 0.18  # inches, for a line of the title, the legend or the note

LegendEntry = tuple[Artist, str]


class StyledFigure(Figure):
    """A figure as wide as a page or, if `narrow`, as a phone, with text of one size on both.

    `height` is in inches and covers the axes alone. `add_captions` adds to it.
    """

    def __init__(self, height: float, narrow: bool = False) -> None:
        super().__init__(figsize=(3.6 if narrow else 7.2, height), layout="constrained")
        self.narrow = narrow
        self.line_length = 46 if narrow else 100  # characters

    def _repr_png_(self) -> bytes:
        """Let a notebook show the figure even if pyplot was never imported."""
        return render(self, "png", dpi=100)

    def style(self, axes: Axes, x_label: str = "", y_label: str = "") -> None:
        """Label the axes, and give them the common fonts, frame and ticks."""
        axes.set_xlabel(textwrap.fill(x_label, self.line_length - 8), fontsize=FONT_SIZE)
        axes.set_ylabel(y_label, fontsize=FONT_SIZE)
        axes.tick_params(labelsize=FONT_SIZE, color=GREY)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        plain_ticks(axes.xaxis, 3 if self.narrow else 7)
        plain_ticks(axes.yaxis, 6)

    def add_captions(
        self, title: str, legend: Sequence[LegendEntry] = (), note: str = ""
    ) -> "StyledFigure":
        """Put the title above the axes, and the note and legend below, where they cover no data.

        This is the last step of every plot, and returns the figure.
        """
        heading = textwrap.fill(title, round(self.line_length * 0.8))
        self.suptitle(heading, x=0.01, ha="left", fontsize=FONT_SIZE + 1.5, fontweight="bold")
        lines = heading.count("\n") + 1
        if legend or note:
            lines += self._add_legend(legend, note)
        self.set_figheight(self.get_figheight() + _LINE_HEIGHT * lines)
        for text in self.findobj(Text):
            text.set_parse_math(False)  # Otherwise two dollar signs would start a formula.
        return self

    def _add_legend(self, entries: Sequence[LegendEntry], note: str) -> int:
        """Add the note and a legend in as many columns as fit. Return the lines that they take."""
        labels = [textwrap.fill(words, self.line_length - 6) for _, words in entries]
        lines = [line for label in labels for line in label.split("\n")]
        longest = max(map(len, lines), default=1)
        columns = max(1, min(len(labels), self.line_length // (longest + 6)))
        note = textwrap.fill(note, self.line_length + 4)
        legend = self.legend(
            [handle for handle, _ in entries],
            labels,
            loc="outside lower left",
            ncols=columns,
            frameon=False,
            fontsize=FONT_SIZE,
            title=note or None,
            title_fontsize=FONT_SIZE - 0.5,
            alignment="left",
            columnspacing=1.2,
            handlelength=1.8,
        )
        legend.get_title().set_color(GREY)
        return math.ceil(len(lines) / columns) + len(note.splitlines())


def plain_ticks(axis: Axis, most: int, whole: bool = False) -> None:
    """Write ticks out in full, with no offset or power of ten in a corner.

    There are at most `most` intervals. With `whole`, ticks stand only at whole numbers.
    """
    steps = [1, 2, 2.5, 5, 10]
    axis.set_major_locator(MaxNLocator(most, steps=steps, integer=whole, min_n_ticks=2 - whole))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_label(value)))


def tick_label(value: float, digits: int = 10) -> str:
    """Write a number with a typographic minus sign, and never as -0."""
    return format_number(value + 0.0, digits).replace("-", "−")


class DisplayUnit(NamedTuple):
    scale: float
    name: str


def display_unit(unit: str) -> DisplayUnit:
    """Return the factor and the unit in which to show a quantity. Years are shown as days."""
    if unit == units.YEARS:
        return DisplayUnit(units.DAYS_PER_YEAR, "days")
    return DisplayUnit(1, "" if unit == units.NUMBER else unit)


def axis_label(name: str, unit: str, separator: str = " ") -> str:
    """Return a label such as "cycle time (days)" for a quantity's name and declared unit."""
    words = name.replace("_", " ")
    shown_unit = display_unit(unit).name
    return f"{words}{separator}({shown_unit})" if shown_unit else words


def draw_star(axes: Axes, x: ArrayLike, y: ArrayLike) -> Artist:
    """Mark the one point that the reader should find first, such as the optimum."""
    style: Record = {"markersize": 14, "markeredgecolor": "white", "markeredgewidth": 0.7}
    return axes.plot(x, y, "*", color=RED, zorder=6, clip_on=False, **style)[0]


def write_beside_bar(axes: Axes, position: int, text: str, padding: int) -> None:
    """Write a horizontal bar's text `padding` points right of the axes, clear of all bars."""
    style: Record = {"textcoords": "offset points", "va": "center", "fontsize": FONT_SIZE - 0.5}
    axes.annotate(text, (1, position), (padding, 0), xycoords=("axes fraction", "data"), **style)


def render(figure: Figure, file_format: str, dpi: int = 150) -> bytes:
    """Return the figure as a "png", "svg" or "pdf" file.

    The file holds no date or random name, so the same plot always gives the same bytes.
    """
    metadata: Record = {"Title": figure.get_label()} if figure.get_label() else {}
    metadata |= {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format, {})
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "jels", "svg.fonttype": "path"}):
        figure.savefig(content, format=file_format, dpi=dpi, metadata=metadata)
    return content.getvalue()
