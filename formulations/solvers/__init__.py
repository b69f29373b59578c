"""Find the best policy of one item, or of one Pyomo model.

`solve.py` is the entry point. It reads the model into a `Problem` (`problem/`), looks up the
solver's route (`catalog.py`), runs it (`enumeration/` or `minlp/`, with the
adapters in `backends/`), proves or improves the answer (`proof/`), and checks and describes it
(`results/`). Inside this package, every search minimises a cost, which is the objective times
`Problem.sign`.
"""
