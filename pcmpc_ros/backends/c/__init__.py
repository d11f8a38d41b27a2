"""The whole step in C, and its binding."""
