"""Count how often a non-convex addition ends at a wrong optimum, as judged by brute force.

python benchmarks/awkward.py [--count 2000] [--first 0] [--no-certify]
"""

import argparse
import runpy
import sys
from collections import Counter, defaultdict
from pathlib import Path

from tabulate import tabulate

judge = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "awkward.py"))["judge"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--no-certify", dest="certify", action="store_false", default=None)
    options = parser.parse_args()
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in range(options.first, options.first + options.count):
        outcome, item, solution = judge(seed, certify=options.certify)
        for kind in (item.kind, "all"):
            counts[kind][outcome] += 1
            if solution.proof == "global":
                counts[kind]["proven"] += 1
            counts[kind]["seconds"] += solution._statistics["solve_seconds"]
        if outcome != "right":
            print(seed, item.name, item.kind, outcome, solution.message, file=sys.stderr)
    kinds = sorted(counts, key=lambda kind: kind == "all")  # the total comes last
    rows = [{"kind": kind, **counts[kind]} for kind in kinds]
    print(tabulate(rows, "keys", floatfmt=".0f", missingval="0"))
