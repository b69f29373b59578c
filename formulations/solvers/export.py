"""Write an item as a file for other solvers, with its best known solution beside it."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from formulations.errors import InputError
from formulations.modeling.bounds import BOX_SPAN
from formulations.modeling.types import Block
from formulations.runtime.files import check_side_file, write_text
from formulations.solvers.minlp.reformulation import Reformulation
from formulations.solvers.problem.posing import pose
from formulations.solvers.request import Item
from formulations.solvers.solution import Solution, on_open_boundary
from formulations.solvers.tolerances import VISIBLE_MARGIN

FORMATS = {".nl": "nl", ".gms": "gams", ".bar": "bar"}  # Pyomo's name for each file type


def side_files(path: Path) -> list[Path]:
    """Return the files that are written beside a model's file. The last holds the solution."""
    names = (".col", ".row") if path.suffix.lower() == ".nl" else ()
    return [*map(path.with_suffix, names), Path(f"{path}.json")]


def check_side_files(path: Path) -> None:
    """Raise InputError if an export to `path` would replace a side file that no export wrote.

    An export writes its JSON file last, so the others are its own if they are no newer than that.
    """
    *_, solution = files = side_files(path)

    def is_from_export(file: Path) -> bool:
        with suppress(FileNotFoundError):
            is_export = b'"file_variables"' in solution.read_bytes()
            return is_export and file.stat().st_mtime <= solution.stat().st_mtime
        return False

    for file in reversed(files):
        check_side_file(file, is_from_export, "Move it, or give -o another name.")


def export_item(item: Item, best: Solution, path: Path) -> list[Path]:
    """Write the item's big-M model to `path`, and return every file that was written.

    The box is widened to hold the policy of `best`. A JSON file beside the model holds that
    solution, and each variable's unit and range.
    """
    with pose(item) as (problem, _):
        problem.refresh()
        box = problem.box(BOX_SPAN)
        if best._point is not None:
            # The typical values are the file's starting point, which must not give the answer away.
            box = replace(box.widened_around(best._point, 2), typical=box.typical)
        # A file cannot hold a strict inequality. If the optimum lies on such a boundary, the file
        # includes the boundary. Otherwise a margin keeps a solver from using it.
        margin = 0 if on_open_boundary(best) else VISIBLE_MARGIN
        minlp = Reformulation(problem, box, "scaled", margin)
        variables = {
            variable.name: {
                "name": problem.label(i),
                "unit": float(minlp.units[i]),
                "box": [float(box.lower[i]), float(box.upper[i])],
            }
            for i, variable in enumerate(problem.variables)
        }
    model = minlp.with_big_m()
    if minlp.is_infeasible:
        raise InputError(f"The item has no variables left to export. {best.message}")
    minlp.objective.expr = minlp.objective.expr * minlp.objective_unit
    written = _write_model(model, path)
    json_path = side_files(path)[-1]
    content = best.to_dict() | {"best_known": best.objective, "file_variables": variables}
    write_text(json.dumps(content, indent=2) + "\n", json_path)
    return [*written, json_path]


def _write_model(model: Block, path: Path) -> list[Path]:
    """Write a Pyomo model in the format of the path's suffix, and return the files written."""
    suffix = path.suffix.lower()
    written = []
    with TemporaryDirectory() as folder:
        try:
            options = {"symbolic_solver_labels": True}
            model.write(f"{folder}/item{suffix}", FORMATS[suffix], io_options=options)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"A {suffix} file cannot hold this model: {error} Try .nl.") from None
        for part in sorted(Path(folder).iterdir()):  # an .nl file has its names in .col and .row
            target = path if part.suffix == suffix else path.with_suffix(part.suffix)
            write_text(part.read_text(), target)
            written.append(target)
    return written
