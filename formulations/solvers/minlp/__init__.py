"""The route for solvers that take the whole MINLP, such as SCIP and Bonmin.

`reformulation.py` makes a scaled copy of the model, with the help of `rewriting.py`. `one_box.py`
gives it to the solver, polishes the point, and checks the solver's bound against it. `route.py`
chooses the box.
"""
