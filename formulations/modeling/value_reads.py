"""Notice when a user's code reads a number while it builds a model.

A model that is built without reading any number is the same for all items, and can serve them all.
One whose code reads a parameter, as by `pyo.value(b.D)`, serves only the items with that value.

Pyomo keeps each such number in one attribute of its component, and every way of reading it goes
through that: `.value`, an expression's value, a printout, a copy. While the user's code runs, the
parameters and the decisions have a class in which those attributes report their use.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.param import ScalarParam
from pyomo.core.base.var import ScalarVar

from formulations.modeling.audit import BLOCKS_AND_DISJUNCTS
from formulations.modeling.declaration import identifier
from formulations.modeling.record import model_of, record_of
from formulations.modeling.types import Block


@dataclass
class ValueReads:
    """What the user's code has depended on while it built one item.

    Attributes:
        parameters: The names of the parameters whose values it has read.
        of_whole_item: What it has done that may depend on all of them, in words, or "".
    """

    parameters: set[str] = field(default_factory=set)
    of_whole_item: str = ""
    _given_a_value: set[int] = field(default_factory=set)


_READS: ContextVar[ValueReads | None] = ContextVar("reads", default=None)
# The record and the name of each component under watch, by its id. Any thread may read one.
_WATCHED: dict[int, tuple[ValueReads, str]] = {}


def _reporting(base: type, attribute: str) -> property:
    """Return an attribute of a Pyomo class that also reports its use."""
    slot = getattr(base, attribute)

    def read(component: Any) -> object:
        if id(component) in _WATCHED:
            reads, name = _WATCHED[id(component)]
            if base is ScalarParam:
                reads.parameters.add(name)
            else:  # its start and its artificial bounds come from its typical value
                reads.of_whole_item = f"reads the value or a bound of {name}"
        return slot.__get__(component)

    def write(component: Any, value: object) -> None:
        if id(component) in _WATCHED:
            reads, name = _WATCHED[id(component)]
            if base is ScalarParam:
                reads.of_whole_item = f"changes {name}"
            elif attribute == "_value":
                reads._given_a_value.add(id(component))
        slot.__set__(component, value)

    return property(read, write)


class _WatchedParam(ScalarParam):
    __slots__ = ()
    _value = _reporting(ScalarParam, "_value")


class _WatchedVar(ScalarVar):
    __slots__ = ()
    _value, _lb, _ub = (_reporting(ScalarVar, name) for name in ("_value", "_lb", "_ub"))

    def set_value(self, val: object, skip_validation: bool = False) -> None:
        # Pyomo would read the bounds, only to log a warning.
        super().set_value(val, skip_validation=True)


@contextmanager
def noting_reads() -> Iterator[ValueReads]:
    """Yield a record of what users' code reads of the item that is built within the block."""
    token = _READS.set(reads := ValueReads())
    try:
        yield reads
    finally:
        _READS.reset(token)


@contextmanager
def watching(block: Block) -> Iterator[None]:
    """Watch an item's block while a user's code runs on it, if reads are being noted."""
    reads = _READS.get()
    is_watched = any(
        id(parameter) in _WATCHED for parameter in record_of(block).parameters.values()
    )
    if reads is None or is_watched:  # as it is if other code of the user's runs this code
        yield
        return
    model = model_of(block)
    decisions = {decision.name: block.component(decision.symbol) for decision in model.decisions}
    parameters = record_of(block).parameters
    watched = [
        (component, type(component)) for component in (*parameters.values(), *decisions.values())
    ]
    _WATCHED.update({id(c): (reads, n) for n, c in (*parameters.items(), *decisions.items())})
    for component, _ in watched:
        component.__class__ = _WatchedVar if component.ctype is pyo.Var else _WatchedParam
    try:
        yield
        # Pyomo computes a Param's default when it is first used, which may be much later.
        for added in block.component_objects(pyo.Param, descend_into=BLOCKS_AND_DISJUNCTS):
            if id(added) not in _WATCHED and added.default() is not pyo.Param.NoValue:
                for value in added.values() if added.index_set().isfinite() else [added.default()]:
                    pyo.value(value, exception=False)
    finally:
        for component, own_class in watched:
            del _WATCHED[id(component)]
            component.__class__ = own_class
    for name, variable in decisions.items():
        if variable.fixed and id(variable) not in reads._given_a_value:
            reads.of_whole_item = f"fixes {name} at its starting value"
    for quantity in (*model.parameters, *model.decisions):
        alias = identifier(quantity.symbol)  # assigning to it sets the value later
        if alias != quantity.symbol and vars(block)[alias] is not block.component(quantity.symbol):
            reads.of_whole_item = f"changes {quantity.name}"
