"""Reports on runs, the paper's experiments, and its bounds for a problem."""
