"""Special functions that inventory models need and Pyomo lacks.

Each public function takes a number or a Pyomo expression. All that the solvers need to know about
one of them is in its `SpecialFunction` record, at the end of this module. To add a function, write
its record and a public function that calls `_apply`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from types import ModuleType
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import (
    NPV_UnaryFunctionExpression,
    UnaryFunctionExpression,
    is_potentially_variable,
    replace_expressions,
)

from formulations.errors import InputError
from formulations.modeling.types import Array, Symbolic, Term

# Below this |x|, (exp(x) - 1 - x) / x**2 would lose digits, and its series is exact to rounding.
_SERIES_BELOW = 0.5
_SERIES_TERMS = 18
# Below -3, the normal distribution is a continued fraction. Both formulas have 13 digits there.
_TAIL_FROM = 3
_TAIL_TERMS = 48
_QUOTIENT_FROM = 0.01  # nearer to 0, a MINLP solver would lose digits in (exp(x) - 1) / x
_LARGEST_EXPONENT = 60  # the exponential of more is beyond what a MINLP solver takes for infinity
_LARGEST = 1e300  # stands in for infinity, where that would give NaN


def normal_cdf(z: Term) -> Term:
    """Return the probability that a standard normal variable is at most z.

    Args:
        z: A number, or a Pyomo expression.

    Returns:
        A number for a number, and a Pyomo expression for an expression. If z depends on a
        decision, only the solvers `ipopt` and `fatrop` can solve the model.

    >>> round(fm.normal_cdf(1.645), 4)
    0.95
    """
    return _apply("normal_cdf", z)


def normal_loss(z: Term) -> Term:
    """Return the expected amount by which a standard normal variable exceeds z.

    This is the unit normal loss function. With a safety factor z, the expected shortage in a cycle
    is `normal_loss(z)` times the standard deviation of demand in the lead time.

    Args:
        z: A number, or a Pyomo expression.

    Returns:
        A number for a number, and a Pyomo expression for an expression. If z depends on a
        decision, only the solvers `ipopt` and `fatrop` can solve the model.

    >>> round(fm.normal_loss(1.0), 4)
    0.0833
    """
    return _apply("normal_loss", z)


def normal_quantile(chance: Term) -> Term:
    """Return the z at which a standard normal variable is at most z with this chance.

    This is the safety factor for a service level. It is the inverse of `normal_cdf`.

    Args:
        chance: A number between 0 and 1, or a Pyomo expression of parameters.

    Returns:
        A number for a number, and a Pyomo expression for an expression.

    Raises:
        InputError: If the chance depends on a decision.

    >>> round(fm.normal_quantile(0.95), 4)
    1.6449
    """
    if not hasattr(chance, "is_potentially_variable"):
        return _quantile_of_number(chance)
    chance = replace_expressions(chance, {}, remove_named_expressions=True)
    if is_potentially_variable(chance):
        raise InputError(
            "normal_quantile takes parameters only. Make the safety factor z the decision, and "
            "write the chance as normal_cdf(z)."
        )
    return NPV_UnaryFunctionExpression((chance,), "normal_quantile", _quantile_of_number)


def exprel(x: Term) -> Term:
    """Return `(exp(x) - 1) / x`, which is 1 at x = 0, without losing digits near 0.

    In a model of decaying stock, write `(exp(theta*T) - 1) / theta` as `T * exprel(theta*T)`. The
    decay rate theta may then be 0.

    Args:
        x: A number, or a Pyomo expression.

    Returns:
        A number for a number, and a Pyomo expression for an expression.

    >>> fm.exprel(0)
    1.0
    """
    return _apply("exprel", x)


def exprel2(x: Term) -> Term:
    """Return `2 * (exp(x) - 1 - x) / x**2`, which is 1 at x = 0, without losing digits near 0.

    In a model of decaying stock, write `(exp(theta*T) - 1 - theta*T) / theta**2` as
    `T**2 / 2 * exprel2(theta*T)`. The decay rate theta may then be 0.

    Args:
        x: A number, or a Pyomo expression.

    Returns:
        A number for a number, and a Pyomo expression for an expression.

    >>> round(fm.exprel2(1), 4)
    1.4366
    """
    return _apply("exprel2", x)


def geometric_sum(ratio: Term, count: Term) -> Term:
    """Return `1 + ratio + ... + ratio**(count - 1)`, in a form that also holds for a ratio of 1.

    Args:
        ratio: The ratio of each term to the one before: a positive number, or a Pyomo expression.
        count: How many terms there are: a number, or a Pyomo expression such as a decision.

    Returns:
        A number if both arguments are numbers, and otherwise a Pyomo expression.

    Raises:
        ValueError: The ratio is a number that is not positive.

    >>> round(fm.geometric_sum(2, 4), 9), fm.geometric_sum(1, 4)
    (15.0, 4.0)
    """
    growth = pyo.log(ratio)
    return count * exprel(count * growth) / exprel(growth)


def _apply(name: str, argument: Any) -> Term:
    """Evaluate a special function of a number, or make the Pyomo node for it of an expression."""
    of_number = SPECIAL_FUNCTIONS[name].of_number
    if not hasattr(argument, "is_potentially_variable"):
        return of_number(argument)
    has_variables = argument.is_potentially_variable()
    node_type = _SpecialNode if has_variables else NPV_UnaryFunctionExpression
    return node_type((argument,), name, of_number)


class _SpecialNode(UnaryFunctionExpression):
    """A special function of a decision, which only jels can pass to a solver."""

    __slots__ = ()

    @property
    def name(self) -> str:
        """Raise InputError. Pyomo's writers look this up among the functions that files know."""
        raise InputError(
            f"The model has {self.getname()}() of a decision, which no outside solver can read. "
            "Solve it with formulations.solve(model), or with the Pyomo solver casadi_bonmin."
        )


