"""Reading what users type: numbers, units, parameters, item files and their own Python code.

An item's values pass up through these modules, each of which imports only earlier ones:
`written_units`, `quantities` (one value), `entries` (names with values), `parameters` (a complete,
checked set), `examples`, `features` (`--without`), and `items`, which other packages call.
"""
