"""Proving a policy optimal, or a model infeasible: by interval arithmetic, and then by SCIP."""
