"""What the plant got and what it did, in spells during which both are known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcmpc_ros.bags.columns import Columns
from pcmpc_ros.bags.driver_recording import DriverRecording
from pcmpc_ros.bags.log import Log
from pcmpc_ros.messages.adapters import NANOSECONDS

_PERIODS_APART, _SECONDS_APART = 2000, 100  # between spells: more than any delay or stretch


class Series(NamedTuple):
    times: np.ndarray  # whole nanoseconds, in order
    ticks: np.ndarray  # to which each row belongs
    values: np.ndarray  # a row for each time


class History:
    """A safe stop, a missing tick or a jump of the clock ends a spell.

    Times are on a clock of its own, on which each spell starts long after the last.
    """

    def __init__(self, columns: Columns) -> None:
        self.columns, header = columns, columns.header
        self.period = round(columns.period * NANOSECONDS)
        now, self._in_control = np.round(columns.time * NANOSECONDS), header["stop"] == 0
        steps = np.diff(now, prepend=0)
        goes_on = (np.diff(header["sequence"], prepend=np.nan) == 1) & (steps >= 0)
        goes_on &= self._in_control & np.roll(self._in_control, 1)
        self.spells = np.cumsum(~goes_on)  # of each tick
        apart = _PERIODS_APART * self.period + _SECONDS_APART * NANOSECONDS
        #: Of each tick.
        self.now = np.cumsum(np.where(goes_on, steps, apart))
        self._shift = self.now - now
        self.commands = self._commands()
        self._begins = np.full(self.spells[-1] + 1, np.inf)
        np.minimum.at(self._begins, self.spells[self.commands.ticks], self.commands.times)

    def is_driven(self, times: np.ndarray, ticks: np.ndarray, delay: float) -> np.ndarray:
        """Whether, from each time on, the commands that act are known."""
        return times >= self._begins[self.spells[ticks]] + round(delay * NANOSECONDS)

    def seconds(self, times: np.ndarray, ticks: np.ndarray) -> np.ndarray:
        """From the bag's start."""
        return (times - self._shift[ticks]) / NANOSECONDS

    def states(self) -> Series:
        """What the controller took the state to be: measured, or estimated."""
        columns = self.columns
        signals = [columns.signals[name] for name in columns.description["states"]]
        stamps = self._stamps(columns.header["state_age"])
        ticks = np.flatnonzero(self._in_control & np.isfinite(stamps + sum(signals)))
        ticks = ticks[_is_newest(stamps[ticks])]
        return Series(stamps[ticks], ticks, np.column_stack([each[ticks] for each in signals]))

    def readings(self) -> Series:
        """A row for each stamp, with NaN for the readings that do not have it."""
        columns = self.columns
        if isinstance(columns.recording, DriverRecording):
            ticks, stamps, values = self._logged(columns.recording.readings)
        elif columns.readings:
            ticks = np.flatnonzero(self._in_control)
            stamps = np.column_stack([self._stamps(ages)[ticks] for ages in columns.ages])
            values = np.column_stack([each[ticks] for _, each in columns.readings])
        else:
            return self.states()
        rows, places = np.nonzero(_is_newest(stamps) & np.isfinite(values))
        times, first, at = np.unique(stamps[rows, places], return_index=True, return_inverse=True)
        table = np.full((len(times), values.shape[1]), np.nan)
        table[at, places] = values[rows, places]
        return Series(times, ticks[rows[first]], table)

    def _commands(self) -> Series:
        columns = self.columns
        if isinstance(columns.recording, DriverRecording) and len(columns.recording.commands):
            ticks, stamps, values = self._logged(columns.recording.commands)
            read_at, read, _ = self._logged(columns.recording.readings)
            read, first = np.unique(read[:, 0], return_index=True)
            is_simulated = (
                np.abs(np.diff(read, 2)) <= 2
            ).all() and columns.recording.clock_drift > self.period / 2
            if is_simulated and abs(len(read) - len(ticks)) <= 1:
                # In lockstep each command answers one state, whenever the recorder got them.
                return Series(read[: len(ticks)], read_at[first[: len(ticks)]], values[: len(read)])
            return Series(np.maximum.accumulate(stamps[:, 0]), ticks, values)
        values = np.column_stack([columns.signals[name] for name in columns.description["inputs"]])
        ticks = np.flatnonzero(self._in_control & np.isfinite(values).all(axis=1))
        return Series(self.now[ticks], ticks, values[ticks])

    def _stamps(self, ages: np.ndarray) -> np.ndarray:
        return self.now - np.round(ages * NANOSECONDS)

    def _logged(self, log: Log) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ticks, stamps, values = log.rows()
        ticks = np.minimum(ticks, len(self.now) - 1)
        kept = self._in_control[ticks]
        stamps = stamps - self.columns.origin + self._shift[ticks, None]
        return ticks[kept], stamps[kept], values[kept]


def _is_newest(stamps: np.ndarray) -> np.ndarray:
    """A tick repeats a reading until the next one comes."""
    return np.diff(np.fmax.accumulate(np.nan_to_num(stamps)), axis=0, prepend=0) > 0
