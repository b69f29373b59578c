"""How fast `solve_table` is beside another checkout's, on one core. Exits 1 if a target is missed.

python benchmarks/against_release.py CHECKOUT [--only PART]

The targets are set against the commit b1928a5, as in `git worktree add ../old b1928a5`. Each solve
runs in a process of its own, after a first one of two rows, and the two checkouts take turns.
"""

import argparse
import json
import pickle
import runpy
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from order_rules import LIMITS, PACKS, binding_items
from shared_limits import solvable_items, tight_limit
from tables import Measure, report, varied_items

import formulations as fm
from formulations.models import MODEL_NAMES, get_model

HERE = Path(__file__).parents[1]
PRICE_BREAKS = "examples/price_breaks.py"
ROWS, SLOW_ROWS = 100_000, 40
SPEED_UPS = dict.fromkeys(("carbon_tax", "price_breaks", "reorder_point", "decay"), 300)
SPEED_UPS |= dict.fromkeys(("backorders", "safety_stock"), 50)
CHILD = """
import json, logging, pickle, re, runpy, sys, time, warnings
import formulations as fm
warnings.simplefilter("ignore")
frame, model, keywords = pickle.load(sys.stdin.buffer)
model = runpy.run_path(model)["MODEL"] if model.endswith(".py") else model
fm.solve_table(frame[:2], model, **keywords)
lines, handler, log = [], logging.Handler(), logging.getLogger("formulations")
handler.emit = lambda record: lines.append(record.getMessage())
log.addHandler(handler)
log.setLevel(logging.INFO)
started = time.process_time()
results = fm.solve_table(frame, model, **keywords)
seconds = time.process_time() - started
left = sum(int(n.replace(",", "")) for n in re.findall("IPOPT takes ([0-9,]+)", str(lines)))
peak = int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1e6
print(json.dumps([seconds, left, (results["status"] == "optimal").mean(), peak]))
"""


class Run(NamedTuple):
    seconds: float
    left_to_ipopt: int
    optimal: float  # the share of the rows
    gigabytes: float


def run(checkout: Path, frame: pd.DataFrame, model: str, **keywords: Any) -> Run:
    """Solve a table with the code, and the examples, of a checkout."""
    job = pickle.dumps((frame, model, keywords))
    printed = subprocess.check_output([sys.executable, "-c", CHILD], input=job, cwd=checkout)
    return Run(*json.loads(printed))


def compared(name: str, new: Run, old: Run, at_most: float) -> Measure:
    detail = f"{new.seconds:.2f} and {old.seconds:.2f} s, {new.left_to_ipopt} rows left to IPOPT"
    return Measure(name, new.seconds / old.seconds, detail, at_most=at_most)


def example_items(name: str, count: int) -> pd.DataFrame:
    """Return items of an example file, with every column varied."""
    if name != "price_breaks":
        frame = varied_items(runpy.run_path(str(HERE / f"examples/{name}.py"))["MODEL"], count)
        return frame[frame["decay_rate"] <= 1] if name == "decay" else frame  # or it needs a unit
    frame, generator = varied_items(get_model("two_level_credit"), count), np.random.default_rng(1)
    least, price = 30.0, frame["purchase_price"]
    for tier in "123":
        least = frame[f"break_{tier}"] = least * generator.uniform(2, 6, count)
        price = frame[f"price_{tier}"] = price * generator.uniform(0.98, 0.999, count)
    return frame


def purchasing_items(count: int) -> pd.DataFrame:
    """Return items with three tiers, of which half have a cash discount and half a lead time."""
    frame, generator = example_items("price_breaks", count), np.random.default_rng(4)
    has_discount, has_lead_time = generator.random((2, count)) < 0.5
    return frame.assign(
        holding_rate=generator.uniform(0.05, 0.25, count),
        cash_discount=has_discount * generator.uniform(0.005, 0.03, count),
        discount_period=has_discount * frame["credit_period"] / 3,
        lead_time=has_lead_time * generator.uniform(0.01, 0.2, count),
        demand_spread=has_lead_time * generator.uniform(1, 9, count),
        service_level=0.95,
    )


def speed_up(name: str, ours: Run, rows: int, theirs: Run, at_least: float) -> Iterator[Measure]:
    rate, old_rate = rows / ours.seconds, SLOW_ROWS / theirs.seconds
    detail = f"{rate:,.0f} and {old_rate:.1f} rows/s"
    yield Measure(f"{name}: times faster", rate / old_rate, detail, at_least=at_least)
    share = 100 * ours.left_to_ipopt / rows
    yield Measure(f"{name}: % left to IPOPT", share, f"of {rows:,}", at_most=0.1)


