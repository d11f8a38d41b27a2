"""A pose for the tool, and obstacles. MuJoCo says where the links are."""

from functools import cache
from pathlib import Path

import mujoco
import numpy as np
import pytest
from bag_making import messages_of, write_bag
from scipy.spatial.transform import Rotation
from urdfs import chain, random_urdf, robot_from, urdf

from benchmarks.mujoco_arm import START, Bench, Flaws, problem_of
from benchmarks.mujoco_servo import SERVOS, ServoBench
from benchmarks.posing import Posing, pose_message
from pcmpc_ros import Controller, PcmpcError, Robot, simulate
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.bags.recording import find_recording
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.models._arm import URDF
from pcmpc_ros.reports.tool import tool_way
from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.robots.geometry import quaternion_of
from pcmpc_ros.robots.obstacles import Obstacles

TOOL = {"tool_link": "tool0", "reference_type": "pose"}
THERE = START + np.array([0.9, 0.3, -0.4, 0.7, 0.5, 0.8])
DOWN = np.array([0.0, 0.4, 1.4, 0.0, 1.3, 0.0])  # the tool points down, far from a singularity
RADIUS = 0.04
AROUND = Obstacles(("ball",), ("table",))
PLACES = {"link_radius": RADIUS, "table.x": 0.0, "table.y": 0.0, "table.z": 0.0}
PLACES |= {"ball.x": 0.0, "ball.y": 5.0, "ball.z": 0.0, "ball.radius": 0.06}
CLEAR = {"spheres": ["ball"], "planes": ["table"]}
CLEAR |= {f"parameters.{name}": value for name, value in PLACES.items()}


@cache
def in_mujoco(text):
    kept = '<mujoco><compiler fusestatic="false"/></mujoco></robot>'
    model = mujoco.MjModel.from_xml_string(
        text if "mujoco" in text else text.replace("</robot>", kept)
    )
    return model, mujoco.MjData(model)


def pose_at(positions, link="tool0", text=None):
    model, data = in_mujoco(text or URDF.read_text())
    data.qpos = positions
    mujoco.mj_kinematics(model, data)
    return np.block(
        [[data.body(link).xmat.reshape(3, 3), data.body(link).xpos[:, None]], [0, 0, 0, 1]]
    )


def miss(found, wanted):
    turn = Rotation.from_matrix(found[:3, :3].T @ wanted[:3, :3]).magnitude()
    return np.linalg.norm(found[:3, 3] - wanted[:3, 3]), turn


def is_at(found, wanted, times=1):
    return (np.array(miss(found, wanted)) < times * np.array([1e-3, 1e-2])).all()


def shifted(pose, by):
    moved = pose.copy()
    moved[:3, 3] += by
    return moved


def least_gap(postures, centre):
    """Of the shipped arm's capsules, to the ball and to the table."""
    links, shares = ("upper_arm", "forearm", "hand", "tool0"), np.linspace(0, 1, 200)[:, None, None]
    ends = np.array([[pose_at(each, link)[:3, 3] for link in links] for each in postures])
    points = np.concatenate([each[:-1] + shares * np.diff(each, axis=0) for each in ends])
    to_ball = np.linalg.norm(points - centre, axis=-1).min() - PLACES["ball.radius"]
    return min(to_ball, points[..., 2].min()) - RADIUS


def shipped(obstacles=None, start=START, **settings):
    arm = Posing(problem_of(str(URDF), "position", "tool0", obstacles), start, **settings)
    arm.step()
    return arm


def go(arm, pose, **message):
    """Until it is at rest. Returns the postures."""
    arm.pilot.follow(pose_message(pose, **message), arm.now)
    return finish(arm)


def finish(arm):
    postures = []
    while len(postures) < 2 or arm.pilot.reference.is_moving:
        arm.step()
        postures.append(arm.positions)
        assert len(postures) < 2500
    for _ in range(40):
        arm.step()
    return np.array(postures)


def stream(arm, pose_after, seconds, link="tool0", text=None):
    """At 33 Hz. Returns the postures, and how far the tool was off."""
    postures, misses = [], []
    for step in range(round(seconds / 0.01)):
        if step % 3 == 0:
            arm.pilot.follow(pose_message(pose_after(step * 0.01), sign=(-1) ** step), arm.now)
        arm.step()
        postures.append(arm.positions)
        misses.append(miss(pose_at(arm.positions, link, text), pose_after((step + 1) * 0.01)))
    return np.array(postures), np.array(misses)


