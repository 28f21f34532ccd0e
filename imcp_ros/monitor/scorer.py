"""The conformal score of one window, with its matrices folded together."""

from math import hypot

import numpy as np
from numpy import absolute, divide, fmin

from imcp_ros.arrays import Floats
from imcp_ros.quantile_file.calibration import Calibration


class Scorer:
    """`Dynamics.scores` for one window, in six array operations on fixed buffers.

    At these sizes an operation costs its call and little else, so each does as much as it can.
    """

    def __init__(self, calibration: Calibration) -> None:
        layout, scale = calibration.dynamics.layout, calibration.scale
        weights, probes = scale.folded()
        first = np.vstack([layout.residual(calibration.dynamics.weights), layout.widen(probes)])
        self._first, self._linear = first.dot, np.zeros(len(first))
        self._residual, self._probes = np.split(self._linear, [layout.channels])
        self._second, self._scale, self._ceiling = weights.dot, np.ones(len(weights)), scale.ceiling
        self._varies = len(scale.knees) > 0
        self._fixed = scale(np.ones((layout.size, 1)))[:, 0]
        self._third = np.vstack([calibration.whitening, calibration.alarm.mixing]).dot
        self._mixed = np.zeros(2 * layout.channels)
        self._whitened = self._mixed[: layout.channels]
        self.innovations = self._mixed[layout.channels :]
        """The alarm's mixing of the last window's scaled residual."""

    def score(self, window: Floats, widening: float) -> float:
        """The conformal score, under a scale that is `widening` times as wide."""
        self._first(window, self._linear)
        scale = self._fixed
        if self._varies:
            scale = self._second(absolute(self._probes, self._probes), self._scale)
            if self._ceiling is not None:
                fmin(scale, self._ceiling, scale)
        if widening != 1:
            scale = scale * widening
        self._third(divide(self._residual, scale, self._scale), self._mixed)
        return hypot(*self._whitened.tolist())
