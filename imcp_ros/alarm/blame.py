"""Which part to blame, once a check has risen."""

import numpy as np

from imcp_ros.alarm.alarm import Alarm
from imcp_ros.alarm.checks import EFFORT, JUMP
from imcp_ros.alarm.frames import GLITCH_STEPS, Frames
from imcp_ros.arrays import Bools, Floats

_SUSPECT_SHARE = 0.5
"""Of the highest ratio, which a signal needs to be named."""
_SELDOM = 0.02
"""A channel that repeats now, and did before on less than this share of the steps, is stuck."""
_COMMAND_WEIGHT = 3.0
"""In the blame, of a channel's distance from its command against each of its checks."""


class Blame:
    """`ratios` has each row's highest mean over its threshold, and is negative for one too low."""

    def __init__(self, alarm: Alarm, frames: Frames, ratios: Floats) -> None:
        self._alarm, self._model, self._frames, self._ratios = alarm, alarm.model, frames, ratios
        same, channels = np.diff(frames.raw) == 0, alarm.model.signals.channels
        self.repeats = same[:, ::-1].cumprod(axis=1).sum(axis=1)
        """For how many steps each signal has kept its value."""
        earlier = same.sum(axis=1) - self.repeats
        self._stuck = (self.repeats > 1) & (earlier < _SELDOM * (same.shape[1] - self.repeats))
        self._stuck[channels:] = False
        self.frozen = self._stuck & (np.pad(frames.repeats[:, -1], (0, len(same) - channels)) > 0)
        """The signals that are stuck away from zero. The others may only have come to rest."""

    def ranked(self, expected: Floats, steps: int) -> list[int]:
        """The signals whose checks rose or nearly did in the last `steps`, the likeliest first."""
        alarm, model, ratios = self._alarm, self._model, self._ratios
        each = np.zeros((len(ratios), len(model.signals.names)))
        own = np.flatnonzero(~model.notices & (model.owners >= 0))
        each[own, model.owners[own]] = abs(ratios[own])
        blames, risen = each.sum(axis=0), each.max(axis=0) >= _SUSPECT_SHARE * each.max()
        # Two sensors that disagree both look wrong. The commands show which one is.
        rows = np.flatnonzero(model.commanded)
        channels = model.owners[rows]
        errors = (self._frames.raw[channels] - expected[rows])[:, -steps:]
        limits = alarm.change[0, 1, rows] * model.ranges.sizes[channels]
        blames[channels] += _COMMAND_WEIGHT * np.sqrt(np.mean(errors**2, axis=1)) / limits
        # Where they do not, a rate sensor's bias is likelier than a position that creeps.
        blames[model.signals.space.relative] *= 0.8
        blames[self._stuck & (self.repeats > GLITCH_STEPS)] *= 3
        # A weak motor gets more effort, and the one across from it gets less.
        pushes = (model.ranges.middles * model.ranges.one_way)[model.owners]
        blames[model.owners[model.rows(EFFORT) & (ratios * pushes < 0)]] /= 2
        # A sensor that freezes or jumps upsets everything that depends on it.
        jumped = (each[model.rows(JUMP)].max(axis=0) > _SUSPECT_SHARE) | self._skipping()
        certain = self.frozen + 2 * jumped
        order = np.argsort(-(blames + blames.max() * certain), kind="stable")
        return [int(signal) for signal in order if risen[signal] or certain[signal]]

    def _skipping(self) -> Bools:
        """The joints that have just skipped, too lately for the jump check to see them stay."""
        model, skipping = self._model, np.zeros(len(self.repeats), bool)
        hinges = [n for n in model.signals.joints if n < model.signals.channels]
        lately = self._frames.clean[hinges, -model.framer().jumps.half - 2 :]
        if lately.shape[1] > 2:
            second, largest = np.sort(abs(np.diff(lately)), axis=1).T[-2:]
            least = self._alarm.fault[0, 0, model.rows(JUMP)][hinges] * model.ranges.sizes[hinges]
            skipping[hinges] = largest > np.maximum(2 * second, least)
        return skipping
