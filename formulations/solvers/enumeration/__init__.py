"""The default route: branch and bound over the cases and integers, around a local solver."""
