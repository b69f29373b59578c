"""`jels bench`."""

import argparse
import sys
from pathlib import Path

from formulations.cli import options, outputs
from formulations.errors import InputError
from formulations.models import MODEL_NAMES
from formulations.plots import kinds
from formulations.runtime.files import check_path
from formulations.solvers.request import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--solvers", nargs="+", default=["ipopt", "scip"], metavar="NAME",
        help="default: ipopt scip; `baseline` is a plain script around IPOPT")  # fmt: skip
    add("--models", nargs="+", default=MODEL_NAMES, metavar="MODEL", help="default: all five")
    add(
        "--count", type=int, default=10, metavar="N", help="generated items per model (default: 10)"
    )
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add("--time-limit", type=float, default=30, metavar="S", help="seconds per run (default: 30)")
    add("--solver-option", action="append", default=[], metavar="KEY=VALUE",
        help="pass an option to every solver")  # fmt: skip
    add("--certify", action="store_true", help="prove each answer, which counts in its time")
    add("-o", "--output", type=Path, default=Path("bench.csv"), metavar="FILE",
        help="one row per run (default: bench.csv)")  # fmt: skip
    add("--plot", type=Path, metavar="FILE", help="the performance profile (default: beside -o)")
    add("--json", action="store_true", help="print the summary as JSON")
    options.add_parallel_options(parser)


def run(args: argparse.Namespace) -> int:
    from formulations.modeling.formatting import number
    from formulations.plots.profile import profile_figure
    from formulations.report.terminal import table
    from formulations.runtime.journal import remove_journal
    from formulations.solvers.catalog import find_route
    from formulations.studies.bench import runs as bench
    from formulations.studies.bench.instances import instances
    from formulations.tables.formats.files import check_output, write_table

    for name in ("count", "seed"):
        if getattr(args, name) < 0:
            raise InputError(f"--{name} is {getattr(args, name)}. Give 0 or more.")
    settings = Settings(
        certify=args.certify, time_limit=args.time_limit, options=options.solver_options(args)
    )
    models, solvers = list(map(options.named_model, _names(args.models))), _names(args.solvers)
    for solver in set(solvers) - {bench.BASELINE}:
        find_route(solver)
    check_output(args.output)
    plot, journal = args.plot or args.output.with_suffix(".png"), Path(f"{args.output}.journal")
    check_path(plot, kinds.SUFFIXES)

    with options.results_only(), options.resumable(journal):
        items = [one for model in models for one in instances(model, args.count, args.seed)]
        rows = bench.run_bench(
            items,
            solvers,
            settings,
            jobs=args.jobs,
            scheduler=args.scheduler,
            journal=journal,
        )
    write_table(rows, args.output)
    remove_journal(journal)
    outputs.write_figure(profile_figure(bench.performance_ratios(rows)), plot)
    summary = bench.summarise(rows, args.time_limit)
    if args.json:
        options.print_json(summary.to_dict("records"))
    else:
        lines = [
            [*line[:5], number(1e3 * line[5], 3), number(1e3 * line[6], 3), number(line[7], 3)]
            for line in summary.itertuples(index=False)
        ]
        headers = [*summary.columns[:5], "median ms", "shifted geometric mean ms", "median ratio"]
        print(table(lines, headers, right=range(2, 8)))
        for line in summary[summary.solved == 0].itertuples():
            print(f"\n{line.solver} solved no item of {line.model}. {line.why_none_solved}")
    print(f"The runs are in {args.output}, and the profile in {plot}.", file=sys.stderr)
    return 0


def _names(words: list[str]) -> list[str]:
    """Names may be given with spaces or with commas."""
    if names := [name.strip() for word in words for name in word.split(",") if name.strip()]:
        return list(dict.fromkeys(names))
    raise InputError("--solvers and --models each need at least one name.")
