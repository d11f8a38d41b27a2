"""Tells of a long build on standard error, in whole lines, so that it shows in a node's log too."""

from __future__ import annotations

import sys
import threading
from time import monotonic

INTERVAL = 4.0  # seconds


class Progress:
    def __init__(self, activity: str) -> None:
        self.activity, self._ended = activity, threading.Event()

    def __enter__(self) -> Progress:
        threading.Thread(target=self._tell, args=(monotonic(),), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()

    def _tell(self, began: float) -> None:
        while not self._ended.wait(INTERVAL):
            print(
                f"building the model, {monotonic() - began:.0f} s: {self.activity}",
                file=sys.stderr,
                flush=True,
            )
