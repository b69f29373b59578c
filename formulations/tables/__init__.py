"""Solving a table of items, one in each row.

A table is read by `formats/`, and `request.py` turns it into the checked numbers of `rows.py` with
the help of `columns/` and `checks/`. `solving/` then finds the policies, and `output/` puts them
beside the user's columns.
"""
