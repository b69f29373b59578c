"""From a solver's point to a checked and described result."""
