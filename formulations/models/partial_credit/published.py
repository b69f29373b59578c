"""The figures of Ritha and Vinoline's examples that a solution does not hold."""

from formulations.models.common import PrintedFigure, PrintedPolicy, PrintedSetting


def threshold_cycle(solved: PrintedSetting) -> float:
    """Return T_d, the cycle at which an order of n shipments reaches Q_d."""
    p = solved.parameters
    return p.Q_d / (solved["shipments"] * p.D)


def credit(solved: PrintedSetting) -> str:
    """Return which credit the order gets. It is partial in the cases 1.1 to 1.3."""
    return "partial" if solved.case.startswith("1.") else "full"


FIGURES: dict[str, PrintedFigure] = {"threshold_cycle": threshold_cycle, "credit": credit}
POLICIES: dict[str, PrintedPolicy] = {}
