from formulations.solvers.outcomes import SearchResult  # SHIM

Finding = SearchResult  # SHIM
