"""Limits that the rows of a table share, written as `sum(...)` in a constraint.

`sums` reads them. `shared_problem` hands the rows to the search in `solvers/decomposition/`, and
reports its result. The search has the rows solved at trial prices by `table_pricing`, which uses
`array_pricing` where the closed form applies. `limit_sensitivity` repeats it all for a plot.
"""