# The normal distribution.


def _cdf_of_number(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


def _loss_of_number(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * _cdf_of_number(-z)


def _quantile_of_number(chance: float) -> float:
    return NormalDist().inv_cdf(chance)


def quantile_of_array(chances: Array) -> Array:
    """Return the normal quantiles of an array, with NaN where there is none."""
    is_defined = (chances > 0) & (chances < 1)
    return np.where(
        is_defined, _elementwise(NormalDist().inv_cdf, np.where(is_defined, chances, 0.5)), np.nan
    )


def _elementwise(function: Callable[[float], float], z: Array) -> Array:
    return np.array(np.frompyfunc(function, 1, 1)(np.clip(z, -_LARGEST, _LARGEST)), dtype=float)


def _cdf_of_symbol(casadi: ModuleType, z: Symbolic) -> Symbolic:
    """Use Laplace's continued fraction in the lower tail, where 1 + erf would lose its digits."""
    in_tail = z < -_TAIL_FROM
    distance = fraction = casadi.if_else(in_tail, -z, _TAIL_FROM)
    for k in range(_TAIL_TERMS, 0, -1):
        fraction = distance + k / fraction
    tail = casadi.exp(-distance * distance / 2) / math.sqrt(2 * math.pi) / fraction
    return casadi.if_else(in_tail, tail, (1 + casadi.erf(z / math.sqrt(2))) / 2)


def _loss_of_symbol(casadi: ModuleType, z: Symbolic) -> Symbolic:
    return casadi.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * _cdf_of_symbol(casadi, -z)


# The relative exponentials. `order` is 1 for exprel, and 2 for exprel2.


def _exprel_series(x: Any, order: int) -> Any:
    """Sum the power series by Horner's rule, for a number, an array or a CasADi symbol."""
    total = 1.0
    for k in range(_SERIES_TERMS + order, order, -1):
        total = 1 + x * total / k
    return total


def _exprel_of_number(x: float) -> float:
    return math.expm1(x) / x if x else 1.0


def _exprel2_of_number(x: float) -> float:
    return _exprel_series(x, 2) if abs(x) < _SERIES_BELOW else 2 * (math.expm1(x) - x) / x**2


def _exprel_of_array(x: Array, order: int) -> Array:
    divisor = np.clip(x, -_LARGEST, _LARGEST)
    first = np.expm1(x) / divisor
    quotient = first if order == 1 else 2 * (first - 1) / divisor
    return np.where(np.abs(x) < _SERIES_BELOW, _exprel_series(x, order), quotient)


def _exprel2_slope(x: Array) -> Array:
    quotient = 2 * (_exprel_of_array(x, 1) - _exprel_of_array(x, 2)) / x
    return np.where(np.abs(x) < 1e-4, 1 / 3 + x / 6, quotient)


def _exprel_of_symbol(casadi: ModuleType, x: Symbolic, order: int) -> Symbolic:
    is_small = casadi.fabs(x) < _SERIES_BELOW
    divisor = casadi.if_else(is_small, 1, x)  # or the unused branch would spoil the derivatives
    first = casadi.expm1(divisor) / divisor
    quotient = first if order == 1 else 2 * (first - 1) / divisor
    return casadi.if_else(is_small, _exprel_series(x, order), quotient)


def _exprel_for_minlp(x: Term, low: float, high: float, order: int) -> Term:
    """Write the function with `exp` alone, for an argument x between `low` and `high`.

    Where x stays away from 0, this is the quotient that defines the function. Otherwise it is a
    Gauss-Legendre quadrature: exprel(x) is the integral of exp(x t) over t from 0 to 1, and
    exprel2(x) that of 2 (1 - t) exp(x t). With 8 + |x| / 2 nodes, the error is about 1e-14.
    """
    if low >= _QUOTIENT_FROM or high <= -_QUOTIENT_FROM:
        return (pyo.exp(x) - 1) / x if order == 1 else 2 * (pyo.exp(x) - 1 - x) / x**2
    if low < -_LARGEST_EXPONENT:
        raise InputError(
            f"The argument of exprel ranges from {low:.3g} to {high:.3g}, which is too wide for a "
            f"MINLP solver. Bound the decisions in it, to keep it above -{_LARGEST_EXPONENT}."
        )
    count = 8 + round(min(max(-low, high), _LARGEST_EXPONENT) / 2)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    weights *= 1 / 2 if order == 1 else (1 - nodes) / 2
    pairs = zip(weights.tolist(), ((1 + nodes) / 2).tolist(), strict=True)
    return sum(weight * pyo.exp(t * x) for weight, t in pairs)


# How a curve runs, from which its range over an interval follows. An "even" curve is monotone in
# |x|. An "inexact" one is positive, and its formula loses half its digits to cancellation.
Trend = Literal["rising", "falling", "even", "rising, inexact"]


@dataclass(frozen=True, kw_only=True)
class SpecialFunction:
    """One function of a real number, in each form that some solver needs.

    Attributes:
        of_number: Its value at a float. Pyomo evaluates it by this.
        of_symbol: Its CasADi expression, given the `casadi` module and a symbol. The module is an
            argument so that declaring a model does not import CasADi.
        value: Its value on an array, and its trend, for interval arithmetic. A proof is only
            right if the trend holds on the whole real line.
        slope: The same for its derivative.
        for_minlp: Its Pyomo expression in elementary functions, given the argument and its lower
            and upper bound. None if it has none, so that MINLP solvers must refuse it.
    """

    of_number: Callable[[float], float]
    of_symbol: Callable[[ModuleType, Symbolic], Symbolic]
    value: tuple[Callable[[Array], Array], Trend]
    slope: tuple[Callable[[Array], Array], Trend]
    for_minlp: Callable[[Term, float, float], Term] | None = None


SPECIAL_FUNCTIONS = {
    "normal_cdf": SpecialFunction(
        of_number=_cdf_of_number,
        of_symbol=_cdf_of_symbol,
        value=(partial(_elementwise, _cdf_of_number), "rising"),
        slope=(lambda z: np.exp(-z * z / 2) / math.sqrt(2 * math.pi), "even"),
    ),
    "normal_loss": SpecialFunction(
        of_number=_loss_of_number,
        of_symbol=_loss_of_symbol,
        value=(partial(_elementwise, _loss_of_number), "falling"),
        slope=(lambda z: -_elementwise(_cdf_of_number, -z), "rising"),
    ),
    "exprel": SpecialFunction(
        of_number=_exprel_of_number,
        of_symbol=partial(_exprel_of_symbol, order=1),
        value=(partial(_exprel_of_array, order=1), "rising"),
        slope=(lambda x: _exprel_of_array(x, 1) - _exprel_of_array(x, 2) / 2, "rising, inexact"),
        for_minlp=partial(_exprel_for_minlp, order=1),
    ),
    "exprel2": SpecialFunction(
        of_number=_exprel2_of_number,
        of_symbol=partial(_exprel_of_symbol, order=2),
        value=(partial(_exprel_of_array, order=2), "rising"),
        slope=(_exprel2_slope, "rising, inexact"),
        for_minlp=partial(_exprel_for_minlp, order=2),
    ),
}
