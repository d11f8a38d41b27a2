"""The paper's experiments, and its bounds for a problem."""
