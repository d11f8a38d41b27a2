"""The simulated plant, and the closed loop in one process."""
