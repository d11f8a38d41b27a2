"""A car that takes long to stop, with wheels that lag behind their commands."""

import numpy as np
import pytest
import sympy as sp
from piloting import SECOND, Machine, path, pilot_for, tick_at

from pcmpc_ros import Problem
from pcmpc_ros.loop.tick import Stop

WHEELBASE = 2.7
LIMITS = {
    "speed.min": -2.0,
    "speed.max": 9.0,
    "speed.max_rate": 1.5,
    "steering_angle.max_rate": 0.5,
}
ROAD = [(0, 0), (200, 0)]
BEND = [(30 * np.sin(turn), 30 - 30 * np.cos(turn)) for turn in np.linspace(0, 5, 200)]


class Car:
    def __init__(self, speed, lag=0.1, wheelbase=WHEELBASE):
        self.pilot = pilot_for("ackermann", path_speed=speed, wheelbase=wheelbase, **LIMITS)
        self.state, self.wheels, self.time, self._lag = np.zeros(3), np.zeros(2), 1.0, lag
        self.frame, self._wheelbase = "odom", wheelbase

    def send(self, points):
        self.pilot.follow(path(points), round(self.time * SECOND))

    def run(self, seconds):
        """Rows of x, y, the heading, and the commanded speed and steering angle."""
        rows = []
        for _ in range(round(seconds / 0.1)):
            command = tick_at(self.pilot, self.time, self.state, self.frame).input
            for _ in range(10):
                self.wheels += (command - self.wheels) * 0.01 / max(self._lag, 0.01)
                heading, turn = self.state[2], np.tan(self.wheels[1]) / self._wheelbase
                self.state += (
                    0.01 * self.wheels[0] * np.array([np.cos(heading), np.sin(heading), turn])
                )
            self.time += 0.1
            rows.append([*self.state, *command])
        return np.transpose(rows)


ENDINGS = {
    "cancel": lambda car: car.pilot.cancel(),
    "lost frame": lambda car: setattr(car, "frame", "elsewhere"),
    "empty path": lambda car: car.send([]),
}


@pytest.mark.parametrize("speed", [4.0, 8.0])
@pytest.mark.parametrize("ending", ENDINGS)
def test_it_stops_straight_as_soon_as_it_can_and_stays(ending, speed):
    car = Car(speed)
    car.send(ROAD)
    before = car.run(8)[0, -1]
    ENDINGS[ending](car)
    x, y, _, speeds, _ = car.run(10)
    assert (np.abs(y).max() < 0.01, speeds.min() > -0.1, abs(speeds[-1]) < 0.01) == (True,) * 3
    assert x[-1] - before == pytest.approx(speed**2 / 3, rel=0.15)


def test_in_a_bend_it_stops_along_the_bend():
    car = Car(6.0)
    car.send(BEND)
    car.run(8)
    car.pilot.cancel()
    x, y, *_ = car.run(7)
    assert np.abs(np.hypot(x, y - 30) - 30).max() < 0.15


def test_a_safe_stop_in_a_bend_keeps_the_steering():
    car = Car(6.0)
    car.send(BEND)
    angle = car.run(8)[4, -1]
    assert car.pilot.halt(round(car.time * SECOND), Stop.STALE_STATE).input.tolist() == [0, angle]


@pytest.mark.parametrize("lag", [0, 0.15])
@pytest.mark.parametrize("speed", [4.0, 8.0])
def test_it_keeps_to_its_speed_and_brakes_in_time_for_the_end(speed, lag):
    car = Car(speed, lag)
    car.send([(0, 0), (70, 0)])
    x, y, _, speeds, _ = car.run(27)
    assert (speeds.max() < 1.03 * speed, np.abs(y).max() < 0.01) == (True, True)
    assert (x.max() < 70.25, x[-1]) == (True, pytest.approx(70, abs=0.02))


