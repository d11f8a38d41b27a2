"""SIGINT and SIGTERM as a request to end, so that a node can still publish before it does."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Interruption:
    """Until defer() is called, a signal raises KeyboardInterrupt, as nothing is running yet."""

    SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def __init__(self) -> None:
        self.requested = self.during_startup = self._deferred = False
        for number in self.SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._handle)

    def _handle(self, *_: Any) -> None:
        first, self.requested = not self.requested, True
        if first and not self._deferred:
            self.during_startup = True
            raise KeyboardInterrupt

    def defer(self) -> None:
        """From now on a signal only sets `requested`."""
        self._deferred = True

    @contextmanager
    def waking(self, wake: Callable[[], None]) -> Iterator[None]:
        """Meanwhile a signal also calls `wake`, from a thread that has ended when this has.

        Python runs handlers only between bytecodes, never while an executor waits.
        """
        read_end, write_end = os.pipe()
        os.set_blocking(write_end, False)
        signal.set_wakeup_fd(write_end)
        watcher = threading.Thread(target=self._watch, args=(read_end, wake))
        watcher.start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(-1)
            os.close(write_end)
            watcher.join()
            os.close(read_end)

    def _watch(self, pipe: int, wake: Callable[[], None]) -> None:
        while received := os.read(pipe, 1):
            if received[0] in self.SIGNALS:
                self.requested = True
                wake()
                return
