"""A pose for an arm's tool, as goals for its joints. So the supervisor treats it as any other."""
