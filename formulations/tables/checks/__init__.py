"""Errors and warnings about the rows, columns and units of a table."""
