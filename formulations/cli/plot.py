"""`jels plot ITEM --kind KIND -o FILE`."""

import argparse
import sys
from pathlib import Path

from formulations.cli import NO_OPTIMUM, options, outputs
from formulations.errors import InputError
from formulations.plots import kinds
from formulations.runtime.files import check_path
from formulations.solvers.status import Status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kind", choices=kinds.KINDS, default="objective",
                        help="what to draw (default: objective)")  # fmt: skip
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE",
                        help="a .png, .svg or .pdf file")  # fmt: skip
    options.add_item_options(parser)
    options.add_solver_options(parser)


def run(args: argparse.Namespace) -> int:
    check_path(args.output, kinds.SUFFIXES)
    with options.results_only():
        item, settings = options.item_from(args), options.settings_from(args)
        if obstacle := kinds.obstacle(item, args.kind):
            raise InputError(obstacle)
        from formulations.solvers.solve import solve_item

        solution = solve_item(item, settings)
        if solution.objective is not None:
            figure = kinds.drawing(item, settings, solution, args.kind)(False)
            outputs.write_figure(figure, args.output)
    options.warn(solution.warnings)
    if solution.status == Status.OPTIMAL:
        return 0
    drawn = "Nothing is drawn." if solution.objective is None else "The best policy found is drawn."
    print(f"{solution.status}: {solution.message} {drawn}", file=sys.stderr)
    return NO_OPTIMUM
