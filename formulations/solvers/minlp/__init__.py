"""The route for solvers of the whole MINLP, and the proofs that SCIP gives."""
