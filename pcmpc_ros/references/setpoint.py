"""A reference that is one value for each parameter."""

from __future__ import annotations

from typing import Any

from pcmpc_ros.messages.adapters import ArrayAdapter
from pcmpc_ros.references.base import Reference


class Setpoint(Reference):
    def receive(self, message: Any, now: int) -> dict[str, Any]:
        values = ArrayAdapter(self.names).read(message)
        self.status = "setpoint"
        return {self.names[index]: value for index, value in values.items()}
