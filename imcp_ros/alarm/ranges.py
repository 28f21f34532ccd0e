"""Each signal's working range, in which residuals and thresholds are stated."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from imcp_ros.alarm.flags import Signals, Stretch
from imcp_ros.arrays import Bools, Floats
from imcp_ros.signals.names import is_command, is_effort, is_rate

_LEAST_COUNTS = 10
"""A working range is at least so many counts of a coarse sensor, so one count is never a fault."""
_STILL = 1e-6
"""A signal that moves by less than this share of its value is still. Any use of a still input is
far outside its range. A still channel takes its value as its range, or one SI unit if more."""
_JITTER = 20
"""A joint is still, too, if it spans no more than so many of its small steps, and not smoothly."""
_PULSE, _PULSES = 1000.0, (850, 1200, 2150)
"""Microseconds. A motor stands at this servo pulse. A command is one if it stays between the first
and the last of these, and passes the second."""
_AXIS = re.compile(r"(?:(?<=[\W_])|(?<=\b[a-z])|(?<=_[a-z])|^)[xyz](?![a-z])|(?<=\[)[012]\]$")


def median_of_three(values: Floats) -> Floats:
    """Of each three columns in a row, so the result is two columns shorter."""
    a, b, c = values[:, :-2], values[:, 1:-1], values[:, 2:]
    median: Floats = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return median


def _vectors(signals: Signals) -> list[list[int]]:
    """The signals that are axes of one vector, by their names or as parts of a pose."""
    groups: defaultdict[object, list[int]] = defaultdict(list)
    for index, name in enumerate(signals.names):
        axis = [*_AXIS.finditer(name)][-1:]
        if axis and (is_rate(name) or not name.endswith("]")):
            stem = name[: axis[0].start()], name[axis[0].end() :]
            groups[stem, index in signals.space.relative].append(index)
    parts = [list(part) for pose in signals.space.poses for part in (pose.position, pose.angles)]
    return [group for group in (*parts, *groups.values()) if group]


def _resolution(values: Floats) -> float:
    """The size of a signal's small steps: one count of a coarse sensor, or next to nothing."""
    steps = abs(np.diff(values))
    return float(np.quantile(steps[steps > 0], 0.05)) if steps.any() else 0.0


def _idle(signals: Signals, low: Floats, high: Floats) -> Floats:
    """Each signal's value for no effort at all: zero, unless an autopilot gives it as a pulse."""
    motors = np.array([is_effort(name) and is_command(name) for name in signals.names])
    pulses = motors & (low > _PULSES[0]) & (high > _PULSES[1]) & (high < _PULSES[2])
    return np.where(pulses, _PULSE, 0.0)


@dataclass(frozen=True)
class Ranges:
    """Of each signal's motion."""

    middles: Floats
    spans: Floats
    """From the 1st to the 99th percentile. That of a rate or an effort reaches to zero."""
    sizes: Floats
    """The largest span among the axes of a vector, so that a sideways creep stays small."""
    paces: Floats
    """The quartiles of the periods that a step lasts."""
    seams: tuple[int, ...] = ()
    """The signals that may be angles in radians which have not wrapped yet."""

    @property
    def one_way(self) -> Bools:
        """The signals that hardly cross zero, such as the effort of a rotor."""
        return abs(self.middles) > 0.45 * self.spans

    def zeros(self, signals: Signals) -> Floats:
        """Where each rate or effort is at rest, in working ranges from its middle."""
        idle = _idle(signals, self.middles - self.spans / 2, self.middles + self.spans / 2)
        return (idle - self.middles) / self.sizes

    @classmethod
    def fit(cls, signals: Signals, steps: Stretch) -> "Ranges":
        """From healthy steps."""
        rows, paces = steps.rows, np.quantile(steps.intervals, [0.25, 0.75])
        clean = median_of_three(rows) if rows.shape[1] > 2 else rows
        least, low, high, most = np.quantile(clean, [0, 0.01, 0.99, 1], axis=1)
        seldom = high - low < 0.01 * (most - least)
        low, high = np.where(seldom, least, low), np.where(seldom, most, high)
        from_zero = signals.resting | [is_rate(name) or is_effort(name) for name in signals.names]
        idle = _idle(signals, low, high)
        spans = np.where(from_zero, high.clip(min=idle) - low.clip(max=idle), high - low)
        sizes = spans.copy()
        spans = np.where([*map(is_effort, signals.names)], high - low, spans)
        for channel, values in enumerate(rows[: signals.channels]):
            sizes[channel] = max(sizes[channel], _LEAST_COUNTS * _resolution(values))
        for axes in _vectors(signals):
            sizes[axes] = sizes[axes].max()
        unit, every = np.maximum(abs(low), 1 / signals.per_second), np.arange(len(rows))
        joint = np.isin(every, signals.joints) & ~signals.resting
        jitters = joint & (spans <= _JITTER * abs(np.diff(rows)).mean(axis=1))
        still = ((sizes <= _STILL * unit) | jitters) & (every < signals.channels)
        sizes = np.maximum(sizes, np.where(still, 1, _STILL) * unit)
        radians = ~from_zero & (joint | (every >= signals.channels))
        radians &= (least > -math.pi) & (most < math.tau) & (most - least < 1.5 * math.pi)
        return cls((low + high) / 2, spans, sizes, paces, tuple(np.flatnonzero(radians).tolist()))
