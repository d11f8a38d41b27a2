"""Paths in another frame than the state's, and a car's."""

import numpy as np
import pytest
from bag_making import build, serialized
from piloting import Machine, path, pilot_for

from pcmpc_ros import PcmpcError
from pcmpc_ros.bags.cdr import decode
from pcmpc_ros.messages.adapters import make_adapter
from pcmpc_ros.robots.geometry import about_z
from pcmpc_ros.scenario.scenario import Scenario, shipped_file

BASE = str(shipped_file("diffdrive_base"))
CORNER = [(5, 1), (7, 1), (7, 2)]


class Localised(Machine):
    """`placement` is x, y and the angle of map in odom."""

    def __init__(self, placement):
        super().__init__(pilot_for(BASE), [0, 0, placement[2]])
        self.placement, self.age = np.array(placement, float), 0.0
        self.pilot.reference.frames.lookup = self.lookup

    def lookup(self, ours, theirs):
        if (ours, theirs) != ("odom", "map"):
            raise PcmpcError(f'"{theirs}" does not exist')
        matrix, (x, y, angle) = np.eye(4), self.placement
        matrix[:3, :3], matrix[:2, 3] = about_z(np.cos(angle), np.sin(angle)), (x, y)
        return matrix, round((self.time - self.age) * 1e9)

    def in_map(self):
        return np.linalg.solve(self.lookup("odom", "map")[0], [*self.state[:2], 0, 1])[:2]

    def warnings(self):
        return " ".join(each.text for each in self.pilot.reference.notices if each.is_warning)


def at_the_start(angle=0.0):
    return Localised([*-about_z(np.cos(angle), np.sin(angle))[:2, :2] @ CORNER[0], angle])


@pytest.mark.parametrize(("angle", "jump"), [(0, [0, 0.3]), (3.14, [0.3, 0]), (-2, [-0.2, -0.22])])
def test_a_path_in_map_ends_there_while_the_localisation_drifts_and_jumps(angle, jump):
    robot = at_the_start(angle)
    robot.send(path(CORNER, "map"))

    def localise(step):
        robot.placement += [2e-4, -2e-4, 2e-5]
        robot.placement[:2] += jump if step == 30 else 0

    robot.run(20, localise, lambda: robot.pilot.reference.status == "end reached")
    robot.run(2, lambda _: localise(0))
    assert np.linalg.norm(robot.in_map() - CORNER[-1]) < 0.02
    assert np.abs([tick.input[1] for tick in robot.ticks[30:50]]).max() < 0.8
    assert robot.warnings() == ""


def test_once_it_stands_at_the_end_a_jump_moves_it_no_more():
    robot = at_the_start()
    robot.send(path(CORNER[:2], "map"))
    robot.run(14)
    robot.placement[0] += 0.5
    assert np.ptp(robot.run(2)[:, 0]) < 1e-3


def test_a_missing_transform_refuses_the_path_and_the_last_one_goes_on():
    robot = at_the_start()
    robot.send(path(CORNER, "map"))
    robot.run(1)
    robot.send(path(CORNER, "atlas"))
    assert np.ptp(robot.run(1.5)[:, 0]) > 0.3
    assert "'atlas', but the state is in 'odom', and TF has no transform" in robot.warnings()
    assert robot.pilot.reference.is_moving


def test_a_stale_transform_stops_it():
    robot = at_the_start()
    robot.send(path(CORNER, "map"))
    robot.run(2)
    robot.age = 1.5
    assert np.ptp(robot.run(3)[:, 0]) < 0.08
    assert "'map', but the state is in 'odom', and their transform is 1.5 s old" in robot.warnings()


def test_a_transform_that_is_stamped_for_the_future_goes_stale_too():
    robot = at_the_start()
    robot.pilot.reference.frames.lookup = lambda *pair: (robot.lookup(*pair)[0], 60 * 10**9)
    robot.send(path(CORNER, "map"))
    assert 0.2 < np.ptp(robot.run(4)[:, 0]) < 0.45
    assert "s old" in robot.warnings()


def test_the_file_for_a_real_base_has_no_obstacle_and_no_path():
    robot = Machine(pilot_for(BASE), [0, 0.1, 0])
    assert np.ptp(robot.run(1), axis=0).max() < 1e-6
    robot.send(path([(0, 0.1), (3, 0.1)]))
    states = robot.run(12)
    assert (np.abs(states[:, 1] - 0.1).max() < 1e-3, states[-1, 0] > 2.98) == (True, True)


@pytest.mark.parametrize("start", [[0, 0, 0], [0.1, 0.15, -0.2]])
def test_the_car_parks_by_two_cusps_within_its_limits(start):
    car = Machine(pilot_for("ackermann"), start)
    states = car.run(16)
    speeds, angles = np.transpose([tick.input for tick in car.ticks])
    gears = np.sign(speeds[np.abs(speeds) > 0.05])
    assert gears[np.append(0, np.flatnonzero(np.diff(gears)) + 1)].tolist() == [1, -1, 1]
    assert states[-1] == pytest.approx([*Scenario("ackermann").controller.path[-2:], 0], abs=0.02)
    assert (np.abs(angles).max() <= 0.5, np.abs(np.diff(angles)).max() <= 0.15 + 1e-9) == (
        True,
        True,
    )


def test_a_car_that_faces_away_from_a_path_backs_along_it():
    car = Machine(pilot_for("ackermann"), [0, 0, 0])
    car.send(path([(0, 0), (-1.5, 0)]))
    assert car.run(7)[-1] == pytest.approx([-1.5, 0, 0], abs=0.02)


def test_a_cars_twist_has_its_turn_rate_and_its_wheelbase_cannot_change():
    pilot, twist = pilot_for("ackermann", wheelbase=2.0), build("geometry_msgs/msg/Twist")
    adapter = make_adapter("twist", pilot.settings.command_fields)
    adapter.write(twist, [-3.0, np.pi / 4])
    assert (twist.linear.x, twist.angular.z) == pytest.approx((-3, -1.5))
    assert list(adapter.read(twist).values()) == pytest.approx([-3, np.pi / 4])
    with pytest.raises(PcmpcError, match="is in each twist"):
        pilot.tune({"wheelbase": 1.0})


def test_a_cars_own_message_can_be_written_and_read_with_no_ros():
    settings = Scenario("ackermann", {"command_type": "ackermann"}).controller
    kind = "ackermann_msgs/msg/AckermannDriveStamped"
    adapter, message = make_adapter("ackermann", settings.command_fields), build(kind)
    adapter.write(message, [0.5, -0.25])
    drive = decode(serialized(message), kind).drive
    assert (drive.speed, drive.steering_angle) == (0.5, -0.25)
