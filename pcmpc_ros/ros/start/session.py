"""Plans a run's processes, the same way for `ros2 launch` and for `pcmpc run`."""

from __future__ import annotations

import importlib.util
import json
import re
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from pcmpc_ros.bags.writer import RECORDER_DEPTH, require_new_folder
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.scenario.parameter_file import (
    CONTROLLER,
    RECORDER,
    SIMULATOR,
    WATCHDOG,
    write_parameter_file,
)
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.settings.declaration import flatten
from pcmpc_ros.settings.quantities import require_offered
from pcmpc_ros.settings.sensors import further_sensors


def new_bag_name(scenario: Scenario) -> Path:
    stem = f"runs/{scenario.name}_{time.strftime('%Y%m%d_%H%M%S')}"
    names = (Path(f"{stem}_{count}" if count else stem) for count in range(10_000))
    return next(name for name in names if not name.exists())


def has_ros2_bag() -> bool:
    return bool(shutil.which("ros2") and importlib.util.find_spec("ros2bag"))


class Session:
    """Checks all that can be checked, and builds the model, before any process starts."""

    def __init__(
        self, scenario: Scenario, bag: Path | None, namespace: str, simulate: bool, guard: bool
    ) -> None:
        if not re.fullmatch(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*/?)?", namespace, re.ASCII):
            raise PcmpcError(f"{namespace!r} is no ROS namespace. Use letters, digits, _ and /")
        self.namespace = "/" + namespace.strip("/")
        self.bag = bag and bag.expanduser().absolute()
        if self.bag:
            require_new_folder(self.bag)
        controller = replace(scenario.controller, wait_for_recorder=bool(bag))
        nodes: dict[str, dict[str, Any]] = {CONTROLLER: flatten(controller)}
        topics = [
            controller.state_topic,
            *(s.topic for s in further_sensors(controller.sensors, 0)),
        ]
        topics += [controller.command_topic]
        is_led = controller.reference_parameters or scenario.is_deferred
        topics += [controller.reference_topic] if is_led else []
        topics += [f"{CONTROLLER}/{name}" for name in ("info", "prediction", "tick")]
        topics += ["/diagnostics", "/clock"]
        self._topics = [self._resolved(topic) for topic in topics]
        # An override replaces rosbag2's own choice, so a driver's states take what fits them all.
        ours = [controller.command_topic, f"{CONTROLLER}/prediction", f"{CONTROLLER}/tick"]
        self._deep = dict.fromkeys(ours, "reliable")
        self._deep[controller.state_topic] = (
            "reliable" if simulate else controller.state_reliability
        )
        nodes[CONTROLLER]["use_sim_time"] = scenario.uses_sim_time
        if simulate:
            nodes[SIMULATOR] = flatten(replace(scenario.simulator, wait_for_recorder=bool(bag)))
            nodes[CONTROLLER].update(
                use_sim_time=scenario.simulator.lockstep, state_reliability="reliable"
            )
            nodes[CONTROLLER].pop("stop_controller", None)  # a real manager may be listening
        elif guard:
            nodes[CONTROLLER]["wait_for_watchdog"] = True
            nodes[WATCHDOG] = {"controller": CONTROLLER}
        if bag and not has_ros2_bag():
            nodes[RECORDER] = {"bag": str(self.bag), "topics": self._topics}
        if not scenario.is_deferred:
            if not nodes[CONTROLLER]["use_sim_time"]:  # then the node would refuse it
                require_offered(scenario.problem, controller.command_type)
            Pilot(scenario.problem, controller)  # fills the cache, and fails here if it must

        self.nodes = list(nodes)
        self._scratch = tempfile.TemporaryDirectory(prefix="pcmpc-")
        self.parameter_file = Path(self._scratch.name) / "parameters.yaml"
        write_parameter_file(self.parameter_file, nodes)

    def _resolved(self, topic: str) -> str:
        topic = topic.replace("~", CONTROLLER, 1) if topic.startswith("~") else topic
        return topic if topic.startswith("/") else f"{self.namespace.rstrip('/')}/{topic}"

    def ros2_bag_command(self) -> list[str] | None:
        """By regular expression, the one way to name topics that every release takes."""
        if not self.bag or RECORDER in self.nodes:
            return None
        pattern = f"^({'|'.join(map(re.escape, self._topics))})$"
        queue = {"history": "keep_last", "depth": RECORDER_DEPTH, "durability": "volatile"}
        queues = {self._resolved(t): {**queue, "reliability": r} for t, r in self._deep.items()}
        overrides = self.parameter_file.with_name("queues.yaml")
        overrides.write_text(json.dumps(queues))
        options = ["--include-hidden-topics", "--qos-profile-overrides-path", str(overrides)]
        return ["ros2", "bag", "record", "-o", str(self.bag), "-e", pattern, *options]

    def close(self) -> None:
        self._scratch.cleanup()
