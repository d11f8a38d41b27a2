"""A trace, with what can be said of its model and its limits."""

from __future__ import annotations

from typing import Any

from pcmpc_ros.problem import Problem
from pcmpc_ros.reports.margins import Margins
from pcmpc_ros.reports.predictions import Predictions
from pcmpc_ros.reports.tool import tool_way
from pcmpc_ros.reports.trace import Trace


class Review:
    def __init__(self, trace: Trace, problem: Problem | None) -> None:
        self.trace, self.tool = trace, tool_way(trace, problem)
        self.predictions, self.margins = Predictions(trace, problem), Margins(trace, problem)
        self.summary: dict[str, Any] = {
            **trace.summary(),
            "prediction_error": self.predictions.summary(),
            "margins": self.margins.summary(),
        }
