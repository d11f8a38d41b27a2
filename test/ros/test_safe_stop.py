"""The stops that the controller sends by itself, and its lifecycle."""

import signal

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rig import SAFE, SHORT_TIMEOUT

from pcmpc_ros.scenario.scenario import Scenario


@pytest.fixture
def driving(rig):
    rig.as_driver()
    rig.drive()
    return rig


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_a_driver_that_stops_gives_a_stop_that_holds_until_reactivation(driving, trigger):
    rig, node = driving, driving.controller(trigger=trigger, state_timeout=SHORT_TIMEOUT)
    rig.until_controlling()
    rig.each_beat = None
    rig.until_command(SAFE)
    stopped = len(rig.commands)
    rig.drive()
    rig.until(lambda: len(rig.commands) > stopped + 10)
    assert rig.commands[stopped:] == [SAFE] * (len(rig.commands) - stopped)
    assert rig.until_report("safe stop: stale state").level == DiagnosticStatus.ERROR
    assert "To resume" in node.log
    rig.transition("deactivate")
    rig.transition("activate")
    rig.until_controlling()


def test_with_auto_resume_a_driver_that_restarts_is_followed(driving):
    rig = driving
    rig.controller(auto_resume=True, state_timeout=SHORT_TIMEOUT)
    rig.until_controlling()
    rig.each_beat = None
    kind = rig.states.msg_type
    rig.node.destroy_publisher(rig.states)
    rig.until_command(SAFE)
    rig.states = rig.node.create_publisher(kind, "state", 10)
    rig.drive()
    rig.until_controlling()


def test_repeated_solver_failure_stops(driving):
    rig, node = driving, driving.controller(max_failures=2)
    rig.until_controlling()
    rig.drive(lambda: rig.joints([0.0, 1.0, 0.0, 1e200]))
    rig.until_command(SAFE)
    rig.until(lambda: "safe stop (solver failures)" in node.log)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_sends_the_safe_input_before_the_exit(driving, number):
    rig, node = driving, driving.controller()
    rig.until_controlling()
    node.popen.send_signal(number)
    rig.until(lambda: rig.commands[-20:] == [SAFE] * 20)  # a best-effort driver may miss some
    assert node.wait() == 0


def test_a_managed_node_waits_to_be_activated_and_stops_when_deactivated(driving):
    rig = driving
    rig.controller(autostart=False)
    rig.transition("configure")
    rig.until_report("inactive")
    assert rig.commands == []
    for way_out in (["deactivate", "cleanup", "configure"], ["shutdown"]):
        rig.transition("activate")
        rig.until_controlling()
        for label in way_out:
            rig.transition(label)
        rig.until(lambda: rig.commands[-1] == SAFE)
        rig.until_report("inactive")
        assert rig.commands[-1] == SAFE


def test_an_impossible_transition_does_not_end_control(driving):
    rig = driving
    node = rig.controller()
    rig.until_controlling()
    rig.lifecycle.call_async(
        ChangeState.Request(transition=Transition(id=Transition.TRANSITION_CONFIGURE))
    )
    rig.until(lambda: "transition" in node.log)
    rig.until_report("controlling")
    assert SAFE not in rig.commands


def test_a_position_command_holds(driving):
    rig = driving
    rig.controller(hold_inputs=["force"], state_timeout=SHORT_TIMEOUT)
    rig.until_controlling()
    rig.each_beat = None
    rig.until_report("safe stop")
    assert rig.commands[-1] == pytest.approx(rig.commands[0], abs=1e-5)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_node_that_was_never_configured_ends_on_a_signal(rig, number):
    node = rig.controller(autostart=False, events_executor=False)
    assert rig.call(GetState, "get_state", GetState.Request()).current_state.label == "unconfigured"
    assert node.end(number) == 0


def test_the_defaults_bear_a_driver_that_stalls_for_a_third_of_a_second():
    settings = Scenario("cartpole").controller
    assert min(settings.state_timeout, settings.watchdog_timeout) > 0.34 + 2 * settings.period
