"""The frames that the checks read: each step's signals, filtered in a few ways.

`stepper.py` makes the same frames one at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from imcp_ros.alarm.flags import Signals, Stretch
from imcp_ros.alarm.jumps import Jumps
from imcp_ros.alarm.ranges import Ranges, median_of_three
from imcp_ros.arrays import Floats
from imcp_ros.conformal.smoothing import smoothed
from imcp_ros.signals.clock import LATE

_LAGS = ((0.1, 2), (0.5, 6))
"""The time constants of the two low-pass filters, in seconds and at least so many steps. Between
them they stand for the lag of a drive or a servo."""
_SLOPE_SECONDS = 0.02
"""The time constant of a slope. It is short, since a torque does not lag its acceleration."""
GLITCH_STEPS = 5
"""The most third differences that one wrong sample spoils: that of a position spoils five."""
PACE_GAIN, OFF_PACE = 0.25, 8.0
"""Of the running mean of the steps' lengths, and the power of its excess that is a factor."""
AT_REST = 0.05
"""Working ranges. A value this near to zero may repeat exactly, as a gyro's does at rest."""


class Frames(NamedTuple):
    """One step in each column. A field has a row for each signal, or for each channel."""

    fast: Floats
    slow: Floats
    clean: Floats
    """The median of the last three values, which removes a glitch."""
    slopes: Floats
    """How much each clean signal changes in a period. Only an arm's effort check has them."""
    angles: Floats
    """Those of the joints, as the effort check reads them."""
    one: Floats
    raw: Floats
    widening: Floats
    """The factor on the thresholds, after irregular steps or at another pace than the log's."""
    noise: Floats
    """The size of the third difference, or of that GLITCH_STEPS before if it was smaller."""
    steps: Floats
    jumps: Floats
    repeats: Floats
    """For how many steps a channel has kept exactly its value."""
    silence: Floats
    """Seconds for which an input that moves the robot has not been sent."""
    score: Floats
    """The conformal ratio, saturated."""
    innovation: Floats
    """Saturated, so that a rare outlier counts for little."""
    energy: Floats
    """The square of the innovation."""

    @staticmethod
    def ends(signals: Signals, angles: int, slopes: int) -> list[int]:
        """Where each field ends, in a table of them all."""
        n, channels = len(signals.names), signals.channels
        measured = [n, *[channels] * 3, n - channels, 1, channels, channels]
        return [*np.cumsum([n, n, n, slopes, angles, 1, n, 1, *measured])]

    def cut(self, part: slice) -> "Frames":
        """Some of the steps."""
        return Frames(*(field[:, part] for field in self))

    def then(self, later: "Frames") -> "Frames":
        """These steps, followed by more."""
        return Frames(*map(np.hstack, zip(self, later, strict=True)))


FILTERED, MEASURED = slice(Frames._fields.index("raw")), slice(Frames._fields.index("noise"), None)
"""The fields that the expectations read, and those that are a check's value as they stand."""


def lag_gains(period: float) -> list[float]:
    """The share of each new value in the fast and in the slow filter."""
    return [1 / max(seconds / period, steps) for seconds, steps in _LAGS]


def slope_gain(period: float) -> float:
    """The same for the slopes."""
    return min(period / _SLOPE_SECONDS, 1.0)


def unwrapped(values: Floats, ranges: Ranges, signal: int) -> Floats:
    """Angles that have crossed their seam, a turn back on the side of their range."""
    middle = ranges.middles[signal]
    top = math.tau if middle >= ranges.spans[signal] / 2 else math.pi
    crossed = (abs(values - middle) > math.pi) & (-math.pi <= values) & (values <= top)
    return np.where(crossed, values - np.copysign(math.tau, values - middle), values)


def _low_pass(values: Floats, intervals: Floats, gain: float, last: Floats) -> Floats:
    if (intervals == 1).all():
        return smoothed(values, 1 - gain, gain, last)
    kept, reach = (1 - gain) ** intervals, 1
    filtered: Floats = (1 - kept) * (values - last[:, None])
    while reach < len(kept):  # each pass doubles how far back a step has taken the others in
        filtered[:, reach:] += kept[reach:] * filtered[:, :-reach]
        kept[reach:] *= kept[:-reach]
        reach *= 2
    return filtered + last[:, None]


