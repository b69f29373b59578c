from formulations.solvers.enumeration.kkt_polish import polish  # noqa: F401  # SHIM
