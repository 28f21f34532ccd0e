"""The alarm for one step at a time. It makes a `Framer`'s frames, in few operations.

At these sizes an array operation costs its call and little else: `Watcher.run` on one step costs
some thirty times as much. Tests hold the two to the same flags.
"""

import struct
from collections import deque
from collections.abc import Sequence
from math import pi, tanh
from operator import eq
from typing import NamedTuple

import numpy as np
from numpy import arcsinh, square
from numpy import tanh as saturate

from imcp_ros.alarm.alarm import Alarm
from imcp_ros.alarm.filters import Filters
from imcp_ros.alarm.flags import MEMORY, QUIET, Step
from imcp_ros.alarm.frames import AT_REST, OFF_PACE, PACE_GAIN, Frames, unwrapped
from imcp_ros.alarm.means import Bank
from imcp_ros.alarm.watch import Seen, Watcher
from imcp_ros.arrays import Bools, Floats
from imcp_ros.conformal.window import Layout
from imcp_ros.signals.clock import LATE


class _Slot(NamedTuple):
    """Views of one frame of the ring."""

    lags: Floats
    slopes: Floats
    known: memoryview
    """From the angles to the widening."""
    noise: Floats
    counted: memoryview
    """From the steps to the score."""
    innovation: Floats
    energy: Floats
    filtered: Floats
    measured: Floats

    @classmethod
    def of(cls, frame: Floats, end: dict[str, int]) -> "_Slot":
        """`end` says where each field of the frame ends."""
        cuts = ("clean", "slopes", "widening", "noise", "score", "innovation")
        lags, slopes, known, noise, counted, bias, energy = np.split(frame, [end[c] for c in cuts])
        read = frame[: end["one"]], frame[end["widening"] :]
        return cls(lags, slopes, known.data, noise, counted.data, bias, energy, *read)


class Stepper(Watcher):
    """Keeps the last frames in a ring, one in each row."""

    def __init__(self, alarm: Alarm, layout: Layout, innovations: Floats) -> None:
        super().__init__(alarm)
        model, signals, channels = alarm.model, alarm.model.signals, layout.channels
        self._innovations, self._angles = innovations, model.effort.angles
        acting = layout.input(1)
        self._inputs = slice(acting[0], acting[-1] + 1) if layout.inputs else None
        self._seams = [(n, float(model.ranges.middles[n])) for n in model.ranges.seams]
        self._rests = (AT_REST * model.ranges.sizes[:channels]).tolist()
        self._driving = signals.resting[channels:].tolist()
        self._zeros, self._sent = [0.0] * channels, [0.0] * layout.inputs
        self._pace = self._interval = 1.0
        self._paces = model.ranges.paces.tolist()
        slopes, self._age = model.effort.slopes(signals), 0
        self._filters = Filters(len(signals.names), slopes, signals.period)
        self._bank = Bank(model.scales, alarm.start, *alarm.limits)

        self._ends = ends = Frames.ends(signals, len(self._angles), slopes)
        self._ring = np.zeros((MEMORY, ends[-1]))
        end = dict(zip(Frames._fields, ends, strict=True))
        self._slots = [_Slot.of(frame, end) for frame in self._ring]
        self._pack_known, self._pack_counted = (
            struct.Struct(f"{len(part)}d").pack_into
            for part in (self._slots[0].known, self._slots[0].counted)
        )
        self._repeats, self._violations = self._zeros, 0

    def forget(self, rows: Bools | bool = True) -> None:
        """Forget the evidence alone, of all rows or of some."""
        np.copyto(self._bank.means, self._alarm.start, where=rows)

    def step(self, t: float, track: Step, ratio: float, silence: Sequence[float] | None) -> None:
        """Take one judged step, whose innovations are in the array that was given at the start."""
        state, interval, jumps, steps = track.state, track.interval, self._zeros, self._zeros
        row = (
            track.motion + track.window[self._inputs].tolist() if self._inputs else [*track.motion]
        )
        for n, middle in self._seams:
            if abs(row[n] - middle) > pi:
                row[n] = float(unwrapped(np.array(row[n]), self._model.ranges, n))
        if self._jumps.broken:
            periods, sizes = self._jumps.across(t, state)
            self._age, interval = (self._age, periods) if periods else (0, interval)
            jumps = sizes.tolist()
        age, self._jumps.last = self._age, (t, state)
        if not age:
            self._begin(row, interval)
        self._age = age + 1

        slot = self._slots[age % MEMORY]
        # The median runs one step behind, so it moves by what the step before lasted.
        slot.lags[:], slopes = self._filters.step(row, self._interval, slot.noise)
        if len(slopes):
            slot.slopes[:] = slopes
        self._interval = interval
        last, repeats = self._rows[-1], self._zeros
        self._rows.append(row)
        if True in map(eq, row, last):
            each = zip(row, last, self._repeats, self._rests)  # noqa: B905
            repeats = [count + 1 if a == b and abs(a) > rest else 0 for a, b, count, rest in each]
        self._repeats = repeats
        if ratio > 1 or self._violations:
            # Each violation is a bit that moves down, and is looked at when it reaches the bottom.
            self._violations = (self._violations | (ratio > 1) << self._jumps.half) >> 1
            if interval > LATE:
                self._violations &= ~(3 << self._jumps.half - 2)
            if self._violations & 1:
                steps, sizes = np.array(self._jumps.sizes(np.transpose(self._rows)[:, None]))[
                    ..., 0
                ]
                jumps = np.maximum(jumps, sizes).tolist()
        silent = self._sent
        if silence is not None:
            inputs = zip(silence, row[len(state) :], self._driving)  # noqa: B905
            silent = [seconds if value and driving else 0.0 for seconds, value, driving in inputs]

        angles, widening = self._angles and [state[n] for n in self._angles], track.widening
        self._pace = pace = self._pace + PACE_GAIN * (interval - self._pace)
        if not self._paces[0] <= pace <= self._paces[1]:
            widening = max(widening, max(pace / self._paces[1], self._paces[0] / pace) ** OFF_PACE)
        self._pack_known(slot.known, 0, *angles, 1.0, *row, widening)
        self._pack_counted(slot.counted, 0, *steps, *jumps, *repeats, *silent, tanh(ratio))
        square(saturate(self._innovations, slot.innovation), slot.energy)
        values = self._residuals.find(slot.filtered, slot.measured, widening, age)
        if self._bank.step(arcsinh, values) or self.flags is not QUIET:
            self._look_closer(t, state)

    def _look_closer(self, t: float, state: list[float]) -> None:
        beyond = np.logical_or.reduce(self._bank.beyond)
        if self.flags.fault or self.flags.change or 1 in (beyond > self._model.notices).tobytes():
            means = self._bank.means[None] * self._model.watched
            next(self._review(means, [t], lambda _: self._scene(t, state)))
        else:
            self._note(beyond)

    def _begin(self, row: list[float], interval: float) -> None:
        self._pace = self._interval = interval
        self._rows = deque([row] * 2 * self._jumps.half, 2 * self._jumps.half)
        self._repeats, self._violations = self._zeros, 0
        self._filters.begin(row)

    def _frames(self, count: int) -> Frames:
        rows = np.arange(max(self._age - count, 0), self._age) % MEMORY
        return Frames(*np.split(self._ring[rows].T, self._ends[:-1]))

    def _scene(self, t: float, state: list[float]) -> Seen:
        return t, np.array(state, float), self._frames(MEMORY)

    def expected(self, window: Floats) -> Floats:
        """The motion that was expected of the last step."""
        return self._alarm.expected(self._frames(1))[: len(self._zeros), 0]
