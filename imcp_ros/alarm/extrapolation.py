"""What is allowed for while a signal is outside the range of the calibration.

A fault can move any state, but it cannot move a command. So only a new command can excuse much:
a state that no command drives is allowed one working range of new work, and a tumble none.
"""

import numpy as np
from numpy import maximum, minimum

from imcp_ros.alarm.checks import COMMANDED, EXPECTATIONS, Model
from imcp_ros.alarm.jumps import largest_other
from imcp_ros.alarm.regression import by_filter
from imcp_ros.arrays import Bools, Floats

_LEAST_SPAN = 0.1
"""Working ranges, for how far out of its range a signal is that hardly moved."""
_LED_SPANS = 2.0
"""For each span by which a command is out of range, it may lead a state so many out of its."""
_FACTOR_GAIN = 2.0
"""The factor on the thresholds grows by this for each span by which another signal is out."""
_FAR = 3.0
"""Working ranges. A state that goes so far out by itself ends the allowance for all states."""
_REVERSAL = 4.0
"""Dry friction turns round at the first creep backwards, which so counts this much more."""
_FIRST_USE = 2.0
"""Spans. A command that is farther out than this starts a part that the log never showed."""


def _outside(values: Floats, bounds: Floats) -> Floats:
    """How far each of (rows, steps) is past its row's lowest or highest value."""
    distances: Floats = abs(values - minimum(maximum(values, bounds[0]), bounds[1]))
    return distances


class Extrapolation:
    """From the lowest and the highest regressors of the calibration."""

    def __init__(self, model: Model) -> None:
        signals, ranges, effort = model.signals, model.ranges, model.effort
        self._model, self._owners = model, model.owners[model.rows(*EXPECTATIONS)]
        self._commanded, every = model.rows(COMMANDED), np.arange(len(signals.names))
        efforts = np.tile(np.isin(every, effort.signals), 3)
        self.bounds = np.where(efforts, [[-1e80], [1e80]], model.bounds)
        """An effort has none: one that is out of range is what the alarm looks for."""
        self._spans = by_filter(np.ptp(model.bounds, axis=0).clip(_LEAST_SPAN))[..., None]
        # A robot that went forward or left can go as fast back or right.
        mirrored = np.tile(-2 * ranges.middles / ranges.sizes, 3) - self.bounds
        both_ways = np.sort([*self.bounds, *mirrored], axis=0)[[0, -1]]
        both_ways = np.where(np.tile(signals.resting, 3), both_ways, self.bounds)
        self._ranges = np.stack([self.bounds, both_ways], 1).reshape(2, 2, 3, -1, 1)
        self._expected = np.where(efforts, model.bounds, both_ways)[:, self._owners, None]

        self._steered = model.commands | np.isin(every, ranges.seams)
        driven = np.isin(every, model.owners[model.commanded]) & model.commands.any()
        free = ~driven & (signals.resting | self._steered | (not model.commands.any()))
        self._driven, self._free = driven[: signals.channels, None], free[:, None]
        """A free state may do new work without a new command, since no command drives it."""
        # More motion changes an effort by as much as the log's did, and not a rotor's whole hover.
        read = np.outer((ranges.spans / ranges.sizes)[[*effort.signals]], effort.reads(signals))
        self._gains = np.vstack([abs(model.gains), read])

    def allow(self, regressors: Floats, expected: Floats) -> tuple[Floats, Floats, Bools]:
        """How far each expectation may be off, and the factor on each row's threshold.

        It also says at which steps a command or a joint is out of range, and with it the predictor.
        """
        model, commands, channels = self._model, self._model.commands, len(self._driven)
        both = _outside(by_filter(regressors), self._ranges)
        (new, beyond), (spans, far) = both.max(axis=1), (both / self._spans)[:, 1:].max(axis=1)
        newest, elsewhere = far[commands].max(axis=0, initial=0), spans[self._steered].any(axis=0)
        # The robot may fall short of an expectation that is out of its range.
        short = minimum(_outside(expected, self._expected), _LED_SPANS) * new.any(axis=0)

        # So much of each signal's excursion is put down to new work. A fault comes on faster.
        led = self._spans[0] * spans[commands].max(axis=0, initial=0)
        led[:channels] += self._driven * short[:channels]
        led *= _LED_SPANS
        unled = minimum(maximum(_FAR - (beyond - led)[~commands].max(axis=0), 0), 1)
        unled = self._free * minimum(unled, _LED_SPANS * both[0, -1])
        most = np.where(commands[:, None], np.inf, maximum(led, unled))
        new, spans = minimum(new, most), largest_other(minimum(spans, most / self._spans[0]))
        factors = 1 + _FACTOR_GAIN * np.where(self._commanded[:, None], newest, spans[model.owners])
        short[channels:] *= new.any(axis=0)

        # A new command may take a state out of its range. It cannot explain a stall.
        own = minimum(beyond + (beyond > 0), _LED_SPANS * self._spans[0] * newest)[self._owners]
        # A weight may not hold for a signal that is out of range.
        bands, linear = maximum(self._gains @ minimum(beyond, most), own), len(model.weights)
        if len(bands) > linear:  # an effort's model knows only the ways that the robot went
            new += _REVERSAL * (new - beyond).clip(0)
            unknown = maximum(bands[linear:], self._gains[linear:] @ new)
            bands[linear:] = maximum(minimum(unknown, 1), newest - _FIRST_USE)
        return maximum(bands, short), factors, elsewhere
