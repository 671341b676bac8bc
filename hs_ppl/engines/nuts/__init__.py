"""NumPyro's NUTS."""
