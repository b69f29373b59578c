"""How a solve can end. Each value of `Status` and `Proof` is the string that results hold."""

from enum import StrEnum


class _PlainStrEnum(StrEnum):
    """An enumeration whose members print as plain strings, also inside a tuple or a dict."""

    def __repr__(self) -> str:
        return repr(self.value)


class Status(_PlainStrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"  # the search ended early, with or without a policy
    ERROR = "error"  # the solver failed, or its answer failed the checks


class Proof(_PlainStrEnum):
    """What has been shown about an optimal policy."""

    LOCAL = "local"  # local solves, or a scan, found nothing better
    GLOBAL = "global"  # a global search has bounded every policy in the box


class Stop(StrEnum):
    """Why a search over a table's rows ended without an optimum, as the start of a sentence."""

    END = "The search ended"
    TIME = "The time limit passed"
    INTERRUPT = "The search was interrupted"
