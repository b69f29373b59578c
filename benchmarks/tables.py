"""How fast tables are solved, as ratios measured side by side. Exits 1 if a target is missed.

python benchmarks/tables.py [--quick] [--model NAME] [--only PART]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tabulate import tabulate

from formulations.modeling.declaration import Formulation
from formulations.models import MODEL_NAMES, get_model
from formulations.studies.sampling import random_items
from formulations.table_api import solve_table
from formulations.tables.formats.files import read_table, write_table
from formulations.tables.reading import check_rows
from formulations.tables.request import TableRequest

# A small process in between, since a child's peak memory starts at its parent's.
PEAK_MEMORY = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL).returncode
assert code in (0, 3), code
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit)
"""
COMMAND = [sys.executable, str(Path(__file__).parents[1] / "solve.py")]


@dataclass(frozen=True)
class Plan:
    """The sizes of one benchmark run."""

    rows: int
    ipopt_rows: int
    parallel_seconds: float  # of work for one process, long enough to outweigh starting up
    repeats: int


@dataclass(frozen=True)
class Measure:
    """A measured ratio, its target, and in `detail` the figures that it comes from."""

    name: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.value <= (self.at_most or np.inf)


def varied_items(model: Formulation, count: int) -> pd.DataFrame:
    """Return distinct items, with each parameter about a quarter to four times the example's."""
    drawn = pd.DataFrame(random_items(model, min(count, 5000), seed=1))
    generator = np.random.default_rng(1)
    frame = drawn.iloc[generator.permutation(count) % len(drawn)].reset_index(drop=True)
    for parameter in model.parameters:
        if parameter.unit.startswith("$"):
            frame[parameter.name] *= generator.uniform(0.95, 1.05, count)
    frame.insert(0, "item", [f"{number:07}" for number in range(count)])
    return frame.copy()


def seconds(repeats: int, *works: Callable[[], object]) -> list[float]:
    """Return the shortest time of each work. They take turns, so a busy moment hits them alike."""
    best = [np.inf] * len(works)
    for _ in range(repeats):
        for position, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[position] = min(best[position], time.perf_counter() - start)
    return best


def speed(model: Formulation, plan: Plan, folder: Path) -> Iterator[Measure]:
    """Compare the rows a second of the array search with those of the closed form and of IPOPT."""
    frame = varied_items(model, plan.rows)
    results, few = solve_table(frame, model), frame[: plan.ipopt_rows]
    numerical = solve_table(few, model, solver="ipopt")
    np.testing.assert_allclose(numerical["objective"], results["objective"][: len(few)], rtol=1e-7)
    proven, unproven, ipopt = seconds(
        plan.repeats,
        partial(solve_table, frame, model),
        partial(solve_table, frame, model, certify=False),
        partial(solve_table, few, model, solver="ipopt"),
    )
    rate, ipopt_rate = len(frame) / proven, len(few) / ipopt
    detail = f"{rate:,.0f} and {ipopt_rate:,.1f} rows/s, and {len(frame) / unproven:,.0f} unproven"
    yield Measure("rows a second / IPOPT's", rate / ipopt_rate, detail, at_least=300)


def scaling(model: Formulation, plan: Plan, folder: Path) -> Iterator[Measure]:
    """Measure the time and the memory for ten times as many rows."""
    large = varied_items(model, 10 * plan.rows)
    frames = (large[: plan.rows].copy(), large)
    short, long = seconds(plan.repeats, *(partial(solve_table, f, model) for f in frames))
    name = f"{len(large):,} rows / {plan.rows:,}"
    yield Measure(f"{name}, DataFrame", long / short, f"{long:.2f} and {short:.2f} s", at_most=12)
    times = []
    for frame in frames:
        write_table(frame, folder / "items.csv")
        job = [*COMMAND, "items.csv", "--model", model.name, "-o", "out.csv"]
        start = time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, *job], cwd=folder)
        times.append(time.perf_counter() - start)
    short, long = times
    yield Measure(f"{name}, command", long / short, f"{long:.1f} and {short:.1f} s", at_most=12)
    detail = f"{(folder / 'items.csv').stat().st_size / 1e6:,.0f} MB of CSV"
    yield Measure("the command's peak memory, GB", int(peak) / 1e9, detail, at_most=2)


