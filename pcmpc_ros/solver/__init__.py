"""Predict, correct, shift and recover."""
