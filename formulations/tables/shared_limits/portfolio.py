from formulations.tables.shared_limits.shared_problem import LimitReport, SharedReport  # noqa: F401  # SHIM
