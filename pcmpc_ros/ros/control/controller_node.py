"""The controller as a managed node: its parameters and its lifecycle."""

from __future__ import annotations

import gc
from dataclasses import replace
from functools import partial
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter

from pcmpc_ros.errors import PcmpcError, numbers_in
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.problem.joints import interface_of
from pcmpc_ros.ros.control.control_cycle import ControlCycle
from pcmpc_ros.ros.control.scheduling import claim_real_time
from pcmpc_ros.ros.description_listener import await_description
from pcmpc_ros.ros.messages import message_class
from pcmpc_ros.ros.node_settings import declare, given_values
from pcmpc_ros.ros.runtime import ros_running
from pcmpc_ros.ros.spinning import Spinner
from pcmpc_ros.ros.start.signals import Interruption
from pcmpc_ros.scenario.model_loader import load_model
from pcmpc_ros.scenario.parameter_file import CONTROLLER, ParameterFile, read_value
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import parse
from pcmpc_ros.settings.quantities import require_offered

_LAST_SPINS = 5  # for an aborted goal's result to go out


class ControllerNode(LifecycleNode):
    """Builds the controller when it is made, so that no callback ever waits for a compiler."""

    def __init__(self, files: list[ParameterFile]) -> None:
        super().__init__(CONTROLLER)
        settings = parse(ControllerSettings, given_values(self, files, ControllerSettings))
        problem = load_model(settings, partial(await_description, self))
        if not self.get_parameter("use_sim_time").value:
            require_offered(problem, settings.command_type)
        settings = settings.for_problem(problem)
        message_class(settings.command_type)
        self.pilot = Pilot(problem, settings)
        self.pilot.halt(0, Stop.DEACTIVATED)  # until it is activated
        shown = replace(settings, command_interface=interface_of(problem))
        declare(self, shown, self.pilot.controller.parameters)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._cycle: ControlCycle | None = None

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            for parameter in parameters:
                if not parameter.name.startswith("parameters."):
                    raise PcmpcError(f"{parameter.name} cannot change while the node runs")
            # The list is the one that rclpy stores, so that the value reads back as a number.
            parameters[:] = [_as_numbers(parameter) for parameter in parameters]
            self.pilot.tune({p.name.removeprefix("parameters."): p.value for p in parameters})
        except PcmpcError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        self._cycle = self._cycle or ControlCycle(self, self.pilot)
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        assert self._cycle
        self._cycle.start()
        settings, backend = self.pilot.settings, self.pilot.controller.backend
        self.get_logger().info(
            f"active: {settings.model} every {settings.period:g} s, "
            f"by {settings.method} on the {backend} back end"
        )
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self.stop(Stop.DEACTIVATED)

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self.stop(Stop.SHUTDOWN)

    on_error = on_shutdown

    def owes_a_result(self) -> bool:
        return bool(self._cycle and self._cycle.action and self._cycle.action.unanswered)

    def stop(self, reason: Stop) -> TransitionCallbackReturn:
        if self._cycle:
            self._cycle.stop(reason)
        return TransitionCallbackReturn.SUCCESS


def _as_numbers(parameter: Parameter) -> Parameter:
    """`ros2 param set` reads 5e-06 as text, and so a list that holds it."""
    name, value = parameter.name, parameter.value
    if parameter.type_ not in (Parameter.Type.STRING, Parameter.Type.STRING_ARRAY):
        return parameter
    if isinstance(value, str):
        value = read_value(name, value)
    if isinstance(value, list):
        value = [read_value(name, each) if isinstance(each, str) else each for each in value]
    return Parameter(name, value=numbers_in(name, value).tolist())


def _run(node: ControllerNode, executor: Spinner, interruption: Interruption) -> None:
    if node.pilot.settings.autostart:
        for transition in (node.trigger_configure, node.trigger_activate):
            if transition() != TransitionCallbackReturn.SUCCESS:
                raise PcmpcError("ROS could not create the node's topics")
    while not interruption.requested:
        try:
            executor.spin_briefly()
        except RuntimeError as error:
            # Before Kilted, a request for an impossible transition raises here.
            if "transition" not in str(error).lower():
                raise
            node.get_logger().warning("refused a transition that this state does not have")


def main(interruption: Interruption) -> int:
    with ros_running() as files:
        node = ControllerNode(files)
        executor = Spinner(node, node.pilot.settings.events_executor)
        interruption.defer()
        # SymPy leaves so many objects that one full collection would take several periods.
        gc.collect()
        gc.freeze()
        for warning in claim_real_time(node.pilot.settings):
            node.get_logger().warning(warning)
        try:
            with interruption.waking(executor.wake):
                _run(node, executor, interruption)
        finally:
            node.stop(Stop.SHUTDOWN)
            for _ in range(_LAST_SPINS if node.owes_a_result() else 0):
                executor.spin_briefly()
            executor.shutdown()
            node.destroy_node()
    return 0
