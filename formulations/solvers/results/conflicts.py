"""What a user has added to a model, among which the cause of an infeasibility is looked for."""

from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from formulations.modeling.record import is_as_built, record_of, text_block_of
from formulations.modeling.trees import as_text
from formulations.modeling.types import Component
from formulations.solvers.problem.structure import Problem


class Addition(NamedTuple):
    """A constraint, a disjunction or a fixed variable of the user's, which may be in a conflict."""

    description: str
    component: Component


def additions_to(problem: Problem) -> list[Addition]:
    """Return what the user has added or fixed. All constraints from one text are one addition."""
    additions: dict[int, Addition] = {}
    kinds = (pyo.Constraint, Disjunction)
    for component in problem.model.component_data_objects(kinds, active=True):
        if (holder := text_block_of(component)) is not None:
            additions[id(holder)] = Addition(record_of(holder).text or "", holder)
        elif not is_as_built(component):
            formula = "" if component.ctype is Disjunction else f": {as_text(component.expr)}"
            additions[id(component)] = Addition(component.name + formula, component)
    for index, variable in enumerate(problem.variables):
        if variable.fixed:
            description = f"{problem.label(index)} fixed at {variable.value:.10g}"
            additions[id(variable)] = Addition(description, variable)
    return list(additions.values())
