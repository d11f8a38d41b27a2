"""The filter's arrays and its three operations: in csrc/filter.c, or else in NumPy."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.graph.node import Node
from pcmpc_ros.problem import Problem

_GATE = 36.0  # six deviations, squared
_PATIENCE = 2  # wild readings in a row, before the next counts as a true jump
_LEVEL_MEMORY = 8  # readings, over which the usual error is averaged
_JUMP_DOUBT = 1e4  # times a jump's square, so that the new reading outweighs the estimate
_MOST_WIDENING = 100  # of the gate's level by one jump
_ABSURD = 1e100  # a surprise that is never a jump, since taking it would overflow the covariance


class Core:
    """Its vectors run over `motion.w`, or over the readings.

    Attributes:
        level: each reading's recent squared error, in variances. Poor tuning widens the gate.
        streak, rejected: the wild readings in a row, and in all.
        reading, variance, wraps: NaN where there is none; of its noise; 1 for an angle.
        drift, doubt: variances, gained in one sample time, and after a jump.
        sign, least, most: 1 or -1 for one that keeps its sign; then its least size; its largest.
    """

    def __init__(
        self, problem: Problem, backend: str, varied: Sequence[int], outputs: Sequence[Node]
    ) -> None:
        self.motion = motion = Motion(problem, backend, varied, outputs, "filter.c")
        nw, nc, library = len(motion.w), len(outputs), motion.library
        ends = np.cumsum([nw * nw, nc, nc, 1, nc, nc, nc, nw, nw, nw, nw, nw])
        if library:
            memory = np.ndarray(ends[-1], float, library.memory, library.number("offset"))
            self.predict, self.finish = map(library.operation, ("predict", "finish"))
            self.correct = library.operation("correct", int)
        else:
            memory = np.zeros(ends[-1])
            self.predict, self.finish, self.correct = self._predict, self._finish, self._correct
        parts = np.split(memory, ends[:-1])
        self.level, self.streak, self.rejected, self.reading, self.variance, self.wraps = parts[1:7]
        self.drift, self.doubt, self.sign, self.least, self.most = parts[7:]
        self.covariance, self._history = parts[0].reshape(nw, nw), memory[: ends[3]]
        self._pending: tuple[np.ndarray, np.ndarray] | None = None

    def saved(self) -> tuple[np.ndarray, np.ndarray]:
        self.finish()
        return self.motion.w.copy(), self._history.copy()

    def restore(self, saved: tuple[np.ndarray, np.ndarray]) -> None:
        self.finish()
        self.motion.w[:], self._history[:] = saved

    @np.errstate(all="ignore")
    def _finish(self) -> None:
        if self._pending:
            (gain, rows), self._pending = self._pending, None
            kept = np.eye(len(gain)) - gain @ rows
            new = kept @ self.covariance @ kept.T + gain * self.variance @ gain.T
            self.covariance[:] = (new + new.T) / 2

    @np.errstate(all="ignore")
    def _predict(self) -> None:
        self._finish()
        motion, transition = self.motion, np.eye(len(self.drift))
        motion.step()
        motion.w[: len(motion.next)], transition[: len(motion.next)] = motion.next, motion.jacobian
        new = transition @ self.covariance @ transition.T
        self.covariance[:] = (new + new.T) / 2 + np.diag(motion.p[-1] * self.drift)

    @np.errstate(all="ignore")
    def _correct(self) -> bool:
        self._finish()
        motion, w = self.motion, self.motion.w
        motion.measure()
        errors, rows = self.reading - motion.output, motion.output_jacobian.copy()
        errors -= np.where(self.wraps, math.tau * np.round(errors / math.tau), 0)
        for index, (error, row) in enumerate(zip(errors, rows, strict=True)):
            if math.isnan(self.reading[index]) or not self._passes_gate(index, error, row):
                errors[index] = row[:] = 0
        spread = rows @ self.covariance
        try:
            gain = np.linalg.solve(spread @ rows.T + np.diag(self.variance), spread).T
        except np.linalg.LinAlgError:
            return False
        new, self._pending = w + gain @ errors, (gain, rows)
        signed = self.sign * np.maximum(self.sign * new, np.maximum(self.sign * w / 2, self.least))
        w[:] = np.clip(np.where(self.sign, signed, new), -self.most, self.most)
        return math.isfinite(new.sum() + self.covariance.trace())

    def _passes_gate(self, index: int, error: float, row: np.ndarray) -> bool:
        surprise = error**2 / (row @ self.covariance @ row + self.variance[index])
        usual = max(self.level[index], 1)
        if surprise <= _GATE * usual:
            self.level[index] += (surprise - self.level[index]) / _LEVEL_MEMORY
        elif self.streak[index] >= _PATIENCE and surprise < _ABSURD:
            known = row**2 @ self.doubt
            far = (row != 0) * (_JUMP_DOUBT * error**2 / known if known > 0 else 0)
            self.covariance += np.diag(self.doubt * (1 + far))
            self.level[index] = min(surprise, _MOST_WIDENING * usual)
        else:
            self.streak[index] += 1
            self.rejected += 1
            return False
        self.streak[index] = 0
        return True
