from formulations.solvers.results.common_messages import policy_warnings  # noqa: F401  # SHIM
