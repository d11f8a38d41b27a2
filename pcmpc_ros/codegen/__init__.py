"""Derivatives, the code printed from them, and the build cache."""
