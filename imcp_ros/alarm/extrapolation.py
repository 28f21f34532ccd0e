"""What is allowed for while a signal is outside the range of the calibration.

A fault can move any state, but it cannot move a command. So only a new command can excuse much:
what the states do by themselves is allowed for up to a bound, which a tumble soon passes.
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
_EFFORT_GAIN = 1.0
"""By this share of the excursion of a signal that it reads, an effort's model may be off."""
_FACTOR_GAIN = 2.0
"""The factor on the thresholds grows by this for each span by which another signal is out."""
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
        efforts = np.tile(np.isin(range(len(signals.names)), effort.signals), 3)
        self.bounds = np.where(efforts, [[-1e80], [1e80]], model.bounds)
        """An effort has none: one that is out of range is what the alarm looks for."""
        self._spans = by_filter(np.ptp(model.bounds, axis=0).clip(_LEAST_SPAN))[..., None]
        # A robot that went forward or left can go as fast back or right.
        mirrored = np.tile(-2 * ranges.middles / ranges.sizes, 3) - self.bounds
        both_ways = np.sort([*self.bounds, *mirrored], axis=0)[[0, -1]]
        both_ways = np.where(np.tile(signals.resting, 3), both_ways, self.bounds)
        self._expected = np.where(efforts, model.bounds, both_ways)[:, self._owners, None]
        self._ranges = np.stack([self.bounds, both_ways], 1).reshape(2, 2, 3, -1, 1)
        self._steered = [*np.flatnonzero(model.commands), *ranges.seams]
        self._commanded = model.rows(COMMANDED)
        read: Bools = abs(by_filter(effort.factors.T[: len(efforts)])).sum(axis=(0, 2)) > 0
        read[[*effort.angles]] = True
        reads = np.tile(_EFFORT_GAIN * read, (len(effort.signals), 1))
        self._gains = np.vstack([abs(model.gains), reads])

    def allow(self, regressors: Floats, expected: Floats) -> tuple[Floats, Floats, Bools]:
        """How far each expectation may be off, and the factor on each row's threshold.

        It also says at which steps a command or a joint is out of range, and with it the predictor.
        """
        commands, linear = self._model.commands, len(self._model.weights)
        both = _outside(by_filter(regressors), self._ranges)
        (new, beyond), (spans, far) = both.max(axis=1), (both / self._spans)[:, 1:].max(axis=1)
        newest = far[commands].max(axis=0, initial=0)
        elsewhere, spans = (
            spans[self._steered].any(axis=0),
            largest_other(spans)[self._model.owners],
        )
        spans[self._commanded] = newest

        # A weight may not hold for a signal that is out of range.
        led = _LED_SPANS * self._spans[0] * newest
        counted = np.where(commands[:, None], beyond, minimum(beyond, maximum(led, 1)))
        # A new command may take a state out of its range. It cannot explain a stall.
        bands = maximum(self._gains @ counted, minimum(beyond + (beyond > 0), led)[self._owners])
        if len(bands) > linear:  # an effort's model knows only the ways that the robot went
            unknown = maximum(bands[linear:], self._gains[linear:] @ new)
            bands[linear:] = maximum(minimum(unknown, 1), newest - _FIRST_USE)
        # The robot may fall short of an expectation that is out of its range.
        short = minimum(_outside(expected, self._expected), 2) * new.any(axis=0)
        return maximum(bands, short), 1 + _FACTOR_GAIN * spans, elsewhere
