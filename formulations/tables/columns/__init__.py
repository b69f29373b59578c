"""Finding the column of each parameter and formula name, and the unit that it is in."""
