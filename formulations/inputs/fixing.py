from formulations.inputs.items import read_fix  # noqa  # SHIM