def place_ball(arm, centre):
    arm.pilot.tune({f"ball.{axis}": float(at) for axis, at in zip("xyz", centre, strict=True)})


@pytest.mark.parametrize("seed", range(5))
def test_the_kinematics_are_mujocos(seed, workdir):
    random = np.random.default_rng(seed)
    Path("robot.urdf").write_text(text := random_urdf(random))
    robot = Robot.from_urdf("robot.urdf")
    body = robot.problem_for(interface="position").definition.arm.kinematics
    model, ours = in_mujoco(text)[0], random.uniform(-1, 1, len(robot.joint_names))
    theirs = [ours[robot.joint_names.index(model.joint(i).name)] for i in range(model.njnt)]
    for link in (model.body(i).name for i in range(1, model.nbody)):
        found = body.pose_of(link, body.frames(ours[None]))[0]
        assert found == pytest.approx(pose_at(theirs, link, text), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["effort", *SERVOS])
def test_each_interface_reaches_a_pose_on_an_arm_that_differs_and_replays(interface, pcmpc):
    flaws = Flaws(rotor=0.02, payload=0.3, lag=0.05, noise=1e-5, jitter=0.005)
    make = Bench if interface == "effort" else lambda *a, **k: ServoBench(interface, *a, **k)
    arm = make(flaws, **TOOL, **{"offset_free": True} if interface == "effort" else {})
    arm.run(0.5)
    go(arm, pose_at(THERE), sign=-1)
    arm.run(1)
    assert is_at(pose_at(arm.positions), pose_at(THERE))
    assert (arm.warnings, arm.pilot.reference.status) == ([], "end reached")
    assert interface == "effort" or arm.share_of_limits() <= 1 + 1e-6
    replayed = pcmpc.json("replay", write_bag(Path("bag"), messages_of(arm.pilot, arm.ticks)))
    assert (replayed["warnings"], replayed["max_input_difference"]) == ([], 0)


def test_seeded_poses_are_reached_within_the_limits():
    arm, random = shipped(), np.random.default_rng(0)
    for _ in range(3):
        go(arm, wanted := pose_at(random.uniform(-2, 2, 6)))
        assert is_at(pose_at(arm.positions), wanted)
    assert (arm.warnings, arm.share_of_limits() <= 1 + 1e-6) == ([], True)


def test_it_comes_to_rest_as_near_as_it_can_to_a_pose_out_of_reach_and_says_so():
    arm, stretched = shipped(), pose_at([0.5, 1.0, 0, 0, 0, 0])
    go(arm, wanted := shifted(stretched, 0.3 * stretched[:3, 2]))
    assert miss(pose_at(arm.positions), wanted)[0] == pytest.approx(0.3, abs=1e-3)
    assert (arm.step() < 1e-3, arm.pilot.reference.status) == (True, "out of reach")
    assert "out of reach: the tool gets within 0.3 m" in arm.warnings[0]


def circle(centre, radius=0.1, lap=3.0):
    def pose_after(seconds):
        angle = 2 * np.pi * max(seconds - 1, 0) ** 2 / max(seconds, 1) / lap
        return shifted(centre, radius * np.array([np.cos(angle) - 1, np.sin(angle), 0]))

    return pose_after


def test_it_follows_a_stream_and_settles_on_its_last_pose():
    arm, pose_after = shipped(start=DOWN), circle(pose_at(DOWN))
    _, misses = stream(arm, pose_after, 4)
    assert (misses.max(axis=0) < [3e-3, 1e-2]).all()
    finish(arm)
    assert is_at(pose_at(arm.positions), pose_after(3.99))
    assert arm.warnings == []


def test_a_stamped_stream_that_arrives_unevenly_is_followed_smoothly():
    arm, here, random = shipped(start=DOWN), pose_at(DOWN), np.random.default_rng(0)
    for step in range(300):
        if step % 5 == 0:
            message = pose_message(shifted(here, [0, 0.001 * step, 0]))
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(
                (step + 7) * 10**7, 10**9
            )
            arrival = step + random.integers(3)
        if step == arrival:
            arm.pilot.follow(message, arm.now)
        arm.step()
    assert np.abs(np.diff(np.array(arm.states)[150:, 6:], axis=0)).max() / 0.01 < 0.5


