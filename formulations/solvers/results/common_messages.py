"""Messages that several routes give: one item, a table on whole columns or by rows, and a sweep."""

from formulations.errors import shorten
from formulations.inputs.parameters import parameter_warnings
from formulations.solvers.request import Item
from formulations.solvers.solution import Solution


def unbounded_message(causes: list[str], moves: str = "") -> str:
    """Return the message for an item whose objective improves without end.

    `causes` are the model's sentences on why that happens to such data. `moves` says which
    decisions run away, if that is known: "shipments grows".
    """
    detail = f": the objective keeps improving as {moves}" if moves else ""
    remedy = "Change the data, or limit the policy with a constraint."
    return " ".join([f"No finite best policy exists{detail}.", *causes, remedy])


def proven_by(prover: str) -> str:
    """Return the message for a proven optimum."""
    return f"{prover} proves that no policy in the ranges searched is better."


def infeasible_message(texts: list[str]) -> str:
    """Return the message for an item whose irreducible infeasible set is these constraints."""
    subject = "This cannot hold" if len(texts) == 1 else "These cannot hold together"
    return f"No policy is feasible. {subject}: {'; '.join(texts)}. Relax or remove one."


def open_boundary_warning(border: str = "") -> str:
    """Return the warning for an optimum just inside a strict inequality, named by `border`."""
    where = f": {border}" if border else ""
    return (
        f"The optimum lies on an open boundary{where}. The policy stays just inside it. Do not "
        "round it onto the boundary, where the objective is worse or the policy not allowed."
    )


def binding_note(constraint: str) -> str:
    return f"Binding: {constraint}."


def crash_message(error: Exception) -> str:
    """Return the message for one solve among many that ended in an unexpected exception."""
    return f"Solving failed: {shorten(error, 200)}."


def item_warnings(item: Item) -> list[str]:
    """Return the warnings about an item's parameters, which hold whatever its policy."""
    return parameter_warnings(item.model, item.model.values(item.parameters))


def policy_warnings(item: Item, solution: Solution) -> list[str]:
    """Return the solution's other warnings, such as an open boundary or a local optimum."""
    about_parameters = item_warnings(item)
    return [warning for warning in solution.warnings if warning not in about_parameters]
