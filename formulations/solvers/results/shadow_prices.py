"""Which added constraints bind at a policy, and what a change in their limits is worth."""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from formulations.modeling.record import holder_of, multiple_of, text_of
from formulations.modeling.trees import as_text
from formulations.modeling.types import Array, Component, Record
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.region import Region
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import ACTIVE, DEPENDENT


def priced_constraints(region: Region, box: Box, point: Point) -> list[Record]:
    """One entry per constraint of the user's, or of a user's own model outside its cases.

    `box` has its integers pinned. A `dual` Suffix gets the price of every row.
    """
    problem, rows = region.problem, region.case.rows
    outside_cases = len(problem.rows(()))
    listed = [i for i, row in enumerate(rows) if not row.own or i < outside_cases]
    if not listed and not _dual_suffixes(problem):
        return []
    binding = region.slack(point) <= ACTIVE
    prices = problem.sign * multipliers(region, box, point) + 0.0
    fill_duals(
        problem,
        {id(row.constraint): price for row, price in zip(rows, prices.tolist(), strict=True)},
    )
    entries: dict[int, Record] = {}
    for position in listed:
        constraint = rows[position].constraint
        holder, text = holder_of(constraint), text_of(constraint)
        entry: Record = {
            "expression": text or as_text(constraint.expr),
            "name": None if text else constraint.name,
        }
        entry |= {"binding": False, "shadow_price": 0.0}
        entry = entries.setdefault(id(constraint if holder is None else holder), entry)
        entry["binding"] |= bool(binding[position])
        entry["shadow_price"] += 0 if multiple_of(constraint) else float(prices[position])
    order = {id(block): i for i, block in enumerate(problem.model.block_data_objects())}
    return [entries[key] for key in sorted(entries, key=lambda key: order.get(key, -1))]


def fill_duals(problem: Problem, prices: Mapping[int, float]) -> None:
    """Pyomo's dual is the objective's change per unit of the limit, as a shadow price is."""
    for suffix in _dual_suffixes(problem):
        suffix.clear_all_values()
        for row in problem.cases.all_rows if prices else ():
            suffix[row.constraint] = prices.get(id(row.constraint), 0.0)


def _dual_suffixes(problem: Problem) -> list[Component]:
    found = [block.component("dual") for block in (problem.model, *problem.items)]
    return [
        s
        for s in found
        if getattr(s, "ctype", None) is pyo.Suffix and s.active and s.import_enabled()
    ]


def multipliers(region: Region, box: Box, point: Point) -> Array:
    """The change in cost per unit of each row's limit, from the first-order conditions.

    Deriving them from the point, not from a solver's duals, gives the same for every back end.
    """
    free = box.free
    steps = region.steps(point.x)
    rows = np.flatnonzero((region.slack(point) <= ACTIVE) & region.movable(box))
    at_lower = free & (point.x - box.lower <= ACTIVE * steps)
    at_upper = free & (box.upper - point.x <= ACTIVE * steps)
    bounds = np.flatnonzero(at_lower | at_upper)
    normals = (np.vstack([point.jacobian[rows], np.eye(len(free))[bounds]]) * steps)[:, free]
    lengths = np.linalg.norm(normals, axis=1)
    # Raising a lower limit can only raise the cost, and raising an upper one only lower it.
    from_lower, from_upper = point.rows - region.lower, region.upper - point.rows
    row_signs = np.where(region.lower == region.upper, 0, np.sign(from_upper - from_lower))
    signs = np.concatenate([row_signs[rows], np.where(at_lower, 1, -1)[bounds]])

    found = np.zeros(len(signs))
    kept = np.isfinite(lengths) & (lengths > 0)
    gradient = np.nan_to_num(point.gradient * steps)[free]
    while kept.any():
        directions = normals[kept] / lengths[kept, None]
        found[kept] = np.linalg.lstsq(directions.T, gradient, rcond=DEPENDENT)[0] / lengths[kept]
        if (found * signs >= 0).all():
            break
        wrong = np.argmin(found * signs * lengths)
        kept[wrong], found[wrong] = False, 0
    by_row = np.zeros(len(point.rows))
    by_row[rows] = found[: len(rows)]
    return by_row
