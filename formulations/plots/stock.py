"""The plot of the vendor's and the buyer's stock over one production cycle.

The profile's times are in years from the first delivery, and are drawn in days.
"""

import math
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from formulations.closed_form.stock_shapes import ProductionRun, StockProfile
from formulations.inputs.items import read_parameters
from formulations.modeling.declaration import Formulation
from formulations.modeling.units import DAYS_PER_YEAR as DAYS
from formulations.modeling.units import format_days
from formulations.plots import figures
from formulations.plots.figures import LegendEntry, StyledFigure
from formulations.solvers.solution import Solution

_MAX_DELIVERIES = 12  # in the buyer's panel
_MAX_TEETH = 1000  # of the vendor's sawtooth; more would be finer than a pixel
_TIME = "time since the first delivery (days)"


def stock_profile(model: Formulation, solution: Solution) -> StockProfile:
    """Return the stock over time under a solution's policy. The model must be a built-in one."""
    stock = model.module("stock")
    given = solution.parameters
    parameters = read_parameters(model, given, without=solution.without, needed=given)
    case = next(case for case in model.cases if case.number == solution.case_number)
    return stock.profile(model.values_at(parameters, solution.policy), case.disjuncts)


def stock_figure(profile: StockProfile, narrow: bool = False) -> StyledFigure:
    """Draw the buyer's stock and payment dates, below the vendor's stock if there is a vendor."""
    run = profile.run
    cycle_time = profile.shelf.cycle_time
    shipments = run.shipments if run else 1
    deliveries = _deliveries_to_draw(profile, shipments)
    earliest = min(0, run.start if run else 0, *profile.payments.values())
    end = deliveries * cycle_time
    start = max(earliest, -end)
    span = (DAYS * (start - 0.02 * (end - start)), DAYS * end)

    figure = StyledFigure(4.2 if run else 2.6, narrow)
    panels = figure.subplots(2 if run else 1, squeeze=False)[:, 0]
    legend: list[LegendEntry] = []
    if run:
        figure.style(panels[0], _TIME if shipments > deliveries else "", "vendor's stock (units)")
        legend += _draw_vendor(panels[0], run)
        whole = (DAYS * run.start, DAYS * shipments * cycle_time)
        panels[0].set_xlim(whole if shipments > deliveries else span)
    buyer = panels[-1]
    figure.style(buyer, _TIME, "buyer's stock (units)")
    buyer.set_xlim(span)
    legend += _draw_buyer(buyer, profile, deliveries, shipments)
    legend += _draw_payments(buyer, profile, start, end)
    notes = [profile.note]
    if shipments > deliveries:
        notes.append(f"The buyer's panel shows {deliveries} of the {shipments:,} shipments.")
    elif shipments < deliveries:
        notes.append("Later cycles are paler.")
    notes.append("Payment dates are the first shipment's.")
    figure.align_ylabels()
    title = "Stock over one production cycle" if run else "Stock over one order cycle"
    return figure.add_captions(title, legend, " ".join(filter(None, notes)))


def _deliveries_to_draw(profile: StockProfile, shipments: int) -> int:
    """Return how many deliveries the buyer's panel shows.

    That is one production cycle's, or the first few of a long one, and more if that brings a
    payment date into view.
    """
    in_cycle = shipments if shipments <= _MAX_DELIVERIES else _MAX_DELIVERIES // 2
    cycle_time = profile.shelf.cycle_time
    to_payments = [math.floor(time / cycle_time) + 1 for time in profile.payments.values()]
    return max([in_cycle, *(count for count in to_payments if count <= _MAX_DELIVERIES)])


def _draw_vendor(axes: Axes, run: ProductionRun) -> list[LegendEntry]:
    """Draw the vendor's stock, on a grey band that marks the time of production."""
    times, levels = run.stock(every=math.ceil(run.shipments / _MAX_TEETH))
    making = axes.axvspan(DAYS * run.start, DAYS * run.end, color="#EBEBEB", linewidth=0)
    area = axes.fill_between(DAYS * times, levels, color=figures.GREEN, alpha=0.75, linewidth=0)
    axes.set_ylim(0, 1.08 * levels.max())
    return [
        (making, f"production: {format_days(run.end - run.start)} days"),
        (area, "vendor's stock"),
    ]


def _draw_buyer(
    axes: Axes, profile: StockProfile, deliveries: int, shipments: int
) -> list[LegendEntry]:
    """Stack the buyer's good and defective units, with a bar above for the time of screening.

    The first `shipments` deliveries are one production cycle's. Any later ones are drawn paler.
    """
    shelf = profile.shelf
    legend: list[LegendEntry] = []
    layers = {name: level for name, level in shelf.layers.items() if level.any()}
    top = float(np.max(sum(layers.values())))
    colours = [figures.SKY, *[figures.YELLOW, figures.RED][-(len(layers) - 1) :]]
    for delivery in range(deliveries):
        times = DAYS * (delivery * shelf.cycle_time + shelf.times)
        opacity = 1 if delivery < shipments else 0.4
        areas = axes.stackplot(times, *layers.values(), colors=colours, linewidth=0, alpha=opacity)
        if delivery == 0:
            legend += zip(areas, layers, strict=True)
    if shelf.screening_time:
        length = DAYS * min(shelf.screening_time, shelf.cycle_time)
        bars = [(DAYS * delivery * shelf.cycle_time, length) for delivery in range(deliveries)]
        bar = axes.broken_barh(bars, (1.05 * top, 0.05 * top), color=figures.INK, linewidth=0.5)
        legend.append((bar, f"screening: {format_days(shelf.screening_time)} days"))
    axes.set_ylim(0, 1.14 * top)
    return legend


def _draw_payments(
    axes: Axes, profile: StockProfile, start: float, end: float
) -> list[LegendEntry]:
    """Draw a line at each payment date. The legend says if it lies outside `start` to `end`."""
    legend: list[LegendEntry] = []
    dashes = cycle(["--", ":", "-."])
    for name, time in profile.payments.items():
        line = axes.axvline(DAYS * time, color=figures.INK, linestyle=next(dashes), linewidth=1.2)
        beyond = "" if start <= time <= end else ", off the chart"
        legend.append((line, f"{name}: day {format_days(time + 0.0).replace('-', '−')}{beyond}"))
    return legend
