"""A Pyomo model, read and compiled into what the solvers work on."""
