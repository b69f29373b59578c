"""A result as one party may see it: the policy, and that party's own inputs and money.

The result is built up from what the reader is known to have, and not by striking out the rest, so
nothing leaks by being overlooked. The reader has each parameter and decision that enters the
reader's own total.
"""

from pyomo.core.expr import identify_mutable_parameters, identify_variables

from formulations.modeling.building import build_block
from formulations.modeling.declaration import Quantity, Role
from formulations.modeling.types import Block
from formulations.solvers.request import Item
from formulations.solvers.results.common_messages import policy_warnings
from formulations.solvers.solution import Solution, on_open_boundary

_KNOWN_TO_BOTH = (Role.SHIPMENTS, Role.SHIPMENT_SIZE, Role.CYCLE_TIME)
_WITHHELD = "The policy comes with warnings that name private figures. Ask the sender about them."


def one_side(item: Item, solution: Solution, reader: str) -> Solution:
    """Return the part of a solution that `reader`, the "vendor" or the "buyer", may see."""
    model = item.model
    visible = Solution(solution.model, {}, solution.solver, solution.status, "", solution.sense)
    if solution.objective is None:
        return visible
    block = build_block(model, item.parameters, extensions=item.extensions)

    def symbols_behind(figure: Quantity | None) -> set[str]:
        return _symbols_in(block, figure.symbol) if figure else set()

    known = _symbols_in(block, reader)
    if reader == "vendor" and model.figure_with_role(Role.PRICE):
        # The price gives the buyer's margin away, and so would the demand curve.
        for role in (Role.PRICE, Role.DEMAND):
            known -= symbols_behind(model.figure_with_role(role))
    public = [figure for role in _KNOWN_TO_BOTH if (figure := model.figure_with_role(role))]
    known |= {figure.symbol for figure in public}
    figures = [q for q in model.policy if q in public or symbols_behind(q) <= known]

    visible.policy = {q.name: solution.policy[q.name] for q in figures}
    visible.parameters = {
        p.name: solution.parameters[p.name]
        for p in model.parameters
        if p.symbol in known and p.name in solution.parameters and p.name not in model.decided
    }
    visible.objective = solution.parties.get(reader, 0.0)
    if reader in solution.parties:
        visible.parties = {reader: solution.parties[reader]}
        visible.accounts = {reader: solution.accounts[reader]}
    visible.warnings = [_WITHHELD] if policy_warnings(item, solution) else []
    visible._on_open_boundary = on_open_boundary(solution)
    return visible


def _symbols_in(block: Block, name: str) -> set[str]:
    """Return the symbols of the parameters and decisions that the component `name` depends on."""
    if (component := block.component(name)) is None:
        return set()
    leaves = [*identify_mutable_parameters(component), *identify_variables(component)]
    return {leaf.local_name for leaf in leaves}
