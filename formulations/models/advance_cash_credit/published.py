"""How Yang, Huang and Ouyang get the figures of their example and of table 1."""

from formulations.models.common import PrintedFigure, PrintedPolicy, PrintedSetting

_STEPS = 500  # the paper's m, the number of defect rates on each grid


def inspection(solved: PrintedSetting) -> str:
    """Return whether the buyer inspects, which is where j is 1 in the JTP_ij of (16)."""
    return "yes" if solved.case.endswith("1") else "no"


def grid_with_inspection(solved: PrintedSetting) -> PrintedSetting:
    """Return the best policy on the grid of step 2.1, above lambda_L."""
    return _best_on_grid(solved, solved.parameters.lambda_L, solved.parameters.lambda_U)


def grid_without_inspection(solved: PrintedSetting) -> PrintedSetting:
    """Return the best policy on the grid of step 3.1, up to lambda_L."""
    return _best_on_grid(solved, 0, solved.parameters.lambda_L)


def _best_on_grid(solved: PrintedSetting, low: float, high: float) -> PrintedSetting:
    """Find the best of the paper's defect rates from `low` to `high`, by hill climbing.

    It starts from the one nearest to the optimum. That is enough, as the example has one peak.
    """

    def at(step: int) -> PrintedSetting:
        return solved.fixing(defect_rate=low + (high - low) * step / _STEPS)

    nearest = round((solved["defect_rate"] - low) / (high - low) * _STEPS)
    best = min(max(nearest, 1), _STEPS)
    for move in (-1, 1):
        while 1 <= best + move <= _STEPS and at(best + move)["objective"] > at(best)["objective"]:
            best += move
    return at(best)


FIGURES: dict[str, PrintedFigure] = {"inspection": inspection}
POLICIES: dict[str, PrintedPolicy] = {
    "grid_with_inspection": grid_with_inspection,
    "grid_without_inspection": grid_without_inspection,
}
