"""The controller node: its inputs, actions, frames, commands and diagnostics."""
