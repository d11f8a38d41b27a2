"""A driver's readings or commands, each at its own time and not at a tick's."""

from __future__ import annotations

from array import array
from collections.abc import Iterable

import numpy as np


class Log:
    def __init__(self) -> None:
        self._ticks, self._stamps, self._values = array("q"), array("q"), array("d")

    def add(self, tick: int, stamps: Iterable[int], values: np.ndarray) -> None:
        """`tick` is the number of the next one."""
        self._ticks.append(tick)
        self._stamps.extend(stamps)
        self._values.frombytes(values.tobytes())

    def __len__(self) -> int:
        return len(self._ticks)

    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ticks, the stamps and the values. There must be at least one row."""
        stamps, values = (
            np.asarray(each).reshape(len(self), -1) for each in (self._stamps, self._values)
        )
        return np.asarray(self._ticks), stamps, values