def test_a_stream_passes_the_wrists_singularity_calmly():
    arm = shipped(start=[0.3, 0.4, 1.2, 0, 0.3, 0])

    def pose_after(seconds):  # 1 mm beside it, where the exact solution spins the wrist round
        return shifted(pose_at([0.3, 0.4, 1.2, 0, 0.3 - 0.2 * seconds, 0]), [0, 1e-3, 0])

    postures, misses = stream(arm, pose_after, 3)
    assert np.abs(np.diff(postures, axis=0)).max() / 0.01 < 0.5
    assert (misses.max(axis=0) < [3e-3, 2e-2]).all()


def test_a_stream_that_leaves_its_reach_makes_it_neither_shake_nor_change_its_posture():
    arm, here = shipped(), pose_at(START)
    postures, _ = stream(arm, lambda t: shifted(here, [0.6 * np.sin(np.pi * t / 6) ** 2, 0, 0]), 6)
    finish(arm)
    turns = np.count_nonzero(np.diff(np.sign(np.diff(postures[::5, 2]).round(3))[10:] > 0))
    assert (turns < 6, "out of reach" in arm.warnings[0]) == (True, True)
    assert arm.positions == pytest.approx(START, abs=0.01)


@pytest.mark.slow
def test_a_spare_joint_does_not_wander_from_lap_to_lap(workdir):
    parts, start = chain("zyzyzyz"), [0.2, 0.6, 0.3, 1.0, 0.2, 0.8, 0]
    arm = Posing(robot_from(*parts).problem_for(interface="position", tool="tip"), start)
    here, text = pose_at(start, "tip", urdf(*parts)), urdf(*parts)

    def pose_after(seconds):
        return shifted(
            here, 0.08 * np.array([0, np.sin(np.pi * seconds), np.cos(np.pi * seconds) - 1])
        )

    postures, misses = stream(arm, pose_after, 10, "tip", text)
    assert np.abs(postures[-1] - postures[-601]).max() < 3e-3
    assert misses[200:, 0].max() < 3e-3


def test_with_fewer_than_six_joints_position_comes_first(workdir):
    parts, start = chain("zyy"), [0.0, 0.4, 0.8]
    arm = Posing(robot_from(*parts).problem_for(interface="position", tool="tip"), start)
    wanted = pose_at([0.8, 0.2, 1.2], "tip", text := urdf(*parts))
    wanted[:3, :3] = Rotation.from_rotvec([1, 0.5, 0]).as_matrix()
    go(arm, wanted)
    metres, radians = miss(pose_at(arm.positions, "tip", text), wanted)
    assert (metres < 1e-3, radians > 0.5) == (True, True)
    _, misses = stream(arm, lambda t: shifted(wanted, [0, 0, -0.02 * t]), 1.5, "tip", text)
    assert misses[:, 0].max() < 3e-3


def test_a_pose_in_a_link_of_the_arm_is_taken_once():
    arm = shipped()
    go(arm, shifted(np.eye(4), [0, 0, 0.05]), frame="tool0")
    assert is_at(pose_at(arm.positions), pose_at(START) @ shifted(np.eye(4), [0, 0, 0.05]))


def test_a_pose_follows_its_frame_with_no_rush_and_is_dropped_when_that_goes_stale():
    arm, placement, stamp = shipped(), shifted(np.eye(4), [1, 2, 0]), [0]
    arm.pilot.reference.frames.lookup = lambda ours, theirs: (placement.copy(), stamp[0])
    go(arm, shifted(pose_at(START), [-1, -2, 0.05]), frame="camera")
    placement[1, 3] -= 0.2
    places = np.array([pose_at(each)[:3, 3] for each in finish(arm)])
    assert is_at(pose_at(arm.positions), shifted(pose_at(START), [0, -0.2, 0.05]))
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() / 0.01 < 0.35
    stamp[0] = arm.now - 2 * 10**9
    arm.step()
    assert (
        "'camera', but the state is in 'base_link', and their transform is 2 s old"
        in arm.warnings[0]
    )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda pose: setattr(pose.position, "x", np.nan), "finite"),
        (lambda pose: setattr(pose.position, "x", 5e3), "in metres"),
        (lambda pose: vars(pose.orientation).update(x=0, y=0, z=0, w=0), "no rotation"),
    ],
)
def test_a_bad_pose_is_refused(change, complaint):
    arm, message = shipped(), pose_message(pose_at(THERE))
    change(message.pose)
    with pytest.raises(PcmpcError, match=complaint):
        arm.pilot.follow(message, arm.now)
    assert arm.step() < 1e-9


