"""Report which constraints bind at a policy, and their shadow prices.

A shadow price is the change in the objective when a constraint's limit rises by one unit, with the
case and the integers held fixed. It is the constraint's Lagrange multiplier, in the objective's
sign, and Pyomo calls it the dual.
"""

from collections.abc import Mapping

import pyomo.environ as pyo

from formulations.modeling.record import multiple_of, text_block_of, text_of
from formulations.modeling.trees import as_text
from formulations.modeling.types import Component, Record
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.structure import Problem


def report_constraints(nlp: CaseNlp, box: Box, point: Point) -> list[Record]:
    """Return the entries of `Solution.constraints`, and fill in the model's `dual` Suffix, if any.

    There is an entry for each added constraint, and for each of the model's own that lies outside
    its disjuncts. All Pyomo constraints of one text share an entry. `box` must fix the integers.
    """
    problem = nlp.problem
    common_count = len(problem.tree.constraints_in(()))  # these come first in every case
    listed = [k for k, is_own in enumerate(nlp.is_own) if not is_own or k < common_count]
    if not listed and not _dual_suffixes(problem):
        return []
    is_binding = nlp.is_binding(point)
    prices = (problem.sign * nlp.multipliers(box, point) + 0.0).tolist()  # never -0.0
    pairs = zip(nlp.constraints, prices, strict=True)
    set_duals(problem, {id(constraint.component): price for constraint, price in pairs})
    entries: dict[int, Record] = {}
    for k in listed:
        constraint = nlp.constraints[k].component
        holder, text = text_block_of(constraint), text_of(constraint)
        blank = {
            "expression": text or as_text(constraint.expr),
            "name": None if text else constraint.name,
            "binding": False,
            "shadow_price": 0.0,
        }
        entry = entries.setdefault(id(constraint if holder is None else holder), blank)
        entry["binding"] |= bool(is_binding[k])
        if not multiple_of(constraint):  # a pack or a list has no limit that could rise
            entry["shadow_price"] += prices[k]
    # Pyomo constraints come first, and then the texts in the order in which they were given.
    order = {id(block): i for i, block in enumerate(problem.model.block_data_objects())}
    return [entries[key] for key in sorted(entries, key=lambda key: order.get(key, -1))]


def set_duals(problem: Problem, prices: Mapping[int, float]) -> None:
    """Write shadow prices, by constraint id, to each `dual` Suffix. With none, empty the Suffix."""
    for suffix in _dual_suffixes(problem):
        suffix.clear_all_values()
        for constraint in problem.constraints if prices else ():
            suffix[constraint.component] = prices.get(id(constraint.component), 0.0)


def _dual_suffixes(problem: Problem) -> list[Component]:
    """Return the Suffixes named `dual` by which the model, or its items, ask for shadow prices."""
    named_dual = [block.component("dual") for block in (problem.model, *problem.items)]
    suffixes = [each for each in named_dual if getattr(each, "ctype", None) is pyo.Suffix]
    return [suffix for suffix in suffixes if suffix.active and suffix.import_enabled()]
