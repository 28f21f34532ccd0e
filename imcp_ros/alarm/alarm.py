"""A fitted alarm. Each check has one ratio, its running mean over its threshold."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imcp_ros.alarm.checks import EFFORT, REDUNDANCY, Model
from imcp_ros.alarm.frames import Frames
from imcp_ros.arrays import Floats

OFF = 1e100
"""A threshold that nothing reaches."""


class Ratios(NamedTuple):
    """(..., scales, rows): each running mean over its threshold, so above 1 is past it."""

    change: Floats
    fault: Floats


@dataclass(frozen=True)
class Alarm:
    """The checks with their thresholds, as the quantile file holds them."""

    model: Model
    mixing: Floats
    """Takes the scaled one-step residuals to innovations, which the other channels' leave."""
    deviations: Floats
    """Each channel's usual one-step residual, in its own units."""
    centre: Floats
    """Each row's healthy level."""
    change: Floats
    """(2, scales, rows): how far above the centre a mean is a change, and how far below."""
    fault: Floats

    @cached_property
    def start(self) -> Floats:
        """(scales, rows): the running means before any step."""
        return self.model.means(self.centre) * self.model.watched

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The highest and the lowest running means at which nothing needs a closer look."""
        above, below = self.change
        return self.model.means(self.centre + above), self.model.means(self.centre - below)

    def ratios(self, means: Floats) -> Ratios:
        """From (..., scales, rows) of running means."""
        levels = self.model.levels(means) - self.centre
        return Ratios(*(abs(levels) / np.where(levels > 0, *t) for t in (self.change, self.fault)))

    def expected(self, frames: Frames) -> Floats:
        """(signals, steps): an effort by the motion, and a channel by the commands if they can."""
        model, each = self.model, self.model.expected(frames)
        expected = np.full(frames.raw.shape, np.nan)
        for rows in (model.rows(REDUNDANCY), model.commanded, model.rows(EFFORT)):
            expected[model.owners[rows]] = each[rows]
        return expected
