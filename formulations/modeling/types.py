"""Type names for the NumPy, Pyomo and CasADi objects that are passed around.

Pyomo and CasADi build their interfaces at run time, so their own classes tell mypy nothing. The
classes here stand in for them in annotations, and are never instantiated.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Array = NDArray[np.float64]
    Mask = NDArray[np.bool_]
    Index = NDArray[np.intp]
else:  # so that an annotation does not make a command wait for NumPy
    Array = Mask = Index = object

Record = dict[str, Any]  # plain data by name, as JSON holds it


class Foreign:
    """An object of a library without annotations, on which mypy allows any attribute."""

    def __getattr__(self, name: str) -> Any: ...

    def __setattr__(self, name: str, value: object) -> None: ...

    def __getitem__(self, index: object) -> Any: ...


class _Algebra(Foreign):
    """An object on which mypy allows arithmetic and comparisons."""

    __add__: "_Operator"
    __radd__: "_Operator"
    __sub__: "_Operator"
    __rsub__: "_Operator"
    __mul__: "_Operator"
    __rmul__: "_Operator"
    __truediv__: "_Operator"
    __rtruediv__: "_Operator"
    __pow__: "_Operator"
    __le__: "_Operator"
    __ge__: "_Operator"
    __lt__: "_Operator"
    __gt__: "_Operator"
    __neg__: "_Operator"


_Operator = Callable[..., Any]


class Component(Foreign):
    """Anything that a Pyomo block holds."""

    name: str
    local_name: str


class Block(Component):
    """A Pyomo model, or a block or disjunct of one."""


class Constraint(Component):
    """One Pyomo constraint. Calling it gives the value of its body."""

    __call__: Callable[..., float]


class Expression(Component, _Algebra):
    """A Pyomo expression, or a variable or parameter in one."""


class Variable(Expression):
    """One Pyomo variable."""

    fixed: bool


class PyomoSolver(Foreign):
    """What Pyomo's SolverFactory makes."""


class Symbolic(_Algebra):
    """A CasADi expression, or a matrix of them."""


class Function(Foreign):
    """A CasADi function."""

    __call__: Callable[..., Any]


Term = Expression | float
Extension = Callable[[Any], object]  # a user's function, which edits a built model
