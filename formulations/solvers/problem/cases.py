"""The disjunctions of a model, and the cases that they allow.

A case is one combination of active disjuncts. Its constraints are those outside every disjunct, and
those of its own disjuncts. Disjunctions may be nested, and need not be exclusive.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, combinations, islice, product
from typing import cast

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError
from formulations.modeling.audit import BLOCKS_AND_DISJUNCTS, active_components
from formulations.modeling.record import is_as_built, is_strict
from formulations.modeling.types import Block, Component, Constraint, Symbolic
from formulations.solvers.problem.translation import Translator

CaseKey = tuple[int, ...]  # a case, as the sorted positions of its disjuncts in `disjuncts`
MAX_CASES = 256  # the most that any search takes one by one

_Disjunction = tuple[Component, list[int]]  # Pyomo's component, and the positions of its disjuncts


@dataclass(frozen=True)
class SymbolicConstraint:
    """A Pyomo constraint, with the three parts of its `lower <= body <= upper` in CasADi."""

    component: Constraint
    is_strict: bool  # a strict inequality, whose limit is an open boundary
    is_own: bool  # it is the formulation's as built, and the user has not added or edited it
    lower: Symbolic
    body: Symbolic
    upper: Symbolic


@dataclass
class _Scope:
    """What lies directly at the top of the model, or directly inside one disjunct."""

    constraints: list[SymbolicConstraint] = field(default_factory=list)
    disjunctions: list[_Disjunction] = field(default_factory=list)


def rules_in(block: Block) -> list[Component]:
    """Return the active constraints and disjunctions of a block, but not those in its disjuncts."""
    kinds = (pyo.Constraint, Disjunction)
    return [rule for kind in kinds for rule in block.component_data_objects(kind, active=True)]


class DisjunctTree:
    """A model's constraints, grouped by the disjunct that holds them.

    `rules` are the constraints and the disjunctions that lie outside every disjunct.

    Attributes:
        disjuncts: Every disjunct of an active disjunction, at any depth.
        constraints: Every active constraint, with those outside the disjuncts first.
        ruled_out: The positions of the disjuncts that no policy can satisfy, as far as is known.
    """

    def __init__(self, rules: list[Component], translate: Translator) -> None:
        self.disjuncts: list[Block] = []
        self._scopes: list[_Scope] = []  # one for each disjunct
        self._translate = translate
        self._top = self._read_scope(rules)
        self.constraints = [c for scope in (self._top, *self._scopes) for c in scope.constraints]
        self.ruled_out: set[int] = set()

    def conditions(self) -> list[tuple[int, SymbolicConstraint]]:
        """Return each constraint that lies in a disjunct, after the position of that disjunct."""
        return [(i, c) for i, scope in enumerate(self._scopes) for c in scope.constraints]

    def cases(self) -> Iterator[CaseKey]:
        """Yield each case that is not ruled out, and that fits the fixed indicator variables."""
        return self._combinations(self._top.disjunctions)

    def constraints_in(self, case: CaseKey) -> list[SymbolicConstraint]:
        """Return the constraints outside the disjuncts, and then those of the case's disjuncts."""
        inside = [c for position in case for c in self._scopes[position].constraints]
        return self._top.constraints + inside

    def is_case(self, active: CaseKey) -> bool:
        """Return whether these active disjuncts satisfy every disjunction that applies."""
        scopes = [self._top, *(self._scopes[position] for position in active)]
        counts = [
            (len(set(members) & set(active)), disjunction.xor)
            for scope in scopes
            for disjunction, members in scope.disjunctions
        ]
        return all(count == 1 or (count > 1 and not exclusive) for count, exclusive in counts)

    def refuse_stray_disjuncts(self, model: Block, used_variables: set[int]) -> None:
        """Raise InputError for an active disjunct that is in no active disjunction, yet matters.

        It does not if its disjunction is deactivated, and its indicator is not among the ids in
        `used_variables`.
        """
        disjunctions = model.component_data_objects(Disjunction, descend_into=BLOCKS_AND_DISJUNCTS)
        grouped = {id(disjunct) for each in disjunctions for disjunct in each.disjuncts}
        in_tree = set(map(id, self.disjuncts))
        unused = [d for d in active_components(model, Disjunct) if id(d) not in in_tree]
        for disjunct in unused:
            if id(disjunct) not in grouped or id(disjunct.binary_indicator_var) in used_variables:
                raise InputError(
                    f"The disjunct {disjunct.name} is in no active disjunction. "
                    "Put it in one, or deactivate it."
                )

    def _read_scope(self, rules: list[Component]) -> _Scope:
        """Translate the constraints of the model or of a disjunct, and read its disjunctions."""
        scope = _Scope()
        for constraint in (cast(Constraint, r) for r in rules if r.ctype is pyo.Constraint):
            lower, body, upper = constraint.to_bounded_expression()
            lower = -np.inf if lower is None else lower
            upper = np.inf if upper is None else upper
            parts = map(self._translate, (lower, body, upper))
            scope.constraints.append(
                SymbolicConstraint(
                    constraint, is_strict(constraint), is_as_built(constraint), *parts
                )
            )
        for disjunction in (rule for rule in rules if rule.ctype is Disjunction):
            members = [self._add_disjunct(disjunct) for disjunct in disjunction.disjuncts]
            scope.disjunctions.append((disjunction, members))
        return scope

    def _add_disjunct(self, disjunct: Block) -> int:
        """Read a disjunct, with any that are nested in it, and return its position."""
        if any(disjunct is other for other in self.disjuncts):
            raise InputError(
                f"The disjunct {disjunct.name} is in two disjunctions. Give each its own, and "
                "link them with a constraint on their binary_indicator_var."
            )
        position = len(self.disjuncts)
        self.disjuncts.append(disjunct)
        self._scopes.append(_Scope())
        if disjunct.active:
            self._scopes[position] = self._read_scope(rules_in(disjunct))
        return position

    def _combinations(self, disjunctions: list[_Disjunction]) -> Iterator[CaseKey]:
        """Yield the ways to satisfy these disjunctions: all, or else more than MAX_CASES."""
        ways = [islice(self._ways(*disjunction), MAX_CASES + 1) for disjunction in disjunctions]
        return (tuple(sorted(chain(*choice))) for choice in product(*ways))

    def _ways(self, disjunction: Component, members: list[int]) -> Iterator[CaseKey]:
        """Yield each way to satisfy one disjunction, and those nested in the disjuncts taken."""
        allowed = {position: self._allowed_states(position) for position in members}
        sizes = [1] if disjunction.xor else range(1, len(members) + 1)
        for chosen in (subset for size in sizes for subset in combinations(members, size)):
            if all(may_be[position in chosen] for position, may_be in allowed.items()):
                nested = [d for position in chosen for d in self._scopes[position].disjunctions]
                yield from (chosen + rest for rest in self._combinations(nested))

    def _allowed_states(self, position: int) -> dict[bool, bool]:
        """Return whether a disjunct may be active, under True, and inactive, under False."""
        indicator = self.disjuncts[position].binary_indicator_var
        low, high = (indicator.value, indicator.value) if indicator.fixed else indicator.bounds
        if low is None:
            raise InputError(
                f"{indicator.name} is fixed without a value. Give it one, or unfix it."
            )
        return {False: low <= 0, True: high >= 1 and position not in self.ruled_out}
