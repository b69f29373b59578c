from formulations.solvers.backends.minlp_solvers import MinlpSolver, Scip  # noqa: F401  # SHIM

WholeSolver = MinlpSolver  # SHIM
