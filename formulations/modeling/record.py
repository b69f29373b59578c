"""What jels records on the Pyomo components that it makes.

The record is an attribute of the component, so it is copied when a model is cloned.
"""

from dataclasses import dataclass, field

from pyomo.common.collections import ComponentMap

from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Block, Component, Expression, Term

PARTIES = ("vendor", "buyer")
_ATTRIBUTE = "_jels_record"


@dataclass(frozen=True)
class MultipleConstraint:
    """The parts of a constraint `figure == step * count`, which states a pack or a whole number.

    For one entry of a list there is no `count`, and the constraint is `figure == step`.
    """

    figure: Expression
    step: Term
    count: Expression | None = None


@dataclass
class ComponentRecord:
    """What jels knows of one component. Each kind of component uses only its own fields.

    Attributes:
        model: For an item's block, its declaration.
        parameters: For an item's block, the Param of each parameter, by descriptive name.
        constants: For an item's block, the Param of each further column of its row, by name.
        built_components: For an item's block, the Params, Vars, Expressions and Disjuncts that the
            model's equations left on it, by their names on the block.
        built_formulas: For an item's block, each Expression and Constraint of the model with the
            formula that it was built with, and each Disjunct and Disjunction with None.
        text: For the block that holds the constraints made from a text, that text.
        strict: For a constraint, whether it was written with `<` or `>`.
        multiple: For the constraint of a pack, a whole number or a list's entry, its parts.
    """

    model: Formulation | None = None
    parameters: dict[str, Expression] = field(default_factory=dict)
    constants: dict[str, Expression] = field(default_factory=dict)
    built_components: dict[str, Component] = field(default_factory=dict)
    built_formulas: ComponentMap = field(default_factory=ComponentMap)
    text: str | None = None
    strict: bool = False
    multiple: MultipleConstraint | None = None


_EMPTY_RECORD = ComponentRecord()


def record_of(component: Component) -> ComponentRecord:
    """Return a component's record, to read only: components without one share an empty record."""
    return getattr(component, _ATTRIBUTE, _EMPTY_RECORD)


def writable_record(component: Component) -> ComponentRecord:
    """Return a component's own record, which is attached first if there is none."""
    return vars(component).setdefault(_ATTRIBUTE, ComponentRecord())


def model_of(block: Block) -> Formulation:
    """Return the declaration that an item's block was built from."""
    model = record_of(block).model
    assert model is not None
    return model


def party_totals(block: Block) -> dict[str, Expression]:
    """Return the totals "vendor" and "buyer" of an item's block, as far as it has them."""
    return {name: total for name in PARTIES if (total := block.component(name)) is not None}


def item_blocks(model: Block) -> list[Block]:
    """Return the active blocks that hold an item: the model itself, or some of its blocks."""
    return [block for block in model.block_data_objects(active=True) if record_of(block).model]


def item_of(component: Component) -> Block | None:
    """Return the item's block that contains a component, or None if it is outside every item."""
    block = component.parent_block()
    while block is not None and record_of(block).model is None:
        block = block.parent_block()
    return block


def is_as_built(component: Component) -> bool:
    """Return whether a component comes from the model's equations, and has not been edited."""
    item = item_of(component)
    if item is None or component not in (formulas := record_of(item).built_formulas):
        return False
    return formulas[component] is None or formulas[component] is component.expr


def is_strict(constraint: Component) -> bool:
    """Return whether a constraint was written with `<` or `>`, and so is an open boundary."""
    return record_of(constraint.parent_component()).strict


def multiple_of(constraint: Component) -> MultipleConstraint | None:
    """Return the parts of a constraint that was made from `whole`, `multiple` or `in`."""
    return record_of(constraint.parent_component()).multiple


def text_block_of(component: Component) -> Block | None:
    """Return the enclosing block that was made from a constraint's text, if there is one."""
    while component is not None and record_of(component).text is None:
        component = component.parent_block()
    return component  # type: ignore[return-value]


def text_of(component: Component) -> str | None:
    """Return the text of the constraint that a component was made from, if there is one."""
    block = text_block_of(component)
    return None if block is None else record_of(block).text
