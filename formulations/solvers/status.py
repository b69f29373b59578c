"""How a solve can end. Each value is also the string that results and files hold."""

from enum import StrEnum


class _Word(StrEnum):
    def __repr__(self) -> str:
        return repr(self.value)


class Status(_Word):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    ERROR = "error"


class Proof(_Word):
    LOCAL = "local"  # it rests on local solves, or on a scan
    GLOBAL = "global"  # a global solver has bounded every policy in the box


class Stop(StrEnum):
    """Why a search under shared limits ended without an optimum, as the start of a sentence."""

    END = "The search ended"
    TIME = "The time limit passed"
    INTERRUPT = "The search was interrupted"
