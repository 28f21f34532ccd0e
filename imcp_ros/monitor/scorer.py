"""Scoring windows: many at once as the method states it, or one at a time with all folded."""

from math import hypot

import numpy as np
from numpy import absolute, divide

from imcp_ros.arrays import Floats
from imcp_ros.monitor.calibration import Calibration


def score_windows(calibration: Calibration, windows: Floats) -> tuple[Floats, Floats]:
    """The conformal scores, and the alarm's checks."""
    scaled, scores = calibration.dynamics.scores(windows, calibration.scale, calibration.whitening)
    return scores, calibration.checks(windows, scaled, scores)


def _side_by_side(first: Floats, second: Floats) -> Floats:
    return np.block(
        [
            [first, np.zeros((len(first), second.shape[1]))],
            [np.zeros((len(second), first.shape[1])), second],
        ]
    )


class Scorer:
    """`score_windows` for one window, in five array operations on fixed buffers.

    At these sizes an operation costs its call and little else, so each does as much as it can.
    """

    def __init__(self, calibration: Calibration) -> None:
        checks, layout = calibration.checks, calibration.dynamics.layout
        channels = layout.channels
        residual = layout.residual(calibration.dynamics.weights)
        scale_weights, scale_probes = calibration.scale.folded()
        check_weights, check_probes = checks.denominators.folded()
        numerators = np.vstack([residual, checks.numerators])
        first = np.vstack([numerators, layout.widen(scale_probes), check_probes])
        self._first, self._linear = first.dot, np.zeros(len(first))
        self._numerators, self._probes = np.split(self._linear, [len(numerators)])
        self._second = _side_by_side(scale_weights, check_weights).dot
        self._denominators = np.ones(len(numerators))
        self._third = np.vstack([checks.mixing, np.zeros((2, channels)), calibration.whitening]).dot

        # The scaled residual, the ratios, the mixed residual, two totals, the whitened residual.
        values = np.zeros(len(numerators) + 2 * channels + 2)
        self._ratios, self._mixed = np.split(values, [len(numerators)])
        self._scaled = values[:channels]
        self._levels = values[channels : channels + checks.summed].data
        self._totals = values[-channels - 2 : -channels].data
        self._whitened = values[-channels:].data
        self._score_unit = checks.score_unit
        self.checks = values[channels + checks.summed : -channels]
        """The alarm's checks for the last window."""

    def score(self, window: Floats) -> float:
        """The conformal score."""
        probes, totals = self._probes, self._totals
        self._first(window, self._linear)
        self._second(absolute(probes, probes), self._denominators)
        divide(self._numerators, self._denominators, self._ratios)
        self._third(self._scaled, self._mixed)
        score = hypot(*self._whitened.tolist())
        totals[0] = score / self._score_unit  # type: ignore[call-overload]
        totals[1] = hypot(*self._levels.tolist())  # type: ignore[call-overload]
        return score
