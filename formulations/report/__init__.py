"""Showing results: text, plots and pages."""
