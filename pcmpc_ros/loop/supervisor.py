"""The one state machine that decides what may be sent, and which reference is in force.

docs/hardware.md has its table. Everything else only reports events to it.
"""

from __future__ import annotations

from enum import Enum, auto

from pcmpc_ros.loop.tick import Stop


class Mode(Enum):
    INACTIVE = auto()
    STARTING = auto()
    HOLDING = auto()
    FOLLOWING = auto()
    PAUSED = auto()
    WAITING = auto()
    STOPPED = auto()
    BRAKING = auto()


class Event(Enum):
    ACTIVATE = auto()
    READY = auto()  # there is a plan from a fresh state
    ASKED = auto()  # a goal or a reference is in force
    STRAYED = auto()  # the machine does not follow it
    GAP = auto()  # an arm's states are late, but not yet stale
    LAPSE = auto()  # a cause for a stop, which `auto_resume` may outlast
    FAULT = auto()  # any other cause for a stop
    DEACTIVATE = auto()
    AT_REST = auto()


class Order(Enum):
    """What becomes of the reference. All but KEEP start it anew from where the machine is."""

    KEEP = auto()
    SUSPEND = auto()  # it goes on if the machine has not left it
    END = auto()  # only a path, or a goal that outlasts stops, goes on
    DROP = auto()  # with a warning that says why


_IN_CONTROL = {
    Event.STRAYED: (Mode.HOLDING, Order.DROP),
    Event.GAP: (Mode.PAUSED, Order.SUSPEND),
}
_WAYS_OUT = {
    Event.LAPSE: (Mode.WAITING, Order.SUSPEND),
    Event.FAULT: (Mode.STOPPED, Order.END),
    Event.DEACTIVATE: (Mode.BRAKING, Order.END),
}
_READY = {Event.READY: (Mode.HOLDING, Order.KEEP)}
_ACTIVATE = {Event.ACTIVATE: (Mode.STARTING, Order.SUSPEND)}
#: An event that a mode does not list changes nothing.
TABLE: dict[Mode, dict[Event, tuple[Mode, Order]]] = {
    Mode.INACTIVE: _ACTIVATE,
    Mode.STARTING: {**_READY, **_WAYS_OUT},
    Mode.HOLDING: {Event.ASKED: (Mode.FOLLOWING, Order.KEEP), **_IN_CONTROL, **_WAYS_OUT},
    Mode.FOLLOWING: {**_IN_CONTROL, **_WAYS_OUT},
    Mode.PAUSED: {**_READY, Event.STRAYED: (Mode.PAUSED, Order.DROP), **_WAYS_OUT},
    Mode.WAITING: {**_READY, Event.STRAYED: (Mode.WAITING, Order.DROP), **_WAYS_OUT, **_ACTIVATE},
    Mode.STOPPED: {Event.DEACTIVATE: (Mode.BRAKING, Order.KEEP), **_ACTIVATE},
    Mode.BRAKING: {Event.AT_REST: (Mode.INACTIVE, Order.KEEP), **_ACTIVATE},
}
_PLANNING = (Mode.STARTING, Mode.HOLDING, Mode.FOLLOWING)
LAPSES = (Stop.STALE_STATE, Stop.SOLVER_FAILURES, Stop.CLOCK_JUMP, Stop.WATCHDOG)


class Supervisor:
    def __init__(self, auto_resume: bool, max_failures: int) -> None:
        self._auto_resume, self._max_failures = auto_resume, max_failures
        self.mode, self.stop = Mode.STARTING, Stop.NONE
        self.must_start_reference = True
        self._failures = 0  # unconverged ticks in a row

    @property
    def sends_plan(self) -> bool:
        return self.mode in _PLANNING

    @property
    def may_resume(self) -> bool:
        """Whether a plan that converges would end the stop."""
        return self.mode in (Mode.PAUSED, Mode.WAITING)

    @property
    def is_active(self) -> bool:
        return self.mode is not Mode.INACTIVE

    @property
    def takes_references(self) -> bool:
        return self.sends_plan or self.mode is Mode.PAUSED

    def event_for(self, stop: Stop) -> Event:
        if stop in (Stop.DEACTIVATED, Stop.SHUTDOWN):
            return Event.DEACTIVATE
        return Event.LAPSE if self._auto_resume and stop in LAPSES else Event.FAULT

    def on(self, event: Event, stop: Stop = Stop.NONE) -> Order:
        """`stop` is the cause, for the events that are stops."""
        if event not in TABLE[self.mode]:
            return Order.KEEP
        self.mode, order = TABLE[self.mode][event]
        if stop or self.sends_plan:
            self.stop = stop
        if event is Event.ACTIVATE:
            self._failures = 0
        self.must_start_reference |= order is not Order.KEEP
        return order

    def bears(self, has_converged: bool) -> bool:
        """Counts a step, and says whether its input may go out. Only a sound one ends a stop."""
        self._failures = 0 if has_converged else self._failures + 1
        return self._failures < (1 if self.stop else self._max_failures)

    def impose(self, mode: Mode, stop: Stop) -> None:
        """For a replay, in which the record has decided."""
        self.mode, self.stop = mode, stop
