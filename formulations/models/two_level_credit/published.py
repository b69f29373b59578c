"""How Kumar, Kaanodiya and Pachauri get the figures of their examples."""

from formulations.models.common import PrintedFigure, PrintedPolicy, PrintedSetting


def sign_of_delta(solved: PrintedSetting) -> str:
    """Return the sign of Delta_1 in (19), which picks the case in theorem 1."""
    p = solved.parameters
    defective = 2 * (p.h + p.v * p.I_e) * p.D**2 * p.Y / (p.x * (1 - p.Y) ** 2)
    delta = 2 * p.A - (p.M - p.N) ** 2 * (p.D * (p.h + p.p * p.I_e) + defective)
    if delta == 0:
        return "zero"
    return "negative" if delta < 0 else "positive"


def rounded_cycle(solved: PrintedSetting) -> PrintedSetting:
    """Return the policy at the printed T if that is the optimum rounded, and else the optimum."""
    cycle = round(solved["cycle_time"], 5)
    return solved.fixing(cycle_time=cycle) if cycle == float(solved.printed["T"]) else solved


FIGURES: dict[str, PrintedFigure] = {"sign_of_delta": sign_of_delta}
POLICIES: dict[str, PrintedPolicy] = {"rounded_cycle": rounded_cycle}
