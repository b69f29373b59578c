"""How fast, and how exactly, tables are solved under order rules. Exits 1 if a target is missed.

python benchmarks/order_rules.py [--quick] [--model NAME] [--only PART]
"""

import re
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from tables import Measure, main, seconds, varied_items

from formulations.modeling.declaration import Formulation, Role
from formulations.solvers.results.today import saving
from formulations.table_api import solve_table

LIMITS = ["shipment_size >= moq", "shipment_size <= truck"]
PACKS = [*LIMITS, "multiple(shipment_size, pack)"]


def binding_items(model: Formulation, count: int) -> pd.DataFrame:
    """Return items of which half have a minimum above their free shipment, and half a cap below."""
    frame = varied_items(model, count)
    generator = np.random.default_rng(2)
    free = solve_table(frame, model)["shipment_size"].fillna(500).to_numpy()
    above = generator.random(count) < 0.5
    moq = free * np.where(above, *generator.uniform((1.1, 0.15), (3, 0.45), (count, 2)).T)
    return frame.assign(
        moq=moq, truck=2 * moq, pack=_round_down(moq * generator.uniform(0.05, 1, count))
    )


def _round_down(values: np.ndarray) -> np.ndarray:
    """Round down to two significant digits."""
    unit = 10 ** (np.floor(np.log10(values)) - 1)
    return np.floor(values / unit) * unit


def speed(model: Formulation, rows: int) -> Iterator[Measure]:
    """Measure the time under order rules, against the time without them and against IPOPT's."""
    frame = binding_items(model, rows)
    works = [partial(solve_table, frame, model, constraints=c) for c in ([], LIMITS, PACKS)]
    free, limits, packs = seconds(2, *works)
    detail = f"{limits:.2f} and {free:.2f} s"
    yield Measure("time with a minimum and a cap / free", limits / free, detail, at_most=10)
    few = frame[: max(rows // 2000, 3)]
    for name, texts, ours, target in (
        ("limits", LIMITS, limits, 100),
        ("packs", PACKS, packs, 100),
    ):
        ipopt = partial(solve_table, model=model, constraints=texts, solver="ipopt", certify=False)
        ipopt(few[:2])  # imports and compiles
        theirs = len(few) / seconds(1, partial(ipopt, few))[0]
        detail = f"{rows / ours:,.0f} and {theirs:,.1f} rows/s"
        yield Measure(f"rate with {name} / IPOPT's", rows / ours / theirs, detail, at_least=target)


def scenarios(model: Formulation, count: int) -> Iterator[tuple[pd.DataFrame, list[str]]]:
    """Yield tables with their rules, one for each sort of order rule.

    The rules lie from a fifth to five times the free figures, which takes many rows to another
    case.
    """
    frame = varied_items(model, 3 * count)
    generator = np.random.default_rng(3)
    free = solve_table(frame, model)
    frame, free = (table[free["status"] == "optimal"][:count] for table in (frame, free))
    size, cycle, third = "shipment_size", "cycle_time", model.decisions[-1].name
    run = (model.figure_with_role(Role.ORDER) or model.figure_with_role(Role.PRODUCTION_LOT)).name
    few_shipments = ["shipments <= 2"] if model.figure_with_role(Role.SHIPMENTS) else []
    # Each scenario's texts, and for the columns a and b the figure and the range of factors.
    kinds = [
        ([f"a <= {size} <= 2 * a"], (size, 0.2, 5), (size, 1, 1)),
        ([f"multiple({size}, a)"], (size, 1, 5), (size, 1, 1)),
        ([f"multiple({size}, a)", f"{cycle} <= b"], (size, 0.05, 0.4), (cycle, 0.5, 1.5)),
        ([f"{cycle} >= a", f"{run} <= b"], (cycle, 0.3, 2), (run, 0.5, 3)),
        ([f"multiple({run}, a)", f"{size} <= b"], (run, 0.2, 2), (size, 0.3, 3)),
        ([f"{size} in (a, b)"], (size, 0.2, 1), (size, 1, 5)),
        ([f"{third} <= a", f"{size} >= b"], (third, 0.7, 1.2), (size, 0.5, 3)),
        ([f"whole({size})", *few_shipments], (size, 1, 1), (size, 1, 1)),
    ]
    for position, (texts, *columns) in enumerate(kinds):
        own = frame[position :: len(kinds)].copy()
        for name, (figure, low, high) in zip("ab", columns, strict=True):
            factors = np.exp(generator.uniform(np.log(low), np.log(high), len(own)))
            own[f"rule_{name}"] = free[figure][own.index] * factors
        yield own, [re.sub(r"\b([ab])\b", r"rule_\1", text) for text in texts]


def compared(model: Formulation, count: int) -> pd.DataFrame:
    """Return each row's status on both routes, and by what fraction IPOPT's objective is better."""
    tables = []
    for frame, texts in scenarios(model, count):
        units = {
            name: "number" for name in frame if name.startswith("rule_") and name in str(texts)
        }
        ours, theirs = (
            solve_table(frame, model, constraints=texts, solver=solver, units=units)
            for solver in (None, "ipopt")
        )
        gain = saving(model.sense, theirs["objective"], ours["objective"]) / ours["objective"].abs()
        columns = {"texts": "; ".join(texts), "arrays": ours["status"], "ipopt": theirs["status"]}
        moved = ours["case"] != solve_table(frame, model)["case"]
        tables.append(pd.DataFrame(columns | {"gain": gain, "moved": moved & gain.notna()}))
    return pd.concat(tables)


def agreement(model: Formulation, rows: int) -> Iterator[Measure]:
    """Measure the share of rows on which the array search and IPOPT agree."""
    table = compared(model, max(rows // 100, 16))
    differs = (table["arrays"] != table["ipopt"]) | (table["gain"].abs() > 1e-7)
    if differs.any():
        print(table[differs].to_string(), file=sys.stderr)
    detail = (
        f"{len(table):,} rows, {table['gain'].count():,} optimal, {table['moved'].sum()} in "
        f"another case; objectives within {table['gain'].abs().max():.1e}"
    )
    yield Measure("% of rows that agree with IPOPT", 100 * (~differs).mean(), detail, at_least=100)


PARTS = {part.__name__: part for part in (speed, agreement)}


if __name__ == "__main__":
    sys.exit(
        main(__doc__, PARTS, lambda part, model, quick: part(model, 2000 if quick else 100_000))
    )
