"""Write an item as a file for other solvers, with its best known solution beside it."""

import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from formulations.errors import InputError
from formulations.modeling.bounds import BOX_SPAN
from formulations.modeling.types import Block
from formulations.runtime.files import write_text
from formulations.solvers.minlp.reformulation import Reformulation
from formulations.solvers.problem.posing import pose
from formulations.solvers.request import Item
from formulations.solvers.solution import Solution, on_open_boundary
from formulations.solvers.tolerances import VISIBLE_MARGIN

FORMATS = {".nl": "nl", ".gms": "gams", ".bar": "bar"}  # Pyomo's name for each file type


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
    json_path = Path(f"{path}.json")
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
