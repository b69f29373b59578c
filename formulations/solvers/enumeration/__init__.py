"""The default route: branch and bound over the cases and the integers, around a local NLP solver.

`branch_and_bound.py` is that loop, and `route.py` runs it over one very wide box. Each node is
solved by `relaxation.py`, from the point that `starting_point.py` chooses. `unboundedness.py`
follows a cost that falls outward, and `kkt_polish.py` supplies the last digits. The answer is a
local optimum, and no proof.
"""
