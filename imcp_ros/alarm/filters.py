"""The filters of `frames.Framer`, for one step at a time."""

import struct
from collections import deque

import numpy as np
from numpy import absolute, maximum, minimum

from imcp_ros.alarm.frames import GLITCH_STEPS, lag_gains, slope_gain
from imcp_ros.arrays import Floats

_FAST, _SLOW, _CLEAN, _SLOPE, _OLDEST, _OLDER, _LAST, _NEW, _MEDIAN = range(9)
"""The rows of a table, which has a column for each signal."""


class Filters:
    """All but the median are linear, so one product makes the next table from the last.

    Two tables take turns. The third difference comes out in the row that the next sample goes to.
    """

    def __init__(self, signals: int, slopes: int, period: float) -> None:
        self._gains, self._slope_gain = lag_gains(period), slope_gain(period)
        self._update = np.zeros((_MEDIAN, _MEDIAN + 1))
        self._update[[_CLEAN, _OLDEST, _OLDER, _LAST], [_MEDIAN, _OLDER, _LAST, _NEW]] = 1
        self._update[_SLOPE, _SLOPE] = 1 - self._slope_gain
        self._update[_NEW, _OLDEST:_MEDIAN] = -1, 3, -3, 1
        self._pack, self._interval = struct.Struct(f"{signals}d").pack_into, 0.0
        self._tables = np.zeros((2, _MEDIAN + 1, signals))
        self._now, self._next = (
            (
                a,
                a[_NEW].data,
                *a[_OLDER:],
                b[:_MEDIAN],
                b[_NEW],
                b[:_SLOPE].ravel(),
                b[_SLOPE, :slopes],
            )
            for a, b in (self._tables, self._tables[::-1])
        )
        self._thirds = deque(np.zeros((GLITCH_STEPS + 1, signals)))

    def begin(self, row: list[float]) -> None:
        """As if the signals had always stood at `row`."""
        self._tables[:] = row
        self._tables[:, _SLOPE] = 0
        self._thirds = deque(np.zeros(np.shape(self._thirds)))

    def step(self, row: list[float], interval: float, noise: Floats) -> tuple[Floats, Floats]:
        """Fill `noise`, and return the fast, slow and clean signals in a row, and the slopes."""
        table, memory, older, last, new, median, following, third, filtered, slopes = self._now
        self._now, self._next = self._next, self._now
        if interval != self._interval:
            self._set_interval(interval)
        self._pack(memory, 0, *row)
        minimum(maximum(older, last, out=median), new, out=median)
        maximum(minimum(older, last, out=noise), median, out=median)
        self._update.dot(table, following)
        thirds = self._thirds
        thirds.rotate(-1)
        minimum(absolute(third, thirds[-1]), thirds[0], out=noise)
        return filtered, slopes

    def _set_interval(self, interval: float) -> None:
        update, self._interval = self._update, interval
        for row, gain in zip((_FAST, _SLOW), self._gains, strict=True):
            update[row, row] = kept = (1 - gain) ** interval
            update[row, _MEDIAN] = 1 - kept
        update[_SLOPE, _MEDIAN] = gain = self._slope_gain / interval
        update[_SLOPE, _CLEAN] = -gain
