"""The routes that need no solver: a model's closed form, and its paper's own procedure."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunction

from formulations.closed_form.conditions import names_of
from formulations.closed_form.constrained import GAVE_UP, UNSOUND, clashing, say_clash, solve_under
from formulations.closed_form.interface import Figures
from formulations.closed_form.order_rules import OrderRule, Range
from formulations.closed_form.recognition import CLOSED_FORM, Reading, not_an_order_rule, read_rules
from formulations.modeling.bounds import real_bounds
from formulations.modeling.building import build_block, current_parameters
from formulations.modeling.declaration import Decision, Formulation, Values
from formulations.modeling.record import holder_of, marks, model_of, multiple_of
from formulations.modeling.types import Array, Block, Expression
from formulations.solvers.enumeration.unboundedness import unbounded
from formulations.solvers.finding import Finding
from formulations.solvers.problem.posing import BuiltModel
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import Item
from formulations.solvers.status import Status
from formulations.solvers.tolerances import PROCEDURE_AGREES


def solve_closed_form(problem: Problem) -> Finding:
    model, values = _item(problem)
    rules = [*_reading(problem).rules, *_pins(problem)]
    found = solve_under(model, values, rules)
    if found.solved[0]:
        return _finding(problem, found.figures, "The closed form covers every n and case.")
    if found.unbounded[0]:
        return unbounded(problem, np.zeros(len(problem.variables)))
    if found.infeasible[0]:
        conflict = [text for text, rows in clashing(model, values, rules).items() if rows[0]]
        return Finding(Status.INFEASIBLE, say_clash(conflict), conflict=conflict)
    return Finding(Status.LIMIT, GAVE_UP) if found.gave_up[0] else Finding(Status.ERROR, UNSOUND)


def solve_as_paper(problem: Problem) -> Finding:
    """The published algorithm. It can miss, so it is called optimal only if it has not."""
    model, values = _item(problem)
    procedure, closed_form = model.module("procedure"), model.module("closed_form")
    assert procedure is not None and closed_form is not None
    decisions = procedure.solve(values, {d.symbol: x for d, x in _fixed(problem)})
    best = solve_closed_form(problem)
    if best.objective is None:
        return best
    if decisions is None:
        return Finding(
            Status.LIMIT, "The paper's procedure ends without a policy. Use 'closed-form'."
        )
    figures = closed_form.evaluate(values, decisions)
    found = _finding(problem, figures, "The paper's procedure reaches the optimum here.")
    shortfall = problem.sign * ((found.objective or 0) - best.objective)
    if not shortfall <= PROCEDURE_AGREES * abs(best.objective):
        found.status = Status.LIMIT
        found.message = (
            f"The paper's procedure stops {shortfall:.6g} a year short of the optimum, "
            f"{best.objective:.10g}. Use 'closed-form' to get that."
        )
    return found


def refusal(problem: Problem, request: Item | BuiltModel, solver: str) -> str:
    """A formula knows the paper's model only, and must not ignore what was added to it."""
    if any(model_of(item).decided for item in problem.items):
        return f"The solver {solver!r} cannot decide a parameter. Use 'ipopt', or drop --decide."
    if len(problem.items) != 1 or not model_of(problem.items[0]).package:
        return f"The solver {solver!r} takes one item of a built-in model. Use 'ipopt'."
    block = problem.items[0]
    if isinstance(request, BuiltModel) or request.extensions or request.party:
        published = Problem(build_block(model_of(block), current_parameters(block)))
        if _signature(problem) != _signature(published):
            return (
                f"The solver {solver!r} cannot honour Pyomo constraints, or any other change to "
                "the model. Use 'ipopt', or remove them."
            )
    if _holders(problem) and solver != CLOSED_FORM:
        return (
            f"The solver {solver!r} cannot honour added constraints or a fixed derived figure. "
            "Use 'ipopt', or remove them."
        )
    reading = _reading(problem)
    return " ".join([*reading.faults, *map(not_an_order_rule, reading.others)])


def has_only_order_rules(problem: Problem) -> bool:
    """Whether each constraint given as text is a limit, a pack or a list on one figure."""
    return not (_holders(problem) and _reading(problem).others)


def _signature(problem: Problem) -> list[object]:
    """All that a solver would read, apart from the texts."""
    rows = {
        tuple(
            _spelled_out(row.constraint.expr)
            for row in problem.rows(choice)
            if holder_of(row.constraint) is None
        )
        for choice in problem.choices()
    }
    bounds = [real_bounds(block, decision) for block, decision in problem.decisions]
    extras = [problem.integer[~problem.is_count].tolist(), problem.has_logic, problem.unsmooth]
    return [_spelled_out(problem.objective), problem.sense, rows, bounds, extras]


def _spelled_out(expression: Expression) -> str:
    return str(replace_expressions(expression, {}, remove_named_expressions=True))


def _item(problem: Problem) -> tuple[Formulation, Values]:
    block = problem.items[0]
    model = model_of(block)
    return model, model.values({k: _one(v) for k, v in current_parameters(block).items()})


def _one(value: float) -> Array:
    return np.array([value], dtype=float)


def _holders(problem: Problem) -> list[Block]:
    return [b for b in problem.model.block_data_objects(active=True) if marks(b).text is not None]


def _reading(problem: Problem) -> Reading:
    model, values = _item(problem)
    columns = {name: _one(c.value) for name, c in marks(problem.items[0]).constants.items()}
    texts = [marks(holder).text or "" for holder in _holders(problem)]
    return read_rules(model, texts, names_of(model, values, columns))


def _fixed(problem: Problem) -> list[tuple[Decision, Array]]:
    pairs = zip(problem.decisions, problem.variables, strict=False)
    return [(decision, _one(variable.value)) for (_, decision), variable in pairs if variable.fixed]


def _pins(problem: Problem) -> list[OrderRule]:
    return [
        Range(f"{decision.name} fixed at {x[0]:.10g}", decision.role, x, x)
        for decision, x in _fixed(problem)
        if decision.role
    ]


def _finding(problem: Problem, figures: Figures, message: str) -> Finding:
    """The policy as a point of the Pyomo model, with the packs and list entries that it takes."""
    model = model_of(problem.items[0])
    x = np.ones(len(problem.variables))
    x[problem.is_decision] = [figures.policy[decision.name][0] for decision in model.decisions]
    active = [problem.items[0].component(name) for name in model.cases[figures.case[0]].disjuncts]

    def choice() -> tuple[int, ...]:
        return tuple(i for i, d in enumerate(problem.disjuncts) if any(d is a for a in active))

    problem.load(choice(), x)
    position = {id(variable): i for i, variable in enumerate(problem.variables)}
    for holder in _holders(problem):
        for constraint in holder.component_data_objects(pyo.Constraint):
            if (rule := multiple_of(constraint)) and rule.count is not None:
                x[position[id(rule.count)]] = round(pyo.value(rule.figure / rule.step))
        for entries in holder.component_data_objects(Disjunction):
            active.append(min(entries.disjuncts, key=_distance))
    return Finding(Status.OPTIMAL, message, choice(), x, float(figures.objective[0]))


def _distance(entry: Block) -> float:
    """Between a figure and one entry of its list."""
    return sum(abs(row.slack()) for row in entry.component_data_objects(pyo.Constraint))