def test_a_stop_ends_the_way_to_a_pose():
    arm = shipped()
    arm.pilot.follow(pose_message(pose_at(THERE)), arm.now)
    assert max(arm.step() for _ in range(40)) > 0.3
    arm.pilot.sent(arm.pilot.halt(arm.now, Stop.WATCHDOG))
    arm.pilot.resume()
    assert max(arm.step() for _ in range(40)) < 1e-3
    assert "control stopped on the way" in arm.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["effort", "position"])
def test_the_whole_arm_goes_round_a_sphere_on_its_way(interface):
    arm = (
        Bench(Flaws(rotor=0.01), **TOOL, **CLEAR)
        if interface == "effort"
        else shipped(AROUND, **CLEAR)
    )
    there = START + np.array([1.6, 0, 0, 0, 0, 0])
    place_ball(arm, centre := pose_at((START + there) / 2, "hand")[:3, 3] - [0, 0, 0.03])
    assert least_gap([(START + there) / 2], centre) < -0.05
    postures = go(arm, pose_at(there))
    assert least_gap(postures, centre) > -1e-3
    assert is_at(pose_at(arm.positions), pose_at(there), times=3)


@pytest.mark.slow
def test_it_slows_down_for_a_sphere_beside_its_way_and_keeps_to_its_line():
    arm, there = shipped(AROUND, DOWN, **CLEAR), DOWN + np.array([1.6, 0, 0, 0, 0, 0])
    passing = pose_at((DOWN + there) / 2)[:3, 3]
    place_ball(arm, passing + 0.115 * np.array([np.cos(0.8), np.sin(0.8), 0]))
    postures = go(arm, pose_at(there))
    assert np.abs(postures - DOWN)[:, 1:].max() < 5e-3
    assert is_at(pose_at(arm.positions), pose_at(there))


@pytest.mark.slow
def test_a_stream_through_a_sphere_is_left_and_joined_again():
    arm, here = shipped(AROUND, DOWN, **CLEAR), pose_at(DOWN)
    place_ball(arm, centre := here[:3, 3] + [-0.12, 0.14, -0.02])
    postures, misses = stream(arm, circle(here, 0.12, 5), 6)
    assert least_gap(postures, centre) > -1e-3
    assert misses[:, 0].max() > 0.05 > 5e-3 > misses[-1, 0]
    assert not any(tick.stop for tick in arm.ticks)


@pytest.mark.slow
def test_the_report_gives_the_least_gap_to_each_obstacle_wherever_it_was(pcmpc):
    arm = shipped(AROUND, DOWN, model="arm", command_interface="position", **TOOL, **CLEAR)
    place_ball(arm, centre := pose_at(DOWN)[:3, 3] + [0, 0.15, 0])
    postures = go(arm, shifted(pose_at(DOWN), [0, 0.03, 0]))
    bag = write_bag(Path("bag"), messages_of(arm.pilot, arm.ticks))
    margins = pcmpc.json("analyze", bag, "--html", "report.html")["margins"]
    gaps = {each["limit"]: each["least_margin"] for each in margins if "bound" not in each["limit"]}
    assert list(gaps) == ["gap to ball", "gap to table"]
    assert gaps["gap to ball"] == pytest.approx(least_gap(postures, centre), abs=1e-3)
    assert "bounds were never reached" in Path("report.html").read_text()


@pytest.mark.slow
def test_the_report_shows_the_tool_beside_its_reference(pcmpc):
    arm = shipped(model="arm", command_interface="position", **TOOL)
    go(arm, pose_at(THERE))
    bag = write_bag(Path("bag"), messages_of(arm.pilot, arm.ticks))
    way = tool_way(Trace(find_recording(Bag(bag))), arm.pilot.problem)
    assert way.measured[0] == pytest.approx(pose_at(START)[:3, 3], abs=1e-6)
    assert way.wanted[-1] == pytest.approx(pose_at(THERE)[:3, 3], abs=1e-4)
    pcmpc.json("analyze", bag, "--html", "report.html")
    assert '<img alt="Tool"' in Path("report.html").read_text()


