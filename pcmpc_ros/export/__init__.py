"""A controller as C for other programs."""
