"""SIGINT and SIGTERM as a request to end, so that a node can still publish before it does."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable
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

    def defer(self, wake: Callable[[], None] | None = None) -> None:
        """From now on a signal only sets `requested`, and calls `wake` from another thread."""
        self._deferred = True
        if wake is None:
            return
        # Python runs handlers only between bytecodes, never while an executor waits.
        read_end, write_end = os.pipe()
        os.set_blocking(write_end, False)
        signal.set_wakeup_fd(write_end)

        def watch() -> None:
            while os.read(read_end, 1)[0] not in self.SIGNALS:
                pass
            self.requested = True
            wake()

        threading.Thread(target=watch, daemon=True).start()
