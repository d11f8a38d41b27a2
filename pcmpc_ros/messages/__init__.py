"""Adapters for standard messages, and the state's assembly from them."""
