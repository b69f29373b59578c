"""Declaring a model, building it in Pyomo, and adding constraints written as text.

`declaration`, `field_checks`, `parsing`, `types` and `units` do not import Pyomo, so that commands
which build no model start quickly. The other modules do.
"""
