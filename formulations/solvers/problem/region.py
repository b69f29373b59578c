from types import SimpleNamespace as Names  # SHIM

from formulations.solvers.problem.case_nlp import CaseNlp  # SHIM


def Region(problem, case, parameters, box):  # type: ignore  # SHIM
    nlp = CaseNlp(problem, case, box)  # SHIM
    old = Names(open=nlp.is_strict, own=nlp.is_own)  # SHIM
    return Names(at=nlp.evaluate, holds=nlp.is_satisfied, case=old, choice=case)  # SHIM
