"""What the user asks for a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from formulations.inputs.common_decision import Common, read_common
from formulations.inputs.entries import Entries, as_pairs, find_quantity
from formulations.inputs.features import Without
from formulations.inputs.parameters import RemovedParameters
from formulations.modeling.declaration import Formulation
from formulations.modeling.parsing import ParsedText
from formulations.modeling.types import Extension
from formulations.solvers.request import Item, Settings
from formulations.tables.columns.matching import ALIAS_SUFFIX
from formulations.tables.formats.layout import LoadedTable
from formulations.tables.questions import Answer

_FIELDS = {"values": "parameters"}  # of the sections of a settings file that have another name


@dataclass(frozen=True)
class TableRequest:
    """How to read and solve a table. The fields are the arguments of `solve_table`."""

    model: Formulation
    solver: str | None = None  # None is the array search, and IPOPT for any row that it leaves
    settings: Settings = field(default_factory=Settings)  # its own solver is ignored
    constraints: tuple[str, ...] = ()
    fix: Entries = ()
    extensions: tuple[Extension, ...] = ()
    parameters: Entries = ()  # values or formulas for all rows
    columns: Sequence[tuple[str, object]] = ()  # pairs of a parameter and its header
    decimal: str | None = None
    jobs: int = 1
    scheduler: str | None = None
    journal: Path | None = None
    today: Entries = ()  # a value, a header or a formula for some figures of the policy
    units: Entries = ()  # of some columns, by the name of the parameter or the column
    without: Without = None
    convert: Entries = ()  # the size of a unit of goods, or the worth of a currency
    accept: tuple[str, ...] = ()  # what is right as it stands
    group: object = None  # the header of the column that divides the rows into groups
    common: Common | None = None  # see `with_common`
    file: LoadedTable | None = None  # what the table's file had around the table

    def __post_init__(self) -> None:
        """Rename each name in the constraints that `--column` gives to a column.

        The model may have a figure of that name, as it has `order_quantity`.
        """
        columns, constraints = [], self.constraints
        for word, header in self.columns:
            pattern = re.compile(rf"\b{re.escape(str(word))}\b")
            is_new = not (find_quantity(word, self.model.parameters) or word.endswith(ALIAS_SUFFIX))
            if is_new and any(map(pattern.search, constraints)):
                word += ALIAS_SUFFIX
                constraints = tuple(pattern.sub(word, text) for text in constraints)
            columns.append((word, header))
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "constraints", constraints)

    def with_common(self, entries: Entries | None, cost: object) -> "TableRequest":
        """Return the request with a common decision and its cost, if they are given."""
        model, common = read_common(self.model, entries, cost, self.constraints, self.decimal)
        constraints = (*self.constraints, *(common.constraints if common else ()))
        return replace(self, model=model, common=common, constraints=constraints)

    def answered(self, answer: Answer) -> "TableRequest":
        """Return the request with the settings of an answer."""
        request = self
        for section, key, value in answer.settings:
            name = _FIELDS.get(section, section)
            if name == "accept":
                request = replace(request, accept=(*request.accept, key))
            else:
                kept = [pair for pair in as_pairs(getattr(request, name), name) if pair[0] != key]
                request = replace(request, **{name: [*kept, (key, value)]})  # type: ignore[arg-type]
        return request


def row_template(
    request: TableRequest,
    removed: RemovedParameters,
    fix: Mapping[str, float],
    usages: Sequence[ParsedText],
) -> Item:
    """Return what all rows have in common: an item without parameter values or constants."""
    item = Item(request.model, {}, request.constraints, fix, request.extensions, removed=removed)
    return replace(item, usages=tuple(usage.text for usage in usages))
