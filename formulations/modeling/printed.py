EITHER = " or "  # SHIM
