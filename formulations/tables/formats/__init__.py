"""Reading and writing the files that hold tables. `files.py` is the way in."""