def files(model: Formulation, plan: Plan, folder: Path) -> Iterator[Measure]:
    """Compare reading, checking and writing a CSV file with pandas' plain reading and writing."""
    frame = varied_items(model, plan.rows)
    source, output = folder / "items.csv", folder / "out.csv"
    results = solve_table(frame, model).iloc[:, frame.shape[1] :]
    dialects: dict[str, dict[str, Any]] = {"": {}, ", decimal commas": {"sep": ";", "decimal": ","}}

    def ours() -> None:
        read = read_table(source, model).frame
        assert check_rows(read, TableRequest(model)).valid.all()
        write_table(pd.concat([read.reset_index(drop=True), results], axis=1), output)

    def theirs(dialect: dict[str, Any]) -> None:
        pd.concat([pd.read_csv(source, **dialect), results], axis=1).to_csv(output, index=False)

    for name, dialect in dialects.items():
        frame.to_csv(source, index=False, **dialect)
        mine, plain = seconds(min(plan.repeats, 2), ours, partial(theirs, dialect))
        detail = f"{mine:.2f} and {plain:.2f} s"
        yield Measure(f"read, check and write / pandas{name}", mine / plain, detail, at_most=3)


def parallel(model: Formulation, plan: Plan, folder: Path) -> Iterator[Measure]:
    """Measure how much quicker two processes are than one, on rows that IPOPT solves."""
    frame = varied_items(model, 5000)
    frame["truck_capacity"] = 0.8 * solve_table(frame, model)["shipment_size"]
    frame = frame.dropna()
    constraint = "shipment_size <= truck_capacity"
    (sample,) = seconds(
        2, partial(solve_table, frame[:20], model, solver="ipopt", constraints=[constraint])
    )
    frame = frame[: int(plan.parallel_seconds / sample * 20)]
    write_table(frame, folder / "items.csv")
    job = [*COMMAND, "items.csv", "--model", model.name, "--constraint", constraint]
    job += ["--solver", "ipopt", "--jobs"]

    def run(jobs: str) -> None:
        done = subprocess.run([*job, jobs, "-o", "out.csv"], cwd=folder, capture_output=True)
        assert done.returncode in (0, 3), done.stderr

    one, two = seconds(1, partial(run, "1"), partial(run, "2"))
    detail = f"{one:.1f} and {two:.1f} s for {len(frame):,} rows"
    yield Measure("time with --jobs 1 / --jobs 2", one / two, detail, at_least=1.6)


Part = Callable[..., Iterable[Measure]]
PARTS = {part.__name__: part for part in (speed, scaling, files, parallel)}


def main(
    description: str | None,
    parts: dict[str, Part],
    run: Callable[[Part, Formulation, bool], Iterable[Measure]],
) -> int:
    """Run a benchmark of tables from the command line, and return 1 if it misses a target.

    `run` is called with one of the `parts`, a model, and whether `--quick` is given.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small tables, and no verdict")
    parser.add_argument("--model", action="append", choices=MODEL_NAMES)
    parser.add_argument("--only", action="append", choices=parts)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    measures = [
        (name, measure)
        for name in args.model or MODEL_NAMES
        for part in args.only or parts
        for measure in run(parts[part], get_model(name), args.quick)
    ]
    return report(measures, has_verdict=not args.quick)


def report(measures: list[tuple[str, Measure]], has_verdict: bool = True) -> int:
    """Print the measures, each after its label. Return 1 if a target is missed."""
    lines = []
    for label, m in measures:
        target = f">= {m.at_least:,}" if m.at_least else f"<= {m.at_most:,}"
        verdict = ("met" if m.met else "MISSED") * has_verdict
        lines.append([label, m.name, m.value, target, verdict, m.detail])
    print(
        tabulate(lines, ["", "measure", "value", "target", "", "from"], "github", floatfmt=",.2f")
    )
    return int(has_verdict and not all(m.met for _, m in measures))


def in_a_folder(part: Part, model: Formulation, quick: bool) -> Iterator[Measure]:
    """Run one part of this benchmark, with a temporary folder for its files."""
    with tempfile.TemporaryDirectory() as folder:
        plan = Plan(2000, 5, 0.5, 1) if quick else Plan(100_000, 100, 40, 3)
        yield from part(model, plan, Path(folder))


if __name__ == "__main__":
    sys.exit(main(__doc__, PARTS, in_a_folder))
