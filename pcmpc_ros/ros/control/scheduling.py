"""How the controller's process shares the processors and the memory."""

from __future__ import annotations

import ctypes
import os
import resource
from collections.abc import Callable, Iterator
from contextlib import suppress
from time import monotonic

from pcmpc_ros.settings.controller import ControllerSettings

_MCL_CURRENT, _MCL_FUTURE = 1, 2
_LONGEST_YIELD, _PAUSE = 7e-4, 10.0  # seconds
_AVERAGED, _OUTLIER = 16, 5 * _LONGEST_YIELD  # so that no single long yield starts a pause


class Courtesy:
    """A driver that a command wakes on our processor should not wait for the work that follows."""

    def __init__(self) -> None:
        self._usual = self._resumes = 0.0

    def give_way(self) -> None:
        if (before := monotonic()) >= self._resumes:
            os.sched_yield()
            self._usual += (min(monotonic() - before, _OUTLIER) - self._usual) / _AVERAGED
            if self._usual > _LONGEST_YIELD:  # on a busy machine, others take a whole turn
                self._usual, self._resumes = 0.0, before + _PAUSE


def claim_real_time(settings: ControllerSettings) -> Iterator[str]:
    """Yields a warning for each setting that the system refuses."""
    priority, cpu = settings.realtime_priority, settings.realtime_cpu

    def prioritize(thread: int) -> None:
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))

    claims: list[tuple[str, bool, Callable[[], None], str]] = [
        ("realtime_priority", priority > 0, lambda: _on_each_thread(prioritize),
         "Raise rtprio in /etc/security/limits.conf"),
        ("realtime_cpu", cpu is not None,
         lambda: _on_each_thread(lambda thread: os.sched_setaffinity(thread, {cpu})),
         "Name a processor that this process may use, counting from 0"),
        ("realtime_memory_lock", settings.realtime_memory_lock, _lock_memory,
         "Raise memlock in /etc/security/limits.conf"),
    ]  # fmt: skip
    for name, is_wanted, claim, advice in claims:
        try:
            if is_wanted:
                claim()
        except (OSError, AttributeError) as error:
            cause = getattr(error, "strerror", None) or "it needs Linux"
            yield f"the system refused {name} ({cause}), so going on without it. {advice}"


def _on_each_thread(change: Callable[[int], None]) -> None:
    """DDS receives on threads of its own, for which ours would wait. Later ones inherit."""
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):
            change(int(thread))


def _lock_memory() -> None:
    # Under a limit, to lock future pages too would make an allocation fail in mid-run.
    is_unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
    if ctypes.CDLL(None, use_errno=True).mlockall(_MCL_CURRENT | _MCL_FUTURE * is_unlimited):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
