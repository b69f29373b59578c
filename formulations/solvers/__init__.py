"""Find the best policy of one item, or of one Pyomo model.

`solve.py` is the entry point, and takes four steps. It poses a `Problem` (`problem/`). It searches
by the solver's route (`enumeration/` or `minlp/`, with the adapters in `backends/`). It proves or
improves the answer (`proof/`). It verifies and describes that (`results/`). Inside this package,
every search minimises a cost, which is the objective times `Problem.sign`.
"""
