"""Which of a scenario's settings a C library or a plugin can carry."""

from __future__ import annotations

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem.joints import is_arm, is_servo
from pcmpc_ros.scenario.scenario import Scenario

_FILTER = "it has no filter, and takes the whole state"
_GUARD = "it has no supervisor"
_GUARDS = ("max_following_error", "overspeed_ratio", "velocity_tolerance")
_REFUSED = {
    "time_budget": "it has no clock. Bound its work by max_corrections",
    "actuator_delay": "it solves for the state that it is given",
    "hold_inputs": "it makes no stops",
    **dict.fromkeys(("offset_free", "estimated_parameters", "measured", "sensors"), _FILTER),
    **dict.fromkeys(("measurement_noise", "process_noise"), _FILTER),
    **dict.fromkeys(_GUARDS, _GUARD),
}
_CARRIED_BY_A_PLUGIN = {*_GUARDS, "max_failures", "state_fields", "command_fields"}
_CARRIED_BY_A_PLUGIN |= {"reference_parameters", "reference_fields", "goal_tolerance", "goal_time"}
_CARRIED = {
    "model", "horizon", "locked_joints", "xacro_arguments", "joint_limits_file", "parameters",
    "tool_link", "spheres", "planes", "command_interface", "driver_cancels_gravity", "safe_input",
    "method", "backend", "scaling", "tolerance", "max_corrections",
}  # fmt: skip


def check_settings(scenario: Scenario, is_plugin: bool) -> list[str]:
    """Refuses one that would change the commands, or that guards the machine. Returns notes."""
    settings, problem, given = scenario.controller, scenario.problem, scenario.given_settings
    given, refused = given - _CARRIED_BY_A_PLUGIN if is_plugin else given, []
    for name in (name for name in _REFUSED if name in given):
        value = getattr(settings, name)
        is_on = any(value) if name == "max_following_error" else bool(value)
        if is_on and not (name == "measured" and settings.readings(problem) == problem.state_names):
            refused.append(f"{name} ({_REFUSED[name]})")
    if refused:
        what = "plugin" if is_plugin else "C library"
        raise PcmpcError(f"a {what} cannot carry {', '.join(refused)}. Take that out, or use --set")
    notes = []
    if left := sorted(
        given - _CARRIED - set(_REFUSED) - ({"period"} if is_arm(problem) else set())
    ):
        notes.append(f"These are the node's settings, which it leaves out: {', '.join(left)}")
    if is_servo(problem):
        notes.append(
            "Its inputs are accelerations. Integrate them for a servo, and plan from the result"
        )
    return notes
