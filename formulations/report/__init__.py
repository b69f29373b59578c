"""Results and models in words: for a terminal, an HTML report, LaTeX and the manual."""
