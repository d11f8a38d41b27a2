"""pcmpc simulate and pcmpc build. A command returns its JSON object and its text."""

from __future__ import annotations

import time
from argparse import Namespace
from collections import Counter
from typing import Any

from pcmpc_ros.cli.scenarios import whole_scenario
from pcmpc_ros.codegen.cache import cache_folder
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.reports.tables import write_run
from pcmpc_ros.reports.wording import counts, duration, state_rows, tables
from pcmpc_ros.simulation.closed_loop import simulate_pilot

_MOST_NOTICES = 5  # of the reference's warnings, which may come at each tick


def simulate(arguments: Namespace) -> tuple[dict[str, Any], str]:
    scenario = whole_scenario(arguments.scenario, arguments.set)
    problem, settings = scenario.problem, scenario.simulator
    pilot = Pilot(problem, scenario.controller)
    run = simulate_pilot(pilot, settings)
    if arguments.csv:
        write_run(arguments.csv, problem, run)
    ticks = run.steps
    statuses = dict.fromkeys(tick.status for tick in ticks)
    advice = [f"{each}: {each.advice}" for each in statuses if each not in (None, "converged")]
    notices = dict.fromkeys(each.text for each in pilot.reference.notices if each.is_warning)
    data = {
        "method": scenario.controller.method,
        "backend": pilot.controller.backend,
        "steps": len(ticks),
        "converged_steps": sum(tick.status in ("converged", "relaxed") for tick in ticks),
        "statuses": dict(Counter(str(tick.status or "stopped") for tick in ticks)),
        "first_corrections": ticks[0].corrections,
        "corrections": sum(tick.corrections for tick in ticks[1:]),
        "factorizations": sum(tick.factorizations for tick in ticks[1:]),
        "cost": run.cost,
        "final_state": dict(zip(problem.state_names, run.final_state.tolist(), strict=True)),
        "warnings": advice + list(notices)[:_MOST_NOTICES],
    }
    rows = [
        ("Method", f"{data['method']}, on the {data['backend']} back end"),
        ("Steps", f"{len(ticks)}: {counts(data['statuses'])}"),
        (
            "Corrections",
            f"{data['first_corrections']} in the first solve, {data['corrections']} after it",
        ),
        ("Cost", f"{run.cost:.6g}"),
    ]
    return data, tables(rows, state_rows({"Final": data["final_state"]}, problem.definition.units))


def build(arguments: Namespace) -> tuple[dict[str, Any], str]:
    started = time.perf_counter()
    scenario = whole_scenario(arguments.scenario, arguments.set)
    backend = Pilot(scenario.problem, scenario.controller).controller.backend
    seconds, cache = time.perf_counter() - started, str(cache_folder())
    data = {"backend": backend, "cache": cache, "seconds": seconds}
    return data, f"Ready on the {backend} back end after {duration(seconds)}, cached in {cache}"
