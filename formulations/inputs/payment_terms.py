from formulations.inputs.quantities import refuse_discount  # noqa  # SHIM
