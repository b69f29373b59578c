"""The built-in models. No code outside this package knows one by name.

Each has a folder with these modules:

    formulation    the MINLP, in the paper's symbols: its decisions, cases, terms and objective
    parameters     its inputs and their rules, what the paper's objective leaves out, and `MODEL`
    typical        the rough size of each decision
    closed_form    its objective and optimum in NumPy. This shares no algebra with `formulation`,
                   so that each checks the other
    procedure      the paper's own algorithm
    published      the figures that only the paper prints
    stock          the stock over time, for the plot

`purchasing` is no paper's. It is a variant, in one file.
"""

from importlib import import_module

from formulations.errors import InputError, shorten, suggest
from formulations.modeling.declaration import Formulation

MODEL_NAMES = (
    "partial_credit",
    "rework_pricing",
    "advance_cash_credit",
    "two_level_credit",
    "holding_investment",
)  # of the papers' models
VARIANT_NAMES = ("purchasing",)
ALL_NAMES = (*MODEL_NAMES, *VARIANT_NAMES)


def get_model(model: str | Formulation) -> Formulation:
    """Return the built-in model of this name, or the argument itself if it is a declaration."""
    if isinstance(model, Formulation):
        return model
    if not isinstance(model, str) or model not in ALL_NAMES:
        raise InputError(
            f"Unknown model {shorten(model)}.{suggest(str(model), ALL_NAMES)}"
            f" The models are {', '.join(ALL_NAMES)}."
        )
    module = model if model in VARIANT_NAMES else f"{model}.parameters"
    return import_module(f"{__name__}.{module}").MODEL
