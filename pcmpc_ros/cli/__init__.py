"""The pcmpc command."""
