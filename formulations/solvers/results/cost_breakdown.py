"""Break a solution down into each item's policy, case, terms and shares of the parties.

Everything is read from the Pyomo model, which must hold the policy.
"""

import math

import numpy as np
import pyomo.environ as pyo

from formulations.inputs.parameters import passes_rule
from formulations.modeling.building import current_parameters
from formulations.modeling.declaration import Case, cost_sign, defect_rate_notes
from formulations.modeling.record import model_of, party_totals, text_block_of
from formulations.modeling.trees import is_named, signed_terms
from formulations.modeling.types import Block, Expression, Record
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.results.exact_figures import exact_figures
from formulations.solvers.solution import Solution


class TermValues:
    """Evaluates sums of terms when it is called, with each named term evaluated only once.

    `totals` holds the ids of the items' totals and of the parties'. Those are sums of terms, and
    are no terms themselves.
    """

    def __init__(self, problem: Problem) -> None:
        self.totals = {id(t) for b in problem.items for t in (b.total, *party_totals(b).values())}
        self._values: dict[int, float] = {}

    def __call__(self, expression: Expression) -> float:
        terms = signed_terms(expression.expr if id(expression) in self.totals else expression)
        return math.fsum(factor * self._term(term) for term, factor in terms) + 0.0  # never -0.0

    def _term(self, term: Expression) -> float:
        if id(term) in self.totals:
            return self(term)
        if not is_named(term):
            return pyo.value(term)
        if id(term) not in self._values:
            self._values[id(term)] = pyo.value(term)
        return self._values[id(term)]


def add_breakdown(
    solution: Solution, problem: Problem, case: CaseKey, value_of: TermValues
) -> None:
    """Fill in a solution's policy, case, parties, terms and added variables, or its `items`.

    A policy that breaks an assumption of its model also gets a warning.
    """
    added = np.flatnonzero(~problem.is_decision & ~problem.is_pack_count).tolist()
    solution.variables = {problem.label(i): _number(problem.variables[i]) for i in added}
    active = [problem.disjuncts[position] for position in case]
    exact = exact_figures(problem, case)
    if len(problem.items) == 1:
        block = problem.items[0]
        vars(solution).update(_item_breakdown(block, active, value_of, exact))
        solution.warnings += _assumption_warnings(block, solution.policy)
        # A term that the user has put straight into the objective belongs to no party.
        for term, _ in (*signed_terms(problem.objective), *signed_terms(block.total.expr)):
            if is_named(term) and id(term) not in value_of.totals:
                solution.terms.setdefault(term.local_name, value_of(term))
        return
    for block in problem.items:
        model = model_of(block)
        active_inside = [d for d in active if d.name.startswith(block.name + ".")]
        item: Record = {"model": model.name, "parameters": current_parameters(block)}
        item |= _item_breakdown(block, active_inside, value_of, exact)
        solution.items[block.name] = item
        solution.warnings += [
            f"{block.name}: {w}" for w in _assumption_warnings(block, item["policy"])
        ]
        sign = problem.sign * cost_sign(model.sense)  # -1 for an item's cost in a total profit
        for party, share in item["parties"].items():
            solution.parties[party] = solution.parties.get(party, 0) + sign * share


def _assumption_warnings(block: Block, policy: Record) -> list[str]:
    """Return warnings of the assumptions that the policy breaks, and of a decided defect rate."""
    model = model_of(block)
    values = model.values_at(current_parameters(block), policy)
    broken = [
        model.rule_message(rule)
        for rule in model.policy_assumptions
        if not passes_rule(rule, values)
    ]
    return broken + defect_rate_notes(model, model.decided_symbols)


def _item_breakdown(
    block: Block, active: list[Block], value_of: TermValues, exact: dict[int, float]
) -> Record:
    """Return one item's part of a solution, by the names of `Solution`'s attributes.

    `active` holds its active disjuncts, and `exact` the result of `exact_figures`.
    """
    model = model_of(block)
    case, words = case_in_words(block, active)
    shares, terms, accounts = {}, {}, {}
    for party, total in party_totals(block).items():
        shares[party] = value_of(total)
        account = accounts[party] = dict[str, float]()
        for term, factor in signed_terms(total.expr):
            name = term.local_name if is_named(term) else "other"
            account[name] = account.get(name, 0) + factor * value_of(term)
            if is_named(term):
                terms[name] = value_of(term)
    return {
        "policy": {f.name: _figure(block.component(f.symbol), exact) for f in model.policy},
        "case": words or None,
        "case_number": case.number if case else None,
        "parties": shares,
        "terms": terms,
        "accounts": accounts,
    }


def case_in_words(block: Block, active: list[Block]) -> tuple[Case | None, str]:
    """Return the declared case of an item's active disjuncts, and words for all of them."""
    case = model_of(block).case_at({d.local_name for d in active if d.parent_block() is block})
    declared = case.disjuncts if case else ()
    words = [str(case)] if case else []
    words += [  # the user's own disjuncts, but not those that a text has made
        getattr(disjunct, "doc", None) or disjunct.local_name
        for disjunct in active
        if disjunct.local_name not in declared and text_block_of(disjunct) is None
    ]
    return case, "; ".join(words)


def _figure(component: Expression, exact: dict[int, float]) -> float:
    value = _number(component)
    return value if isinstance(value, int) else exact.get(id(component), value)


def _number(component: Expression) -> float:
    """Return a component's value: an int for an integer variable, and never -0.0."""
    value = float(pyo.value(component)) + 0.0
    return round(value) if component.is_variable_type() and component.is_integer() else value
