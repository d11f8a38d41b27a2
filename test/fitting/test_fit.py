"""pcmpc fit, on bags of plants whose true values are known."""

from pathlib import Path

import numpy as np
import pytest
from bag_making import ARRAY, build, header, numbers, run_messages, serialized, write_bag

from benchmarks import fit as benchmark
from pcmpc_ros.bags.cdr import decode_numbers
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.reports.fit_wording import parameter_block
from pcmpc_ros.scenario.parameter_file import write_parameter_file
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

pytestmark = pytest.mark.usefixtures("workdir")

POLE = {"cart_mass": 1.3, "pole_mass": 0.13, "length": 0.56}
MODELS = """
import sympy as sp
from pcmpc_ros import Problem
x, v, u, a, b, c = sp.symbols("x v u a b c")
def make(slope, angles=(), unit=1, horizon=15, **values):
    return Problem(
        states=[x, v], inputs=[u], dynamics=[v, slope], sample_time=0.05, horizon=horizon,
        angles=angles, stage_cost=(x / unit) ** 2 + 0.01 * (v / unit) ** 2 + 0.001 * u**2,
        parameters={sp.Symbol(name): value for name, value in values.items()},
    )
def product(): return make(a * b * u - c * v, a=2, b=1, c=1)
def unstable(): return make(a * x + b * u - c * v, a=9, b=1, c=1)
def slide(): return make(b * u - c * v, horizon=4, b=1, c=1)
def far_sighted_slide(): return make(b * u - c * v, horizon=40, b=1, c=1)
def tiny(): return make(b * u - c * v, unit=1e-6, b=1e-6, c=0)
def spinning(): return make(b * u - c * v + 30, angles=[x], unit=1e3, b=1, c=1)
"""


def own(model):
    Path("own.py").write_text(MODELS)
    write_parameter_file(Path("own.yaml"), {"pcmpc_controller": {"model": f"own.py:{model}"}})
    return "own.yaml"


def messages_of(source, truth, **changes):
    return run_messages(source, **changes, **{f"plant_parameters.{n}": v for n, v in truth.items()})


def bag_of(source, truth, name="bag", **changes):
    return write_bag(Path(name), messages_of(source, truth, **changes))


def values_in(result):
    return {name: each["value"] for name, each in result["parameters"].items()}


