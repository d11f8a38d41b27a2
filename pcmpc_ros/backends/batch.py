"""The model's own generated code at many points: for the fit and the report."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcmpc_ros.backends import chosen_backend
from pcmpc_ros.backends.c.library import Library
from pcmpc_ros.backends.numpy.stages import Stages
from pcmpc_ros.codegen.transcription import transcribe_motion
from pcmpc_ros.graph.node import Node
from pcmpc_ros.problem import Problem


class Batch:
    """`w` and `p` have a row for each point, which is as for a Motion."""

    def __init__(
        self, problem: Problem, backend: str, varied: Sequence[int], outputs: Sequence[Node]
    ) -> None:
        stage = transcribe_motion(problem, varied, outputs)
        self._states, self._outputs = len(problem.states), len(outputs)
        self._library = Library(stage, "batch.c") if chosen_backend(backend) == "c" else None
        if not self._library:
            self._stages = Stages(stage, np.zeros(0))

    @np.errstate(all="ignore")
    def step(self, w: np.ndarray, p: np.ndarray, differentiate: bool) -> tuple[np.ndarray, Any]:
        """The next states, and their Jacobians if asked."""
        if self._library:
            return self._call("advance", w, p, self._states, differentiate)
        self._stages.parameters = p.T
        following, jacobian = self._stages.integrate(np.vstack([w, w[:1]]).T)
        return following.T, jacobian

    @np.errstate(all="ignore")
    def measure(self, w: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and their Jacobians."""
        if self._library:
            return self._call("measure", w, p, self._outputs, True)
        self._stages.parameters = p.T
        values, jacobian = self._stages.constraints(w.T)
        return values.T, jacobian

    def _call(self, name: str, w: np.ndarray, p: np.ndarray, rows: int, differentiate: bool) -> Any:
        assert self._library
        values = np.empty((len(w), rows))
        jacobian = np.zeros((len(w), rows, w.shape[1])) if differentiate else None
        arrays = np.ascontiguousarray(w, float), np.ascontiguousarray(p, float), values, jacobian
        pointers = [None if each is None else ctypes.c_void_p(each.ctypes.data) for each in arrays]
        self._library.operation(name)(ctypes.c_long(len(w)), *pointers)
        return values, jacobian
