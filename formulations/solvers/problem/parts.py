"""Split a problem into parts that share no decision, and join the parts' results.

The objective is a sum of terms. Two terms, constraints or disjunctions belong to one part if they
share a free variable, directly or through others: the parts are the connected components. The
optimum of the whole is the sum of the parts' optima, so the work adds up where it would multiply.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from formulations.modeling.trees import summands
from formulations.modeling.types import Component, Term, Variable
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.cases import rules_in
from formulations.solvers.problem.structure import Problem, Selection
from formulations.solvers.status import Status

# The whole has the first of these statuses that some part has.
_STATUS_ORDER = (Status.INFEASIBLE, Status.ERROR, Status.UNBOUNDED, Status.LIMIT, Status.OPTIMAL)


def independent_parts(problem: Problem) -> list[Problem]:
    """Return the problem's parts, ready to be solved. If there is one, it is the problem itself.

    One item of a paper's model, as it was built, is never split.
    """
    if not problem.is_edited or len(selections := separate(problem, problem.rules)) < 2:
        return [problem]
    return [problem.select(selection) for selection in selections]


def separate(problem: Problem, rules: list[Component]) -> list[Selection]:
    """Divide the objective and these rules into selections that share no free variable.

    Whatever has no free variable goes to the first, as does a decision that nothing uses. The list
    is empty if the model has logical or SOS constraints.
    """
    if problem.has_logic or problem.sos_constraints:
        return []
    terms = list(summands(problem.objective))
    variables = [*map(_variables_of_term, terms), *map(_variables_of_rule, rules)]
    indicators = {id(disjunct.binary_indicator_var) for disjunct in problem.disjuncts}
    labels = _connected_components(
        [[id(v) for v in each if not v.fixed or id(v) in indicators] for each in variables]
    )
    selections: dict[int, Selection] = defaultdict(lambda: Selection([], [], []))
    for label, term in zip(labels, terms, strict=False):
        selections[label].terms.append(term)
    for label, rule in zip(labels[len(terms) :], rules, strict=True):
        selections[label].rules.append(rule)
    for label, each in zip(labels, variables, strict=True):
        selections[label].variables.extend(each)
    used = {id(variable) for each in variables for variable in each}
    selections[labels[0] if labels else 0].variables.extend(
        v for v in problem.variables if id(v) not in used
    )
    return list(selections.values())


def _variables_of_term(term: Term) -> list[Variable]:
    return list(identify_variables(term))


def _variables_of_rule(rule: Component) -> list[Variable]:
    """Return the variables of a constraint, or those within a disjunction, with its indicators."""
    if rule.ctype is pyo.Constraint:
        return _variables_of_term(rule.expr)
    variables = [disjunct.binary_indicator_var for disjunct in rule.disjuncts]
    inner_rules = [inner for disjunct in rule.disjuncts for inner in rules_in(disjunct)]
    return variables + [variable for inner in inner_rules for variable in _variables_of_rule(inner)]


def _connected_components(groups: Sequence[Sequence[int]]) -> list[int]:
    """Label each group of keys, so that groups that share a key have one label, by union-find.

    An empty group gets the label of the first group that is not empty.
    """
    parents: dict[int, int] = {}

    def root(key: int) -> int:
        while (parent := parents.get(key, key)) != key:
            parents[key] = parents.get(parent, parent)  # path halving
            key = parents[key]
        return key

    for group in groups:
        for key in group[1:]:
            parents[root(key)] = root(group[0])
    first = next((group[0] for group in groups if group), 0)
    return [root(group[0] if group else first) for group in groups]


def joined(whole: Problem, parts: list[Problem], results: list[SearchResult]) -> SearchResult:
    """Return the result of the whole problem, given one for each of its parts."""
    if parts == [whole]:
        return results[0]

    def rank(result: SearchResult) -> tuple[bool, bool, int]:
        # An unbounded part makes the whole unbounded only if every other part is feasible.
        is_infeasible = result.status == Status.INFEASIBLE
        return not is_infeasible, result.objective is not None, _STATUS_ORDER.index(result.status)

    result = replace(
        min(results, key=rank),
        subproblems=sum(each.subproblems for each in results),
        warnings=list(dict.fromkeys(warning for each in results for warning in each.warnings)),
        bound=_sum(each.bound for each in results),
        box={name: ends for each in results for name, ends in each.box.items()},
    )
    values: dict[int, float] = {}
    active: set[int] = set()
    for part, each in zip(parts, results, strict=True):
        if each.x is None or each.case is None:
            return replace(result, case=None, x=None, bound=None, box={})
        values |= zip(map(id, part.variables), each.x, strict=True)
        active |= {id(part.disjuncts[position]) for position in each.case}
    return replace(
        result,
        case=tuple(i for i, disjunct in enumerate(whole.disjuncts) if id(disjunct) in active),
        x=np.array([values[id(variable)] for variable in whole.variables]),
        objective=_sum(each.objective for each in results),
    )


def _sum(values: Iterable[float | None]) -> float | None:
    """Return the sum of some numbers, or None if one of them is missing."""
    listed = list(values)
    return None if None in listed else sum(filter(None, listed), 0.0)
