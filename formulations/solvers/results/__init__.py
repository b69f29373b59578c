"""Check a search's point against the Pyomo model, and describe it as a `Solution`."""
