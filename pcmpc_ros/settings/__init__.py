"""The nodes' parameters, each declared once."""
