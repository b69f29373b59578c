"""The vendor's and the buyer's stock over one production cycle."""

import math
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from formulations.closed_form.stock_shapes import Profile, Run
from formulations.inputs.parameters import read_parameters
from formulations.modeling.declaration import Formulation
from formulations.modeling.formatting import days
from formulations.modeling.units import DAYS_PER_YEAR as DAYS
from formulations.plots import figures
from formulations.plots.figures import Entry, Sheet
from formulations.solvers.solution import Solution

_MOST_DELIVERIES = 12  # in the buyer's panel
_MOST_TEETH = 1000  # in the vendor's; more are finer than a pixel
_TIME = "time since the first delivery (days)"


def stock_profile(model: Formulation, solution: Solution) -> Profile:
    """The stock under a solution's policy. Only a built-in model has one."""
    stock = model.module("stock")
    assert stock is not None
    given = solution.parameters
    parameters = read_parameters(model, given, without=solution.without, needed=given)
    case = next(case for case in model.cases if case.number == solution.case_number)
    return stock.profile(model.values_at(parameters, solution.policy), case.disjuncts)


def stock_figure(profile: Profile, narrow: bool = False) -> Sheet:
    run, cycle_time = profile.run, profile.shelf.cycle_time
    shipments = run.shipments if run else 1
    in_cycle = shipments if shipments <= _MOST_DELIVERIES else _MOST_DELIVERIES // 2
    # Later deliveries are drawn too, as far as the last payment date that is within reach.
    needed = [math.floor(time / cycle_time) + 1 for time in profile.payments.values()]
    deliveries = max([in_cycle, *(count for count in needed if count <= _MOST_DELIVERIES)])
    earliest = min(0, run.start if run else 0, *profile.payments.values())
    start, end = max(earliest, -deliveries * cycle_time), deliveries * cycle_time
    span = (DAYS * (start - 0.02 * (end - start)), DAYS * end)

    sheet = Sheet(4.2 if run else 2.6, narrow)
    panels = sheet.subplots(2 if run else 1, squeeze=False)[:, 0]
    entries, notes = list[Entry](), [profile.note]
    if run:
        sheet.style(panels[0], _TIME if shipments > deliveries else "", "vendor's stock (units)")
        entries += _draw_vendor(panels[0], run)
        whole = (DAYS * run.start, DAYS * shipments * cycle_time)
        panels[0].set_xlim(whole if shipments > deliveries else span)
    buyer = panels[-1]
    sheet.style(buyer, _TIME, "buyer's stock (units)")
    buyer.set_xlim(span)
    entries += _draw_buyer(buyer, profile, deliveries, shipments)
    entries += _draw_payments(buyer, profile, start, end)
    if shipments > deliveries:
        notes.append(f"The buyer's panel shows {deliveries} of the {shipments:,} shipments.")
    elif shipments < deliveries:
        notes.append("Later cycles are paler.")
    notes.append("Payment dates are the first shipment's.")
    sheet.align_ylabels()
    title = "Stock over one production cycle" if run else "Stock over one order cycle"
    return sheet.finish(title, entries, " ".join(filter(None, notes)))


def _draw_vendor(axes: Axes, run: Run) -> list[Entry]:
    times, levels = run.stock(every=math.ceil(run.shipments / _MOST_TEETH))
    making = axes.axvspan(DAYS * run.start, DAYS * run.end, color="#EBEBEB", linewidth=0)
    area = axes.fill_between(DAYS * times, levels, color=figures.GREEN, alpha=0.75, linewidth=0)
    axes.set_ylim(0, 1.08 * levels.max())
    return [(making, f"production: {days(run.end - run.start)} days"), (area, "vendor's stock")]


def _draw_buyer(axes: Axes, profile: Profile, deliveries: int, shipments: int) -> list[Entry]:
    shelf, entries = profile.shelf, list[Entry]()
    layers = {name: level for name, level in shelf.layers.items() if level.any()}
    top = float(np.max(sum(layers.values())))
    colours = [figures.SKY, *[figures.YELLOW, figures.RED][-(len(layers) - 1) :]]
    for delivery in range(deliveries):
        delivered = delivery * shelf.cycle_time
        areas = axes.stackplot(
            DAYS * (delivered + shelf.times), *layers.values(), colors=colours, linewidth=0,
            alpha=1 if delivery < shipments else 0.4,
        )  # fmt: skip
        if delivery == 0:
            entries += zip(areas, layers, strict=True)
    if shelf.screening_time:
        length = DAYS * min(shelf.screening_time, shelf.cycle_time)
        bars = [(DAYS * delivery * shelf.cycle_time, length) for delivery in range(deliveries)]
        bar = axes.broken_barh(bars, (1.05 * top, 0.05 * top), color=figures.INK, linewidth=0.5)
        entries.append((bar, f"screening: {days(shelf.screening_time)} days"))
    axes.set_ylim(0, 1.14 * top)
    return entries


def _draw_payments(axes: Axes, profile: Profile, start: float, end: float) -> list[Entry]:
    entries: list[Entry] = []
    dashes = cycle(["--", ":", "-."])
    for name, time in profile.payments.items():
        line = axes.axvline(DAYS * time, color=figures.INK, linestyle=next(dashes), linewidth=1.2)
        beyond = "" if start <= time <= end else ", off the chart"
        entries.append((line, f"{name}: day {days(time + 0.0).replace('-', '−')}{beyond}"))
    return entries