def examples(old: Path) -> Iterator[Measure]:
    """Compare the rows a second of the models in `examples/`, and those of `purchasing`."""
    for name, target in SPEED_UPS.items():
        frame, file = example_items(name, ROWS // 5), f"examples/{name}.py"
        theirs = run(old, frame[:SLOW_ROWS], file)
        yield from speed_up(name, run(HERE, frame, file), len(frame), theirs, target)
        if name == "price_breaks":
            ours = run(HERE, purchasing_items(len(frame)), "purchasing")
            yield from speed_up("purchasing", ours, len(frame), theirs, 100)


def five(old: Path) -> Iterator[Measure]:
    """Compare the five models' proven tables with the other checkout's unproven ones."""
    for name in MODEL_NAMES:
        frame = binding_items(get_model(name), ROWS)
        for label, rules in (("free", []), ("limits", LIMITS), ("packs", PACKS)):
            ours, theirs = (run(each, frame, name, constraints=rules) for each in (HERE, old))
            yield compared(f"{name}, {label}", ours, theirs, 6)
        ours, theirs = (
            min(run(each, frame, name, certify=False) for _ in range(3)) for each in (HERE, old)
        )
        yield compared(f"{name}, free and unproven", ours, theirs, 1.1)


def free_price_breaks(old: Path, count: int) -> Run:
    """Return the run that the other checkout's speed on a variant is measured by."""
    return run(old, example_items("price_breaks", count), PRICE_BREAKS)


def warehouse(old: Path) -> Iterator[Measure]:
    """Compare 2,000 items with price breaks, packs and one warehouse with 250 free rows."""
    theirs, generator = free_price_breaks(old, 250), np.random.default_rng(3)
    tables = {
        PRICE_BREAKS: example_items("price_breaks", 2000),
        "purchasing": purchasing_items(2000),
    }
    for model, frame in tables.items():
        free = frame["free"] = fm.solve_table(frame, "purchasing")["shipment_size"]
        frame["volume"] = generator.uniform(0.2, 3, len(frame))
        frame["pack"] = np.maximum(free * generator.uniform(0.01, 0.2, len(frame)) // 6 * 6, 1)
        limit = f"sum(volume * shipment_size) <= {tight_limit(frame, 'volume')}"
        ours = run(HERE, frame, model, constraints=["multiple(shipment_size, pack)", limit])
        yield Measure(f"{model}: % optimal", 100 * ours.optimal, "", at_least=100)
        yield compared(f"{model} / 250 free rows", ours, theirs, 1)


def groups(old: Path) -> Iterator[Measure]:
    """Compare groups that have a common decision with 100 free rows."""
    theirs, frame = free_price_breaks(old, 100), varied_items(get_model("two_level_credit"), 2000)
    frame = frame.assign(supplier=np.arange(2000) // 50, fee=600, P=2e6, h_v=1)
    kinds = {
        "two_level_credit": ("base", ["multiple(cycle_time, base)"]),
        "examples/many_buyers.py": ("run_time", []),
    }
    for model, (name, rules) in kinds.items():
        common = {"common": {name: "3 days:2 years"}, "common_cost": f"fee / {name}"}
        for count, target in ((30, 1), (2000, 100)):
            ours = run(HERE, frame[:count], model, group="supplier", constraints=rules, **common)
            yield Measure(f"{name}, {count} rows: % optimal", 100 * ours.optimal, "", at_least=100)
            yield compared(f"{name}, {count} rows / 100 free ones", ours, theirs, target)


def shared(old: Path) -> Iterator[Measure]:
    """Compare 10,000 items of each of the five models under one shared limit."""
    for name in MODEL_NAMES:
        frame = solvable_items(get_model(name), ROWS // 10)
        limit = f"sum(volume * shipment_size) <= {tight_limit(frame, 'volume')}"
        ours, theirs = (run(each, frame, name, constraints=[limit]) for each in (HERE, old))
        yield compared(f"{name}, shared limit", ours, theirs, 4)


def million(old: Path) -> Iterator[Measure]:
    """Measure the time and the memory for a million rows."""
    for name in MODEL_NAMES:
        frame = varied_items(get_model(name), 10 * ROWS)
        ours, theirs = run(HERE, frame, name), run(old, frame, name)
        yield compared(f"{name}, a million / 100,000", ours, run(HERE, frame[:ROWS], name), 11)
        detail = f"{ours.gigabytes:.2f} and {theirs.gigabytes:.2f} GB"
        yield Measure(f"{name}, memory", ours.gigabytes / theirs.gigabytes, detail, at_most=1)


PARTS = {part.__name__: part for part in (examples, five, warehouse, groups, shared, million)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--only", action="append", choices=PARTS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    measures = [(part, m) for part in args.only or PARTS for m in PARTS[part](args.checkout)]
    sys.exit(report(measures))
