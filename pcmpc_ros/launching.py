"""The launch description of a scenario, for launch files to return."""

from __future__ import annotations

import os
import signal
import sys
from functools import partial
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit
from launch.events import Shutdown, matches_action
from launch.events.process import SignalProcess
from launch.substitutions import TextSubstitution
from launch_ros.actions import LifecycleNode, Node

from pcmpc_ros.ros.start import parent
from pcmpc_ros.ros.start.session import Session, new_bag_name
from pcmpc_ros.scenario.parameter_file import CONTROLLER, RECORDER, SIMULATOR, read_value
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.scenario.sections import is_any_setting
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import fields_of, flag
from pcmpc_ros.settings.simulator import SimulatorSettings

__all__ = ["launch_description"]

_OVERRIDES = (
    "method",
    "backend",
    "tolerance",
    "steps",
    "speed",
    "lockstep",
    "plant",
    "noise",
    "seed",
)


def launch_description(scenario: str | os.PathLike[str]) -> LaunchDescription:
    """The controller, a simulator and a recorder, for a shipped name or a parameter file."""
    arguments = {
        "params_file": (os.fspath(scenario), "A parameter file, or a shipped scenario's name."),
        "bag": ("", "The folder to record to. By default, a new one under runs/."),
        "record": ("true", "Whether to record a bag."),
        "simulator": ("true", "Whether to start the simulator. Use false with a real driver."),
        "watchdog": ("true", "Whether to start the watchdog, where there is no simulator."),
        "namespace": ("", "The namespace of the nodes and their topics."),
        "use_sim_time": ("", "Whether another simulator owns /clock. By default, as in the file."),
    }
    fields = {**fields_of(ControllerSettings), **fields_of(SimulatorSettings)}
    for name in _OVERRIDES:
        arguments[name] = ("", f"{fields[name].metadata['about']} By default, as in the file.")
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_actions)])


def _actions(context: Any) -> list[Any]:
    given = context.launch_configurations
    record, simulate, guard = (
        flag(name, read_value(name, given[name])) for name in ("record", "simulator", "watchdog")
    )
    overrides = {
        name: read_value(name, given[name]) for name in (*_OVERRIDES, "use_sim_time") if given[name]
    }
    scenario = Scenario(given["params_file"], overrides, given["namespace"])
    bag = Path(given["bag"] or new_bag_name(scenario)) if record else None
    session = Session(scenario, bag, given["namespace"], simulate, guard)

    supervised = {parent.VARIABLE: str(os.getpid())}
    processes = {
        name: (LifecycleNode if name == CONTROLLER else Node)(
            package="pcmpc_ros",
            executable=name,
            name=name,
            namespace=session.namespace,
            parameters=[session.parameter_file],
            output="screen",
            additional_env=supervised,
        )
        for name in session.nodes
    }
    # Ctrl-C would end it at once, and the bag would lack a real machine's braking.
    outlasts = not simulate and RECORDER not in processes
    if command := session.ros2_bag_command():
        words = [
            TextSubstitution(text=word)
            for word in (sys.executable, "-m", parent.__name__, *command)
        ]
        variables = {**supervised, parent.DEAF: "1" if outlasts else ""}
        processes[RECORDER] = ExecuteProcess(
            cmd=words, name=RECORDER, output="screen", additional_env=variables
        )
    notes = [LogInfo(msg=f"recording to {session.bag}")] if bag else []
    notes += [
        LogInfo(msg=f"warning: {name} is no launch argument. If it is for us, put it in the file")
        for name in given
        if is_any_setting(name) and name not in _OVERRIDES
    ]
    if simulate and given["use_sim_time"] and scenario.uses_sim_time != scenario.simulator.lockstep:
        notes.append(LogInfo(msg="warning: with our simulator, lockstep decides use_sim_time"))
    on_exit = _Ending(session, processes, outlasts).on_exit
    handlers = [
        RegisterEventHandler(OnProcessExit(target_action=process, on_exit=partial(on_exit, name)))
        for name, process in processes.items()
    ]
    return [*notes, *handlers, *processes.values()]


class _Ending:
    """What follows when one of a launch's processes ends."""

    def __init__(self, session: Session, processes: dict[str, Any], outlasts: bool) -> None:
        """`outlasts` is whether the recorder waits for SIGTERM, once the controller has ended."""
        self._session, self._running, self._outlasts = session, dict(processes), outlasts
        self._is_simulated = SIMULATOR in processes

    def on_exit(self, name: str, event: Any, context: Any) -> list[Any]:
        del self._running[name]
        if not self._running:
            self._session.close()
        is_recording, ending = RECORDER in self._running, []
        if name == CONTROLLER and self._outlasts and is_recording:
            ending.append(self._to_recorder(signal.SIGTERM))
        # A real plant must not lose its controller because the recorder or the watchdog died.
        if context.is_shutdown or not (name == CONTROLLER or self._is_simulated):
            return ending
        if name == SIMULATOR and is_recording:
            # The recorder goes first, so that the bag ends with the last step.
            return [self._to_recorder(signal.SIGINT)]
        return [*ending, EmitEvent(event=Shutdown(reason=f"{name} ended"))]

    def _to_recorder(self, number: signal.Signals) -> EmitEvent:
        recorder = matches_action(self._running[RECORDER])
        return EmitEvent(event=SignalProcess(signal_number=number, process_matcher=recorder))
