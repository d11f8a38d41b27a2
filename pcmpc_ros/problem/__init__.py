"""What the user states, and its checks."""

from pcmpc_ros.problem.statement import Problem

__all__ = ["Problem"]
