"""The commands of the recent past, by when they act on the plant."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from pcmpc_ros.messages.adapters import NANOSECONDS


class CommandHistory:
    def __init__(self, delay: float, memory: float) -> None:
        self.delay, self._memory = round(delay * NANOSECONDS), round(memory * NANOSECONDS)
        self._commands: deque[tuple[int, np.ndarray]] = deque()  # when each starts to act

    def assume(self, command: np.ndarray) -> None:
        """Takes this input to have acted all along."""
        self._commands = deque([(0, command)])

    def sent(self, now: int, command: np.ndarray) -> None:
        commands = self._commands
        while len(commands) > 1 and commands[-1][0] > now + self.delay:  # the clock went back
            commands.pop()
        commands.append((now + self.delay, command))
        while len(commands) > 1 and commands[1][0] < now - self._memory:
            commands.popleft()

    def spans(self, time: int, end: int) -> Iterator[tuple[np.ndarray, int]]:
        """Each command that acts between these times, and for how many nanoseconds."""
        acting, later = self._commands[0][1], []
        for start, command in reversed(self._commands):
            if start <= time:
                acting = command
                break
            later.append((start, command))
        for start, command in (*reversed(later), (end, acting)):
            if (until := min(start, end)) > time:
                yield acting, until - time
                time = until
            acting = command
