"""The torque, current or motor command that the motion should take.

Gravity, inertia, friction and drag are all products of a few simple factors: a speed or an
acceleration, the sign of a speed, and the sine of some joints' angles. Each effort is a short sum
of such products, which `effort_fit.py` chooses from the healthy log. No effort and no command is a
factor, so a collision cannot explain itself away.
"""

from dataclasses import dataclass

import numpy as np

from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.frames import Frames
from imcp_ros.alarm.ranges import Ranges
from imcp_ros.alarm.regression import regressors
from imcp_ros.arrays import Bools, Floats, Ints

DEGREE = 4
"""The most factors of a term."""
PARTS = 4
"""An effort's sums: what is expected, the most that it may drift, its stiction, its tolerance."""


def slope_count(signals: Signals, efforts: tuple[int, ...]) -> int:
    """How many channels' slopes a model of these efforts reads: all on an arm, and else none."""
    return signals.channels if efforts and signals.joints else 0


@dataclass(frozen=True)
class Effort:
    """The expected efforts, in working ranges."""

    signals: tuple[int, ...]
    angles: tuple[int, ...]
    """The channels whose states it reads."""
    factors: Floats
    """Each row is a linear function of the regressors, those angles and any slopes."""
    kinds: tuple[int, ...]
    """The first factor that passes through tanh, and the first that passes through a sine."""
    terms: Ints
    """(DEGREE, terms): the factors of each. Factor 0 is the number 1."""
    weights: Floats
    """(PARTS, efforts, terms)"""

    @classmethod
    def none(cls, signals: Signals) -> "Effort":
        """For a robot that reports no effort."""
        factors = np.zeros((0, 3 * len(signals.names) + 1))
        return cls((), (), factors, (0, 0), np.zeros((DEGREE, 0), int), np.zeros((PARTS, 0, 0)))

    def slopes(self, signals: Signals) -> int:
        """Its `slope_count`, which the width of the factors shows."""
        return len(self.factors.T) - (3 * len(signals.names) + 1 + len(self.angles))

    def reads(self, signals: Signals) -> Bools:
        """The signals that any factor depends on."""
        every = range(len(signals.names))
        columns = np.array([*every, *every, *every, -1, *self.angles, *range(signals.channels)])
        return np.isin(every, columns[np.flatnonzero(self.factors.any(axis=0))])

    def linear(self, frames: Frames, ranges: Ranges) -> Floats:
        """(factors, steps), before tanh and the sine."""
        read = np.vstack([regressors(frames, ranges), frames.angles, frames.slopes])
        linear: Floats = self.factors @ read
        return linear

    def evaluate(self, linear: Floats) -> Floats:
        """The terms. It overwrites `linear`."""
        signs, sines = linear[self.kinds[0] : self.kinds[1]], linear[self.kinds[1] :]
        np.tanh(signs, signs)
        np.sin(sines, sines)
        terms: Floats = np.multiply.reduce(linear.take(self.terms, 0))
        return terms

    def of(self, frames: Frames, ranges: Ranges) -> Floats:
        """(terms, steps)"""
        return self.evaluate(self.linear(frames, ranges))
