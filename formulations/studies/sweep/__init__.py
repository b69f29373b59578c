"""Sensitivity analysis: one item, solved again at other values of its parameters."""
