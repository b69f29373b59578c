"""Turn NumPy's and pandas' values into Python's own, once, where a script passes them in."""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from formulations.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

# The arguments for which a Series is a mapping by its labels. For any other, it is a list.
_BY_NAME = (
    "parameters",
    "fix",
    "today",
    "decide",
    "vary",
    "solver_options",
    "columns",
    "units",
    "convert",
)
_CALENDAR_UNITS = {"Y": "years", "M": "months"}  # NumPy gives these no fixed length


def with_plain_arguments(function: Callable[P, T]) -> Callable[P, T]:
    """Wrap a public function, so that it gets each argument as `plain_value` gives it."""
    signature = inspect.signature(function)

    @wraps(function)
    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> T:
        bound = signature.bind(*arguments, **keywords)
        for name, value in bound.arguments.items():
            if name in _BY_NAME and _is_from(value, "pandas", "Series"):
                if (repeated := value.index[value.index.duplicated()]).size:
                    raise InputError(f"{name} has {repeated[0]!r} twice. Keep one.")
                value = dict(value.items())
            elif name in _BY_NAME[1:] and _is_from(value, "pandas", "DataFrame"):
                raise InputError(f"{name} is a DataFrame. Give a mapping from names to values.")
            bound.arguments[name] = plain_value(value)
        return function(*bound.args, **bound.kwargs)

    return wrapper


def plain_value(value: Any) -> Any:
    """Return a NumPy scalar as a number, a text or a timedelta, and an array or Series as a list.

    The same is done within a dictionary, a list or a tuple. Anything else is returned as it is.
    """
    if _is_from(value, "numpy", "timedelta64"):
        import numpy as np

        unit, step = np.datetime_data(value.dtype)
        if unit in _CALENDAR_UNITS and not np.isnat(value):
            return f"{value.astype(int) * step} {_CALENDAR_UNITS[unit]}"
        return value.astype("timedelta64[us]").item() if unit != "generic" else str(value)
    if _is_from(value, "numpy", "datetime64"):  # `item` would give a count of nanoseconds
        return value.astype("datetime64[us]").item()
    if _is_from(value, "numpy", "generic"):
        return value.item()
    if _is_from(value, "numpy", "ndarray"):
        if value.ndim:
            return list(map(plain_value, value))
        return None if getattr(value, "mask", False) else plain_value(value[()])
    if _is_from(value, "pandas", "Series") or _is_from(value, "pandas", "Index"):
        return plain_value(value.tolist())
    if value is getattr(sys.modules.get("pandas"), "NA", None):
        return None
    if type(value) is dict:
        return {plain_value(key): plain_value(entry) for key, entry in value.items()}
    return type(value)(map(plain_value, value)) if type(value) in (list, tuple) else value


def _is_from(value: object, library: str, kind: str) -> bool:
    """Test for a library's class without importing it: if nobody has, no value can be one."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))
