"""Interpolates between points: linear, cubic with their slopes, quintic with both derivatives."""

from __future__ import annotations

import numpy as np

ORDERS = 3  # a value and two derivatives
_POWERS = np.arange(6.0)[:, None]
_WORKED_OUT = 256  # pieces at a time, so that a long trajectory costs no tick much
_MOST_TERMS = 1e4  # well over the factors of a quintic's coefficient, with those of its derivatives


class Spline:
    """Several channels over the same times. After the last point, that point holds, at rest."""

    def __init__(self, times: np.ndarray, points: np.ndarray) -> None:
        """`points` is [order, channel, time], with NaN for a derivative that is not given."""
        self._times, self._points = times, points
        self._last = np.zeros((*points.shape[:2], 1))
        self._last[0] = points[0, :, -1:]
        self._known, self._coefficients = range(0), np.zeros(0)

    @np.errstate(all="ignore")
    def is_finite(self) -> bool:
        """Whether a bound on every coefficient is."""
        shortest = np.diff(self._times).min(initial=1.0)
        return bool(np.isfinite(_MOST_TERMS * np.nanmax(np.abs(self._points)) / shortest**5))

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """[order, channel, time], for times that increase."""
        inside = int(times.searchsorted(self._times[-1])) if len(self._times) > 1 else 0
        if inside == len(times):
            return self._between_points(times)
        after = np.repeat(self._last, len(times) - inside, axis=2)
        return (
            np.concatenate([self._between_points(times[:inside]), after], axis=2)
            if inside
            else after
        )

    def _between_points(self, times: np.ndarray) -> np.ndarray:
        piece = self._times[1:].searchsorted(times, side="right")
        if int(piece[0]) not in self._known or int(piece[-1]) not in self._known:
            self._work_out(int(piece[0]), int(piece[-1]) + _WORKED_OUT)
        since = np.maximum(times - self._times[piece], 0.0)
        coefficients = self._coefficients.take(piece - self._known.start, axis=-1)
        return np.einsum("opct,pt->oct", coefficients, since**_POWERS)

    def _work_out(self, first: int, end: int) -> None:
        points, h = self._points[:, :, first : end + 1], np.diff(self._times[first : end + 1])
        (p0, v0, a0), (p1, v1, a1) = points[:, :, :-1], points[:, :, 1:]
        slope, zero = (p1 - p0) / h, np.zeros_like(p0)
        linear = [p0, slope, zero, zero, zero, zero]
        cubic = [p0, v0, (3 * slope - 2 * v0 - v1) / h, (v0 + v1 - 2 * slope) / h**2, zero, zero]
        quintic = [
            p0,
            v0,
            a0 / 2,
            (20 * slope - 12 * v0 - 8 * v1 - (3 * a0 - a1) * h) / (2 * h**2),
            (-30 * slope + 16 * v0 + 14 * v1 + (3 * a0 - 2 * a1) * h) / (2 * h**3),
            (12 * slope - 6 * (v0 + v1) - (a0 - a1) * h) / (2 * h**4),
        ]
        smooth = np.where(np.isnan(a0 + a1), cubic, quintic)
        value = np.where(np.isnan(v0 + v1), linear, smooth)  # power, channel, piece
        self._known = range(first, end)
        self._coefficients = np.zeros((ORDERS, *value.shape))  # of it and its derivatives
        for order in range(ORDERS):
            self._coefficients[order, : len(value)] = value
            value = value[1:] * _POWERS[1 : len(value), :, None]
