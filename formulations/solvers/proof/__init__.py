"""Prove a policy globally optimal, or a model infeasible: by interval arithmetic, then by SCIP.

`confirmation.py` decides whether a proof is due, and `certificate.py` runs the global search.
`iis.py` confirms and explains an infeasibility. The rest is the interval method, from the top down:
`interval_branch_and_bound.py`, `bounding.py`, `enclosure.py`, `tape.py` and
`interval_arithmetic.py`.
"""
