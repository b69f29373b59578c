from formulations.solvers.problem.subproblem import NlpSolver  # SHIM

ContinuousSolver = NlpSolver  # SHIM
