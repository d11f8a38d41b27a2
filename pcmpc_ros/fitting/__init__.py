"""Runs a model under a bag's commands, and finds the parameters that match its readings."""
