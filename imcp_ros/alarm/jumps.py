"""Steps of a level and jumps of a position, which are looked for where a step was a violation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.ranges import Ranges, joints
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
    padded = np.sort(np.concatenate([values, np.zeros_like(values[:1])]), axis=0)
    others: Floats = np.where(values >= padded[-1], padded[-2], padded[-1])
    return others


class Jumps:
    """Sizes are in working ranges. That of a drifting position is one second at its top speed."""

    def __init__(self, signals: Signals, ranges: Ranges) -> None:
        self._signals, self._sizes, channels = signals, ranges.sizes, signals.channels
        self._drifting = np.isin(range(channels), signals.space.relative)
        placed = self._drifting | np.isin(range(channels), joints(signals))
        self._weights = placed / signals.per_second[:channels]
        self.half = int(np.clip(round(_SECONDS / signals.period), *_STEPS))
        """How many steps before a jump are read, and how many after it."""
        self.last: tuple[float, ArrayLike] | None = None
        """The time and the state of the last judged step."""
        self.contrast = _CONTRAST
        self.broken = False
        """Whether the next step does not follow that one."""

    def sizes(self, around: Floats) -> tuple[Floats, Floats]:
        """From (signals, cases, steps) of motion: each channel's step, and its position's jump."""
        around, channels = around / self._sizes[:, None, None], self._signals.channels
        before, after = np.split(around, 2, axis=-1)
        gap = np.maximum(after.min(-1) - before.max(-1), before.min(-1) - after.max(-1)).clip(0)
        unrest = np.maximum(*(abs(np.diff(side)).max(-1) for side in (before, after)))
        steps = gap - _CONTRAST * (unrest + largest_other(gap))  # a real one moves others too
        changes = np.diff(around[:channels], prepend=around[:channels, :, :1])
        changes[self._drifting] = around[:channels][self._drifting]
        usual = np.median(changes, axis=-1)  # a lost sample makes a jump of this size
        changes -= usual[..., None]
        during = [self.half, self.half + 1]  # a filter may spread it over two steps
        jumps, after = changes[..., during].sum(-1), changes[..., self.half + 2 :]
        after[after * jumps[..., None] < 0] *= _RECOIL
        jumps, others = abs(jumps), abs(np.delete(changes, during, -1))
        stays = jumps > abs(changes[..., self.half]) / 2
        stays &= jumps > self.contrast * np.maximum(others.max(-1), abs(usual))
        jumps *= self._weights[:, None] * stays
        return steps[:channels].clip(0), jumps

    def across(self, t: float, state: ArrayLike) -> tuple[float, Floats]:
        """End a break: its periods if it was short or else 0, and how far each position jumped."""
        signals, self.broken = self._signals, False
        then, before = self.last or (math.inf, state)
        periods = (t - then) / signals.period
        moved = signals.space.motion(*np.array([before, state], float)[..., None])[:, 0]
        excess = abs(moved) / self._sizes[: signals.channels] - _TOP_SPEED * periods
        short = 0 < periods <= max(_SHORT_BREAK[0] / signals.period, _SHORT_BREAK[1])
        excess = np.where(self._drifting & (periods > 0), excess, 0)
        return periods if short else 0.0, signals.period * excess.clip(0)
