"""The shipped arm against MuJoCo. Nothing here asks for more than 0.7 rad/s."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.mujoco_arm import START, Bench, Flaws
from pcmpc_ros import PcmpcError
from pcmpc_ros.backends.result import Status
from pcmpc_ros.loop.supervisor import Mode
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.models._arm import URDF

FAR = np.array([0.9, 0.5, -0.6, 0.7, -0.5, 0.8])  # in two seconds
FRICTION = np.array([0.5, 0.5, 0.3, 0.1, 0.1, 0.05])
pytestmark = pytest.mark.slow
BOTH = pytest.mark.parametrize("offset_free", [False, True])


def in_mid_move(flaws=None, by=FAR, **settings):
    bench = Bench(flaws, **settings)
    bench.run(0.3)
    bench.goal = bench.move(by, 2)
    assert 0.6 < bench.run(1) < 0.8
    return bench


def said(bench, text):
    return any(text in each for each in bench.warnings)


def stays(bench, within=2e-3):
    here = bench.positions
    return bench.run(1) < 0.1 and np.abs(bench.positions - here).max() < within


def setpoint(values):
    return SimpleNamespace(data=list(values))


@pytest.mark.parametrize("seconds", [0.25, 1.0])
@pytest.mark.parametrize("rotor", [0.1, 0.3])
def test_it_settles_with_rotors_that_the_urdf_lacks(rotor, seconds):
    bench = Bench(Flaws(rotor=rotor), offset_free=True)
    bench.run(0.1)
    goal = bench.move(0.1, seconds)
    assert bench.run(4) < 1
    assert bench.positions == pytest.approx(goal, abs=1e-3)
    assert bench.warnings == []
    assert rotor / 3 < bench.pilot.controller.parameters["tool_roll.rotor_inertia"] < rotor


def test_an_exact_model_learns_nothing_and_ends_on_a_last_point_that_has_a_velocity():
    bench = Bench()
    bench.send((1.0, START + 0.3, [0.3] * 6))
    assert bench.run(2.5) < 1
    assert bench.positions == pytest.approx(START + 0.3, abs=1e-4)
    learned = bench.pilot.controller.parameters
    assert [learned[f"{joint}.rotor_inertia"] for joint in bench.joints] == [0] * 6


@BOTH
@pytest.mark.parametrize("by", [FAR, 0.9 * np.eye(6)[5]], ids=["all joints", "a light one"])
def test_brakes_in_mid_move_draw_a_warning_and_no_lunge(offset_free, by):
    bench = in_mid_move(by=by, offset_free=offset_free)
    bench.is_braked = True
    bench.run(0.5)
    bench.is_braked = False
    assert stays(bench, 5e-3)
    assert said(bench, "dropped the reference: the arm does not follow")
    assert (bench.pilot.supervisor.mode, bench.pilot.reference.status) == (Mode.HOLDING, "holding")


@BOTH
def test_a_trajectory_that_starts_on_the_brakes_draws_no_lunge(offset_free):
    for seconds in (0.2, 0.4, 2.5):
        bench = Bench(offset_free=offset_free)
        bench.is_braked = True
        bench.run(0.1)
        bench.move(FAR, 2)
        bench.run(seconds)
        bench.is_braked = False
        assert bench.run(1) < 1
    assert bench.pilot.reference.status == "holding"


def test_noise_winds_nothing_up_on_the_brakes():
    bench = Bench(Flaws(noise=1e-4), offset_free=True)
    bench.is_braked = True
    bench.run(10)
    bench.is_braked = False
    assert bench.run(1) < 0.2


@pytest.mark.parametrize("payload", [0, 0.5])
def test_a_stop_after_the_brakes_sends_the_true_weight(payload):
    bench = in_mid_move(Flaws(payload=payload), offset_free=True)
    bench.is_braked = True
    bench.run(1)
    for_watchdog = bench.pilot.machine.safe_input()
    bench.deactivate()
    weight = bench.weight()
    assert bench.ticks[-1].input == pytest.approx(weight, abs=0.1 + payload)
    assert for_watchdog == pytest.approx(weight, abs=0.1 + payload)
    bench.pilot.resume()
    bench.is_braked = False
    assert bench.run(1) < 0.3


@BOTH
@pytest.mark.parametrize("factor", [0, -1, 57.3])
def test_velocities_that_do_not_match_are_named_and_the_arm_is_held(factor, offset_free):
    bench = Bench(offset_free=offset_free)
    bench.sensor = lambda positions, velocities: np.append(positions, factor * velocities)
    bench.move(FAR, 2)
    assert bench.run(1.5) < (1 if factor < 1 else 1.5)  # degrees kick it before they can show
    assert bench.pilot.stop is Stop.WRONG_VELOCITIES
    assert said(bench, "do not match its positions")
    assert stays(bench)


@pytest.mark.parametrize("compensate_delay", [False, True])
def test_an_arm_whose_states_cease_is_braked_by_its_model(compensate_delay):
    bench = in_mid_move(compensate_delay=compensate_delay)
    before, bench.is_heard = np.abs(bench.data.qvel).max(), False
    assert bench.run(0.7) <= 1.01 * before
    assert np.abs(bench.data.qvel).max() < 0.05
    assert bench.pilot.stop is Stop.STALE_STATE
    bench.is_heard = True
    bench.run(0.5)
    assert stays(bench)
    assert bench.pilot.stop is Stop.STALE_STATE


@pytest.mark.parametrize(("seconds", "auto_resume"), [(0.33, False), (0.7, True)])
def test_a_trajectory_goes_on_after_a_gap_in_the_states(seconds, auto_resume):
    bench = in_mid_move(auto_resume=auto_resume)
    bench.is_heard = False
    bench.run(seconds)
    bench.is_heard = True
    assert bench.run(2.5) < 0.8
    assert bench.positions == pytest.approx(bench.goal, abs=1e-3)


@pytest.mark.parametrize("drift", [0.15, 0.4])
def test_a_trajectory_is_rejoined_gently_unless_the_arm_has_drifted_far_in_the_gap(drift):
    bench = in_mid_move(by=0.9 * np.eye(6)[0])
    bench.is_heard = False
    bench.run(0.33)
    bench.data.qpos[5] += drift
    bench.is_heard = True
    assert bench.run(3) < 0.8
    assert (np.abs(bench.positions - bench.goal).max() < 1e-3) == (drift < 0.25)


@pytest.mark.parametrize("reason", [Stop.DEACTIVATED, Stop.STALE_STATE])
def test_a_trajectory_is_refused_while_stopped_or_inactive(reason):
    bench = Bench()
    bench.run(0.1)
    bench.halt(reason)
    with pytest.raises(PcmpcError, match=r"the controller is (stopped|inactive)"):
        bench.move(FAR, 2)
    bench.pilot.resume()
    assert stays(bench)


@pytest.mark.parametrize(
    ("points", "late", "cause"),
    [
        ([(0, START + 1), (1, START + 1.1)], None, "would have to jump by 1"),
        ([(0, START), (2, START + 1)], 2.9, "began 2.9 s ago"),
        ([(0, START), (2, START + 1)], 1.0, "would have to jump by 0.5"),
        ([(2, START + 1), (3, START + 1)], 1.5, "began 1.5 s ago"),
        ([(2, START + 1)], 2.9, "is over"),
        ([(0, START), (0.05, START + 1)], None, "for a speed of 20"),
    ],
)
def test_a_trajectory_that_would_jump_is_refused(points, late, cause):
    bench = Bench()
    bench.run(0.1)
    bench.send(*points, late=late)
    assert stays(bench)
    assert said(bench, cause)


@pytest.mark.parametrize(
    "points", [[(0, START + 0.9)], [(0.01, START + 0.9)], [(0, START + 0.09), (1.5, START + 0.9)]]
)
def test_a_single_point_or_a_near_start_is_approached_gently(points):
    bench = Bench()
    bench.run(0.1)
    bench.send(*points)
    assert bench.run(3.5) < 0.85
    assert bench.positions == pytest.approx(START + 0.9, abs=1e-3)


@pytest.mark.parametrize("kind", ["joint_trajectory", "array"])
@pytest.mark.parametrize("wraps", [False, True])
def test_a_continuous_joint_takes_the_short_way(wraps, kind, tmp_path_factory):
    urdf = tmp_path_factory.getbasetemp() / "continuous.urdf"
    urdf.write_text(URDF.read_text().replace('pan" type="revolute', 'pan" type="continuous'))
    bench = Bench(urdf=urdf, start=[3.1, *START[1:]], reference_type=kind)
    if wraps:
        bench.sensor = lambda q, v: np.append((q + np.pi) % (2 * np.pi) - np.pi, v)
    for asked, reached in ((-3.08, 3.203), (-2.98, 3.303), (-2.88, 3.403), (3.503, 3.503)):
        if kind == "array":
            bench.pilot.follow(setpoint([asked, *START[1:]]), bench.now)
        else:
            bench.send((0.4, [asked, *START[1:]]))
        assert bench.run(1) < 1
        assert bench.positions[0] == pytest.approx(reached, abs=1e-3)


@pytest.mark.parametrize("past", [0.02, 0.3])
def test_an_arm_that_is_found_past_a_limit_is_held_and_may_come_back(past):
    start = np.array([0.3, 0.4, 2.6 + past, 0, 0.6, 0])
    bench = Bench(Flaws(noise=1e-5, delay=1), start=start)
    assert stays(bench, 0.02)
    bench.send((0.5, start + 0.2 * np.eye(6)[2]))
    assert stays(bench)
    goal = bench.move(-0.4 * np.eye(6)[2], 1)
    assert bench.run(2) < 1
    assert bench.positions == pytest.approx(goal, abs=1e-3)
    assert bench.pilot.controller.parameters["elbow.position.max"] == 2.6


def test_a_refused_setpoint_before_the_first_state_leaves_it_holding():
    bench = Bench(reference_type="array")
    with pytest.raises(PcmpcError, match="finite"):
        bench.pilot.follow(setpoint([np.nan] * 6), bench.now)
    assert stays(bench)


@pytest.mark.parametrize("way", ["setpoint", "parameter"])
def test_an_arm_that_was_moved_by_hand_during_a_stop_holds_there(way):
    bench = Bench(reference_type="array")
    bench.run(0.1)
    if way == "setpoint":
        bench.pilot.follow(setpoint(START + 0.05), bench.now)
    else:
        bench.pilot.tune({"elbow.goal": START[2] + 0.05})
    bench.run(1)
    assert bench.positions[2] == pytest.approx(START[2] + 0.05, abs=1e-3)
    bench.deactivate()
    bench.data.qpos, bench.data.qvel = START + 0.6, 0
    bench.pilot.resume()
    assert stays(bench)


def test_a_goal_in_the_file_outlasts_a_stop_and_the_other_joints_hold():
    bench = Bench(reference_parameters=["elbow.goal"], **{"parameters.elbow.goal": 1.3})
    bench.run(1)
    bench.deactivate()
    bench.data.qpos[2] = 1.2
    bench.pilot.resume()
    bench.run(1)
    assert bench.positions == pytest.approx([0.3, 0.4, 1.3, 0, 0.6, 0], abs=1e-3)


@pytest.mark.parametrize("flaws", [Flaws(), Flaws(0.05, FRICTION, 0.3, delay=1, noise=1e-5)])
def test_a_deactivation_brakes_it_to_rest(flaws):
    bench = Bench(flaws, offset_free=True)
    bench.run(1)
    bench.move(FAR, 2)
    bench.run(1)
    here = bench.positions
    assert bench.deactivate() < 1
    assert np.abs(bench.data.qvel).max() < 0.05
    assert bench.positions == pytest.approx(here, abs=0.08)


def test_solver_failures_brake_it_and_hold_it_under_a_load():
    bench = in_mid_move()
    solve = bench.pilot.controller.step
    bench.pilot.controller.step = lambda *given, **named: replace(
        solve(*given, **named), converged=False, status=Status.STALLED
    )
    assert bench.run(0.7) < 1
    assert bench.pilot.stop is Stop.SOLVER_FAILURES
    here = bench.positions
    bench.model.opt.gravity[2] *= 1.1
    bench.run(1.5)
    assert bench.positions == pytest.approx(here, abs=2e-3)
    with pytest.raises(PcmpcError, match="stopped"):
        bench.pilot.tune({"elbow.goal": 0.0})


def test_a_stated_safe_input_goes_out_at_once():
    bench = in_mid_move(safe_input=[1.0] * 6)
    bench.deactivate()
    assert [tick.input.tolist() for tick in bench.ticks if tick.stop] == [[1] * 6]


def test_a_speed_far_past_its_limit_stops_it():
    bench = Bench(**{"parameters.shoulder_pan.velocity.max": 0.2})
    bench.run(0.1)
    for _ in range(8):
        bench.data.qvel[0] = 0.6
        bench.step()
    assert bench.pilot.stop is Stop.OVERSPEED
    assert said(bench, "shoulder_pan.velocity is 0.")


def test_one_wild_reading_is_passed_over_and_a_lasting_jump_is_held():
    bench = in_mid_move()
    bench.sensor = lambda q, v: np.append(0 * q, v)
    bench.step()
    bench.sensor = lambda q, v: np.append(q, v + 50)
    bench.step()
    bench.sensor = np.append
    assert bench.run(0.3) < 0.8
    assert bench.warnings == []
    bench.data.qpos[1] += 0.4
    assert bench.run(0.7) < 1
    assert said(bench, "shoulder_lift has jumped")
    assert stays(bench)


def test_a_delay_that_was_not_stated_lowers_the_gains():
    bench = Bench(Flaws(delay=5, noise=1e-5))
    bench.run(4)
    assert said(bench, "the arm shakes")
    assert stays(bench, 5e-3)


def test_an_arm_with_positions_alone_is_braked_and_held():
    names = [f"{joint}.position" for joint in Bench().joints]
    bench = in_mid_move(Flaws(noise=1e-5), measured=names)
    bench.halt(Stop.WATCHDOG)
    assert bench.run(0.7) < 1
    assert stays(bench)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_a_delay_that_was_not_stated_is_not_learned_as_a_load(delay):
    bench = Bench(Flaws(delay=delay), offset_free=True, **{"parameters.elbow.goal": 1.25})
    bench.run(2.5)  # until the first swing has died down, whose size turns on rounding
    bench.pilot.tune({"elbow.goal": 1.2})
    bench.run(0.06)
    assert abs(bench.pilot.controller.parameters["elbow.effort.load"]) < 0.02


@BOTH
@pytest.mark.parametrize("seconds", [0.3, 0.45, 1.0, 1.3])
def test_an_arm_that_is_guided_with_its_drive_off_does_not_lunge_when_that_returns(
    seconds, offset_free
):
    bench = Bench(offset_free=offset_free)
    bench.run(0.3)
    bench.is_braked = True
    for _ in range(round(100 * seconds)):
        bench.data.qpos[2] -= 0.006
        bench.data.qvel[2] = -0.6
        bench.step()
    bench.run(0.5)
    bench.is_braked = False
    assert bench.run(1) < 0.5


def test_friction_within_a_twentieth_of_the_top_effort_is_no_brake_when_a_joint_turns():
    rotors = {f"parameters.{joint}.rotor_inertia": 0.1 for joint in Bench().joints}
    friction = np.array([60, 80, 40, 15, 15, 8]) / 22
    bench = Bench(Flaws(rotor=0.1, friction=friction), offset_free=True, **rotors)
    bench.model.dof_solimp[:, :2], bench.model.dof_solref[:, 0] = [0.999, 0.9999], 0.002  # no creep
    for by, seconds in ((0.3, 1.5), (-0.05, 2), (0.3, 1.5), (-0.01, 1)):
        goal = bench.move(by, seconds)
        bench.run(seconds + 1.5)
        assert (bench.positions, bench.warnings) == (pytest.approx(goal, abs=5e-3), [])


def with_less_friction_than_stated(share, payload=0.0, **settings):
    stated = np.array([60, 80, 40, 15, 15, 8]) / 50
    bench = Bench(Flaws(rotor=0.03, friction=share * stated, payload=payload), **settings)
    for joint, friction in zip(bench.joints, stated, strict=True):
        bench.pilot.tune({f"{joint}.friction": friction, f"{joint}.rotor_inertia": 0.03})
    bench.run(1)
    bench.move(FAR / 2, 2)  # at up to 0.34 rad/s
    return bench


@BOTH
@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize(("payload", "timeout"), [(0, 0.5), (0.3, 0.5), (0, 0.05)])
def test_friction_that_is_overstated_draws_no_lunge_in_a_gap(share, payload, timeout, offset_free):
    settings = {"offset_free": offset_free, "state_timeout": timeout}
    bench = with_less_friction_than_stated(share, payload, **settings)
    bench.run(1)
    bench.is_heard = False
    assert bench.run(0.33) < 0.4


def test_friction_that_is_overstated_draws_no_lunge_in_a_gap_just_after_a_move():
    bench = with_less_friction_than_stated(0, offset_free=True)
    bench.run(2.02)
    bench.is_heard = False
    assert bench.run(0.33) < 0.5


@BOTH
def test_friction_that_is_overstated_leaves_no_load_in_the_watchdogs_input(offset_free):
    bench = with_less_friction_than_stated(0, offset_free=offset_free)
    bench.run(1.2)
    assert bench.pilot.machine.safe_input() == pytest.approx(bench.weight(), abs=0.2)


@pytest.mark.parametrize("position", [1e100, 1e300])
def test_an_absurd_point_is_refused(position):
    bench = Bench()
    bench.send((1.0, [position] * 6))
    assert stays(bench)
    assert said(bench, "refused a reference")
