"""The shapes that stock takes over time, for the stock plot.

A built-in model's `stock.profile(p, disjuncts)` puts a `StockProfile` together from them. `p` holds
the parameters and the policy by symbol, and `disjuncts` names the regions that the policy lies in.
Times are in years. `size` is that of a shipment, defective units included, and `speed` is the units
screened a year.
"""

from dataclasses import dataclass

import numpy as np

from formulations.modeling.types import Array

# Labels in the plot: of the layers of the buyer's stock, and of the day on which payment is due.
GOOD = "good units"
ON_SALE = "units on sale, unscreened"
UNFOUND = "defective, not yet found"
FOUND = "defective, awaiting return"
DEFECTIVE = "defective, until screening ends"
CREDIT = "payment due"


@dataclass(frozen=True)
class BuyerStock:
    """The buyer's stock from one delivery to the next, as stacked, piecewise linear layers."""

    times: Array  # years since the delivery; a time appears twice where the stock steps
    layers: dict[str, Array]  # by label, the units at each of the times
    screening_time: float = 0.0

    @property
    def cycle_time(self) -> float:
        return float(self.times[-1])


@dataclass(frozen=True)
class ProductionRun:
    """A production run of n shipments. The first leaves as soon as it is made, at time 0."""

    shipments: int
    shipment_size: float
    cycle_time: float
    production_rate: float

    @property
    def start(self) -> float:
        """The time at which production starts, which is negative."""
        return -self.shipment_size / self.production_rate

    @property
    def end(self) -> float:
        """The time at which production ends."""
        return -self.start * (self.shipments - 1)

    def stock(self, every: int = 1) -> tuple[Array, Array]:
        """Return the times and levels at the corners of the vendor's stock.

        With `every` = k, only every k-th shipment and the last are drawn as a drop.
        """
        n, q = self.shipments, self.shipment_size
        already_sent = np.unique(np.append(np.arange(0, n, every), n - 1))
        departures = already_sent * self.cycle_time
        made = np.minimum((departures - self.start) * self.production_rate, n * q)
        before = made - already_sent * q
        times = np.concatenate([[self.start], np.repeat(departures, 2)])
        levels = np.concatenate([[0], np.column_stack([before, before - q]).ravel()])
        if n == 1:
            return times, levels
        # The end of production is one more corner.
        at = np.searchsorted(times, self.end)
        peak = (n - np.ceil(self.end / self.cycle_time)) * q
        return np.insert(times, at, self.end), np.insert(levels, at, peak)


@dataclass(frozen=True)
class StockProfile:
    """All that the stock plot draws for one policy."""

    shelf: BuyerStock
    payments: dict[str, float]  # by label, the years from a shipment's delivery
    run: ProductionRun | None = None  # None without a vendor
    note: str = ""  # for where the model's holding cost is not the area under this stock


def without_defects(size: float, cycle_time: float) -> BuyerStock:
    """Return the stock of a shipment that is sold at a steady rate, with nothing screened out."""
    return BuyerStock(np.array([0, cycle_time]), {GOOD: np.array([size, 0])})


def returned_by_customers(size: float, defect_rate: float, cycle_time: float) -> BuyerStock:
    """Return the stock if all units are sold, and defective ones come back at once and are kept."""
    layers = {ON_SALE: np.array([size, 0]), FOUND: np.array([0, defect_rate * size])}
    return BuyerStock(np.array([0, cycle_time]), layers)


def set_aside_as_found(
    size: float, defect_rate: float, cycle_time: float, speed: float
) -> BuyerStock:
    """Return the stock if screening sets defective units aside, until the next delivery."""
    screening_time = size / speed
    times = np.array([0, min(screening_time, cycle_time), cycle_time])
    found = defect_rate * size * np.minimum(times / screening_time, 1)
    good = (1 - defect_rate) * size * (1 - times / cycle_time)
    layers = {GOOD: good, UNFOUND: defect_rate * size - found, FOUND: found}
    return BuyerStock(times, layers, screening_time)


def removed_in_one_batch(
    size: float, defect_rate: float, cycle_time: float, speed: float
) -> BuyerStock:
    """Return the stock if a shipment's defective units all leave when its screening ends.

    If screening outlasts the cycle, those of earlier shipments are still in stock too.
    """
    screening_time = size / speed
    earlier_batches, removal_time = divmod(screening_time, cycle_time)
    times = np.array([0, removal_time, removal_time, cycle_time])
    good = (1 - defect_rate) * size * (1 - times / cycle_time)
    defective = defect_rate * size * (earlier_batches + np.array([1, 1, 0, 0]))
    return BuyerStock(times, {GOOD: good, DEFECTIVE: defective}, screening_time)


def payments_by_share(*parts: tuple[float, str, float]) -> dict[str, float]:
    """Label the parts of a bill, each given as its share, a phrase for when, and its time."""
    return {f"{100 * share:.3g}% paid {when}": time for share, when, time in parts if share}


def slow_screening_note(shelf: BuyerStock) -> str:
    """Return a note if screening outlasts the cycle, which every paper rules out, or else ''."""
    cycles = shelf.screening_time / shelf.cycle_time
    if cycles <= 1:
        return ""
    consequence = (
        "so the defective units of several shipments are in stock together"
        if DEFECTIVE in shelf.layers
        else "and the model's holding costs count it beyond the cycle's end"
    )
    return f"Screening a shipment takes {cycles:.3g} cycles, {consequence}."
