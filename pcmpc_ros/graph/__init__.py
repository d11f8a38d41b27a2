"""Expressions as graphs of distinct operations, and the way there from SymPy."""
