"""Choosing a plot: one of a solved item's three, or the one that fits a sweep's table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from formulations.errors import InputError, shorten
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from formulations.tables.output.results import SolvedTable
    from formulations.tables.request import TableRequest

KINDS = ("objective", "stock", "terms")
SUFFIXES = (".png", ".svg", ".pdf")
Drawing = Callable[[bool], "Figure"]  # given whether it is for a narrow screen


def obstacle(item: Item, kind: str) -> str:
    """Why this plot cannot be drawn for the item, or nothing if it can."""
    model = item.model
    if kind not in KINDS:
        return f"The kind of plot is {shorten(kind)}. Choose from {', '.join(KINDS)}."
    if kind == "stock" and not model.package:
        return f"{model.name} does not describe its stock. Plot its objective or its terms."
    if kind == "stock" and (edited := _edited_terms(item)):
        return (
            f"The stock plot shows the paper's model, and an extension changes its {edited[0]}. "
            "Plot the objective or the terms."
        )
    if kind == "objective" and all(decision.integer for decision in model.decisions):
        return f"{model.name} has no continuous decision to plot along. Plot its terms."
    return ""


def _edited_terms(item: Item) -> list[str]:
    """The paper's terms and figures that the extensions give another formula. Totals may grow."""
    from formulations.modeling.building import build_block
    from formulations.modeling.record import PARTIES, is_own, marks

    block = build_block(item.model, item.parameters, extensions=item.extensions)
    edited = (part.local_name for part in marks(block).own if not is_own(part))
    return [name for name in edited if name not in (*PARTIES, "total")]


def drawing(item: Item, settings: Settings, solution: Solution, kind: str) -> Drawing:
    """The plot of a solution that has a policy. The work is done once for both widths."""
    if kind == "objective":
        from formulations.plots.curves import objective_curves
        from formulations.plots.objective import objective_figure

        return partial(objective_figure, objective_curves(item, settings, solution), solution)
    if kind == "stock":
        from formulations.plots.stock import stock_figure, stock_profile

        profile = stock_profile(item.model, solution)
        if item.extensions:
            note = f"{profile.note} Any stock that an extension adds is not drawn."
            profile = replace(profile, note=note.strip())
        return partial(stock_figure, profile)
    from formulations.plots.terms import terms_figure

    return partial(terms_figure, solution)


def shared_figure(frame: DataFrame, request: TableRequest) -> tuple[Figure, SolvedTable]:
    """A table's total against its shared limits, and the table as solved under them."""
    from formulations.plots.limit import limit_figure
    from formulations.tables.shared_limits.limit_sensitivity import limit_curves

    curves, solved = limit_curves(frame, request)
    return limit_figure(curves, request.model.measure), solved


def table_figure(frame: DataFrame) -> Figure:
    from formulations.plots.sweep import map_figure, sweep_figure, tornado_figure

    drawers = {"sweep": sweep_figure, "map": map_figure, "tornado": tornado_figure}
    about = frame.attrs
    if about.get("kind") not in drawers or frame.empty:
        raise InputError("The table is empty, or not a result of `sweep`. Pass what that returned.")
    needed = ["status", "objective", "case", *about["varied"], *about["policy"]]
    if about["kind"] == "tornado":
        needed = ["parameter", "effect", "changes", "low_objective", "high_objective"]
        needed += ["low_status", "high_status"]
    if missing := [name for name in needed if name not in frame]:
        raise InputError(f"The table lacks {', '.join(missing)}. Keep the columns of `sweep`.")
    if about["varied"] and frame.duplicated(about["varied"]).any():
        raise InputError("The table holds a point twice. Plot one sweep at a time.")
    return drawers[about["kind"]](frame)
