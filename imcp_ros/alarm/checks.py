"""The checks, and the model that they share. `residuals.py` works out their values.

The margins and the least sizes were set on real and simulated runs: see docs/faults.md.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from imcp_ros.alarm.effort import Effort
from imcp_ros.alarm.flags import NEW_WAY, OUT_OF_RANGE, Signals
from imcp_ros.alarm.frames import Framer, Frames
from imcp_ros.alarm.ranges import Ranges
from imcp_ros.alarm.regression import by_filter, regressors, targets
from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.conformal.smoothing import smoothed

SCALES = ((0.0, 1), (0.25, 4), (0.6, 8), (2.0, 24), (8.0, 64))
"""The time constants of each check's running means, in seconds and at least so many steps."""
FAST_SCALES = 3
"""So many of them tell whether a deviation still lasts."""
EXPLAINED = 0.5
"""An expectation explains a signal if it leaves less than this share of its variance."""
_SETTLING_SECONDS = 0.5
"""After a start or a long break, the filters do not yet hold the past that an expectation needs."""
_OTHER_LEAST = [0.1, 2.0]
"""Factors on two least faults. A joint's jump is a share of a distance, and not of a speed. Wind
moves all motors' commands together, and one weak motor shows in its redundancy anyway."""
_JUMP_STEPS = 2
"""A jump is at least so many steps at top speed, however slowly a position is sampled."""
_NOW, _ALL, _SLOWER = (0,), (1, 2, 3, 4), (2, 3, 4)


@dataclass(frozen=True)
class Check:
    """One kind of check, which has a row for each signal that it measures."""

    name: str
    scales: tuple[int, ...]
    """Which of SCALES it is averaged over."""
    least: tuple[float, ...] = (0.0,)
    """The least fault at each of those, in working ranges. The last holds for all slower ones."""
    margin: float = 1e6
    """With minutes of data, a fault is this many times the worst healthy value."""
    growth: float = 0.0
    """A poor model adds up to this much to the margin."""
    knee: float = 10.0
    """Above this size a value counts by its logarithm, so that only a lasting one adds up."""
    signed: bool = False
    """Whether a value that is too low counts too."""
    notice: str = NEW_WAY
    """What it says where it raises a notice."""


WEAVE = Check("weave", (4,), (0.02,), 1.5)
"""How far an input swings about its recent mean."""
RANGE = Check("range", _NOW, (0.1,), 1.2, signed=True, notice=OUT_OF_RANGE)
COMMANDED = Check("commanded", _ALL, (0.15,), 3.5, knee=0.3, signed=True)
"""A channel, less what the commands lead one to expect: a stall, a slip, a lost gain."""
REDUNDANCY = Check("redundancy", _SLOWER, (0.17, 0.04), 2.0, 1.0, knee=0.1, signed=True)
"""A signal, less what the others lead one to expect: one wrong sensor, or one weak rotor. Sensors
can be out of step, so only a disagreement that lasts may be small."""
EFFORT = Check("effort", (0, *_SLOWER), (0.2, 0.04), 1.6, 4.7, knee=1.0, signed=True)
"""An effort, less what the motion should take: a collision, a load, friction. It comes smoothed."""
NOISE = Check("noise", _SLOWER, (0.025,), 2.0, 1.0, knee=0.002)
STEP = Check("step", _NOW, (0.15,), 3.0)
JUMP = Check("jump", _NOW, (0.1,), 3.0)
FREEZE = Check("freeze", _NOW, (2.5,), 5.0)
SILENCE = Check("silence", _NOW, (2.0,), 3.0, notice="is no longer sent, but the robot moves on")
SCORE = Check("score", _ALL)
BIAS = Check("bias", _ALL, signed=True)
ENERGY = Check("energy", _ALL, (0.03,), signed=True)

EXPECTATIONS = (COMMANDED, REDUNDANCY, EFFORT)
SUBTLE = (SCORE, BIAS, ENERGY)
"""Of the one-step residuals. They are the most sensitive, and new work moves them too, so with
minutes of data they only raise changes."""
CHECKS = (WEAVE, RANGE, *EXPECTATIONS, NOISE, STEP, JUMP, FREEZE, SILENCE, *SUBTLE)


