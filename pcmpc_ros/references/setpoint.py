"""A reference that is one value for each parameter."""

from __future__ import annotations

from typing import Any

from pcmpc_ros.messages.adapters import ArrayAdapter
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Reference


class Setpoint(Reference):
    def receive(self, message: Any, now: int, table: ParameterTable, frame: str) -> dict[str, Any]:
        return {self.names[i]: v for i, v in ArrayAdapter(self.names).read(message).items()}
