"""Drives a Pilot tick by tick, with messages as a bag holds them."""

import numpy as np
from bag_making import build, header

from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.messages.rotations import set_euler_angles
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import parse

SECOND = 10**9


def pilot_for(source, **values):
    """For a scenario's name, or a Problem."""
    if isinstance(source, str):
        scenario = Scenario(source, values)
        return Pilot(scenario.problem, scenario.controller)
    return Pilot(source, parse(ControllerSettings, values).for_problem(source))


def tick_at(pilot, seconds, state, frame="odom"):
    now = round(seconds * SECOND)
    measurement = None if state is None else Measurement(np.array(state, float), now, frame)
    if tick := pilot.decide(now, measurement):
        pilot.sent(tick)
    return tick


class Machine:
    """The pilot's own model in closed loop. Assign to `state` to move it by hand."""

    def __init__(self, pilot, state):
        self.pilot, self.state, self.time = pilot, np.array(state, float), 1.0
        self._model, self.ticks = Motion(pilot.problem), []

    def send(self, message):
        self.pilot.follow(message, round(self.time * SECOND))

    def run(self, seconds, each_tick=None, until=lambda: False):
        """The states on the way."""
        states, period = [self.state], self.pilot.problem.sample_time
        for step in range(round(seconds / period)):
            if each_tick:
                each_tick(step)
            self.ticks.append(tick := tick_at(self.pilot, self.time, self.state))
            self.state = self._model.advance(self.state, tick.input, tick.parameters[:, 0])
            self.time += period
            states.append(self.state)
            if until():
                break
        return np.array(states)

    def stop(self, reason):
        """A stop of five seconds, which ends by reactivation or by auto_resume."""
        self.pilot.sent(self.pilot.halt(round(self.time * SECOND), reason))
        self.time += 5
        if not self.pilot.settings.auto_resume:
            self.pilot.resume()


def trajectory(points, start=0.0, joint="mass"):
    """Each point is its time and its positions, then perhaps velocities and accelerations."""
    kind = "trajectory_msgs/msg/JointTrajectory"
    arrays = ("positions", "velocities", "accelerations")
    made = [
        build(
            f"{kind}Point",
            time_from_start=header(time).stamp,
            **dict(zip(arrays, values, strict=False)),
        )
        for time, *values in points
    ]
    return build(kind, header=header(start), joint_names=[joint], points=made)


def path(points, frame="odom"):
    """Each point is x and y, then perhaps a yaw."""
    poses = [build("geometry_msgs/msg/PoseStamped") for _ in points]
    for each, (x, y, *yaw) in zip(poses, points, strict=True):
        each.pose.position.x, each.pose.position.y = x, y
        set_euler_angles(each.pose.orientation, 0, 0, *yaw or [0])
    return build("nav_msgs/msg/Path", header=header(0, frame), poses=poses)
