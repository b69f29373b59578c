"""The caches through which later items reuse built and compiled models, and their lock."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")

# Held for a whole solve, since items share their models and IPOPT is not thread-safe.
SOLVE_LOCK = threading.RLock()

# The two caches together stay within about _MEGABYTES. The sizes were measured on the largest of
# the papers' models. Half of a case's size is the solver that has been prepared for it.
_MEGABYTES = 200
_MEGABYTES_PER_PROBLEM = 2.5
_MEGABYTES_PER_CASE = 1.2
CACHED_PROBLEMS = 32
CACHED_CASES = int((_MEGABYTES - CACHED_PROBLEMS * _MEGABYTES_PER_PROBLEM) / _MEGABYTES_PER_CASE)


class LruCache(Generic[T]):
    """Keeps the `size` values that were used last, and passes each dropped one to `on_drop`."""

    def __init__(self, size: int, on_drop: Callable[[T], object] = lambda _: None) -> None:
        self._size = size
        self._on_drop = on_drop
        self._values: OrderedDict[Hashable, T] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the value for a key, which is made first if it is not in the cache."""
        value = self._values[key] = self._values.pop(key, None) or make()
        if len(self._values) > self._size:
            self._on_drop(self._values.popitem(last=False)[1])
        return value
