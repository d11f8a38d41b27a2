"""The topics on which the readings arrive."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from pcmpc_ros.errors import PcmpcError, positive_number, unknown
from pcmpc_ros.settings.declaration import Check, OneOf, texts, topic

STATE_TYPES = OneOf(
    "joint_state", "odometry", "array", "pose", "pose_with_covariance", "twist_stamped", "imu",
    "float",
)  # fmt: skip
_CHECKS: dict[str, Check] = {
    "topic": topic,
    "type": STATE_TYPES,
    "measured": texts,
    "fields": texts,
    "timeout": positive_number,
    "rate": positive_number,
}


class Sensor(NamedTuple):
    name: str
    topic: str
    type: str
    measured: tuple[str, ...]
    fields: tuple[str, ...]
    timeout: float
    rate: float = 0.0  # of the simulator's messages. 0 is one each period


def further_sensors(values: Mapping[str, Any], timeout: float) -> list[Sensor]:
    """From the parameters `sensors.NAME.KEY`, in the order of their names."""
    found: dict[str, dict[str, Any]] = {}
    for member, value in sorted(values.items()):
        name, _, key = member.rpartition(".")
        if not name or key not in _CHECKS:
            raise unknown("parameter", f"sensors.{member}", [f"sensors.NAME.{k}" for k in _CHECKS])
        found.setdefault(name, {})[key] = _CHECKS[key](f"sensors.{member}", value)
    for name, given in found.items():
        for key in ("type", "measured"):
            if key not in given:
                raise PcmpcError(f"the parameter sensors.{name}.{key} is required")
        given["topic"] = topic(f"sensors.{name}.topic", given.get("topic", name))
        given.setdefault("timeout", timeout)
        given.setdefault("fields", ("data",) if given["type"] == "float" else given["measured"])
    return [Sensor(name, **given) for name, given in found.items()]