@pytest.mark.parametrize(("wheelbase", "speed"), [(0.33, 2.0), (1.0, 1.5), (2.7, 3.0), (2.7, 8.0)])
def test_a_car_of_any_size_whose_steering_lags_joins_its_path_and_does_not_weave(wheelbase, speed):
    car = Car(speed, lag=0.25, wheelbase=wheelbase)
    car.state[1] = 0.3
    car.send(ROAD)
    _, y, _, _, steering = car.run(15)[:, -30:]
    assert (np.abs(y).max() < 0.01, np.abs(steering).max() < 0.01) == (True, True)


@pytest.mark.parametrize("goal", [2.0, -5.0])
def test_for_a_new_path_that_it_is_too_fast_for_it_first_stops_straight(goal):
    car = Car(6.0)
    car.send(ROAD)
    here = car.run(8)[0, -1]
    car.send([(here, 0), (here + goal, 0)])
    x, y, *_ = car.run(25)
    assert (np.abs(y).max() < 0.05, x[-1]) == (True, pytest.approx(here + goal, abs=0.05))


def test_a_heavy_base_is_pulled_round_corners():
    robot = Machine(pilot_for("diffdrive", path_speed=0.7, **{"speed.max_rate": 0.3}), [0, 0, 0])
    robot.send(path([(0, 0), (0, -3), (3, -3), (3, -1), (0.5, -2)]))
    robot.run(60, until=lambda: robot.pilot.reference.status == "end reached")
    assert robot.run(3)[-1, :2] == pytest.approx([0.5, -2], abs=0.05)


def test_a_car_that_chases_a_point_faster_than_path_speed_stops_straight():
    car = Car(0.8)
    car.send([(150, 0)])
    x, _, _, speeds, _ = car.run(5)
    car.pilot.cancel()
    later, y, _, commands, _ = car.run(10)
    assert (speeds[-1] > 6, np.abs(y).max() < 0.01, commands.min() > -0.1) == (True,) * 3
    assert later[-1] - x[-1] == pytest.approx(speeds[-1] ** 2 / 3, rel=0.15)


def truck(speed):
    """Its speed is a state, which a force changes by 1.5 m/s² at most."""
    x, y, heading, v, force, steering = sp.symbols("x y heading v force steering")
    goal = sp.symbols("goal_x goal_y goal_heading goal_speed")
    errors = 3 * ((x - goal[0]) ** 2 + (y - goal[1]) ** 2) + (v - goal[3]) ** 2
    errors += 6 * (1 - sp.cos(heading - goal[2]))
    turn, push = v * sp.tan(steering) / WHEELBASE, force / 2000 - 0.01 * v
    problem = Problem(
        states=[x, y, heading, v],
        inputs=[force, steering],
        dynamics=[v * sp.cos(heading), v * sp.sin(heading), turn, push],
        stage_cost=errors + (force / 6000) ** 2 + steering**2,
        sample_time=0.1,
        horizon=20,
        parameters=dict.fromkeys(goal, 0.0),
        bounds={force: (-3000, 3000), steering: (-0.5, 0.5), v: (-2, 9)},
    )
    names = [str(each) for each in goal]
    settings = {"state_type": "array", "reference_type": "path", "path_speed": speed}
    return Machine(pilot_for(problem, reference_parameters=names, **settings), [0, 0.02, 0, 0])


@pytest.mark.parametrize("speed", [4.0, 8.0])
def test_a_model_whose_speed_is_a_state_stops_straight_and_stays(speed):
    robot = truck(speed)
    robot.send(path(ROAD))
    before = robot.run(10)[-1, 0]
    robot.pilot.cancel()
    x, y, _, v = robot.run(12).T
    assert (np.abs(y).max() < 0.02, v.min() > -0.15, abs(v[-1]) < 0.01) == (True,) * 3
    assert x[-1] - before == pytest.approx(speed**2 / 3, rel=0.15)


@pytest.mark.parametrize("speed", [4.0, 8.0])
def test_and_brakes_in_time_for_the_end(speed):
    robot = truck(speed)
    robot.send(path([(0, 0), (70, 0)]))
    x, y, _, v = robot.run(28).T
    assert (v.max() < 1.03 * speed, np.abs(y).max() < 0.03, x.max() < 70.25) == (True,) * 3
    assert x[-1] == pytest.approx(70, abs=0.02)
