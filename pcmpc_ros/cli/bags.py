"""pcmpc analyze and pcmpc replay."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from pcmpc_ros.bags.driver_recording import DriverRecording
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.bags.recorded_model import is_recorded_model, recorded_model, require_same_shape
from pcmpc_ros.bags.recording import Recording, find_recording
from pcmpc_ros.bags.replay import Replay
from pcmpc_ros.cli.scenarios import whole_scenario
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import Problem
from pcmpc_ros.reports.review import Review
from pcmpc_ros.reports.tables import write_traces
from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.reports.wording import (
    aligned,
    bias_lines,
    counts,
    first_and_last,
    summary_rows,
    tables,
)
from pcmpc_ros.scenario.scenario import Scenario, read_assignments


def open_recording(path: Path, scenario: Scenario | None, arguments: Namespace) -> Recording:
    bag, topics = Bag(path), read_assignments(arguments.topic)
    if topics and scenario is None:
        raise PcmpcError("--topic needs --scenario, which says how to read the messages")
    if not topics and (recording := find_recording(bag, arguments.controller)):
        return recording
    if scenario is None:
        advice = "For a driver's bag, give --scenario and --topic state=NAME. "
        raise bag.missing("controller's info and tick topics", advice)
    return DriverRecording(bag, scenario, {role: str(name) for role, name in topics.items()})


def require_outside(recordings: list[Recording], *outputs: Path | None) -> None:
    for output in filter(None, outputs):
        if any(recording.bag.holds(output) for recording in recordings):
            raise PcmpcError(f"{output} is part of the bag, which is never changed")


def analyze(arguments: Namespace) -> tuple[dict[str, Any], str]:
    scenario = whole_scenario(arguments.scenario) if arguments.scenario else None
    recordings = [open_recording(path, scenario, arguments) for path in arguments.bag]
    html = arguments.html or Path(f"{recordings[0].bag.path.resolve().name}_report.html")
    require_outside(recordings, html, arguments.png, arguments.csv)
    traces = [Trace(recording) for recording in recordings]
    reviews = [_reviewed(trace, scenario, arguments.model) for trace in traces]

    # Matplotlib is slow to import, so errors in the bags come first.
    from pcmpc_ros.reports.figures import render, signals_figure
    from pcmpc_ros.reports.report import html_report

    summaries = [review.summary for review in reviews]
    html.write_text(html_report(reviews), encoding="utf-8")
    if arguments.png:
        arguments.png.write_bytes(render(signals_figure(traces), "png"))
    if arguments.csv:
        write_traces(arguments.csv, traces)
    outputs = {"Report": html, "Plot": arguments.png, "Table": arguments.csv}
    blocks: list[Any] = []
    for review in reviews:
        summary, description = review.summary, review.trace.description
        biases = bias_lines(summary["prediction_error"], description)
        blocks.append(summary_rows(summary) + [("Model error", line) for line in biases])
        blocks.append(first_and_last(summary, description["units"]))
    blocks.append([(name, str(path)) for name, path in outputs.items() if path])
    data = summaries[0]
    if len(summaries) > 1:
        warnings = [f"{each['bag']}: {text}" for each in summaries for text in each["warnings"]]
        data = {"bags": summaries, "warnings": warnings}
    return {**data, "report": str(html)}, tables(*blocks)


def model_for(recording: Recording, scenario: Scenario | None, model: str | None) -> Problem:
    if scenario and not model:
        return scenario.problem
    return recorded_model(recording, model)


def _reviewed(trace: Trace, scenario: Scenario | None, model: str | None) -> Review:
    """By the model that the user names, or the recorded one if it is safe to load and unchanged."""
    recording = trace.recording
    try:
        problem = model_for(recording, scenario, model)
        require_same_shape(recording, problem)
        if scenario or model or is_recorded_model(recording, problem):
            return Review(trace, problem)
    except PcmpcError as error:
        if model:
            raise
        if scenario:
            recording.bag.warn(f"the model is not judged: {error}")
    return Review(trace, None)


def replay(arguments: Namespace) -> tuple[dict[str, Any], str]:
    scenario = whole_scenario(arguments.scenario) if arguments.scenario else None
    recording = open_recording(arguments.bag, scenario, arguments)
    problem = model_for(recording, scenario, arguments.model)
    data = Replay(recording, problem, read_assignments(arguments.set)).run()
    largest = data["max_input_difference"]
    rows = [
        ("Steps", f"{data['steps']}: {counts(data['statuses'])}"),
        ("Changes", ", ".join(f"{name} = {v}" for name, v in data["changes"].items()) or "none"),
        ("Corrections", f"{data['corrections']}, against {data['recorded_corrections']} recorded"),
        (
            "Commands",
            "the bag has none to compare with" if largest is None
            else "the same as recorded" if largest == 0
            else f"differ by up to {largest:.3g}, at {data['max_difference_time']:g} s",
        ),
    ]  # fmt: skip
    return data, f"{aligned(rows)}\n{data['note']}"
