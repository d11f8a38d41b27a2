"""Recognises a problem whose states and inputs are a Robot's symbols."""

from __future__ import annotations

from pcmpc_ros.problem.statement import Problem


def joints_of(problem: Problem) -> list[str]:
    """In the order of the inputs. Empty for any other problem."""
    joints = [name.removesuffix(".effort") for name in problem.input_names]
    states = {f"{joint}.{kind}" for joint in joints for kind in ("position", "velocity")}
    are_efforts = all(name.endswith(".effort") for name in problem.input_names)
    return joints if are_efforts and states == set(problem.state_names) else []


def joint_goals(problem: Problem) -> dict[str, str]:
    """The parameters that a tracking problem follows, each with its field in a trajectory."""
    fields = {
        f"{joint}.{goal}": f"{joint}/{kind}"
        for goal, kind in (("goal", "position"), ("velocity_goal", "velocity"))
        for joint in joints_of(problem)
    }
    return fields if fields.keys() <= problem.parameters.keys() else {}
