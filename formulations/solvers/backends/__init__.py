"""One small adapter for each solver."""
