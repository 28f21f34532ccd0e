"""The alarm: running means of each feature at several time scales, held against thresholds.

A fault rises when any mean passes its threshold. It stays while some mean is still well out, the
next faster mean of the same feature agrees, and no faster one has clearly fallen back. So it ends
soon after its cause does, and then all means start afresh.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imcp_ros.arrays import Bools, Floats

OFF = 2.0
"""A threshold that no feature reaches, as all lie between -1 and 1."""
_HOLD, _AGREE, _FALL = 0.6, 0.3, 0.6


@dataclass(frozen=True)
class Thresholds:
    """`upper` and `lower` are (time scales, features)."""

    scales: Floats
    """In steps, fastest first."""
    centre: Floats
    upper: Floats
    lower: Floats
    notices: Bools
    """The features that raise a notice instead of a fault."""

    def start(self) -> Floats:
        """The means before any step."""
        return np.tile(self.centre, (len(self.scales), 1))

    @cached_property
    def _reach(self) -> tuple[Floats, Floats]:
        """One over the distance to each threshold of a fault, or zero where there is none."""
        above = np.where((self.upper < OFF) & ~self.notices, 1 / (self.upper - self.centre), 0)
        below = np.where((self.lower > -OFF) & ~self.notices, 1 / (self.lower - self.centre), 0)
        return above[..., None], below[..., None]

    def evidence(self, means: Floats) -> Floats:
        """(scales, features, steps): each mean's way to its threshold, where 1 is a fault."""
        offset = means - self.centre[:, None]
        evidence: Floats = np.maximum(offset * self._reach[0], offset * self._reach[1])
        return evidence

    def holds(self, means: Floats) -> Bools:
        """For each step, whether a fault that has risen stays."""
        offset = means - self.centre[:, None]
        held = np.zeros(means.shape, bool)
        for reach in self._reach:
            way = offset * reach
            faster = np.concatenate([offset[:1], offset[:-1]]) * reach
            out = (way > _HOLD) & (faster > _AGREE * np.maximum(way, 1))
            for fast in range(len(self.scales) - 1):
                fallen = (offset[fast + 1 :] - offset[fast]) * reach[fast] > _FALL
                out[fast + 1 :] &= ~(fallen & (way[fast] < _AGREE))
            held |= out
        return np.asarray(held.any(axis=(0, 1)))

    def beyond(self, means: Floats) -> Bools:
        """(features, steps): whether any of the feature's means is past a threshold."""
        past = (means > self.upper[..., None]) | (means < self.lower[..., None])
        return np.asarray(past.any(axis=0))


def running_means(scales: Floats, start: Floats, features: Floats) -> Floats:
    """(scales, features, steps): the exponential means after each step."""
    from scipy.signal import lfilter

    means = np.empty((len(scales), *features.shape))
    for index, scale in enumerate(scales):
        kept = 1 - 1 / scale
        carried = kept * start[index][:, None]
        means[index] = lfilter([1 / scale], [1, -kept], features, zi=carried)[0]
    return means


class Bank:
    """The running means for one step at a time, in four array operations that allocate nothing.

    Two tables take turns. Each has the features, the means and the means' negatives as its rows,
    so one product updates all means and one comparison tests both thresholds.
    """

    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        scales, features = thresholds.upper.shape
        gains = 1 / thresholds.scales
        update = np.hstack([gains[:, None], np.diag(1 - gains)])
        self._update = np.vstack([update, -update]).dot
        self._limits = np.vstack([thresholds.upper, -thresholds.lower])
        self._flag_bytes = bytearray(self._limits.size)
        self._flags = np.frombuffer(self._flag_bytes, bool).reshape(self._limits.shape)
        tables = np.zeros((2, 1 + 2 * scales, features))
        self._now, self._next = (
            (a[0, : features // 2], a[0, features // 2 :], a[: 1 + scales], b[1:])
            for a, b in (tables, tables[::-1])
        )
        self.reset()

    @property
    def means(self) -> Floats:
        """(scales, features, 1)"""
        return np.expand_dims(self._now[2][1:], 2)

    def reset(self) -> None:
        """Forget the past."""
        self._now[2][1:] = self._thresholds.start()

    def step(self, checks: Floats) -> bool:
        """Take one step's checks, and say whether any mean is past a threshold."""
        saturated, squares, before, after = self._now
        self._now, self._next = self._next, self._now
        np.square(np.tanh(checks, saturated), squares)
        np.greater(self._update(before, after), self._limits, self._flags)
        return 1 in self._flag_bytes