def test_a_stream_swerves_only_the_way_that_a_sphere_asks_for():
    arm, here = shipped(AROUND, DOWN, **CLEAR), pose_at(DOWN)
    place_ball(arm, here[:3, 3] + [-0.12, 0.18, 0])
    postures, misses = stream(arm, circle(here, 0.12, 5), 4.5)
    assert misses[:, 0].max() > 0.04
    assert np.ptp([pose_at(each)[2, 3] for each in postures]) < 0.01


@pytest.mark.slow
def test_a_sphere_that_is_moved_into_the_arm_pushes_it_gently_and_it_comes_back():
    arm, here = shipped(AROUND, **CLEAR), pose_at(START)
    go(arm, here)
    place_ball(arm, centre := here[:3, 3] + [0.03, 0, 0])
    postures = finish(arm)
    assert least_gap([arm.positions], centre) > -1e-3
    assert np.abs(np.diff(postures, axis=0)).max() / 0.01 < 1.5
    place_ball(arm, [0, 5, 0])
    finish(arm)
    assert is_at(pose_at(arm.positions), here)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ticks", "way"),
    [(45, [0.1, -0.2, -0.5, -0.5, 0.3, 0.4]), (300, [0.1, 0.2, 0.0, 0.4, 0.3, -0.5])],
    ids=["during the search", "for longer"],
)
def test_a_sphere_that_lies_on_the_pose_for_a_while_brings_no_other_posture(ticks, way):
    arm, there = shipped(AROUND, **CLEAR), START + way
    arm.pilot.tune({"ball.radius": 0.1})
    place_ball(arm, pose_at(there)[:3, 3])
    arm.pilot.follow(pose_message(pose_at(there)), arm.now)
    for _ in range(ticks):
        arm.step()
    place_ball(arm, [0, 5, 0])
    arm.step()
    finish(arm)
    assert arm.positions == pytest.approx(there, abs=0.01)


def test_a_shoulder_that_cannot_leave_the_table_does_not_slow_the_arm():
    with pytest.warns(UserWarning, match="first joint is behind table"):
        arm = shipped(AROUND, DOWN, **{**CLEAR, "parameters.table.z": 0.19})
    postures = go(arm, wanted := pose_at(DOWN + np.array([1.0, 0, 0, 0, 0, 0])))
    assert (len(postures) < 200, arm.warnings) == (True, [])
    assert is_at(pose_at(arm.positions), wanted)


@pytest.mark.slow
def test_a_plane_that_is_the_wrong_way_round_in_the_file_gets_no_command():
    normal = {f"parameters.table.normal_{axis}": -float(axis == "z") for axis in "xyz"}
    with pytest.warns(UserWarning, match="behind table.*must point to the free side"):
        arm = Posing(problem_of(str(URDF), "position", "tool0", AROUND), START, **CLEAR, **normal)
    assert arm.pilot.decide(arm.now, Measurement(arm.positions, arm.now)) is None
    assert "behind table, so no command goes out" in arm.pilot.reference.notices[-1].text
    arm.pilot.tune({"table.normal_z": 1.0})
    assert max(arm.step() for _ in range(20)) < 1e-6


@pytest.mark.slow
def test_nor_does_a_wall_that_the_tool_reaches_through():
    wall = {"x": 0.3, "normal_x": 1.0, "normal_y": 0.0, "normal_z": 0.0}
    given = CLEAR | {f"parameters.table.{key}": value for key, value in wall.items()}
    with pytest.warns(UserWarning, match="behind table"):
        arm = Posing(problem_of(str(URDF), "position", "tool0", AROUND), DOWN, **given)
    assert pose_at(DOWN)[0, 3] > 0.3
    assert arm.pilot.decide(arm.now, Measurement(arm.positions, arm.now)) is None


@pytest.mark.slow
def test_a_plane_that_would_vanish_or_swallow_the_arm_is_refused():
    arm = shipped(AROUND, **CLEAR)
    for normal, complaint in ((0.0, "would be zero"), (-1.0, "arm would be behind table")):
        with pytest.raises(PcmpcError, match=complaint):
            arm.pilot.tune({"table.normal_z": normal})


