from formulations.inputs.entries import in_dependency_order as in_order  # noqa  # SHIM
from formulations.inputs.entries import parameters_in  # noqa  # SHIM
