"""Five published vendor-buyer inventory models with trade credit and imperfect quality."""
