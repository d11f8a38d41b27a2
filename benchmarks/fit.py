"""How well `pcmpc fit` finds values that are 30% off, what that gains, and how long it takes."""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.bags import measured, recording
from pcmpc_ros import Problem
from pcmpc_ros.bags.columns import Columns
from pcmpc_ros.bags.history import History
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.bags.recording import find_recording
from pcmpc_ros.cli.main import main as pcmpc
from pcmpc_ros.fitting.fit import Estimate, Fit
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.reports.wording import aligned
from pcmpc_ros.scenario.model_loader import model_in
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

EXAMPLE = Path(__file__).parent.parent / "examples" / "mujoco_cartpole"
TRUTHS = {
    "cartpole": {"cart_mass": 1.3, "pole_mass": 0.13, "length": 0.56, "drag": 0.65},
    "quadrotor": {"mass": 1.3, "arm": 0.26, "drag": 0.21},
}
POSE = ["x", "y", "z", "roll", "pitch", "yaw"]
POSITIONS = {
    "cartpole": {"measured": ["position", "angle"], "state_fields": ["a/position", "b/position"]},
    "quadrotor": {"measured": POSE, "state_fields": POSE},
}
GOALS = {"cartpole": ["target"], "quadrotor": ["target_x", "target_y", "target_z"]}


def record_run(bag: Path, name: str, seed: int, steps: int, **changes: Any) -> list[str]:
    """The goal jumps every 100 steps. Returns the arguments that fit it."""
    model = f"benchmarks.plants:{name}"
    changes |= {f"plant_parameters.{each}": value for each, value in TRUTHS[name].items()}
    changes["initial_state"] = Scenario(name).simulator.initial_state
    scenario = Scenario(
        name, {"model": model, "noise": 1e-3, "seed": seed, "steps": steps, **changes}
    )
    pilot, random = Pilot(scenario.problem, scenario.controller), np.random.default_rng(seed)
    with recording(bag, pilot) as record:

        def after_tick(tick: Tick) -> None:
            record(tick)
            if tick.sequence % 100 == 99:
                pilot.tune({goal: random.uniform(-1, 1) for goal in GOALS[name]})

        simulate_pilot(pilot, scenario.simulator, after_tick)
    return ["fit", str(bag), "--png", f"{bag}.png", "--model", model, "--parameters", *TRUTHS[name]]


def fitted(arguments: list[str]) -> dict[str, Any]:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        pcmpc([*arguments, "--json"])
    return json.loads(printed.getvalue())


def estimates(
    bag: Path, problem: Problem, names: Iterable[str], backend: str = "auto"
) -> dict[str, Estimate]:
    """With no plot, and knowing of no delay."""
    history = History(Columns(find_recording(Bag(bag))))
    return Fit(problem, [history], list(names), {"actuator_delay": 0.0}, backend).run().estimates


def accuracy(folder: Path, seeds: int) -> None:
    rows = [("Plant", "Run", "Within two errors", "Largest miss")]
    for name in TRUTHS:
        problem = model_in({"model": f"benchmarks.plants:{name}"})
        delay = 3 * Scenario(name).controller.period
        for run, changes in {
            "all states": {},
            "positions alone": POSITIONS[name],
            "3 periods of delay": {
                "command_delay": 3,
                "actuator_delay": delay,
                "auto_resume": True,
            },
        }.items():
            truth, misses, errors = dict(TRUTHS[name]), [], []
            if "command_delay" in changes:
                truth["actuator_delay"] = delay
            for seed in range(seeds):
                record_run(bag := folder / f"{name} {run} {seed}", name, seed, 600, **changes)
                found = estimates(bag, problem, truth)
                misses.append([abs((found[n].value or np.inf) - v) for n, v in truth.items()])
                errors.append([found[n].standard_error or 0 for n in truth])
            worst = zip(truth, np.max(misses, axis=0) / list(truth.values()), strict=True)
            within = f"{np.mean(np.less(misses, 2 * np.array(errors))):.1%}"
            rows.append((name, run, within, ", ".join(f"{n} {miss:.2%}" for n, miss in worst)))
    print(aligned(rows))


def mujoco_cost(bag: Path, values: dict[str, float]) -> float:
    """Of a swing-up and moves of the cart, on the example's plant with noise."""
    import mujoco

    model = mujoco.MjModel.from_xml_path(str(EXAMPLE / "cartpole.xml"))
    mujoco.mj_resetDataKeyframe(model, data := mujoco.MjData(model), 0)
    scenario = Scenario(str(EXAMPLE / "cartpole.yaml"), {"actuator_delay": 0.0, **values})
    pilot, random = Pilot(scenario.problem, scenario.controller), np.random.default_rng(0)
    cost, point, period = 0.0, PointModel(scenario.problem), scenario.controller.period_ns
    with recording(bag, pilot) as record:
        for step in range(1, 401):
            pilot.tune({"target": float(step // 100 % 2)})
            state, now = np.append(data.qpos, data.qvel), step * period
            tick = pilot.decide(now, Measurement(state + random.normal(0, 1e-3, 4), now))
            pilot.sent(tick)
            record(tick)
            cost += point.stage_cost(state, tick.input, tick.parameters[:, 0])
            data.ctrl = tick.input
            mujoco.mj_step(model, data, round(period / 1e9 / model.opt.timestep))
    return cost


def another_plant(folder: Path) -> None:
    for title, start in {
        "shipped values": {},
        "30% off": {"cart_mass": 0.7, "pole_mass": 0.07, "length": 1.04},
    }.items():
        bag = folder / title
        before = mujoco_cost(bag, start)
        names = ["cart_mass", "pole_mass", "length"]
        result = fitted(["fit", str(bag), "--png", f"{bag}.png", "--parameters", *names])
        values = {name: each["value"] for name, each in result["parameters"].items()}
        print(f"MuJoCo from {title}: {values}")
        print(f"  closed-loop cost {before:.6g} to {mujoco_cost(Path(f'{bag} again'), values):.6g}")
        for name, error in result["prediction_error"].items():
            print(f"  error of {name} {error['before']:.2g} to {error['after']:.2g}")


def long_bags(folder: Path) -> None:
    for ticks in (1000, 10_000, 100_000):
        arguments = record_run(folder / str(ticks), "quadrotor", 0, ticks)
        if ticks == 1000:
            fitted(arguments)  # compiles
        result, seconds, memory = measured(*arguments)
        found = [
            f"{e['value']:.6g} ± {e['standard_error']:.1g}" for e in result["parameters"].values()
        ]
        print(f"{ticks} ticks in {seconds:.1f} s and {memory:.0f} MB: {', '.join(found)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["accuracy", "mujoco", "long"])
    parser.add_argument("--seeds", type=int, default=50)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part == "accuracy":
            accuracy(Path(folder), arguments.seeds)
        else:
            (another_plant if arguments.part == "mujoco" else long_bags)(Path(folder))


if __name__ == "__main__":
    main()
