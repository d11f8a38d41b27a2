"""The model that a bag was recorded with."""

from __future__ import annotations

from pathlib import Path

from pcmpc_ros.bags.recording import Recording
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.loads import as_solved
from pcmpc_ros.scenario.model_loader import SHIPPED, is_robot, is_robot_file, model_in


def recorded_model(recording: Recording, model: str | None = None) -> Problem:
    """A bag is data: it can name a shipped model or hold a URDF, but never make us run code."""
    settings, urdf = recording.description["settings"], recording.description.get("urdf")
    recorded = str(settings["model"])
    # A URDF's sample time is its period, but a plugin may have run faster.
    settings = {**settings, "period": recording.description["sample_time"]}
    if isinstance(urdf, str) and not model and is_robot(recorded):
        as_on_a_topic = {**settings, "model": "robot_description"}
        as_on_a_topic.pop("joint_limits_file", None)  # its limits are in the text
        return model_in(as_on_a_topic, lambda _: urdf)
    arguments = settings.get("xacro_arguments", []) if str(model).endswith(".xacro") else []
    if "$" in str(arguments):
        raise PcmpcError(f"the bag's xacro arguments would run code: {arguments}. Omit --model")
    settings = {**settings, "xacro_arguments": arguments}
    is_urdf = is_robot_file(recorded) and recorded.endswith(".urdf") and Path(recorded).is_file()
    if not (model or recorded in SHIPPED or is_urdf):
        raise PcmpcError(
            f"the bag was recorded with the model {recorded!r}, which is not a shipped one or a "
            "URDF that is here. Loading a model runs its code, so name it yourself with --model"
        )
    return model_in({**settings, "model": model or recorded})


def require_same_shape(recording: Recording, problem: Problem) -> None:
    for kind, names in (("states", problem.state_names), ("inputs", problem.input_names)):
        if len(names) != (count := len(recording.description[kind])):
            raise PcmpcError(f"the bag has {count} {kind}, but the model has {len(names)}")


def as_recorded(recording: Recording, problem: Problem) -> Problem:
    """Release 0.2's arms had no parameters for their drives, and its bags replay with none."""
    arm, recorded = problem.definition.arm, recording.description["parameters"]
    earlier = arm.as_in_release_0_2 if arm else None
    if earlier and not any(name.endswith(".rotor_inertia") for name in recorded):
        return earlier()
    return problem


def is_recorded_model(recording: Recording, problem: Problem) -> bool:
    description, problem = recording.description, as_recorded(recording, problem)
    solved = as_solved(problem, description["settings"].get("offset_free", False))
    recorded, model = description["fingerprint"], solved.definition
    return bool(recorded == model.fingerprint or recorded == model.tree_fingerprint())
