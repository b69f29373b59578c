"""Ways to find the best policy of a model."""
