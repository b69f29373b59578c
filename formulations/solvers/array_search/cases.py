"""Expand each case of a problem into a signomial program, for all items that are like a sample.

**Coordinates.** The search works in the logarithm of each variable that stays above 0. A variable
that may be 0 or less is its own coordinate, as long as it only enters linearly or in an exponent.
Otherwise it needs a logarithm too. Its value of 0 then becomes a further case.

**Constraints.** One with two terms limits their ratio, which is linear in the logarithms of the
factors. Such are the variables' bounds, the order rules, and the borders of most cases. An equation
of that kind is solved for one variable, which is then replaced everywhere: with packs, the search
sees the number of packs and no shipment size. Any other constraint stays a sum.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from itertools import islice, product
from typing import Any, NamedTuple

from formulations.modeling.record import multiple_of, text_of
from formulations.modeling.trees import as_text, is_named, nodes_in
from formulations.modeling.types import Constraint, Expression, Term
from formulations.solvers.array_search.columns import Columns, OutsideClass
from formulations.solvers.array_search.factors import BRACKET, LINE
from formulations.solvers.array_search.signomials import (
    CONSTANT,
    Factor,
    NeedsLogarithm,
    Shape,
    Signomial,
    SignomialExpander,
    quotient,
)
from formulations.solvers.problem.cases import MAX_CASES, CaseKey
from formulations.solvers.problem.expansion import ONE, Sum, constant_sum
from formulations.solvers.problem.structure import Problem

_MAX_VARIABLES = 8  # beyond about this many, the boxes multiply too fast
_UNDEFINED = (ArithmeticError, ValueError, TypeError)  # from a constant that has no value


class Inequality(NamedTuple):
    """The constraint `slope * shape + constant <= 0`, or `terms <= 0` if there are more terms.

    A logarithmic shape with several factors stands for the sum of their logarithms.
    """

    source: Constraint | None  # None for a variable's bound
    is_strict: bool
    terms: Signomial
    shape: Shape = CONSTANT
    slope: int = ONE
    constant: int = ONE


class ExpandedCase(NamedTuple):
    """One case as a signomial program. `values` has the one term, or none, of each variable."""

    key: CaseKey
    cost: Signomial
    limits: list[Inequality]
    sums: list[Inequality]
    values: list[Signomial]


class Expansion:
    """The cases of a problem, expanded for the items that pass the `expander`'s guards.

    Attributes:
        refusal: Why the array search cannot take those items, or "" if it can.
        logarithmic: The indices of the variables whose coordinate is their logarithm.
        may_be_zero: Those of them that have further cases, in which they are 0.
        undefined_at_zero: Those of the latter for which some such case has no value.
    """

    def __init__(self, problem: Problem, sample: Columns) -> None:
        self._problem = problem
        self._free = [i for i, variable in enumerate(problem.variables) if not variable.fixed]
        self._indicators = [id(disjunct.binary_indicator_var) for disjunct in problem.disjuncts]
        variables = [id(problem.variables[i]) for i in self._free]
        self.expander = SignomialExpander([*variables, *self._indicators], sample)
        self.refusal = ""
        self.cases: list[ExpandedCase] = []
        try:
            self._expand()
        except OutsideClass as error:
            self.refusal = str(error) or "A bound of a variable is not a signomial"

    def _expand(self) -> None:
        """Choose the coordinates and expand every case. Start again if a coordinate must change."""
        problem = self._problem
        if problem.has_logic or problem.sos_constraints:
            raise OutsideClass("The model has a logical or an SOS constraint")
        if len(self._free) > _MAX_VARIABLES:
            raise OutsideClass(f"The model has more than {_MAX_VARIABLES} variables")
        self._bounds = problem.limits()
        signs = {i: self._sign_of_lower_bound(i) for i in self._free}
        self._zero = {i for i in self._free if signs[i] == 1 and self._is_held_at_zero(i)}
        self.logarithmic = {i for i, sign in signs.items() if sign == 1}
        self.may_be_zero: set[int] = set()
        self.undefined_at_zero: set[int] = set()
        while True:
            self._match_counts_to_figures(signs)
            try:
                self.cases = list(self._all_cases())
                return
            except NeedsLogarithm as error:
                index = error.args[0]
                if index in self.logarithmic or signs[index] not in (0, 1):
                    raise OutsideClass(*error.args[1:]) from None
                self.logarithmic.add(index)
                self.may_be_zero.add(index)

    def _sign_of_lower_bound(self, index: int) -> float:
        """Return 1 if a variable stays above 0, 0 if that is its least value, and else -1."""
        lower = self._bounds[index][0]
        sign = -1 if lower is None else self.expander.sign(self.expander.leaf(lower))
        return 1 if sign == 0 and self._excludes_zero(index) else sign

    def _excludes_zero(self, index: int) -> bool:
        """Return whether a variable is a decision without a lower limit, and so is positive."""
        problem = self._problem
        return bool(problem.is_decision[index]) and problem.decisions[index][1].lower is None

    def _is_held_at_zero(self, index: int) -> bool:
        """Return whether a positive decision has an upper bound of 0, and so is 0 after all."""
        upper = self._bounds[index][1]
        if upper is None or not self._excludes_zero(index):
            return False
        return self.expander.sign(self.expander.leaf(upper)) == 0

    def _match_counts_to_figures(self, signs: dict[int, float]) -> None:
        """Give a variable's count of packs the same kind of coordinate as the variable."""
        indices = {id(self._problem.variables[i]): i for i in self._free}
        for constraint in self._problem.tree.constraints_in(()):
            rule = multiple_of(constraint.component)
            if not (rule and {id(rule.figure), id(rule.count)} <= indices.keys()):
                continue
            figure, count = indices[id(rule.figure)], indices[id(rule.count)]
            if figure not in self.logarithmic:
                self.logarithmic.discard(count)
                continue
            self.logarithmic.add(count)
            if signs[count] != 1 and figure in self.may_be_zero | self._zero:
                self.may_be_zero.add(count)

    def _all_cases(self) -> Iterator[ExpandedCase]:
        """Yield each case, once for each choice of the variables that are 0."""
        choices = product(*([{i}, set()] for i in sorted(self.may_be_zero)))
        tree = copy(self._problem.tree)
        tree.ruled_out = set()  # which holds for one item only
        pairs = list(product(choices, islice(tree.cases(), MAX_CASES + 1)))
        if not 0 < len(pairs) <= MAX_CASES:
            raise OutsideClass(f"The model has no case, or more than {MAX_CASES}")
        for zeros, key in pairs:
            try:
                yield self._case(key, self._zero.union(*zeros))
            except _UNDEFINED:
                if not any(zeros):  # a term such as 1 / x only rules out that x is 0
                    raise OutsideClass(
                        "A term divides by 0, or has no value for another reason"
                    ) from None
                self.undefined_at_zero.update(*zeros)

    def _case(self, key: CaseKey, zeros: set[int]) -> ExpandedCase:
        """Expand one case, with as many of its equations solved for a variable as can be."""
        meanings = {at: constant_sum(i in key) for i, at in enumerate(self._indicators)}
        for i in self._free:
            coordinate = Shape(((Factor(LINE, i), 1),), i not in self.logarithmic)
            meaning = {} if i in zeros else self.expander.as_sum(coordinate)
            meanings[id(self._problem.variables[i])] = meaning
        unsolved = [(c.component, c.is_strict) for c in self._problem.tree.constraints_in(key)]
        replaced, constraints = dict(meanings), list(unsolved)
        kept: set[int] = set()  # the variables in which others are now written
        for equation in [c for c in constraints if c[0].equality]:
            self.expander.assign(replaced)
            if solution := self._solved(equation[0], kept):
                replaced[id(self._problem.variables[solution[0]])] = solution[1]
                constraints.remove(equation)
        # A replaced variable may land in a function that takes only one, as in exp(T).
        with suppress(OutsideClass):
            if replaced != meanings:
                case = self._program(key, replaced, constraints)
                # A solved equation always holds, but a blank cell may still rule its case out.
                zero = self.expander.coefficient({}, 0)
                solved = [c for c, _ in unsolved if (c, False) not in constraints and c.equality]
                case.limits.extend(Inequality(c, False, {}, constant=zero) for c in solved)
                return case
        return self._program(key, meanings, unsolved)

    def _solved(self, equation: Constraint, kept: set[int]) -> tuple[int, Sum] | None:
        """Solve an equation of two terms for a continuous variable that is not in `kept`.

        Returns that variable's index and its formula, and adds the formula's variables to `kept`.
        """
        expander = self.expander
        _, body, value = equation.to_bounded_expression()
        ratio = self._inequality(body - value, equation, False)
        if ratio.terms or ratio.shape.is_logarithm:
            return None
        variables = [factor.variable for factor, _ in ratio.shape.powers]
        for factor, power in ratio.shape.powers:
            index = factor.variable
            is_alone = factor.is_coordinate and variables.count(index) == 1
            if (
                not is_alone
                or index in kept
                or index not in self.logarithmic
                or self._problem.is_integer[index]
            ):
                continue
            size = expander.coefficient({ratio.constant: 1, ratio.slope: -1}, -1)
            if expander.sign(expander.leaf(equation)) and expander.sign(size) == 1:
                kept.update(variables)
                others = Shape(tuple((f, -p / power) for f, p in ratio.shape.powers if f != factor))
                return index, expander.as_sum(others, expander.coefficient({size: 1 / power}))
        return None

    def _program(
        self, key: CaseKey, meanings: dict[int, Sum], constraints: list[tuple[Constraint, bool]]
    ) -> ExpandedCase:
        """Expand the cost, the variables' bounds and these constraints, each strict or not."""
        problem = self._problem
        self.expander.assign(meanings)
        ranges: list[tuple[Any, ...]] = [
            (lower, variable, upper, None, False)
            for variable, (lower, upper) in zip(problem.variables, self._bounds, strict=True)
        ]
        ranges += [(*c.to_bounded_expression(), c, is_strict) for c, is_strict in constraints]
        inequalities = [
            self._inequality(smaller - larger, source, is_strict)
            for lower, body, upper, source, is_strict in ranges
            for smaller, larger in ((lower, body), (body, upper))
            if not (_is_open(smaller) or _is_open(larger))
        ]
        return ExpandedCase(
            key,
            self._signomial(problem.sign * problem.objective, None),
            [each for each in inequalities if not each.terms],
            [each for each in inequalities if each.terms],
            [self.expander.signomial(variable) for variable in problem.variables],
        )

    def _inequality(
        self, body: Expression, source: Constraint | None, is_strict: bool
    ) -> Inequality:
        """Return `body <= 0` in the simplest form that it has."""
        expander = self.expander
        terms = self._signomial(body, source)
        if len(terms) > 2:
            with suppress(OutsideClass):
                factored = expander.signomial(body, opens_brackets=False)
                if len(factored) <= 2 and self._has_positive_factors(factored):
                    terms = factored
        # Only a sum is checked over its box for a factor that turns negative.
        if not self._has_positive_factors(terms):
            return Inequality(source, is_strict, terms)
        zero = expander.coefficient({}, 0)
        constant = terms.get(CONSTANT, zero)
        varying = [(shape, c) for shape, c in terms.items() if shape != CONSTANT]
        logarithms = [(shape.powers[0][0], c) for shape, c in varying if shape.is_logarithm]
        if not varying:
            return Inequality(source, is_strict, {}, constant=constant)
        if len(logarithms) == len(varying) > 1:
            powers = tuple(sorted((expander.scaled(f, c), 1.0) for f, c in logarithms))
            return Inequality(source, is_strict, {}, Shape(powers, True), ONE, constant)
        if len(varying) == 1 and logarithms:
            return Inequality(source, is_strict, {}, *varying[0], constant)
        if len(terms) > 2 or logarithms:
            return Inequality(source, is_strict, terms)
        (shape, slope), (divisor, constant) = [*varying, (CONSTANT, constant)][:2]
        if quotient(shape, divisor).powers[0][1] < 0:  # so that both sides of a range share a shape
            shape, slope, divisor, constant = divisor, constant, shape, slope
        return Inequality(source, is_strict, {}, quotient(shape, divisor), slope, constant)

    def _has_positive_factors(self, terms: Signomial) -> bool:
        return all(self._stays_positive(factor) for shape in terms for factor, _ in shape.powers)

    def _stays_positive(self, factor: Factor) -> bool:
        """Return whether a factor is sure to be above 0, as `1 - x` is if x is at most 0.5."""
        expander, upper = self.expander, self._bounds[factor.variable][1]
        if factor.kind != BRACKET or expander.sign(factor.weight) == 1:
            return True
        if upper is None or factor.rate != ONE or factor.variable not in self.logarithmic:
            return False
        at_most = expander.coefficient({factor.weight: 1, expander.leaf(upper): 1})
        return expander.sign(expander.plus_one(at_most)) == 1

    def _signomial(self, expression: Expression, source: Constraint | None) -> Signomial:
        """Expand an expression. If that fails, the error names the innermost term at fault."""
        try:
            return self.expander.signomial(expression)
        except OutsideClass as error:
            culprit = "The objective"
            if source is not None:
                culprit = f"The constraint {text_of(source) or as_text(source.expr)!r}"
            for term in filter(is_named, nodes_in([expression]).values()):
                try:
                    self.expander.signomial(term)
                except OutsideClass:
                    culprit = f"The term {term.name!r}"
                    break
            raise type(error)(*error.args, f"{culprit} is not a signomial") from None


def _is_open(limit: Term | None) -> bool:
    return limit is None or (isinstance(limit, float) and math.isinf(limit))
