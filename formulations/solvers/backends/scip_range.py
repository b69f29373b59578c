"""Check that an expression stays within the numbers that SCIP computes with.

SCIP gives each node of an expression a variable of its own. It takes 1e20 for infinity, so it cuts
off every point at which a node passes that, even a node in a denominator, as in a logistic step. It
also keeps a divisor or a logarithm's argument 1e-9 away from 0, and takes a smaller coefficient for
0. In each case it then proves a wrong optimum, or a wrong infeasibility. So every node of the
expression that SCIP is given, after all rewriting, is bounded here by interval arithmetic.
"""

import math
from functools import reduce
from itertools import product

from pyomo.contrib.fbbt import interval
from pyscipopt import Expr

from formulations.modeling.types import Foreign
from formulations.solvers.tolerances import HUGE, SCIP_ZERO

Range = tuple[float, float]
_WIDEST_ANGLE = 1e6  # SCIP compares numbers to nine digits, which far out is more than a period
_LARGEST_EXPONENT = 100  # its exponential is past HUGE, and does not yet overflow
_SMALLEST_EFFECT = 100 * SCIP_ZERO  # a term that varies by less may safely be dropped
_TOO_LARGE = f"a term can pass {HUGE:.0e}".replace("+", "")
_POLE = "a divisor or a logarithm's argument can reach 0"


class OutOfRange(Exception):
    """A node can leave SCIP's range within the variables' bounds. The message says how."""


def value_range(node: Foreign) -> Range:
    """Return a lower and an upper bound on one of PySCIPOpt's expressions.

    Raises OutOfRange if SCIP cannot be trusted with the expression.
    """
    if isinstance(node, Expr):  # a polynomial, which PySCIPOpt has multiplied out
        return _sum([(c, _monomial(term.vartuple)) for term, c in node.terms.items()])
    name = node._op  # its public accessor is deprecated, and older versions have no class for each
    if name == "const":
        return node.number, node.number
    parts = list(map(value_range, node.children))
    match name:
        case "var":
            return parts[0]
        case "sum":
            return _sum([(node.constant, (1, 1)), *((1, part) for part in parts)])
        case "prod" if len(parts) == 2:  # SCIP multiplies out the brackets of two factors
            pairs = product(*map(_ranges_of_terms, node.children))
            return _sum([(node.constant, _product([*pair])) for pair in pairs])
        case "prod":
            return _sum([(node.constant, _product(parts))])
        case "**" | "sqrt":
            return _power(parts[0], 0.5 if name == "sqrt" else node.expo)
        case "exp":
            return _checked(*(math.exp(min(end, _LARGEST_EXPONENT)) for end in parts[0]))
        case "log" if parts[0][0] < SCIP_ZERO:
            raise OutOfRange(_POLE)
        case "log":
            return math.log(parts[0][0]), math.log(parts[0][1])
        case "abs":
            return _magnitude(parts[0])
        case "sin" | "cos" if _magnitude(parts[0])[1] > _WIDEST_ANGLE:
            raise OutOfRange(f"the argument of {name} can pass {_WIDEST_ANGLE:,.0f}")
    return getattr(interval, name)(*parts[0])  # sin or cos


def _ranges_of_terms(node: Foreign) -> list[Range]:
    """Return the range of each term of a sum, or that of any other node as the only term."""
    if getattr(node, "_op", None) != "sum":
        return [value_range(node)]
    return [(node.constant, node.constant), *map(value_range, node.children)]


def _monomial(variables: tuple[Foreign, ...]) -> Range:
    """Return the range of a product of variables, in which a repeated one counts as a power."""
    keys = [variable.ptr() for variable in variables]
    bounds = {v.ptr(): _checked(v.getLbOriginal(), v.getUbOriginal()) for v in variables}
    return _product([_power(ends, keys.count(key)) for key, ends in bounds.items()])


def _sum(terms: list[tuple[float, Range]]) -> Range:
    """Return the range of a sum, given each term's coefficient and range."""
    for factor, (low, high) in terms:
        if abs(factor) < SCIP_ZERO and abs(factor) * (high - low) > _SMALLEST_EFFECT:
            raise OutOfRange(f"a term matters although its coefficient is only {factor:.0e}")
    parts = [_checked(*sorted((factor * low, factor * high))) for factor, (low, high) in terms]
    return _checked(sum(low for low, _ in parts), sum(high for _, high in parts))


def _product(factors: list[Range]) -> Range:
    return reduce(lambda x, y: _checked(*interval.mul(*x, *y)), factors, (1.0, 1.0))


def _power(base: Range, exponent: float) -> Range:
    if exponent % 1:  # a root exists only where its base is not negative
        base = max(base[0], 0), max(base[1], 0)
    if exponent < 0 and _magnitude(base)[0] < SCIP_ZERO:
        raise OutOfRange(_POLE)
    ends = base if exponent % 2 else _magnitude(base)
    try:
        return _checked(*sorted(end**exponent for end in ends))
    except OverflowError:
        raise OutOfRange(_TOO_LARGE) from None


def _magnitude(x: Range) -> Range:
    """Return the range of the absolute value."""
    return max(x[0], -x[1], 0), max(-x[0], x[1])


def _checked(low: float, high: float) -> Range:
    """Return the range, or raise OutOfRange if it reaches numbers that are too large for SCIP."""
    if max(-low, high) > HUGE:
        raise OutOfRange(_TOO_LARGE)
    return low, high
