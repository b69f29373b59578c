"""The figures of Hsieh, Weng, Su and Lai's tables that a solution does not hold."""

from math import isclose

from formulations.models.common import EITHER, PrintedFigure, PrintedPolicy, PrintedSetting


def policy_case(solved: PrintedSetting) -> str:
    """Return the case's number, or "1 or 2" at Q = Mx, which both of those cases include."""
    on_border = isclose(solved["screening_time"], solved.parameters.M, rel_tol=1e-7)
    return EITHER.join("12") if on_border and solved.case in ("1", "2") else solved.case


def percent_change_from_spending(solved: PrintedSetting) -> float:
    """Return table 1's Delta JETCU: the change in cost from that at K = 0, in percent."""
    return 100 * (solved["objective"] / solved.fixing(capital_expenditure=0)["objective"] - 1)


FIGURES: dict[str, PrintedFigure] = {
    "policy_case": policy_case,
    "percent_change_from_spending": percent_change_from_spending,
}
POLICIES: dict[str, PrintedPolicy] = {}
