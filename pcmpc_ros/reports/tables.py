"""Runs and traces as CSV."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pcmpc_ros.bags.columns import AT_ONCE
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.tick import STATUSES, Stop
from pcmpc_ros.problem import Problem
from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.reports.wording import printable
from pcmpc_ros.simulation.closed_loop import Run

_SOLVER_COLUMNS = ("residual", "corrections", "factorizations", "solve_time", "state_age")


def _cell(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{printable(text)}" if text.lstrip()[:1] in tuple("=+-@") else printable(text)


def _write(path: Path, names: Sequence[str], rows: Iterator[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, names))
        writer.writerows(rows)


def write_run(path: Path, problem: Problem, run: Run) -> None:
    rows = zip(run.times.tolist(), run.states.tolist(), run.inputs.tolist(), strict=True)
    names = ["time", *problem.state_names, *problem.input_names]
    _write(path, names, ([f"{time:.12g}", *state, *command] for time, state, command in rows))


def write_traces(path: Path, traces: Sequence[Trace]) -> None:
    """One row a tick. With several bags, a first column says which."""
    names, several = list(traces[0].signals), len(traces) > 1
    if any(list(trace.signals) != names for trace in traces):
        raise PcmpcError("one CSV file cannot hold bags with different states or inputs")
    status_of = {-1: "", **dict(enumerate(map(str, STATUSES)))}
    stop_of = {int(stop): stop.label if stop else "" for stop in Stop}

    def rows() -> Iterator[Sequence[Any]]:
        for trace in traces:
            header, lead = trace.header, [_cell(trace.name)] if several else []
            columns = [
                header["status"],
                header["stop"],
                trace.time.round(9),
                *trace.signals.values(),
            ]
            columns += [header[name] for name in _SOLVER_COLUMNS]
            for start in range(0, len(trace.time), AT_ONCE):
                batch = (column[start : start + AT_ONCE].tolist() for column in columns)
                for status, stop, *numbers in zip(*batch, strict=True):
                    yield [*lead, *numbers, status_of[int(status)], stop_of[int(stop)]]

    head = ["time", *names, *_SOLVER_COLUMNS, "status", "stop"]
    _write(path, ["bag", *head] if several else head, rows())
