"""Robots from their URDF: kinematics and dynamics, as SymPy."""
