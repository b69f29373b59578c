"""Time single items in the ways that `jels bench` does not, as side-by-side ratios.

python benchmarks/items.py [--certify COUNT]
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from statistics import median

import numpy as np
from tabulate import tabulate

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.studies.sampling import random_items

SCIP_SECONDS = 10


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def ratio(work: Callable[[], object], reference: Callable[[], object], repeats: int) -> list[float]:
    """Time two jobs in turn, after a warm-up. Returns both medians in ms, and their ratio."""
    pairs = [(seconds(work), seconds(reference)) for _ in range(repeats + 1)][1:]
    first, second = (1e3 * median(times) for times in zip(*pairs, strict=True))
    return [first, second, first / second]


def python(*arguments: str) -> Callable[[], object]:
    """Return a job that runs a new Python process with these arguments."""
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def time_solves() -> None:
    """Print what a large n, a newly built model and a whole command cost."""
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


def time_proofs(count: int) -> None:
    """Print the time of a proof, against a local solve and against SCIP, on random items.

    Each item is solved in the three ways in turn, after one solve that compiles its cases.
    """
    ways = [{"certify": False}, {}, {"solver": "scip", "time_limit": SCIP_SECONDS}]
    rows = []
    for name in MODEL_NAMES:
        items = random_items(get_model(name), 4 * count, seed=1)
        finite = (p for p in items if fm.solve(name, p, solver="closed-form").status == "optimal")
        times, messages = [], []
        for parameters in islice(finite, count):
            messages.append(fm.solve(name, parameters).message)
            times.append([seconds(partial(fm.solve, name, parameters, **way)) for way in ways])
        local, proven, scip = np.transpose(times)
        alone = sum(message.startswith("The array search proves") for message in messages)
        ratios = [median(proven / local), median(scip / proven)]
        rows.append([name, len(times), alone, 1e3 * median(proven), 1e3 * max(proven), *ratios])
    headers = ["model", "items", "proven on arrays", "median ms", "longest ms"]
    print(tabulate(rows, [*headers, "proven / local", "scip / proven"], floatfmt=".1f"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certify", type=int, metavar="COUNT", help="random items per model")
    options = parser.parse_args()
    if options.certify:
        time_proofs(options.certify)
    else:
        time_solves()
