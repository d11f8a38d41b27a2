"""Our methods and the peers in the same closed loops, each family in a process of its own."""
