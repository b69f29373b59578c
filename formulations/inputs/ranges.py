from formulations.inputs.items import with_decisions  # noqa  # SHIM
