"""pcmpc fit."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pcmpc_ros.bags.columns import Columns
from pcmpc_ros.bags.history import History
from pcmpc_ros.bags.recorded_model import require_same_shape
from pcmpc_ros.cli.bags import model_for, open_recording, require_outside
from pcmpc_ros.cli.scenarios import whole_scenario
from pcmpc_ros.errors import PcmpcError, unknown
from pcmpc_ros.fitting.fit import Estimate, Fit, Result
from pcmpc_ros.fitting.flow import DELAY, Stated
from pcmpc_ros.fitting.samples import reading_names
from pcmpc_ros.fitting.validation import root_mean_squares
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_servo
from pcmpc_ros.problem.readings import expressions_of
from pcmpc_ros.reports.fit_wording import FILE_HEAD, fit_text, parameter_block
from pcmpc_ros.scenario.scenario import read_assignments
from pcmpc_ros.settings.declaration import not_negative

_USUAL_PASSES = 25  # over the samples
_USUAL_OVERHEAD = 1e5  # samples that even a short bag's fit goes through


def fit(arguments: Namespace) -> tuple[dict[str, Any], str]:
    scenario = whole_scenario(arguments.scenario) if arguments.scenario else None
    recordings = [open_recording(path, scenario, arguments) for path in arguments.bag]
    problem = model_for(recordings[0], scenario, arguments.model)
    if is_servo(problem):
        raise PcmpcError("only an arm that takes torques has a model to fit")
    listed = (name for word in arguments.parameters for name in _split(problem, word))
    names = list(dict.fromkeys(_known(problem, name) for name in listed))
    changes = {_known(problem, n): value for n, value in read_assignments(arguments.set).items()}
    not_negative(DELAY, changes.get(DELAY, 0.0))
    plot = arguments.png or Path(f"{recordings[0].bag.path.resolve().name}_fit.png")
    require_outside(recordings, plot, arguments.output)
    if arguments.output:
        _require_replaceable(arguments.output)
    for recording in recordings:
        require_same_shape(recording, problem)
    histories = [_history(Columns(recording)) for recording in recordings]
    result = _fitted(problem, histories, names, changes)

    from pcmpc_ros.reports.figures import render  # slow to import, so errors come first
    from pcmpc_ros.reports.fit_figure import fit_figure

    units = {**problem.definition.units, DELAY: "s"}
    known = {name: each.value for name, each in result.estimates.items() if each.value is not None}
    plot.write_bytes(render(fit_figure(result.errors, units), "png"))
    if arguments.output and known:
        arguments.output.write_text(f"{FILE_HEAD}\n{parameter_block(known)}\n", encoding="utf-8")
    warnings = [text for recording in recordings for text in recording.bag.warnings]
    warnings += [f"{n} is unknown: {e.reason}" for n, e in result.estimates.items() if e.reason]
    data = {
        "parameters": {name: result.estimates[name]._asdict() for name in names},
        "prediction_error": root_mean_squares(result.errors),
        **result.facts,
        "plot": str(plot),
        "output": str(arguments.output) if arguments.output and known else None,
        "warnings": warnings + result.warnings,
    }
    return data, fit_text(data, known, units)


def _split(problem: Problem, word: str) -> list[str]:
    return [word] if word in problem.parameters else list(filter(None, word.split(","))) or [word]


def _known(problem: Problem, given: str) -> str:
    name = given if given in problem.parameters else given.removeprefix("parameters.")
    if name != DELAY and name not in problem.parameters:
        raise unknown("parameter", given, [*problem.parameters, DELAY])
    if name == DELAY and name in problem.parameters:
        raise PcmpcError(f"{DELAY} is both a setting and the model's parameter. Rename that one")
    return name


def _require_replaceable(path: Path) -> None:
    if path.is_file() and path.stat().st_size:
        lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
        if lines[0] != FILE_HEAD:
            raise PcmpcError(f"{path} exists, and no fit wrote it. Choose a new name")


def _history(columns: Columns) -> History:
    history, bag = History(columns), columns.recording.bag
    if columns.recording.facts.get("command_messages") == 0:
        advice = "A fit needs what the plant got. Say where with --topic command=NAME. "
        raise bag.missing("commands", advice)
    if not len(history.commands.times):
        raise PcmpcError(f"the bag {bag.path} has no commands, other than in safe stops")
    if len(history.states().times) < 4:
        raise PcmpcError(f"too little to fit: the bag {bag.path} has fewer than 4 states")
    return history


def _fitted(
    problem: Problem, histories: list[History], names: list[str], changes: Mapping[str, Any]
) -> Result:
    form, rows = problem.definition.symbolic, problem.definition.table.rows
    read = [name for history in histories for name in reading_names(problem, history)]
    seen = [*form.dynamics, *expressions_of(problem, read)]
    idle = [
        name
        for name in names
        if name != DELAY
        and not any(each.depends_on([form.parameters[rows[name]]]) for each in seen)
    ]
    reason = "neither the dynamics nor the readings depend on it"
    if idle == names:
        raise PcmpcError(f"cannot fit {', '.join(idle)}: {reason}")
    ticks = sum(len(history.columns.time) for history in histories)
    shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    options = {"delay": 1.0, "leave": False, "disable": None, "bar_format": shape}
    with tqdm(total=1.0, desc="fitting", **options) as bar:

        def progress(samples: int) -> None:
            """The number of passes is not known ahead, so the bar slows as it fills."""
            bar.update((1 - bar.n) * min(samples / (_USUAL_PASSES * ticks + _USUAL_OVERHEAD), 1))

        active = [name for name in names if name not in idle]
        result = Fit(problem, histories, active, changes, progress=progress).run()
    stated = Stated(problem, histories[0], changes)
    result.estimates.update({n: Estimate(stated.at_start(n), None, None, reason) for n in idle})
    return result