def drivers_bag(source, truth, read, measured, **changes):
    """Arrays with no stamps, each at the bag's own time. read() gives a tick's, or None."""
    scenario = Scenario(source, changes | {f"plant_parameters.{n}": v for n, v in truth.items()})
    messages = []
    for tick in simulate_pilot(
        Pilot(scenario.problem, scenario.controller), scenario.simulator
    ).steps:
        values = read(tick)
        messages.append(
            ("/other", ARRAY, b"") if values is None else ("/state", ARRAY, numbers(values))
        )
        messages.append(("/command", ARRAY, numbers(tick.input)))
    settings = {"model": scenario.controller.model, "state_type": "array", "measured": measured}
    write_parameter_file(Path("driver.yaml"), {"pcmpc_controller": settings})
    times = np.repeat(np.arange(1, len(messages) // 2 + 1) * scenario.controller.period_ns, 2)
    return [write_bag(Path("bag"), messages, times=times), "--scenario", "driver.yaml"]


@pytest.mark.parametrize("positions_alone", [False, True])
@pytest.mark.parametrize("plant", benchmark.TRUTHS)
def test_masses_lengths_and_drag_are_found_from_a_noisy_closed_loop(pcmpc, plant, positions_alone):
    sensors = benchmark.POSITIONS[plant] if positions_alone else {}
    result = pcmpc.json(*benchmark.record_run(Path("bag"), plant, 0, 600, **sensors))
    assert values_in(result) == pytest.approx(benchmark.TRUTHS[plant], rel=0.03)
    assert result["warnings"] == []
    for error in result["prediction_error"].values():
        assert error["after"] == pytest.approx(1e-3, rel=0.15)
    assert max(each["before"] for each in result["prediction_error"].values()) > 0.02
    assert Path(result["plot"]).read_bytes().startswith(b"\x89PNG")


def test_the_standard_errors_are_the_scatter_over_seeds():
    problem, misses = Scenario("cartpole").problem, []
    for seed in range(20):
        bag = bag_of("cartpole", POLE, f"bag{seed}", noise=0.01, seed=seed)
        found = benchmark.estimates(bag, problem, POLE)
        misses += [(found[n].value - value) / found[n].standard_error for n, value in POLE.items()]
    assert 0.75 < np.sqrt(np.mean(np.square(misses))) < 1.3


def test_feedback_of_noise_is_not_taken_for_the_plant():
    truth, scenario = {"a": 12.0, "b": 0.7, "c": 1.3}, own("unstable")
    bag = bag_of(scenario, truth, noise=0.01, steps=3000, initial_state=[0, 0])
    for name, found in benchmark.estimates(bag, Scenario(scenario).problem, truth).items():
        assert abs(found.value - truth[name]) < min(2 * found.standard_error, 0.1 * truth[name])


def test_both_back_ends_find_the_same():
    bag, problem = bag_of("cartpole", POLE, noise=0.01, steps=50), Scenario("cartpole").problem
    in_c, in_numpy = (
        benchmark.estimates(bag, problem, POLE, backend) for backend in ("c", "numpy")
    )
    for name in POLE:
        assert in_numpy[name][:3] == pytest.approx(in_c[name][:3], rel=1e-4)


def test_a_delay_of_three_periods_is_found_with_a_mass_and_the_file_runs(pcmpc):
    bag = bag_of("quadrotor", {"mass": 1.3}, noise=1e-3, command_delay=3, auto_resume=True)
    arguments = ["fit", bag, "--parameters", "actuator_delay", "mass", "--output", "found.yaml"]
    assert values_in(pcmpc.json(*arguments)) == pytest.approx(
        {"actuator_delay": 0.06, "mass": 1.3}, rel=0.01
    )
    found = Scenario("found.yaml", {"model": "quadrotor"}).controller
    assert (found.actuator_delay, found.parameters["mass"]) == pytest.approx((0.06, 1.3), rel=0.01)
    assert Path("found.yaml").read_text().partition("\n")[2] in pcmpc(*arguments)[1]
    Path("found.yaml").write_text("mine")
    assert "no fit wrote it" in pcmpc.error(*arguments)
    assert "never changed" in pcmpc.error(*arguments[:-1], "bag/metadata.yaml")


def test_a_delay_of_nearly_nothing_is_written_as_zero():
    block = parameter_block({"actuator_delay": 1e-15, "a: b": 1e-15})
    assert block.splitlines()[2:] == [
        "    actuator_delay: 0.0",
        "    parameters:",
        '      "a: b": 1.0e-15',
    ]


def test_a_drivers_bag_with_wild_readings_and_a_gap(pcmpc):
    random = np.random.default_rng(0)

    def read(tick):
        wild = (random.random(2) < 0.05) * random.normal(size=2) * random.choice([0.1, 1, 1e6])
        return None if 100 < tick.sequence < 120 else tick.measured[:2] + wild

    bag = drivers_bag("cartpole", POLE, read, ["position", "angle"], noise=5e-4, steps=300)
    result = pcmpc.json("fit", *bag, "--parameters", *POLE)
    assert values_in(result) == pytest.approx(POLE, rel=0.03)
    assert 15 < result["wild_readings"] < 45


def test_states_that_the_filter_loses_on_the_wrong_model_are_found_again(pcmpc):
    truth = {"mass": 1.3, "arm": 0.26}
    bag = drivers_bag(
        "quadrotor", truth, lambda tick: tick.measured[:3], list("xyz"), noise=5e-4, steps=600
    )
    assert values_in(pcmpc.json("fit", *bag, "--parameters", "mass,arm")) == pytest.approx(
        truth, rel=0.03
    )


def test_an_angle_that_wraps_and_small_units(pcmpc):
    def wrapping(tick):
        return [(tick.measured[0] + np.pi) % (2 * np.pi) - np.pi, tick.measured[1]]

    bag = drivers_bag(
        own("spinning"), {"c": 1.3}, wrapping, ["x", "v"], noise=1e-3, initial_state=[0, 0]
    )
    assert values_in(pcmpc.json("fit", *bag, "--parameters", "c")) == pytest.approx(
        {"c": 1.3}, rel=1e-3
    )
    truth = {"b": 1.3e-6, "c": 0.5}
    bag = bag_of(own("tiny"), truth, "small", noise=1e-9, initial_state=[1e-6, 0])
    result = pcmpc.json("fit", bag, "--model", "own.py:tiny", "--parameters", *truth)
    assert values_in(result) == pytest.approx(truth, rel=0.01)


def test_safe_stops_missing_ticks_and_pushes_teach_nothing_wrong(pcmpc):
    messages = []
    for topic, kind, data in messages_of("cartpole", POLE, noise=1e-3, steps=400):
        if topic.endswith("tick"):
            tick = decode_numbers(data).copy()
            tick[10] += 0.5 * (tick[0] > 279)  # the cart is shoved along
            if 60 <= tick[0] < 180:  # held by a brake
                tick[4], tick[10:14], tick[18] = 2, 0.1, 5.0
            data = numbers(tick)
        if not (topic.endswith("tick") and 30 <= tick[0] < 33):
            messages.append((topic, kind, data))
    result = pcmpc.json("fit", write_bag(Path("bag"), messages), "--parameters", *POLE)
    assert values_in(result) == pytest.approx(POLE, rel=0.01)
    assert result["samples"] <= 277
    true = (word for name, value in POLE.items() for word in ("--set", f"{name}={value}"))
    result = pcmpc.json("fit", "bag", "--parameters", *POLE, *true)
    assert result["disturbed_stretches"] == 1
    assert result["prediction_error"]["position"]["after"] < 2e-3


def test_a_lockstep_bag_pairs_commands_with_states_however_they_arrived(pcmpc):
    scenario = Scenario(
        "cartpole", {"noise": 1e-3, **{f"plant_parameters.{n}": v for n, v in POLE.items()}}
    )
    states, commands = [], []
    for tick in simulate_pilot(
        Pilot(scenario.problem, scenario.controller), scenario.simulator
    ).steps:
        arrays = {"position": tick.measured[:2], "velocity": tick.measured[2:]}
        state = build(
            "sensor_msgs/msg/JointState",
            header=header(tick.time / 1e9),
            name=["cart", "pole"],
            **arrays,
        )
        states.append(("/state", state.__msgtype__, serialized(state)))
        commands.append(("/command", ARRAY, numbers(tick.input)))
    bursts = [
        each for at in range(0, 100, 4) for each in states[at : at + 4] + commands[at : at + 4]
    ]
    result = pcmpc.json(
        "fit", write_bag(Path("bag"), bursts), "--scenario", "cartpole", "--parameters", *POLE
    )
    assert values_in(result) == pytest.approx(POLE, rel=0.01)


def test_bags_with_different_sensors_are_fitted_together(pcmpc):
    bags = [
        bag_of("cartpole", POLE, name, noise=2e-3, **sensors)
        for name, sensors in (("all", {}), ("some", benchmark.POSITIONS["cartpole"]))
    ]
    result = pcmpc.json("fit", *bags, "--parameters", *POLE)
    assert values_in(result) == pytest.approx(POLE, rel=0.02)
    assert result["samples"] >= 200


def test_a_fit_to_another_plant_predicts_it_better_and_costs_less(pcmpc):
    start = {"cart_mass": 0.7, "length": 1.04}
    before = benchmark.mujoco_cost(Path("bag"), start)
    result = pcmpc.json("fit", "bag", "--parameters", *start)
    assert all(each["after"] < each["before"] / 3 for each in result["prediction_error"].values())
    assert benchmark.mujoco_cost(Path("again"), values_in(result)) < before


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_bag_at_rest_gives_no_number(pcmpc, noise):
    hanging = {"force.min": 0, "force.max": 0, "initial_state": [0, np.pi, 0, 0], "steps": 500}
    bag = bag_of("cartpole", POLE, noise=noise, **hanging)
    result = pcmpc.json("fit", bag, "--parameters", *POLE, "--output", "found.yaml")
    assert values_in(result) == dict.fromkeys(POLE)
    assert all("at rest" in warning for warning in result["warnings"])
    assert not Path("found.yaml").exists()


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_product_is_named_and_the_rest_is_still_found(pcmpc, noise):
    bag = bag_of(own("product"), {"a": 2.6, "c": 1.3}, noise=noise, initial_state=[1, 0])
    assert "--model" in pcmpc.error("fit", bag, "--parameters", "a")
    result = pcmpc.json("fit", bag, "--scenario", "own.yaml", "--parameters", "a", "b", "c")
    assert values_in(result) == {"a": None, "b": None, "c": pytest.approx(1.3, rel=0.01)}
    assert "a is unknown: this run cannot tell it apart from b" in result["warnings"][0]


def test_values_that_make_up_for_another_get_a_warning(pcmpc):
    result = pcmpc.json("fit", bag_of("cartpole", POLE, noise=1e-3), "--parameters", "cart_mass")
    assert "is not noise" in result["warnings"][-1]


def test_what_cannot_be_fitted_gets_its_cause(pcmpc):
    bag = bag_of("cartpole", {}, steps=5)
    assert "Did you mean 'length'" in pcmpc.error("fit", bag, "--parameters", "lenght")
    assert "depend on it" in pcmpc.error("fit", bag, "--parameters", "angle_weight")
    assert "too little to fit" in pcmpc.error("fit", bag, "--parameters", "length")
    assert "must be positive" in pcmpc.error(
        "fit", bag, "--parameters", "length", "--set", "length=0"
    )
    assert "has 4 states" in pcmpc.error("fit", bag, "--model", "friction", "--parameters", "mass")
    states = write_bag(Path("states"), [("/state", ARRAY, numbers([0, 0]))] * 30, spacing=10**8)
    write_parameter_file(
        Path("a.yaml"), {"pcmpc_controller": {"model": "friction", "state_type": "array"}}
    )
    assert "has no commands" in pcmpc.error(
        "fit", states, "--scenario", "a.yaml", "--parameters", "mass"
    )


def test_a_sensor_that_clips_is_named_and_biases_nothing(pcmpc):
    def read(tick):
        return [min(tick.measured[0], 0.8)]

    truth = {"a": 12.0, "b": 0.7}
    bag = drivers_bag(own("unstable"), truth, read, ["x"], noise=1e-4, initial_state=[-1, 22])
    result = pcmpc.json("fit", *bag, "--parameters", *truth)
    assert "x sticks at 0.8" in result["warnings"][-1]
    assert values_in(result) == pytest.approx(truth, rel=0.02)


def stage_run(name, seed):
    """A slide with friction that is higher at low speeds, which the model lacks."""
    random, place, speed, messages = np.random.default_rng(seed), 0.0, 0.0, []
    for push in np.repeat(random.normal(0, 2, 30), 60):
        messages += [("/state", ARRAY, numbers([place + random.normal(0, 1e-5)]))]
        messages += [("/command", ARRAY, numbers([push]))]
        for _ in range(10):
            grip = 0.3 * np.tanh(speed / 0.05) * np.exp(-abs(speed))
            speed += 1e-3 * (0.8 * push - 1.5 * speed - grip)
            place += 1e-3 * speed
    return write_bag(Path(name), messages, times=np.repeat(np.arange(1, 1801) * 10**7, 2))


def fit_of_the_slide(pcmpc, bag, model):
    settings = {"model": f"own.py:{model}", "state_type": "array", "measured": ["x"]}
    Path("own.py").write_text(MODELS)
    write_parameter_file(Path("slide.yaml"), {"pcmpc_controller": settings})
    result = pcmpc.json("fit", bag, "--scenario", "slide.yaml", "--parameters", "b", "c")
    assert "is not noise" in result["warnings"][-1]
    return np.array([[e["value"], e["standard_error"]] for e in result["parameters"].values()]).T


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the readings of x disagree")
def test_with_a_model_that_lacks_something_runs_agree_within_their_errors(pcmpc):
    fits = [fit_of_the_slide(pcmpc, stage_run(f"bag{seed}", seed), "slide") for seed in range(4)]
    values, errors = np.transpose(fits, (1, 0, 2))
    assert (np.abs(values - values.mean(axis=0)) < 3 * errors).all()
    assert (np.median(errors / values, axis=0) < 0.1).all()
    with_another_horizon = fit_of_the_slide(pcmpc, "bag0", "far_sighted_slide")
    assert with_another_horizon[0] == pytest.approx(values[0], rel=0.01)
