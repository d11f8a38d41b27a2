"""What drivers really send. The rig also checks that no command is ever NaN or out of bounds."""

import math

import pytest
from rig import BEAT, SAFE, SHORT_TIMEOUT, STATE, command_for
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


def test_no_command_goes_out_until_a_good_state_and_each_fault_is_named(rig):
    node = rig.controller()
    rig.until(lambda: f"no usable state on {rig.namespace}/state: nothing publishes" in node.log)
    rig.as_driver()  # a driver that starts late
    for make, cause in [
        (
            lambda: rig.joints(name=["cart"], position=[0.0], velocity=[0.0]),
            "lack pole/position, pole/velocity. Check state_fields, or list only what",
        ),
        (lambda: rig.joints(position=[], velocity=[]), "with 0 position, 0 velocity"),
        (lambda: rig.joints(position=[0.0], velocity=[0.0] * 3), "with 1 position, 3 velocity"),
        (lambda: rig.joints([0.0, math.nan, 0.0, 0.0]), "pole/position is nan"),
        (lambda: rig.joints(offset=-100), "100 s behind this node's clock"),
        (lambda: rig.joints(offset=100), "100 s ahead of this node's clock"),
    ]:
        rig.drive(make)
        rig.until_report(cause)
    assert rig.commands == []
    rig.drive()
    rig.until_command(command_for(STATE))


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_joints_are_matched_by_name_however_they_come(rig, trigger):
    rig.as_driver(qos=10)  # a reliable publisher connects too
    rig.controller(trigger=trigger)
    shuffled = {"name": ["pole", "extra", "cart"], "position": [0.05, math.nan, 0.1]}
    rig.drive(lambda: rig.joints(**shuffled, velocity=[0.3, math.nan, -0.2]))
    rig.until_command(command_for(STATE))

    second = rig.node.create_publisher(JointState, "state", 10)

    def in_two_messages():
        second.publish(rig.joints(name=["pole"], position=[-0.1], velocity=[0.0]))
        return rig.joints(name=["cart"], position=[0.2], velocity=[0.0])

    rig.drive(in_two_messages)
    rig.until_command(command_for([0.2, -0.1, 0, 0]))
    rig.drive(lambda: rig.joints(offset=None))  # a zero stamp counts from its arrival
    rig.until_command(command_for(STATE))
    assert SAFE not in rig.commands


def test_an_array_of_the_wrong_length_is_no_state(rig):
    rig.as_driver(Float64MultiArray)
    rig.controller({"model": "cartpole", "safe_input": SAFE, "tolerance": 1e-8}, state_type="array")
    rig.drive(lambda: Float64MultiArray(data=STATE))
    rig.until_command(command_for(STATE))
    rig.drive(lambda: Float64MultiArray(data=[]))
    rig.until_command(SAFE)


def test_a_wrong_message_type_is_named(rig):
    rig.as_driver(Float64MultiArray)
    rig.controller()
    rig.until_report("carries std_msgs/msg/Float64MultiArray, but state_type expects sensor_msgs")


class SimulatedTime:
    def __init__(self, rig):
        self._rig, self._clock = rig, rig.node.create_publisher(Clock, "clock", 10)
        self.clock = self.stamp = 100.0
        self.clock_runs = self.plant_runs = True
        rig.drive(self._beat)

    def _beat(self):
        self.clock += BEAT * self.clock_runs
        self.stamp += BEAT * self.plant_runs
        tick, state = Clock(), self._rig.joints()
        for stamp, time in ((tick.clock, self.clock), (state.header.stamp, self.stamp)):
            stamp.sec, stamp.nanosec = divmod(round(time * 1e9), 10**9)
        self._clock.publish(tick)
        return state


def test_a_clock_that_pauses_or_runs_backwards(rig):
    rig.as_driver()
    node = rig.controller(use_sim_time=True, auto_resume=True, state_timeout=SHORT_TIMEOUT)
    time = SimulatedTime(rig)
    rig.until_command(command_for(STATE))

    time.clock_runs = time.plant_runs = False
    rig.until_report("")
    rig.until_report("")  # the first may be older than the last command
    before = len(rig.commands)
    rig.until_report("")
    rig.until_report("")
    assert len(rig.commands) == before
    assert SAFE not in rig.commands

    time.clock_runs = time.plant_runs = True
    rig.until_command(command_for(STATE))
    time.clock = time.stamp = 5.0
    rig.until_command(SAFE)
    rig.until_command(command_for(STATE))
    assert "safe stop (clock jump)" in node.log

    time.clock_runs = False  # but the plant moves on
    rig.until_command(SAFE)


def test_a_driver_on_another_clock_is_followed_by_arrival_until_it_freezes(rig):
    rig.as_driver()
    rig.controller(state_age_from="arrival", state_timeout=SHORT_TIMEOUT)
    rig.drive(lambda: rig.joints(offset=-1e6))
    rig.until_command(command_for(STATE))
    frozen = rig.joints(offset=-1e6)
    rig.drive(lambda: frozen)
    rig.until_command(SAFE)
