"""A hash of a built Pyomo model, which tells whether two builds gave the same problem."""

import hashlib

import pyomo.environ as pyo

from formulations.modeling.audit import BLOCKS_AND_DISJUNCTS
from formulations.modeling.record import is_strict
from formulations.modeling.trees import fold, operation
from formulations.modeling.types import Block, Expression

# What a component states beside its formula. Each kind has only some of these.
_FACTS = ("active", "fixed", "bounds", "domain", "sense", "xor", "level")


def digest_of(block: Block) -> str:
    """Return a hash of every component of a block, with its formulas and its numbers."""
    lines: list[object] = []
    line_of_node: dict[int, int] = {}

    def describe(node: Expression, arguments: list[int]) -> int:
        lines.append((operation(node), arguments) if arguments else str(node))
        return len(lines)

    for part in block.component_data_objects(descend_into=BLOCKS_AND_DISJUNCTS, sort=True):
        if not hasattr(part, "ctype"):  # an entry of an immutable Param, which formulas hold
            continue
        facts = ("fixed",) if part.ctype is pyo.BooleanVar else _FACTS  # it warns of the others
        lines.append([part.name, *(str(getattr(part, fact, "")) for fact in facts)])
        if part.ctype in (pyo.Var, pyo.Param, pyo.BooleanVar):
            lines.append(part.value)
        elif part.ctype is pyo.SOSConstraint:
            lines.append([(member.name, weight) for member, weight in part.get_items()])
        elif hasattr(part, "disjuncts"):
            lines.append([disjunct.name for disjunct in part.disjuncts])
        elif (formula := getattr(part, "expr", None)) is not None:
            lines.append((fold(formula, describe, line_of_node), is_strict(part)))
    return hashlib.blake2b(repr(lines).encode(), digest_size=16).hexdigest()
