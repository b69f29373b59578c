"""A result as one party may see it: the policy, and its own side of the money.

It is put together from what is known to be the reader's, never by striking out the rest. An input
or a decision is the reader's if the reader's own total is computed from it.
"""

from pyomo.core.expr import identify_mutable_parameters, identify_variables

from formulations.modeling.building import build_block
from formulations.modeling.declaration import Quantity, Role
from formulations.modeling.types import Block
from formulations.solvers.request import Item
from formulations.solvers.solution import Solution, on_open_boundary
from formulations.studies.remarks import policy_warnings

_SEEN_AT_THE_DOCK = (Role.SHIPMENTS, Role.SHIPMENT_SIZE, Role.CYCLE_TIME)
_WITHHELD = "The policy comes with warnings that name private figures. Ask the sender about them."


def one_side(item: Item, solution: Solution, reader: str) -> Solution:
    model = item.model
    seen = Solution(solution.model, {}, solution.solver, solution.status, "", solution.sense)
    if solution.objective is None:
        return seen
    block = build_block(model, item.parameters, extensions=item.extensions)

    def sources(figure: Quantity | None) -> set[str]:
        return _symbols_in(block, figure.symbol) if figure else set()

    known = _symbols_in(block, reader)
    if reader == "vendor" and model.playing(Role.PRICE):
        # The price gives the buyer's margin away, and so would the demand curve.
        known -= sources(model.playing(Role.PRICE)) | sources(model.playing(Role.DEMAND))
    evident = [figure for role in _SEEN_AT_THE_DOCK if (figure := model.playing(role))]
    known |= {figure.symbol for figure in evident}
    figures = [q for q in model.policy if q in evident or sources(q) <= known]

    seen.policy = {q.name: solution.policy[q.name] for q in figures}
    seen.parameters = {
        p.name: solution.parameters[p.name]
        for p in model.parameters
        if p.symbol in known and p.name in solution.parameters and p.name not in model.decided
    }
    seen.objective = solution.parties.get(reader, 0.0)
    if reader in solution.parties:
        seen.parties = {reader: solution.parties[reader]}
        seen.accounts = {reader: solution.accounts[reader]}
    seen.warnings = [_WITHHELD] if policy_warnings(item, solution) else []
    seen._on_open_boundary = on_open_boundary(solution)
    return seen


def _symbols_in(block: Block, name: str) -> set[str]:
    """The parameters and decisions from which a component is computed."""
    if (component := block.component(name)) is None:
        return set()
    leaves = [*identify_mutable_parameters(component), *identify_variables(component)]
    return {leaf.local_name for leaf in leaves}
