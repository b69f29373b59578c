"""Prove a policy globally optimal, or a model infeasible: by interval arithmetic, and by SCIP.

`verdict.py` gives a solver's result the status that can be proven, and `global_search.py` searches
one box for it. `iis.py` confirms and explains an infeasibility. The rest is the interval method,
from the top down: `interval_branch_and_bound.py`, `bounding.py`, `enclosure.py` and
`interval_arithmetic.py`.
"""
