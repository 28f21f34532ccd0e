"""Thinning for drawing: the extremes in each of a few hundred slices of time."""

from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Floats, Ints
from imcp_ros.limits import LARGEST

SLICES = 400
_LONGEST_JOINED = 1.5
"""Steps are joined by a line up to this many times the longest usual spacing."""


def slice_means(slices: Ints, values: Floats) -> Floats:
    """NaN for a slice without values."""
    counts = np.bincount(slices, minlength=SLICES)
    means: Floats = np.bincount(slices, values, SLICES) / np.where(counts, counts, np.nan)
    return means


@dataclass(frozen=True)
class Timeline:
    """A stretch of time, cut into SLICES. Times are seconds from the log's first state sample."""

    span: tuple[float, float]
    times: Floats
    """The mean time of each slice's steps."""
    gap: float
    """Slices that are more seconds apart than this are not joined by a line."""

    @classmethod
    def of(cls, t: Floats, period: float, *shown: float) -> tuple["Timeline", Ints]:
        """The timeline of these steps and of the times `shown`, and each step's slice."""
        timed = t[np.isfinite(t)]
        every = np.r_[timed, shown]
        first, last = (float(every.min()), float(every.max())) if len(every) else (0.0, 0.0)
        last = max(last, first + period)
        t = np.where(np.isfinite(t), t, first)
        slices = np.minimum(((t - first) * (SLICES / (last - first))).astype(np.intp), SLICES - 1)
        usual = float(np.quantile(np.diff(timed), 0.95)) if len(timed) > 1 else 0.0
        gap = 2 * (last - first) / SLICES + _LONGEST_JOINED * usual
        return cls((first, last), slice_means(slices, t), gap), slices


class Extremes:
    """The least and the greatest value of each row in each slice. NaN where there is none."""

    def __init__(self, rows: int) -> None:
        self.low, self.high = np.full((2, rows, SLICES), np.nan)

    @classmethod
    def of(cls, slices: Ints, values: Floats) -> "Extremes":
        """Of values, (rows, steps), less those that are too large to be a reading."""
        extremes = cls(len(values))
        extremes.add(slices, np.where(abs(values) < LARGEST, values, np.nan))
        return extremes

    def add(self, slices: Ints, low: Floats, high: Floats | None = None) -> None:
        """Take in values, (rows, steps), or ranges from `low` to `high`."""
        if not low.size:
            return
        firsts = np.flatnonzero(np.diff(slices, prepend=-1))
        high = low if high is None else high
        np.fmin.at(self.low.T, slices[firsts], np.fmin.reduceat(low, firsts, axis=1).T)
        np.fmax.at(self.high.T, slices[firsts], np.fmax.reduceat(high, firsts, axis=1).T)

    def both(self, row: int) -> Floats:
        """A row's least values, and then its greatest."""
        return np.concatenate([self.low[row], self.high[row]])
