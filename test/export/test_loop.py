"""All of the plugin but its ROS shell, in closed loop with a plant that differs from the model."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from bag_making import ARRAY, TEXT, build, numbers, serialized, write_bag
from urdfs import control_tag, two_links, urdf

from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.cli.main import main
from pcmpc_ros.scenario.scenario import Scenario

PERIOD, HERE = 0.002, np.array([0.4, -0.6])


def built(folder, scenario):
    assert (
        main(["export", scenario, "--ros2-control", "--output", str(folder), "--name", "mine"]) == 0
    )
    strict = ["-O1", "-Wall", "-Wextra", "-Werror", "-fPIC", "-I", folder / "src"]
    subprocess.run(
        ["cc", *strict, "-c", folder / "src/solver.c", "-o", folder / "solver.o"], check=True
    )
    files = Path(__file__).with_name("loop_calls.cpp"), folder / "solver.o"
    linked = "-std=c++17", "-shared", "-Wl,-Bsymbolic", "-o", folder / "loop.so"
    subprocess.run(["c++", *strict, *files, *linked], check=True)
    library = ctypes.CDLL(str(folder / "loop.so"))
    for function in (library.configure, library.tune, library.news):
        function.restype = ctypes.c_char_p
    return library, Scenario(scenario).problem


@pytest.fixture(scope="module")
def leg(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leg")
    (folder / "leg.urdf").write_text(urdf(*two_links()))
    (folder / "leg.yaml").write_text(
        "/**: {ros__parameters: {model: leg.urdf, parameters: {hip.goal: 1.0}}}"
    )
    return built(folder / "package", str(folder / "leg.yaml"))


@pytest.fixture(scope="module")
def cartpole(tmp_path_factory):
    return built(tmp_path_factory.mktemp("cartpole"), "cartpole")


def pointer(array):
    return None if array is None else ctypes.c_void_p(array.ctypes.data)


class Loop:
    """The other thread gets a turn once in `slowness` cycles."""

    slowness = 5

    def __init__(self, compiled, start=HERE, **plant):
        self.library, self._problem = compiled
        self.description = self.library.configure(ctypes.c_double(PERIOD), 4).decode()
        self._plant = Motion(self._problem)
        self.values = self._problem.definition.table.changed(plant).values[:, 0]
        self.state, self.command = np.append(start, 0 * start), np.zeros(len(self._problem.inputs))
        self.cycles, self.is_braked, self.goes_on, self.sense = 0, False, True, np.copy
        self.library.activate()

    def run(self, seconds, reference=lambda _: None):
        """Until it fails. Returns the states."""
        states = []
        for k in range(round(seconds / PERIOD)):
            self.cycles += 1
            measured, given = self.sense(self.state), reference(k * PERIOD)
            now = ctypes.c_int64(10**9 + self.cycles * round(PERIOD * 1e9))
            self.goes_on = self.library.update(now, *map(pointer, (measured, given, self.command)))
            assert self.goes_on in (0, 1)
            if self.cycles % self.slowness == 0:
                self.library.serve()
            moved = self._plant.advance(
                self.state, self.command, self.values, PERIOD / self._problem.sample_time
            )
            self.state = (
                self.state * np.repeat([1, 0], len(moved) // 2) if self.is_braked else moved
            )
            states.append(self.state)
            if not self.goes_on:
                break
        return np.array(states)

    def set_goals(self, *goals):
        rows = np.array([[goal, np.nan, np.nan] for goal in goals])
        self.library.set_goals(pointer(rows))

    def tune(self, name, value):
        return self.library.tune(name.encode(), ctypes.c_double(value)).decode()

    @property
    def news(self):
        return self.library.news().decode()

    def bag(self):
        room = np.zeros(10**4)
        messages = [("/mine/info", TEXT, serialized(build(TEXT, data=self.description)))]
        for is_plan, topic in enumerate(("/mine/tick", "/mine/prediction")):
            while count := self.library.pop(is_plan, pointer(room)):
                messages.append((topic, ARRAY, numbers(room[:count])))
        return write_bag(Path("bag"), messages)


def swing(seconds):
    """Position, velocity and acceleration of each joint, from rest."""
    return np.array(
        [
            [
                here + 0.4 * (1 - np.cos(2 * seconds)),
                0.8 * np.sin(2 * seconds),
                1.6 * np.cos(2 * seconds),
            ]
            for here in HERE
        ]
    )


def test_with_no_reference_it_holds_the_measured_pose_from_the_first_cycle(leg):
    loop = Loop(leg)
    assert np.abs(loop.run(1)[:, :2] - HERE).max() < 1e-6
    assert loop.goes_on


def test_it_follows_a_chained_reference_with_a_load_that_it_does_not_know(leg):
    loop = Loop(leg, **{"payload.mass": 0.05})
    states = loop.run(3, swing)
    wanted = np.array([swing(PERIOD * (k + 1))[:, 0] for k in range(len(states))])
    assert (loop.goes_on, loop.news) == (True, "")
    assert np.abs(states[:, :2] - wanted).max() < 0.02


def test_a_setpoint_is_reached_within_limits_that_change_live(leg):
    loop = Loop(leg)
    assert loop.tune("hip.velocity.max", 0.5) == ""
    assert "makes a limit impossible" in loop.tune("hip.velocity.min", 1)
    assert "follows the reference" in loop.tune("hip.goal", 1)
    loop.set_goals(9.0, 0.0)
    states = loop.run(5)
    assert states[:, 2].max() == pytest.approx(0.5, abs=0.02)
    assert states[-1, :2] == pytest.approx([2, 0], abs=2e-3)


def test_an_arm_that_is_found_beyond_a_limit_stays_there(leg):
    states = Loop(leg, np.array([2.2, 0.0])).run(1)
    assert np.abs(states[:, 2:]).max() < 0.01


def test_brakes_in_mid_move_end_it_with_no_lunge(leg):
    loop = Loop(leg)
    loop.run(0.3, swing)
    loop.is_braked = True
    loop.run(2, lambda seconds: swing(0.3 + seconds))
    assert (loop.goes_on, "Is a brake on" in loop.news) == (False, True)
    loop.is_braked = False
    assert np.abs(loop.run(0.1)[:, 2:]).max() < 0.01


def test_it_does_not_push_against_a_brake_for_a_setpoint(leg):
    loop = Loop(leg)
    loop.is_braked = True
    loop.run(0.1)
    loop.set_goals(*HERE + 1)
    assert len(loop.run(1)) * PERIOD < 0.2
    assert (loop.goes_on, "does not answer to its effort" in loop.news) == (False, True)


def test_after_a_brake_that_opens_late_it_catches_up_gently(leg):
    def creeping(seconds):
        """The knee is too light to strain against its brake."""
        return np.array([[HERE[0], 0, 0], [HERE[1] + 0.2 * seconds, 0.2, 0]])

    loop = Loop(leg)
    loop.is_braked = True
    loop.run(0.8, creeping)
    loop.is_braked = False
    states = loop.run(2, lambda seconds: creeping(0.8 + seconds))
    assert loop.goes_on
    assert np.abs(states[:, 2:]).max() < 0.75
    assert states[-1, :2] == pytest.approx(creeping(2.8)[:, 0], abs=0.01)


def test_a_chained_reference_of_positions_alone_is_followed_at_its_speed(leg):
    loop = Loop(leg)
    states = loop.run(1.5, lambda seconds: swing(seconds) * [1, np.nan, np.nan])
    assert (loop.goes_on, loop.news) == (True, "")
    assert states[:, 2:].max(axis=0) == pytest.approx(0.8, abs=0.05)


FALSE_READINGS = {
    "position": lambda state: state + np.array([0, 1.5, 0, 0]),
    "velocity": lambda state: state + np.array([0, 0, 300, 0]),
    "slight": lambda state: state + np.array([0.04, 0, 0, 0]),
    "blank": lambda state: 0 * state,
}


@pytest.mark.parametrize("kind", FALSE_READINGS)
def test_a_wild_reading_in_any_cycle_is_passed_over(leg, kind):
    def swung(wild_at):
        loop = Loop(leg)
        loop.sense = lambda state: FALSE_READINGS[kind](state) if loop.cycles == wild_at else state
        return loop.run(0.6, swing), loop.news

    undisturbed = swung(None)[0]
    for cycle in range(100, 105):  # the velocities' guard samples one of these
        states, news = swung(cycle)
        assert (news, np.abs(states - undisturbed).max() < 0.05) == ("", True)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("position", "knee.position has jumped"),
        ("blank", "has jumped"),
        ("velocity", "hip.velocity does not match"),
        ("frozen", "have frozen"),
    ],
)
def test_readings_that_stay_false_are_not_pursued_nor_handed_on(leg, kind, cause):
    loop = Loop(leg)
    last = loop.run(0.2, swing)[-1]
    here, loop.sense = last[:2], FALSE_READINGS.get(kind, lambda _: last)
    states = loop.run(0.2, lambda seconds: swing(0.2 + seconds))
    assert (loop.goes_on, cause in loop.news) == (True, True)
    loop.sense = np.copy
    states = np.vstack([states, loop.run(2)])
    assert not loop.goes_on
    assert np.abs(states[:, :2] - here).max() < 0.15
    assert np.abs(states[:, 2:]).max() < 0.7  # unseen, it falls
    assert np.abs(states[-1, 2:]).max() < 0.02


def test_an_arm_whose_driver_first_reads_zeros_is_held_where_it_really_is(leg):
    loop = Loop(leg)
    loop.is_braked, loop.sense = True, FALSE_READINGS["blank"]
    loop.run(0.2)
    loop.is_braked, loop.sense = False, np.copy
    states = loop.run(2)
    assert (loop.goes_on, "has jumped" in loop.news) == (False, True)
    assert np.abs(states[:, :2] - HERE).max() < 0.03


def test_a_slow_driver_that_repeats_its_readings_makes_no_jump(leg):
    loop, readings = Loop(leg), []

    def repeating(state):
        readings.append(state)
        return readings[(len(readings) - 1) // 10 * 10]

    loop.sense = repeating
    loop.set_goals(1.9, 1.0)
    assert np.abs(loop.run(2)[:, 2:]).max() * 10 * PERIOD > 0.05
    assert (loop.goes_on, loop.news) == (True, "")


def test_velocities_that_are_always_zero_are_named(leg):
    loop = Loop(leg)
    loop.sense = lambda state: state * [1, 1, 0, 0]
    states = loop.run(2, swing)
    assert (loop.goes_on, "velocity does not match" in loop.news) == (False, True)
    assert np.abs(states[:, 2:]).max() < 1


def test_a_stall_in_which_the_driver_stood_still_too_is_no_fault_of_its_velocities(leg):
    loop = Loop(leg)
    loop.run(0.7, swing)
    loop.cycles += 150
    loop.run(0.5, lambda seconds: swing(0.7 + seconds))
    assert (loop.goes_on, loop.news) == (True, "")


def test_a_speed_far_past_its_limit_ends_it_at_once_if_braking_does_not_slow_the_arm(leg):
    loop = Loop(leg)
    for joint in ("hip", "knee"):  # so weak that it falls. Before any state, nothing shows that
        assert loop.tune(f"{joint}.effort.min", -0.01) == ""
        assert loop.tune(f"{joint}.effort.max", 0.01) == ""
    assert loop.tune("hip.velocity.max", 0.1) == ""
    assert len(loop.run(3)) * PERIOD < 0.2
    assert (loop.goes_on, loop.news) == (False, "hip.velocity is far past its limit")


def test_values_with_which_the_arm_could_not_stand_are_refused(leg):
    loop = Loop(leg)
    loop.run(0.1)
    assert "more than its effort limit" in loop.tune("payload.mass", 300)
    assert "hip would need more" in loop.tune("hip.effort.min", -0.01)
    assert "could then not be zero" in loop.tune("knee.velocity.min", 0.5)
    assert np.abs(loop.run(0.5)[:, :2] - HERE).max() < 1e-6


@pytest.mark.parametrize("is_blind", [False, True])
def test_a_restart_by_the_manager_does_not_end_a_stop(leg, is_blind):
    loop = Loop(leg)
    loop.run(0.7, swing)
    loop.sense = lambda state: state * (np.nan if is_blind else 1)
    loop.run(PERIOD, lambda seconds: swing(seconds) + 1)
    loop.sense = np.copy
    assert (loop.goes_on, bool(loop.news)) == (True, True)
    loop.library.restart(pointer(loop.command))
    states = loop.run(2)
    assert (loop.goes_on, np.abs(states[-1, 2:]).max() < 0.02) == (False, True)


def test_a_plain_deactivation_tells_the_weight_and_is_no_stop(leg):
    loop, weight = Loop(leg), np.zeros(2)
    loop.run(0.1)
    holding = loop.command.copy()
    loop.library.restart(pointer(loop.command))
    loop.library.weight(pointer(weight))
    loop.run(0.5)
    assert (weight, loop.goes_on) == (pytest.approx(holding, abs=1e-4), True)


def test_after_one_bad_state_it_brakes_and_fails_on_a_good_one(leg):
    loop = Loop(leg)
    loop.run(0.7, swing)
    loop.sense = lambda state: state * np.nan
    loop.run(PERIOD)
    assert (loop.goes_on, "not finite" in loop.news) == (True, True)
    loop.sense = np.copy
    states = loop.run(2)
    assert not loop.goes_on
    assert np.abs(states[-1, 2:]).max() < 0.02 < 0.5 < np.abs(states[0, 2:]).max()


def test_states_that_stay_bad_end_it_soon_with_the_torques_of_its_weight(leg):
    loop = Loop(leg)
    loop.run(0.1)
    holding, loop.sense = loop.command.copy(), lambda state: state * np.nan
    assert len(loop.run(1)) * PERIOD < 0.05
    assert loop.command == pytest.approx(holding, abs=1e-4)


def test_steps_that_keep_failing_brake_it_and_it_can_be_activated_again(leg):
    loop = Loop(leg)
    loop.run(0.1)
    loop.set_goals(1.0, 0.0)
    loop.run(0.05)
    loop.tune("hip.velocity_weight", 1e308)  # at which the cost overflows
    states = loop.run(3)
    assert (loop.goes_on, "solver keeps failing" in loop.news) == (False, True)
    assert np.abs(states[-1, 2:]).max() < 0.05
    loop.tune("hip.velocity_weight", 1)
    loop.cycles += 100
    loop.library.activate()
    assert np.abs(loop.run(0.5)[:, :2] - states[-1, :2]).max() < 0.01


def test_along_a_smooth_move_another_thread_makes_the_factorisations(leg):
    loop, room, counts = Loop(leg), np.zeros(10**4), []
    loop.slowness = 1
    loop.run(2, swing)
    while loop.library.pop(0, pointer(room)):
        counts.append(room[7])
    assert sum(counts[10:]) < len(counts) / 50


def test_a_ration_cuts_the_search_for_the_active_set_short(leg):
    def status_after_a_jump(ration):
        library, solver, command = leg[0], pointer(memory := np.zeros(10**6)), np.zeros(2)
        library.mpc_init(solver)
        library.mpc_limit_corrections(solver, 4, 100)
        state = np.array([1.0, 0, 0, 0])
        assert library.mpc_step(solver, pointer(state), pointer(command)) == 0
        library.mpc_set_parameter(solver, b"hip.goal", ctypes.c_double(-1.5))
        library.mpc_ration_searches(solver, ration)
        status = library.mpc_step(solver, pointer(state), pointer(command))
        assert (memory.any(), np.abs(command).max() <= 20) == (True, True)
        return status

    converged, iteration_limit = 0, 2
    assert (status_after_a_jump(60), status_after_a_jump(1)) == (converged, iteration_limit)


def test_its_bag_replays_and_gives_a_report(leg, pcmpc):
    loop = Loop(leg)
    loop.sense = lambda state: state + (loop.cycles in (100, 101))
    loop.run(0.6, swing)
    loop.tune("knee.position_weight", 3)
    loop.run(0.2, lambda seconds: swing(0.6 + seconds))
    loop.run(1, lambda seconds: swing(seconds) + 1)
    assert not loop.goes_on
    bag = loop.bag()
    replayed = pcmpc.json("replay", bag)
    assert (replayed["warnings"], replayed["statuses"]["converged"] > 380) == ([], True)
    assert replayed["max_input_difference"] < 1e-4 * 40
    assert pcmpc.json("analyze", bag)["event_counts"]["safe stop"] == 1


@pytest.mark.slow
def test_the_fit_finds_a_payload_in_its_bag(leg, pcmpc):
    loop = Loop(leg, **{"payload.mass": 0.05})
    loop.run(3, swing)
    fitted = pcmpc.json("fit", loop.bag(), "--parameters", "payload.mass")
    assert fitted["parameters"]["payload.mass"]["value"] == pytest.approx(0.05, rel=0.02)


def test_what_nobody_takes_in_time_is_dropped_and_counted(leg):
    loop = Loop(leg)
    loop.run(20, swing)
    room, kept = np.zeros(10**4), 0
    while loop.library.pop(0, pointer(room)):
        kept += 1
    assert 0 < loop.library.dropped() == pytest.approx(loop.cycles - kept, abs=6)


def test_the_cart_pole_swings_up_and_replays(cartpole, pcmpc):
    loop = Loop(cartpole, np.array([0.2, np.pi]))
    states = loop.run(6)
    assert (states[-1, 0], np.cos(states[-1, 1])) == pytest.approx((0.2, 1), abs=0.01)
    assert pcmpc.json("replay", loop.bag())["max_input_difference"] < 1e-4 * 160
    loop.sense = lambda state: state * np.nan
    assert (len(loop.run(1)), loop.goes_on, loop.command) == (1, False, 0)


def test_it_falls_back_to_the_drivers_own_servo_where_there_is_one(pcmpc):
    Path("leg.urdf").write_text(
        urdf(*two_links(), control_tag(hip="position effort", knee="position effort"))
    )
    pcmpc.json("new", "leg", "--urdf", "leg.urdf", "--interface", "effort")
    assert (
        pcmpc.json("export", "leg/leg.yaml", "--ros2-control")["controller"] == "leg_mpc_controller"
    )
    for file, at in (("leg/leg_controllers.yaml", ""), ("leg_mpc/config/controllers.yaml", "/**/")):
        holding = yaml.safe_load(Path(file).read_text())[f"{at}holding_controller"][
            "ros__parameters"
        ]
        assert holding["command_interfaces"] == ["position"]
    assert Scenario("leg/leg.yaml").controller.stop_controller == "holding_controller"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["quadrotor"], "state_type is odometry"),
        (["cartpole", "--name", "Pole"], "small letters"),
        (["arm", "--name", "holding"], "is taken"),
        (["cartpole", "--set", "offset_free=true"], "a plugin cannot carry offset_free"),
        (["arm", "--set", "command_interface=position"], "cannot carry command_interface"),
    ],
)
def test_what_a_plugin_cannot_carry_is_refused(pcmpc, arguments, message):
    assert message in pcmpc.error("export", "--ros2-control", *arguments)