@dataclass(frozen=True)
class Model:
    """All that the checks need. Arrays of checks have a row for each of `labels`."""

    signals: Signals
    ranges: Ranges
    weights: Floats
    """(rows, regressors): the commanded and the redundant expectations."""
    effort: Effort
    bounds: Floats
    """(2, regressors but the last): the lowest and the highest of each in the calibration."""
    unexplained: Floats
    """For each row, the share of the signal's variance that its expectation leaves, or else 1.
    An effort's is its model's mean square error, in working ranges."""

    @cached_property
    def labels(self) -> list[tuple[Check, int]]:
        """Each row's check and signal. The score belongs to no signal, and has -1."""
        every = [*range(len(self.signals.names))]
        channels, redundant = targets(self.signals, self.effort.signals)
        special = {REDUNDANCY: redundant, EFFORT: [*self.effort.signals], SCORE: [-1]}
        special |= {RANGE: every, NOISE: every}
        special |= dict.fromkeys((WEAVE, SILENCE), every[len(channels) :])
        return [(check, n) for check in CHECKS for n in special.get(check, channels)]

    @cached_property
    def owners(self) -> Ints:
        """Each row's signal."""
        return np.array([signal for _, signal in self.labels])

    def rows(self, *checks: Check) -> Bools:
        """Which rows belong to these checks."""
        return np.isin(self._kinds, [*map(CHECKS.index, checks)])

    @cached_property
    def _kinds(self) -> Ints:
        return np.array([CHECKS.index(check) for check, _ in self.labels])

    def setting(self, name: str) -> Any:
        """One field of each row's check."""
        return np.array([getattr(check, name) for check in CHECKS])[self._kinds]

    @cached_property
    def commands(self) -> Bools:
        """The inputs that ask for a motion. An effort is the controller's answer to one."""
        every = np.arange(len(self.signals.names))
        return (every >= self.signals.channels) & ~np.isin(every, self.effort.signals)

    @cached_property
    def commanded(self) -> Bools:
        """The rows in which the inputs explain a channel."""
        return self.rows(COMMANDED) & (self.unexplained < EXPLAINED)

    @cached_property
    def notices(self) -> Bools:
        """The rows that say that the conditions are new, and not that the robot is faulty."""
        commands: Bools = np.append(self.commands, False)[self.owners]
        return self.rows(WEAVE, RANGE, SILENCE) | commands

    @cached_property
    def least(self) -> Floats:
        """(scales, rows): the least fault."""
        places = [
            [sum(n < scale for n in c.scales) for c in CHECKS] for scale in range(len(SCALES))
        ]
        sizes = [[c.least[: n + 1][-1] for c, n in zip(CHECKS, row, strict=True)] for row in places]
        joints = self.rows(JUMP) & ~np.isin(self.owners, self.signals.space.relative)
        motors = self.rows(EFFORT) & (self.owners >= self.signals.channels)
        coarse = max(_JUMP_STEPS * self.signals.period / JUMP.least[0], 1)
        factors = np.select([joints, motors, self.rows(JUMP)], [*_OTHER_LEAST, coarse], 1)
        least: Floats = np.array(sizes)[:, self._kinds] * factors
        return least

    @cached_property
    def gains(self) -> Floats:
        """For each row of `weights`: how far it moves with each signal, once settled."""
        gains: Floats = by_filter(self.weights.T).sum(axis=0).T
        return gains

    @cached_property
    def settling(self) -> int:
        """For how many steps the checks that read the filters count as zero."""
        return int(_SETTLING_SECONDS / self.signals.period)

    @cached_property
    def knees(self) -> Floats:
        """Each row's knee."""
        return np.asarray(self.setting("knee"))

    @cached_property
    def scales(self) -> Floats:
        """The time constants, in steps."""
        return np.array([max(seconds / self.signals.period, steps) for seconds, steps in SCALES])

    @cached_property
    def watched(self) -> Bools:
        """(scales, rows): the running means that are used."""
        return np.array([[n in c.scales for c, _ in self.labels] for n in range(len(SCALES))])

    def framer(self) -> Framer:
        """A fresh maker of frames."""
        return Framer(
            self.signals, self.ranges, self.effort.angles, self.effort.slopes(self.signals)
        )

    def expected(self, frames: Frames) -> Floats:
        """(rows, steps): what each expectation says, in its signal's units. Other rows are NaN."""
        rows, efforts = self.rows(*EXPECTATIONS), self.effort.of(frames, self.ranges)
        scaled = self.weights @ regressors(frames, self.ranges), self.effort.weights[0] @ efforts
        middles, sizes = (
            v[self.owners[rows], None] for v in (self.ranges.middles, self.ranges.sizes)
        )
        expected = np.full((len(rows), frames.one.shape[1]), np.nan)
        expected[rows] = middles + sizes * np.vstack(scaled)
        return expected

    def running_means(self, features: Floats, start: Floats) -> Floats:
        """(scales, rows, steps): the EWMAs after each step. Those not watched are zero."""
        means = np.zeros((len(SCALES), *features.shape))
        for mean, scale, rows, first in zip(means, self.scales, self.watched, start, strict=True):
            mean[rows] = smoothed(features[rows], 1 - 1 / scale, 1 / scale, first[rows])
        return means

    def levels(self, means: Floats) -> Floats:
        """Means whose last axis is the rows, in the units of their checks."""
        levels: Floats = np.sinh(means) * self.knees
        return levels

    def means(self, levels: Floats) -> Floats:
        """The inverse of `levels`."""
        means: Floats = np.arcsinh(levels / self.knees)
        return means
