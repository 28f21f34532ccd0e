"""Steps of a level and jumps of a position, which are looked for where a step was a violation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.ranges import Ranges
from imcp_ros.arrays import Floats

_SECONDS, _STEPS = 0.15, (5, 50)
"""How long a signal must keep its course before a jump, and after it."""
_CONTRAST = 3.0
"""A step or a jump must be so many times as large as the changes around it."""
_RECOIL = 0.5
"""A stiff controller pulls a joint back after its encoder slips, so that way counts this much."""
_SHORT_BREAK = 1.0, 12
"""Seconds, and at least so many steps. The filters carry on across such a break."""
_TOP_SPEED = 2.0
"""Working ranges. While it is not seen, the robot may go so fast."""


def largest_other(values: Floats) -> Floats:
    """For each row, the largest value of any other row, or zero."""
    padded = np.zeros((len(values) + 1, *values.shape[1:]))
    padded[1:] = values
    padded.sort(axis=0)
    others: Floats = np.where(values >= padded[-1], padded[-2], padded[-1])
    return others


class Jumps:
    """Sizes are in working ranges. That of a drifting position is one second at its top speed."""

    def __init__(self, signals: Signals, ranges: Ranges) -> None:
        self._signals, self._sizes, channels = signals, ranges.sizes, signals.channels
        self._drifting = np.isin(range(channels), signals.space.relative)
        placed = self._drifting | np.isin(range(channels), signals.joints)
        self._weights = placed / signals.per_second[:channels]
        self.half = int(np.clip(round(_SECONDS / signals.period), *_STEPS))
        """How many steps before a jump are read, and how many after it."""
        self.last: tuple[float, ArrayLike] | None = None
        """The time and the state of the last judged step."""
        self.unseen = math.nan, np.zeros(channels)
        """When the last break ended, and how each state changed during it."""
        self.contrast = _CONTRAST
        self.broken = False
        """Whether the next step does not follow that one."""

    def sizes(self, around: Floats) -> tuple[Floats, Floats]:
        """From (signals, cases, steps) of motion: each channel's step, and its position's jump."""
        around, half = around / self._sizes[:, None, None], self.half
        return self._steps(around, half), self._jumps(around[: self._signals.channels], half)

    def _steps(self, around: Floats, half: int) -> Floats:
        sides = around.reshape(*around.shape[:2], 2, half)
        gap = (sides.min(-1) - sides.max(-1)[..., ::-1]).max(-1, initial=0)
        unrest = abs(sides[..., 1:] - sides[..., :-1]).max((-2, -1))
        others = largest_other(gap)  # a real step moves other signals too
        steps: Floats = np.maximum(gap - _CONTRAST * (unrest + others), 0)
        return steps[: self._signals.channels]

    def _jumps(self, around: Floats, half: int) -> Floats:
        if not self._weights.any():
            return np.zeros(around.shape[:2])
        changes = around * self._drifting[:, None, None]
        changes[~self._drifting, :, 1:] = np.diff(around[~self._drifting])
        # The median change: a lost sample makes a jump of this size.
        usual = np.sort(changes)[..., half - 1 : half + 1].sum(-1) / 2
        changes -= usual[..., None]
        first, after = changes[..., half], changes[..., half + 2 :]
        jumps = first + changes[..., half + 1]  # a filter may spread it over two steps
        after[after * jumps[..., None] < 0] *= _RECOIL
        others = np.maximum(abs(changes[..., :half]).max(-1), abs(after).max(-1))
        least = np.maximum(abs(first) / 2, self.contrast * np.maximum(others, abs(usual)))
        return np.where(abs(jumps) > least, abs(jumps) * self._weights[:, None], 0)

    def across(self, t: float, state: ArrayLike) -> tuple[float, Floats]:
        """End a break: its periods if it was short or else 0, and how far each position jumped."""
        signals, self.broken = self._signals, False
        then, before = self.last or (math.inf, state)
        periods, self.unseen = (t - then) / signals.period, (t, np.subtract(state, before))
        moved = signals.space.motion(*np.array([before, state], float)[..., None])[:, 0]
        excess = abs(moved) / self._sizes[: signals.channels] - _TOP_SPEED * periods
        short = 0 < periods <= max(_SHORT_BREAK[0] / signals.period, _SHORT_BREAK[1])
        excess = np.where(self._drifting & (periods > 0), excess, 0)
        return periods if short else 0.0, signals.period * excess.clip(0)
