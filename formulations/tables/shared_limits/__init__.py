"""Limits that the rows of a table share: `sum(...)` in a constraint."""
