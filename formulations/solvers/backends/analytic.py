"""The routes that need no solver: a model's closed form, and its paper's own procedure.

Both work on NumPy arrays with one entry for each item, which here have the length 1. Their policy
is turned into a point of the Pyomo model, so that it is checked like any solver's.
"""

import numpy as np
from pyomo.core.expr import replace_expressions

from formulations.closed_form.interface import Figures
from formulations.closed_form.optima import CLOSED_FORM, UNDECIDED_MESSAGE, closed_form_optima
from formulations.modeling.bounds import true_bounds
from formulations.modeling.building import build_block, current_parameters
from formulations.modeling.declaration import Decision, Formulation, Values
from formulations.modeling.record import model_of, record_of, text_block_of
from formulations.modeling.types import Array, Block, Expression
from formulations.solvers.array_search.one_item import refusal_of_one_item, search_one_item
from formulations.solvers.enumeration.unboundedness import unbounded_result
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.structure import Problem, read_problem
from formulations.solvers.request import BuiltModel, Item
from formulations.solvers.status import Status
from formulations.solvers.tolerances import PROCEDURE_AGREEMENT


def solve_by_closed_form(problem: Problem) -> SearchResult:
    """Solve one item of a built-in model by its closed form.

    That knows no constraints. With any, the array search goes on from its policy.
    """
    model, values = _model_and_values(problem)
    found = closed_form_optima(model, values, {d.name: x[0] for d, x in _fixed_values(problem)})
    if _text_blocks(problem):
        start = np.full(len(problem.variables), np.nan)
        start[problem.is_decision] = [found.figures.policy[d.name][0] for d in model.decisions]
        result = search_one_item(problem, start, problem.proof_box())
        if result.status == Status.LIMIT:
            result.message += " Use the solver 'ipopt'."
        return result
    if found.solved[0]:
        return _as_result(problem, found.figures, "The closed form covers every n and case.")
    if found.unbounded[0]:
        return unbounded_result(problem, np.zeros(len(problem.variables)))
    return SearchResult(Status.ERROR, UNDECIDED_MESSAGE)


def solve_by_papers_procedure(problem: Problem) -> SearchResult:
    """Run the algorithm that the model's paper prints.

    It can miss the optimum. Its status is `optimal` only if it matches the closed form's objective.
    """
    model, values = _model_and_values(problem)
    procedure, closed_form = model.module("procedure"), model.module("closed_form")
    decisions = procedure.solve(values, {d.symbol: x for d, x in _fixed_values(problem)})
    optimum = solve_by_closed_form(problem)
    if optimum.objective is None:
        return optimum
    if decisions is None:
        message = "The paper's procedure ends without a policy. Use the solver 'closed-form'."
        return SearchResult(Status.LIMIT, message)
    figures = closed_form.evaluate(values, decisions)
    result = _as_result(problem, figures, "The paper's procedure reaches the optimum here.")
    shortfall = problem.sign * ((result.objective or 0) - optimum.objective)
    if not shortfall <= PROCEDURE_AGREEMENT * abs(optimum.objective):
        result.status = Status.LIMIT
        result.message = (
            f"The paper's procedure stops {shortfall:.6g} a year short of the optimum, "
            f"{optimum.objective:.10g}. Use the solver 'closed-form' to get that."
        )
    return result


def formula_refusal(problem: Problem, request: Item | BuiltModel, solver: str) -> str:
    """Return the message that says why a formula cannot solve the problem, or "" if it can.

    A formula knows only the paper's model, and must never ignore what the user has changed in it.
    """
    if any(model_of(item).decided for item in problem.items):
        return f"The solver {solver!r} cannot decide a parameter. Use 'ipopt', or drop --decide."
    if len(problem.items) != 1 or not model_of(problem.items[0]).is_built_in:
        return f"The solver {solver!r} takes one item of a built-in model. Use 'ipopt'."
    block = problem.items[0]
    if isinstance(request, BuiltModel) or request.extensions or request.party:
        published = read_problem(build_block(model_of(block), current_parameters(block)))
        if _equations(problem) != _equations(published):
            return (
                f"The solver {solver!r} cannot honour Pyomo constraints, or any other change to "
                "the model. Use 'ipopt', or remove them."
            )
    if _text_blocks(problem) and solver != CLOSED_FORM:
        return (
            f"The solver {solver!r} cannot honour added constraints or a fixed derived figure. "
            "Use 'ipopt', or remove them."
        )
    if _text_blocks(problem) and (reason := refusal_of_one_item(problem)):
        return f"The solver {solver!r} cannot honour the constraints. {reason}. Use 'ipopt'."
    return ""


def _equations(problem: Problem) -> list[object]:
    """Return all that a solver would read of a problem, but for the constraints given as text.

    Two problems for which this is equal are the same model.
    """
    constraints_by_case = {
        tuple(
            _spelled_out(constraint.component.expr)
            for constraint in problem.tree.constraints_in(case)
            if text_block_of(constraint.component) is None
        )
        for case in problem.possible_cases()
    }
    return [
        _spelled_out(problem.objective),
        problem.sense,
        constraints_by_case,
        [true_bounds(block, decision) for block, decision in problem.decisions],
        problem.is_integer[~problem.is_pack_count].tolist(),
        problem.has_logic,
        problem.nonsmooth_features,
    ]


def _spelled_out(expression: Expression) -> str:
    return str(replace_expressions(expression, {}, remove_named_expressions=True))


def _model_and_values(problem: Problem) -> tuple[Formulation, Values]:
    block = problem.items[0]
    model = model_of(block)
    parameters = {name: _as_array(value) for name, value in current_parameters(block).items()}
    return model, model.values(parameters)


def _as_array(value: float) -> Array:
    return np.array([value], dtype=float)


def _text_blocks(problem: Problem) -> list[Block]:
    """Return the blocks that each hold one constraint given as text."""
    return [
        b for b in problem.model.block_data_objects(active=True) if record_of(b).text is not None
    ]


def _fixed_values(problem: Problem) -> list[tuple[Decision, Array]]:
    pairs = zip(problem.decisions, problem.variables, strict=False)
    return [(decision, _as_array(v.value)) for (_, decision), v in pairs if v.fixed]


def _as_result(problem: Problem, figures: Figures, message: str) -> SearchResult:
    """Return a formula's policy as a point of the Pyomo model, with the status `optimal`."""
    item = problem.items[0]
    model = model_of(item)
    x = np.array([figures.policy[decision.name][0] for decision in model.decisions])
    active = [item.component(name) for name in model.cases[figures.case[0]].disjuncts]
    case = tuple(i for i, d in enumerate(problem.disjuncts) if any(d is a for a in active))
    return SearchResult(Status.OPTIMAL, message, case, x, float(figures.objective[0]))
