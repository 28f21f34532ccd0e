"""The alarm of version 1 at work."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from math import hypot

import numpy as np

from imcp_ros.alarm.flags import (
    MEMORY,
    NEW_WAY,
    NOTICE_STEPS,
    OUT_OF_RANGE,
    QUIET,
    Flags,
    Step,
    Stretch,
    unexplained_fault,
)
from imcp_ros.alarm.means import Bank
from imcp_ros.alarm.version1.alarm import RANGE, AlarmV1, saturate
from imcp_ros.alarm.version1.blame import explain_fault
from imcp_ros.arrays import Floats
from imcp_ros.conformal.smoothing import smoothed


class WatchV1:
    """A `Watch`. It knows no changes, and expects of each step what the predictor does."""

    def __init__(self, alarm: AlarmV1, innovations: Floats) -> None:
        self.flags, self.latched = QUIET, False
        self._alarm, self._innovations = alarm, innovations
        checks, thresholds = alarm.checks, alarm.thresholds
        self._bank = Bank(thresholds.scales, thresholds.start(), thresholds.upper, thresholds.lower)
        self._windows: deque[Floats] = deque(maxlen=MEMORY)
        self._settling, self._notice_left = checks.settling, 0
        self._weights, probes = checks.denominators.folded()
        self._first = np.vstack([checks.numerators, probes])
        self._linear, self._values = np.zeros(len(self._first)), np.zeros(len(checks.labels))
        self._features = np.zeros(2 * len(checks.labels))

    def restart(self) -> None:
        self._windows.clear()

    def reset(self) -> None:
        self._bank.reset()
        self.flags, self._notice_left = QUIET, 0

    def forget(self) -> None:
        self._bank.reset()

    def expected(self, window: Floats) -> Floats:
        weights = self._alarm.dynamics.weights
        return weights @ window[: weights.shape[1]]

    def expect(self, stretch: Stretch) -> Floats:
        return self.expected(stretch.windows)

    def step(self, t: float, track: Step, ratio: float, silence: Sequence[float] | None) -> None:
        window, state = track.window, track.state
        checks, values, count = self._alarm.checks, self._values, len(self._weights)
        linear = self._first.dot(window, self._linear)
        ratios = linear[:count] / self._weights.dot(abs(linear[count:]))
        values[: count - checks.summed] = ratios[checks.summed :]
        values[count - checks.summed : -2] = self._innovations
        values[-2] = ratio * self._alarm.quantile / checks.score_unit
        values[-1] = hypot(*ratios[: checks.summed].tolist())
        if self._settling:
            self._settling -= 1
            values[checks.levels] = 0
        features = self._features
        np.square(np.tanh(values, features[: len(values)]), features[len(values) :])
        self._windows.append(window)
        if self._bank.step(np.positive, features) or self.flags is not QUIET:
            self._review(t, np.array(state, float), lambda: np.transpose(self._windows))

    def run(self, stretch: Stretch) -> Iterator[tuple[int, Flags]]:
        checks, thresholds, bank = self._alarm.checks, self._alarm.thresholds, self._bank
        values = checks(stretch.windows, stretch.innovations, stretch.ratios * self._alarm.quantile)
        values[checks.levels, : self._settling] = 0
        self._settling = max(self._settling - len(stretch.t), 0)
        features, step, each = saturate(values).astype(float), 0, stretch.windows.T

        def windows() -> Floats:
            return np.transpose([*self._windows, *each[: step + 1][-MEMORY:]][-MEMORY:])

        while step < len(stretch.t):
            if self.flags is QUIET:
                starts = zip(1 / thresholds.scales, bank.means, strict=True)
                means = np.array([smoothed(features[:, step:], 1 - g, g, m) for g, m in starts])
                calm = int(np.append(thresholds.beyond(means).any(axis=0), True).argmax())
                bank.means[:], step = means[..., calm - 1] if calm else bank.means, step + calm
            if step < len(stretch.t):
                before = self.flags
                bank.step(np.positive, features[:, step])
                self._review(float(stretch.t[step]), stretch.states[:, step], windows)
                if self.flags != before:
                    yield step, self.flags
                step += 1
        self._windows.extend(each[-MEMORY:])

    def _review(self, t: float, state: Floats, windows: Callable[[], Floats]) -> None:
        """Raise, hold or clear the flags, after a step on which something is or was amiss."""
        alarm, means, flags = self._alarm, self._bank.means[..., None], self.flags
        beyond = alarm.thresholds.beyond(means)[:, 0]
        noticed = beyond & alarm.thresholds.notices
        if noticed.any():
            kind, signal = alarm.checks.labels[int(noticed.argmax()) % len(self._values)]
            what = OUT_OF_RANGE if kind == RANGE else NEW_WAY
            flags = flags._replace(notice=alarm.signals.notice(signal, what))
            self._notice_left = NOTICE_STEPS
        elif self._notice_left:
            self._notice_left -= 1
            flags = flags if self._notice_left else flags._replace(notice=None)
        if not flags.fault:
            if (beyond & ~noticed).any():
                found = explain_fault(alarm, t, state, windows(), means)
                flags = unexplained_fault(*found, flags.notice)
        elif not (self.latched or alarm.thresholds.holds(means)[0]):
            self._bank.reset()
            flags = Flags(notice=flags.notice)
        self.flags = QUIET if flags == QUIET else flags
