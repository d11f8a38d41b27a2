"""The algorithm and its arithmetic in NumPy, to read beside the paper. c/csrc has the same."""
