"""Checking and solving a table of items, one a row."""
