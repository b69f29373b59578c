"""The targets for single items that `jels bench` does not measure, as side-by-side ratios.

python benchmarks/items.py [--certify COUNT]
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median

from tabulate import tabulate

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.studies.sampling import random_items

CERTIFY_SECONDS = 10


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def ratio(work: Callable[[], object], reference: Callable[[], object], repeats: int) -> list[float]:
    """Both medians in milliseconds, and their ratio. The two take turns, after a warm-up."""
    pairs = [(seconds(work), seconds(reference)) for _ in range(repeats + 1)][1:]
    first, second = (1e3 * median(times) for times in zip(*pairs, strict=True))
    return [first, second, first / second]


def python(*arguments: str) -> Callable[[], object]:
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def speed() -> None:
    name = "rework_pricing"
    near = fm.example(name)
    far = near | {"production_ratio": 1.0001}
    by_name = partial(fm.solve, name, near)
    rows = [
        ["n = 609, against n = 10", *ratio(partial(fm.solve, name, far), by_name, 50)],
        [
            "a new model, against a name",
            *ratio(lambda: fm.solve(fm.build(name, near)), by_name, 50),
        ],
    ]
    imports = python("-c", "import pyomo.environ, casadi")
    for word in (*MODEL_NAMES, "--help"):
        command = python("-m", "formulations", word)
        rows.append([f"jels {word}, against the imports", *ratio(command, imports, 9)])
    print(tabulate(rows, ["", "ms", "reference ms", "ratio"], floatfmt=".3g"))


def certificates(count: int) -> None:
    rows = []
    for name in MODEL_NAMES:
        items = random_items(get_model(name), 4 * count, seed=1)
        finite = (p for p in items if fm.solve(name, p, solver="closed-form").status == "optimal")
        times, proven = [], 0
        for _, parameters in zip(range(count), finite, strict=False):
            started = time.perf_counter()
            solution = fm.solve(name, parameters, certify=True, time_limit=CERTIFY_SECONDS)
            times.append(time.perf_counter() - started)
            proven += solution.proof == "global" and times[-1] <= CERTIFY_SECONDS
        rows.append([name, len(times), proven, median(times), max(times)])
    print(tabulate(rows, ["model", "items", "certified", "median s", "longest s"], floatfmt=".2f"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certify", type=int, metavar="COUNT", help="random items per model")
    options = parser.parse_args()
    certificates(options.certify) if options.certify else speed()
