"""The default route: branch and bound over the cases and the integers, around a local NLP solver.

`route.py` runs `branch_and_bound.py` in boxes of growing size. Each node is solved by
`relaxation.py`, from the starts of `multistart.py`. `unboundedness.py` judges an optimum that lies
far out, and `kkt_polish.py` supplies the last digits. The answer is a local optimum, and no proof.
"""
