"""The model's own generated code at one point: for delay, the simulator and the filter."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pcmpc_ros.backends import chosen_backend
from pcmpc_ros.backends.c.library import Library
from pcmpc_ros.backends.numpy.stages import Stages
from pcmpc_ros.codegen.transcription import transcribe_motion
from pcmpc_ros.graph.node import Node
from pcmpc_ros.problem import Problem

STEP_ROUNDING = 1e-6  # of a sample time: so little more than whole steps takes no further one


class Motion:
    """`w` is the state, the input, and the parameters of the rows in `varied`. `p` is the
    parameters, then the share of a period that `step` moves on by."""

    def __init__(
        self,
        problem: Problem,
        backend: str = "auto",
        varied: Sequence[int] = (),
        outputs: Sequence[Node] = (),
        source: str = "motion.c",
    ) -> None:
        stage = transcribe_motion(problem, varied, outputs)
        nx, nw, nc = len(problem.states), len(stage.variables), len(outputs)
        ends = np.cumsum([nw, len(stage.parameters), nx, nx * nw, nc, nc * nw])
        self.library = Library(stage, source) if chosen_backend(backend) == "c" else None
        memory = (
            np.ndarray(ends[-1], float, self.library.memory) if self.library else np.zeros(ends[-1])
        )
        self.w, self.p, self.next, jacobian, self.output, rows = np.split(memory, ends[:-1])
        self.jacobian, self.output_jacobian = jacobian.reshape(nx, nw), rows.reshape(nc, nw)
        self._state, self._input = self.w[:nx], self.w[nx : nx + len(problem.inputs)]
        if self.library:
            #: Sets `next`; the Jacobian of that step; the outputs with their Jacobian.
            self.step, self.differentiate, self.measure = map(
                self.library.operation, ("advance", "differentiate", "measure")
            )
        else:
            self._stages = Stages(stage, self.p[:, None])
            self.step, self.differentiate, self.measure = self._step, lambda: None, self._measure

    def advance(
        self, state: np.ndarray, command: np.ndarray, values: np.ndarray, periods: float = 1.0
    ) -> np.ndarray:
        """The state after this many sample times, in steps of at most one. NaN if undefined."""
        self._state[:], self._input[:], self.p[:-1] = state, command, values
        for _ in range(self.divide(periods)):
            self.step()
            self._state[:] = self.next
        return self._state.copy()

    def divide(self, periods: float) -> int:
        """Sets the length of a step, and returns how many make up this many sample times."""
        steps = math.ceil(periods - STEP_ROUNDING)
        self.p[-1] = periods / max(steps, 1)
        return steps

    def _step(self) -> None:
        with np.errstate(all="ignore"):
            following, jacobian = self._stages.integrate(np.column_stack([self.w, self.w]))
        self.next[:], self.jacobian[:] = following[:, 0], jacobian[0]

    def _measure(self) -> None:
        with np.errstate(all="ignore"):
            values, rows = self._stages.constraints(self.w[:, None])
        self.output[:], self.output_jacobian[:] = values[:, 0], rows[0]
