"""A solved table as its readers need it: the results beside the user's columns, or a workbook."""
