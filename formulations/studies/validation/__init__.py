"""Validation: comparing the figures that a paper prints with those that its model gives."""
