"""The subcommands that solve one item and present it: `compare`, `plot`, `report` and `export`."""

import argparse
import sys
from pathlib import Path

from formulations.cli import console, options
from formulations.errors import InputError
from formulations.plots import kinds
from formulations.runtime.files import check_path, write_text
from formulations.solvers.request import Item
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.studies.compare import Comparison, compare_item


def add_compare_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_item_options(parser)
    options.add_today(parser)
    _add_leader(parser)
    options.add_output(parser, "also write the policies as .csv, .tsv, .xlsx or .tex")
    options.add_switch(parser, "--json", "print the result as JSON")
    options.add_solver_options(parser)


def _add_leader(parser: argparse.ArgumentParser) -> None:
    text = "add the Stackelberg outcome, in which this party decides first"
    parser.add_argument("--leader", choices=["vendor", "buyer"], help=text)


def run_compare(args: argparse.Namespace) -> int:
    """Print the joint optimum beside the best policies without investment and cooperation."""
    from formulations.report.terminal import comparison_summary

    if args.output:
        check_path(args.output, options.STUDY_SUFFIXES)
    with console.stray_output_to_stderr():
        item = options.item_from(args)
        comparison = compare_item(item, options.settings_from(args), args.leader)
    if args.output:
        from formulations.report.sweep_table import write_study
        from formulations.studies.sweep.points import outcomes_frame

        write_study(outcomes_frame(item, comparison.outcomes()), args.output)
    if args.json:
        console.print_json(comparison.to_dict())
    else:
        print(comparison_summary(comparison, item.model))
    console.warn(comparison.joint.warnings)
    return _exit_code(comparison)


def _exit_code(comparison: Comparison) -> int:
    """Return 0 if the joint policy is optimal, and so is any leader's outcome."""
    asked = filter(None, (comparison.joint, comparison.stackelberg))
    return max(console.exit_code(solution.status) for solution in asked)


def add_plot_arguments(parser: argparse.ArgumentParser) -> None:
    text = "what to draw (default: objective)"
    parser.add_argument("--kind", choices=kinds.KINDS, default="objective", help=text)
    parser.add_argument("--over", metavar="NAME,NAME", help="the two decisions of a surface")
    options.add_output(parser, "a .png, .svg or .pdf file", required=True)
    options.add_item_options(parser)
    options.add_solver_options(parser)


def run_plot(args: argparse.Namespace) -> int:
    """Draw the item's objective, surface, stock or terms. Without a policy, nothing is written."""
    check_path(args.output, kinds.SUFFIXES)
    with console.stray_output_to_stderr():
        item = options.item_from(args)
        settings = options.settings_from(args)
        if reason := kinds.why_not_drawable(item, args.kind, args.over):
            raise InputError(reason)
        solution = solve_item(item, settings)
        if solution.objective is not None:
            draw = kinds.prepare_plot(item, settings, solution, args.kind, args.over)
            kinds.write_figure(draw(narrow=False), args.output)
    console.warn(solution.warnings)
    if solution.status != Status.OPTIMAL:
        drawn = "Nothing" if solution.objective is None else "The best policy found"
        print(f"{solution.status}: {solution.message} {drawn} is drawn.", file=sys.stderr)
    return console.exit_code(solution.status)


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_output(parser, "the page to write, a .html file", required=True)
    parser.add_argument(
        "--title", help="the page's heading (default: the item file's name, or the model's title)"
    )
    text = "show only the policy and this party's own inputs and money"
    parser.add_argument("--for", dest="reader", choices=["vendor", "buyer"], help=text)
    options.add_item_options(parser)
    options.add_today(parser)
    _add_leader(parser)
    options.add_solver_options(parser)
    parser.set_defaults(certify=True)
    parser.epilog = (
        "By default, a report proves its policy with any solver. --no-certify skips that."
    )


def run_report(args: argparse.Namespace) -> int:
    """Write the HTML report, and print its opening sentences."""
    from formulations.report.one_side import one_side
    from formulations.report.page import report_page
    from formulations.report.sentences import recommendation

    check_path(args.output, (".html", ".htm"))
    if args.reader and args.leader:
        raise InputError("A page with --for shows no other outcome. Drop --for or --leader.")
    with console.stray_output_to_stderr():
        item = options.item_from(args)
        settings = options.settings_from(args)
        if args.reader:
            solution = solve_item(item, settings)
            on_page = Comparison(one_side(item, solution, args.reader))
        else:
            on_page = compare_item(item, settings, args.leader)
            solution = on_page.joint
        title = args.title or _default_title(Path(args.target), item)
        page = report_page(item, settings, on_page, title, args.reader)
    write_text(page, args.output)
    print("\n".join(recommendation(on_page.joint, item.model)))
    console.warn(solution.warnings)
    if args.reader and solution.status != Status.OPTIMAL:
        console.warn([solution.message])  # The page leaves it out, as it may name private figures.
    return _exit_code(on_page)


def _default_title(target: Path, item: Item) -> str:
    """Return an item file's name without its suffix, or the title of a model that ITEM names."""
    is_model = target.suffix == ".py" or target.stem == item.model.name
    return item.model.title if is_model else target.stem


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_output(parser, "a .nl, .gms or .bar file", required=True)
    options.add_item_options(parser)
    options.add_solver_options(parser)


def run_export(args: argparse.Namespace) -> int:
    """Write the item in another solver's format, with its best known objective beside it."""
    from formulations.solvers.export import FORMATS, check_side_files, export_item, side_files

    check_path(args.output, list(FORMATS))
    console.protect_inputs(args, side_files(args.output))
    check_side_files(args.output)
    with console.stray_output_to_stderr():
        item = options.item_from(args)
        best = solve_item(item, options.settings_from(args))
        written = export_item(item, best, args.output)
    value = f"none ({best.status})" if best.objective is None else f"{best.objective!r} $/year"
    print(f"Wrote {', '.join(map(str, written))}.\nBest known {item.model.measure}: {value}")
    console.warn(best.warnings)
    if best.status != Status.OPTIMAL:
        console.warn([best.message])
    return console.exit_code(best.status)
