"""Many items under limits that they share, by column generation and an exact finish."""
