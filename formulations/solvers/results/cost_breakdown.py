"""Each item's policy, case and money, read from the Pyomo model that holds a solution."""

import math

import numpy as np
import pyomo.environ as pyo

from formulations.inputs.parameters import holds
from formulations.modeling.building import current_parameters
from formulations.modeling.omissions import defect_rate_notes
from formulations.modeling.record import holder_of, model_of, parties
from formulations.modeling.trees import is_named, signed_terms
from formulations.modeling.types import Block, Expression, Record
from formulations.solvers.problem.cases import Choice
from formulations.solvers.problem.structure import Problem
from formulations.solvers.results.exact_figures import exact_figures
from formulations.solvers.solution import Solution


class Ledger:
    """Pyomo's value of an expression. Each term is evaluated once, whatever totals it is in."""

    def __init__(self, problem: Problem) -> None:
        self.totals = {id(t) for b in problem.items for t in (b.total, *parties(b).values())}
        self.exact: dict[int, float] = {}  # the figures that a rule settles, by id
        self._known: dict[int, float] = {}

    def __call__(self, expression: Expression) -> float:
        parts = signed_terms(expression.expr if id(expression) in self.totals else expression)
        return math.fsum(factor * self._part(part) for part, factor in parts) + 0.0

    def figure(self, component: Expression) -> float:
        value = _number(component)
        return value if isinstance(value, int) else self.exact.get(id(component), value)

    def _part(self, part: Expression) -> float:
        if id(part) in self.totals:
            return self(part)
        if not is_named(part):
            return pyo.value(part)
        if id(part) not in self._known:
            self._known[id(part)] = pyo.value(part)
        return self._known[id(part)]


def describe_items(problem: Problem, choice: Choice, money: Ledger, solution: Solution) -> None:
    added = np.flatnonzero(~problem.is_decision & ~problem.is_count).tolist()
    solution.variables = {problem.label(i): _number(problem.variables[i]) for i in added}
    active = [problem.disjuncts[position] for position in choice]
    money.exact = exact_figures(problem, choice)
    if len(problem.items) == 1:
        vars(solution).update(_describe_item(problem.items[0], active, money))
        solution.warnings += _result_warnings(problem.items[0], solution.policy)
        # A cost term that the user has put straight into the objective belongs to no party.
        block = problem.items[0]
        for part, _ in (*signed_terms(problem.objective), *signed_terms(block.total.expr)):
            if is_named(part) and id(part) not in money.totals:
                solution.terms.setdefault(part.local_name, money(part))
        return
    for block in problem.items:
        inside = [d for d in active if d.name.startswith(block.name + ".")]
        item = {"model": model_of(block).name, "parameters": current_parameters(block)}
        solution.items[block.name] = item | _describe_item(block, inside, money)
        warnings = _result_warnings(block, solution.items[block.name]["policy"])
        solution.warnings += [f"{block.name}: {warning}" for warning in warnings]
        for party, share in solution.items[block.name]["parties"].items():
            same_sense = model_of(block).sense == problem.sense
            solution.parties[party] = solution.parties.get(party, 0) + (
                share if same_sense else -share
            )


def _result_warnings(block: Block, policy: Record) -> list[str]:
    """The assumptions that the policy breaks, and a caution if a defect rate was decided."""
    model = model_of(block)
    values = model.values_at(current_parameters(block), policy)
    broken = [model.say(rule) for rule in model.policy_assumptions if not holds(rule, values)]
    return broken + defect_rate_notes(model, [model.by_alias[n].symbol for n in model.decided])


def _describe_item(block: Block, active: list[Block], money: Ledger) -> Record:
    model = model_of(block)
    names = {disjunct.local_name for disjunct in active if disjunct.parent_block() is block}
    case = model.case_at(names)
    known = case.disjuncts if case else ()
    words = [str(case)] if case else []
    words += [
        getattr(disjunct, "doc", None) or disjunct.local_name
        for disjunct in active
        if disjunct.local_name not in known and holder_of(disjunct) is None
    ]
    shares, terms, accounts = {}, {}, {}
    for party, total in parties(block).items():
        shares[party] = money(total)
        accounts[party] = account = dict[str, float]()
        for part, factor in signed_terms(total.expr):
            name = part.local_name if is_named(part) else "other"
            account[name] = account.get(name, 0) + factor * money(part)
            if is_named(part):
                terms[name] = money(part)
    return {
        "policy": {
            figure.name: money.figure(block.component(figure.symbol)) for figure in model.policy
        },
        "case": "; ".join(words) or None,
        "case_number": case.number if case else None,
        "parties": shares,
        "terms": terms,
        "accounts": accounts,
    }


def _number(component: Expression) -> float:
    value = float(pyo.value(component)) + 0.0
    return round(value) if component.is_variable_type() and component.is_integer() else value
