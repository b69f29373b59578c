"""The adapters to the solvers.

`in_process.py` and `external.py` give subproblems to NLP solvers. `minlp_solvers.py` gives a whole
model to MINLP solvers, and `scip.py` writes one for SCIP. `analytic.py` runs a model's formulas.
`plugin.py` registers CasADi's solvers with Pyomo, and `isolation.py` contains crashes and hangs.
"""