class Framer:
    """Makes the frames of one stretch after another. A start repeats its first row backwards."""

    def __init__(
        self, signals: Signals, ranges: Ranges, angles: tuple[int, ...], slopes: int
    ) -> None:
        self._signals, self._ranges, self._angles = signals, ranges, list(angles)
        self._sloped = slice(slopes)
        self.jumps = Jumps(signals, ranges)
        self.age = 0
        """How many steps the filters have taken. A long break starts them afresh."""

    def take(self, stretch: Stretch) -> Frames:
        """The frames of the next steps."""
        signals, half, count = self._signals, self.jumps.half, len(stretch.t)
        rows, kept, channels = stretch.rows.copy(), 2 * half, signals.channels
        for signal in self._ranges.seams:
            rows[signal] = unwrapped(rows[signal], self._ranges, signal)
        (steps, jumps), intervals = np.zeros((2, channels, count)), stretch.intervals.copy()
        if self.jumps.broken:
            periods, jumps[:, 0] = self.jumps.across(stretch.t[0], stretch.states[:, 0])
            self.age, intervals[0] = (self.age, periods) if periods else (0, intervals[0])
        if not self.age:
            self._rows: Floats = rows[:, :1].repeat(kept, axis=1)
            self._violations, self._repeats = np.zeros(half - 1, bool), np.zeros((channels, 1))
            self._lags, self._pace = [rows[:, 0]] * len(_LAGS), intervals[:1]
            self._slopes, self._interval = 0 * rows[self._sloped, 0], intervals[0]
        raw = np.hstack([self._rows, rows])
        violations = np.append(self._violations, stretch.ratios > 1)
        for before in (1, 2):  # over a long step, any level seems to jump
            violations[half - before + np.flatnonzero(intervals > LATE)] = False

        clean, gain = median_of_three(raw[:, kept - 3 :]), slope_gain(signals.period)
        # The median runs one step behind, so it moves by what the step before lasted.
        spans = np.append(self._interval, intervals[:-1])
        slopes = smoothed(np.diff(clean[self._sloped]) / spans, 1 - gain, gain, self._slopes)
        clean = clean[:, 1:]
        starts = zip(lag_gains(signals.period), self._lags, strict=True)
        fast, slow = (_low_pass(clean, spans, *start) for start in starts)
        third = abs(np.diff(raw[:, kept - 3 - GLITCH_STEPS :], 3))
        noise = np.minimum(third[:, GLITCH_STEPS:], third[:, :count])
        repeats = self._count_repeats(raw[:channels, kept - 1 :])
        due = np.flatnonzero(violations[:count])
        sizes = self.jumps.sizes(raw[:, due[:, None] + np.arange(1, kept + 1)])
        steps[:, due], jumps[:, due] = sizes[0], np.maximum(jumps[:, due], sizes[1])
        silence = stretch.silence * (rows[channels:] != 0) * signals.resting[channels:, None]
        score, innovation = np.tanh(stretch.ratios[None]), np.tanh(stretch.innovations)
        pace = smoothed(intervals[None], 1 - PACE_GAIN, PACE_GAIN, self._pace)
        off = np.maximum(pace / self._ranges.paces[1], self._ranges.paces[0] / pace) ** OFF_PACE

        self._pace, self._slopes, self._interval = pace[:, -1], slopes[:, -1], intervals[-1]
        self._rows, self._violations = raw[:, count:], violations[count:]
        self._lags, self._repeats = [fast[:, -1], slow[:, -1]], repeats[:, -1:]
        self.age, self.jumps.last = self.age + count, (stretch.t[-1], stretch.states[:, -1])
        filtered = fast, slow, clean, slopes, stretch.states[self._angles], np.ones((1, count))
        measured = noise, steps, jumps, repeats, silence, score, innovation, innovation**2
        return Frames(*filtered, rows, np.maximum(off, stretch.widening), *measured)

    def _count_repeats(self, values: Floats) -> Floats:
        now, rest = values[:, 1:], AT_REST * self._ranges.sizes[: len(values), None]
        same = (now == values[:, :-1]) & (abs(now) > rest)
        total = self._repeats + np.cumsum(same, axis=1)
        repeats: Floats = total - np.maximum.accumulate(np.where(same, 0, total), axis=1)
        return repeats