@pytest.mark.slow
@pytest.mark.parametrize("has_pose", [False, True])
def test_an_obstacle_that_lands_deep_in_the_arm_moves_it_only_slowly(has_pose):
    arm = shipped(AROUND, DOWN, **CLEAR)
    if has_pose:
        go(arm, pose_at(DOWN))
    arm.pilot.tune({"table.x": 0.15, "table.normal_x": -1.0, "table.normal_z": 0.0})
    assert 0.05 < max(arm.step() for _ in range(300)) < (0.6 if has_pose else 1.0)
    depths = np.array([pose_at(state[:6])[0, 3] - 0.15 for state in arm.states[-301:]])
    assert (np.abs(np.diff(depths)).max() / 0.01 < 0.15, depths[-1] < 0.01) == (True, True)


def test_a_servo_that_is_blocked_just_short_says_so_and_tries_again_when_asked():
    arm, wanted = ServoBench("position", Flaws(lag=0.04), **TOOL), pose_at(START + 0.02)
    arm.run(0.1)
    arm.is_braked = True
    go(arm, wanted)
    assert arm.pilot.reference.status == "out of reach"
    assert "keeps the arm from the pose" in arm.warnings[0]
    assert "offset_free" not in arm.warnings[0]
    arm.is_braked = False
    arm.pilot.follow(pose_message(wanted), arm.now)
    arm.step()
    assert arm.pilot.reference.status == "following"
    finish(arm)
    assert (arm.pilot.reference.status, is_at(pose_at(arm.positions), wanted)) == (
        "end reached",
        True,
    )


@pytest.mark.slow
@pytest.mark.parametrize("payload", [0.2, 0.5])
def test_an_arm_that_sags_short_of_its_pose_is_told_the_cure(payload):
    arm = Bench(Flaws(payload=payload), start=DOWN, **TOOL)
    arm.run(2)
    go(arm, pose_at(START))
    assert arm.warnings[-1].endswith("set offset_free")


@pytest.mark.slow
def test_a_trajectory_into_the_table_is_dropped_above_it():
    arm = ServoBench("position", tool_link="tool0", **CLEAR)
    arm.run(0.1)
    arm.move([0, 1.4, 0, 0, 0, 0], 1.5)
    postures = [(arm.step(), arm.positions)[1] for _ in range(250)]
    assert least_gap(postures, [0, 5, 0]) > -1e-3
    assert "more than the limits or the obstacles allow" in arm.warnings[0]


@pytest.mark.slow
def test_a_controller_of_ones_own_draws_the_tool_to_a_pose():
    problem = Robot.from_urdf(URDF).tracking_problem(interface="position", tool="tool0")
    controller, wanted = Controller(problem), pose_at(THERE)
    names = [f"tool.{name}" for name in ("x", "y", "z", "qx", "qy", "qz", "qw")]
    values = [*wanted[:3, 3], *-quaternion_of(wanted[:3, :3])]
    controller.set_parameters(dict(zip(names, values, strict=True)))
    run = simulate(controller, [*START, *0 * START], 300)
    assert is_at(pose_at(run.final_state[:6]), wanted)
    folded = pose_at(START + np.array([0, 0, 1.7, 0, 0, 0]))  # past the elbow's limit
    values = [*folded[:3, 3], *quaternion_of(folded[:3, :3])]
    controller.set_parameters(dict(zip(names, values, strict=True)))
    run = simulate(controller, run.final_state, 200)
    assert {step.status for step in run.steps} == {"converged"}
    assert 2.59 < run.states[:, 2].max() <= 2.6 + 1e-6
    arm = Posing(problem, START)  # and a node can run the same problem
    go(arm, wanted)
    assert is_at(pose_at(arm.positions), wanted)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (["reference_type=pose"], "needs a URDF as the model, and tool_link"),
        (["tool_link=tol0"], "tool0"),
        (["tool_link=base_link"], "no joint moves"),
        (["spheres=[ball]", "link_radius=0.05", "ball.x=1"], "ball.y, ball.z, ball.radius"),
        (["spheres=[a]", "planes=[a]"], "is taken"),
        (["planes=[a]", "link_radius=0.1", "a.x=0", "a.y=0", "a.z=0", "a.normal_x=1"], "normal_z"),
    ],
)
def test_settings_that_do_not_fit_are_named(pcmpc, settings, complaint):
    changes = [
        word for each in ("command_interface=position", *settings) for word in ("--set", each)
    ]
    assert complaint in pcmpc.error("build", "arm", *changes)
