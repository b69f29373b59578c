"""Worker processes, journals, logging, and files that are written whole or not at all."""
