"""Read a Pyomo model into the form that the solvers work on.

`posing.py` turns a request into a `Problem` (`structure.py`), whose expressions are translated to
CasADi (`translation.py`) and compiled one case at a time (`cases.py`, `compiled.py`). A `CaseNlp`
is one case at the item's parameter values. A `ScaledNlp` is that case within one `Box`, as an NLP
solver gets it.
"""
