"""Finding a policy for every row of a checked table. Start reading at `all_rows.py`."""
