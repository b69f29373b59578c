"""The common cycles that fit the packs of a group's rows.

A row that orders whole packs has a cycle of `m` times the time that a pack lasts. If that must also
be `k` times a common cycle `z`, then `z / duration = m / k`. A grid misses such isolated `z`, so
they are found here by arithmetic. With large enough `m` and `k` nearly any packs fit, so a fit is
listed only if no row's cycle grows beyond `LONGEST` times its own best.
"""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo

from formulations.modeling.building import build_block
from formulations.modeling.declaration import Quantity
from formulations.modeling.parsing import DiscreteRule, ParsedText
from formulations.modeling.types import Array
from formulations.tables.rows import Rows
from formulations.tables.solving.conditions import data_names, evaluate_on_arrays
from formulations.tables.solving.result_columns import ResultColumns

LONGEST = 10
_MAX_FRACTIONS = 4_000_000  # of the one row whose fractions are all listed


def lot_rules(rows: Rows) -> Iterator[tuple[ParsedText, DiscreteRule, Quantity]]:
    """Yield each pack, list or whole number that the constraints ask of a lot's size or cycle."""
    lots = {alias: figure for figure in rows.model.lot_figures for alias in figure.aliases}
    for text in rows.constraints:
        for rule in text.conditions:
            if isinstance(rule, DiscreteRule) and text.source_of(rule.figure) in lots:
                yield text, rule, lots[text.source_of(rule.figure)]


def pack_durations(rows: Rows, name: str, alone: ResultColumns) -> tuple[Array, str]:
    """Return how long each row's pack lasts under the policies `alone`, and the cycle's name.

    The cycle is the figure that must be a multiple of `name`. A duration is NaN if the row has no
    pack, or if a decision can change it, as that of a price can.
    """
    durations = np.full(len(rows.frame), np.nan)
    rules, data = list(lot_rules(rows)), data_names(rows.model, rows.values(), rows.constants)
    for cycle in (f for text, rule, f in rules if rule.step and text.source_of(rule.step) == name):
        cycles = alone.numbers[cycle.name]
        for text, rule, packed in rules:
            is_pack = not rule.values and text.names(rule.node) - packed.aliases <= data.keys()
            if is_pack and _are_proportional(rows, cycle, packed, alone):
                packs = evaluate_on_arrays(text, rule.step, data) if rule.step else 1
                durations = np.fmax(durations, cycles / alone.numbers[packed.name] * packs)
        return durations, cycle.name
    return durations, ""


def _are_proportional(rows: Rows, one: Quantity, other: Quantity, alone: ResultColumns) -> bool:
    """Tell whether two figures of the first solved row keep their ratio when the decisions move."""
    row = int(np.isfinite(alone.numbers["objective"]).argmax())
    block, ratios = build_block(rows.model, rows.item(row)), []
    for factor in (1, 0.9):
        for decision in rows.model.decisions:
            value = factor * float(alone.numbers[decision.name][row])
            block.component(decision.symbol).set_value(value, skip_validation=True)
        with suppress(ArithmeticError):
            ratio = block.component(one.symbol) / block.component(other.symbol)
            ratios.append(pyo.value(ratio, exception=False))
    return len(ratios) == 2 and None not in ratios and abs(ratios[0] / ratios[1] - 1) < 1e-12


def fitting_cycles(durations: Array, cycles: Array, low: float, high: float) -> tuple[Array, Array]:
    """Return, in order, the cycles from `low` to `high` that fit packs of these durations.

    `cycles` are the rows' own. The list is complete for those up to the second result.
    """
    longest = LONGEST * cycles
    first = np.argmin(longest**2 / durations)  # the row with the fewest fractions
    longest[first] = min(longest[first], (_MAX_FRACTIONS * durations[first] * low) ** 0.5)
    counts = longest[first] / durations[first], longest[first] / low
    m, k = np.indices([int(count) + 1 for count in counts]).reshape(2, -1) + 1
    z = durations[first] * m / k
    kept = (np.gcd(m, k) == 1) & (z >= low * (1 - 1e-12)) & (z <= high * (1 + 1e-12))
    for duration, most in zip(durations, longest, strict=True):
        m, k, z = m[kept], k[kept], z[kept]
        ratio = Fraction(durations[first] / duration).limit_denominator(10**6)
        is_exact = abs(float(ratio) * duration / durations[first] - 1) < 1e-12
        top, bottom = m * ratio.numerator, k * ratio.denominator
        kept = is_exact & (top // np.gcd(top, bottom) * duration <= most * (1 + 1e-9))
    return np.sort(z[kept]).clip(low, high), longest
