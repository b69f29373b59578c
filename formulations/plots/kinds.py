"""The entry points for plotting: choosing the plot of an item, a sweep or a table, and saving it.

Commands import this module before they know whether they will draw, so it imports matplotlib and
Pyomo only inside its functions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import eq
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.errors import InputError, shorten
from formulations.inputs.entries import find_quantity
from formulations.modeling.declaration import Decision
from formulations.runtime.files import atomic_write
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from formulations.tables.output.results import SolvedTable
    from formulations.tables.request import TableRequest

KINDS = ("objective", "stock", "terms", "surface")  # the plots of one item
SUFFIXES = (".png", ".svg", ".pdf")


def why_not_drawable(item: Item, kind: str, over: object = None) -> str:
    """Return the reason why the item has no plot of this kind, or "" if it has one."""
    model = item.model
    if kind not in KINDS:
        return f"The kind of plot is {shorten(kind)}. Choose from {', '.join(KINDS)}."
    if over is not None and kind != "surface":
        return "Only a surface is drawn over two decisions. Ask for the kind 'surface'."
    if kind == "surface" and len(set(_surface_axes(item, over))) != 2:
        names = ", ".join(f"{decision.name} ({decision.symbol})" for decision in model.decisions)
        remedy = "Name two with --over, or free a parameter with --decide."
        if over is not None:
            remedy = f"--over is {shorten(over)}. {remedy}"
        return f"A surface needs two decisions, and {model.name} has {names}. {remedy}"
    if kind == "stock" and not model.is_built_in:
        return f"{model.name} does not describe its stock. Plot its objective or its terms."
    if kind == "stock" and (edited := _edited_terms(item)):
        return (
            f"The stock plot shows the paper's model, and an extension changes its {edited[0]}. "
            "Plot the objective or the terms."
        )
    if kind == "objective" and all(decision.integer for decision in model.decisions):
        return f"{model.name} has no continuous decision to plot along. Plot its terms."
    return ""


def _surface_axes(item: Item, over: object) -> list[Decision]:
    """Return the decisions that `over` names, or none if it names anything else.

    By default they are the first two, with the continuous ones first, and any without room last.
    """
    from formulations.studies.many_policies import declared_range

    model = item.model
    if over is None:
        return sorted(model.decisions, key=lambda d: (eq(*declared_range(item, d)), d.integer))[:2]
    words = over if isinstance(over, list | tuple) else str(over).split(",")
    named = [find_quantity(word, model.decisions) for word in words]
    return list(filter(None, named)) if all(named) and len(named) == 2 else []


def _edited_terms(item: Item) -> list[str]:
    """Return the names of the paper's terms and figures whose formula an extension has changed.

    The totals do not count, since adding a cost to a total leaves the stock as it is.
    """
    from formulations.modeling.building import build_block
    from formulations.modeling.record import PARTIES, is_as_built, record_of

    block = build_block(item.model, item.parameters, extensions=item.extensions)
    edited = (part.local_name for part in record_of(block).built_formulas if not is_as_built(part))
    return [name for name in edited if name not in (*PARTIES, "total")]


def prepare_plot(
    item: Item, settings: Settings, solution: Solution, kind: str, over: object = None
) -> Callable[..., Figure]:
    """Compute the data for a plot of a solution that has a policy, and return `draw(narrow)`.

    The report draws each plot twice, for a page and for a phone, and so computes it only once.
    """
    if kind == "objective":
        from formulations.plots.objective import objective_figure
        from formulations.plots.objective_curves import objective_curves

        return partial(objective_figure, objective_curves(item, settings, solution), solution)
    if kind == "surface":
        from formulations.plots.surface import surface, surface_figure

        return partial(surface_figure, surface(item, solution, _surface_axes(item, over)), solution)
    if kind == "stock":
        from formulations.plots.stock import stock_figure, stock_profile

        profile = stock_profile(item.model, solution)
        if item.extensions:
            note = f"{profile.note} Any stock that an extension adds is not drawn."
            profile = replace(profile, note=note.strip())
        return partial(stock_figure, profile)
    from formulations.plots.terms import terms_figure

    return partial(terms_figure, solution)


def shared_limits_figure(frame: DataFrame, request: TableRequest) -> tuple[Figure, SolvedTable]:
    """Plot a table's best total against each shared limit. Also return the solved table."""
    from formulations.plots.shared_limits import limit_figure
    from formulations.shared_limits.limit_sensitivity import limit_curves

    curves, solved = limit_curves(frame, request)
    return limit_figure(curves, request.model.measure), solved


def sweep_table_figure(frame: DataFrame) -> Figure:
    """Plot a table from `sweep`, in the form that its `attrs["kind"]` calls for.

    The user may have filtered or joined the table since, so it is checked first.
    """
    from formulations.plots.sweep import map_figure, sweep_figure, tornado_figure

    draw_by_kind = {"sweep": sweep_figure, "map": map_figure, "tornado": tornado_figure}
    attrs = frame.attrs
    if attrs.get("kind") == "each":
        raise InputError("A sweep of each of several parameters has no plot. Vary one, or 'all'.")
    if attrs.get("kind") not in draw_by_kind or frame.empty:
        raise InputError("The table is empty, or not a result of `sweep`. Pass what that returned.")
    if attrs["kind"] == "tornado":
        needed = ["parameter", "effect", "changes", "low_objective", "high_objective"]
        needed += ["low_status", "high_status"]
    else:
        needed = ["status", "objective", "case", *attrs["varied"], *attrs["policy"]]
    if missing := [name for name in needed if name not in frame]:
        raise InputError(f"The table lacks {', '.join(missing)}. Keep the columns of `sweep`.")
    if attrs["varied"] and frame.duplicated(attrs["varied"]).any():
        raise InputError("The table holds a point twice. Plot one sweep at a time.")
    return draw_by_kind[attrs["kind"]](frame)


def write_figure(figure: Figure, path: Path) -> None:
    """Save a figure in the format of the path's suffix. The file is written whole or not at all."""
    from formulations.plots.figures import render

    with atomic_write(path) as temporary:
        temporary.write_bytes(render(figure, path.suffix.lower()[1:]))
