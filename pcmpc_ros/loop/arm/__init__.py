"""A torque-driven arm that differs from its URDF: how it is read, learned, kept gentle and held."""
