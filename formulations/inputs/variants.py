"""Making a new model from another by adding parameters, decisions and equations to it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from formulations.errors import InputError
from formulations.inputs.arguments import with_plain_arguments
from formulations.inputs.entries import update_entries
from formulations.modeling.building import variant_equations
from formulations.modeling.declaration import (
    Case,
    Decision,
    Feature,
    Formulation,
    Parameter,
    Quantity,
    Rule,
)
from formulations.modeling.field_checks import FUNCTION, MAPPING, check_values, list_of
from formulations.modeling.types import Block
from formulations.models import MODEL_NAMES, get_model


@with_plain_arguments
def variant(
    base: str | Formulation,
    *,
    name: str,
    equations: Callable[[Block], None],
    title: str | None = None,
    parameters: Sequence[Parameter] = (),
    decisions: Sequence[Decision] = (),
    derived: Sequence[Quantity] = (),
    cases: Sequence[Case] = (),
    requirements: Sequence[Rule] = (),
    assumptions: Sequence[Rule] = (),
    example: Mapping[str, object] | None = None,
    features: Sequence[Feature] = (),
) -> Formulation:
    """Make a new model by adding to an existing one.

    The base's closed form, procedure and stock plot do not apply to the new model.

    Args:
        base: A built-in model's name, or any `Formulation`, which may be a variant itself.
        name: The new model's name. It must not be that of a built-in model.
        equations: A function that runs after the base's equations. Its block holds the base's
            terms, and all parameters and decisions, under their symbols. It may add terms,
            constraints and regions, and edit the `.expr` of a term.
        title: One line that describes the model. The default is "A variant of" the base's name.
        parameters: Further inputs, as a list of `Parameter`. One with the name, the symbol and the
            unit of one of the base's takes its place, for example to give it a default.
        decisions: Further variables, as a list of `Decision`.
        derived: Further figures to report, as a list of `Quantity`.
        cases: Labels for the regions that `equations` adds, as a list of `Case`.
        requirements: Further rules that an item must pass, as a list of `Rule`.
        assumptions: Further rules that give a warning if they fail, as a list of `Rule`.
        example: Values, by name or symbol, that add to or replace those in each of the base's
            examples.
        features: Further parts that `without` can switch off, as a list of `Feature`. One with the
            name of one of the base's takes its place.

    Returns:
        A `Formulation`, which every function takes in place of a model's name.

    Raises:
        InputError: If the base is unknown, an argument has the wrong type, or a name or symbol is
            already in use.

    >>> def tax(b):
    ...     b.emissions = fm.term("Emissions, kg a year", 200 / b.T + 1.5 * b.q)
    ...     fm.add_cost(b, "buyer", fm.term("Carbon tax", b.tau * b.emissions))
    >>> taxed = fm.variant(
    ...     "advance_cash_credit", name="taxed", equations=tax,
    ...     parameters=[fm.Parameter("carbon_tax", "tau", "$/kg", "Tax on emissions", default=0)],
    ...     derived=[fm.Quantity("emissions", "emissions", "kg/year", "Emissions")],
    ... )
    >>> table = fm.sweep(taxed, fm.example(taxed), {"carbon_tax": [0, 0.5]})
    >>> table["emissions"].round().tolist()
    [1218.0, 1149.0]
    """
    model = get_model(base)
    if example is None:
        example = {}
    check_values(
        f"The variant {name!r}",
        equations=(equations, FUNCTION),
        parameters=(parameters, list_of(Parameter)),
        decisions=(decisions, list_of(Decision)),
        derived=(derived, list_of(Quantity)),
        cases=(cases, list_of(Case)),
        requirements=(requirements, list_of(Rule)),
        assumptions=(assumptions, list_of(Rule)),
        example=(example, MAPPING),
        features=(features, list_of(Feature)),
    )
    own = {(p.name, p.symbol, p.unit): p for p in parameters}
    inherited = [own.get((p.name, p.symbol, p.unit), p) for p in model.parameters]
    parameters = [p for p in parameters if not any(p is other for other in inherited)]
    if problems := list(_name_conflicts(model, name, [*parameters, *decisions, *derived])):
        raise InputError(*(f"The variant {name!r}: {problem}" for problem in problems))
    extended = replace(
        model,
        base=model,
        name=name,
        title=f"A variant of {model.name}" if title is None else title,
        paper=model.original.paper and f"{model.original.paper}, with additions",
        equations=partial(variant_equations, model.equations, equations),
        parameters=(*inherited, *parameters),
        decisions=(*model.decisions, *decisions),
        derived=(*model.derived, *derived),
        cases=(*model.cases, *cases),
        requirements=(*model.requirements, *requirements),
        assumptions=(*model.assumptions, *assumptions),
        features=tuple({f.name: f for f in (*model.features, *features)}.values()),
        causes=(),  # they say why the base's objective is unbounded, which an addition can change
    )
    return replace(extended, example=update_entries(extended, model.example, example))


def _name_conflicts(base: Formulation, name: str, added: Sequence[Quantity]) -> Iterator[str]:
    """Yield a message for each new name or symbol that is in use already.

    Results and item files tell models apart by name, and quantities by name and by symbol.
    """
    if name in MODEL_NAMES:
        yield "a built-in model has that name. Choose another."
    taken = {word: q for q in (*base.parameters, *base.policy) for word in (q.name, q.symbol)}
    for quantity in added:
        if word := next((w for w in (quantity.name, quantity.symbol) if w in taken), None):
            remedy = "Rename yours"
            if isinstance(quantity, Decision) and isinstance(taken[word], Parameter):
                remedy += ", or free that parameter with --decide"
            yield f"{word!r} stands for {taken[word].label} already. {remedy}."
        taken |= dict.fromkeys((quantity.name, quantity.symbol), quantity)
