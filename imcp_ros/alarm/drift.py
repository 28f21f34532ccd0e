"""Following the slow drift of efforts, as joints warm up and a battery runs down."""

import numpy as np

from imcp_ros.alarm.effort import PARTS
from imcp_ros.arrays import Bools, Floats
from imcp_ros.conformal.smoothing import smoothed

_SECONDS = 30.0
"""The drift is followed this slowly, so a fault that comes on within seconds stands out."""
_START_WEIGHT = 30.0
"""Of the steps that settle the filters. A fault soon after them is then not learnt as normal."""


def _mean(values: Floats, gain: float, before: Floats) -> tuple[Floats, Floats]:
    """An EWMA of one step's values or of many, and its last column."""
    if values.ndim == 1:
        now = before + gain * (values - before)
        return now, now
    means = smoothed(values, 1 - gain, gain, before)
    return means, means[:, -1]


class Drift:
    """Estimates by least squares which share of its largest drift each effort has now."""

    def __init__(self, efforts: int, period: float, smoothing: float) -> None:
        self._efforts, self._gains = efforts, (1 / max(_SECONDS / period, 100), 1 / smoothing)
        self.restart()

    def restart(self) -> None:
        """Nothing is known of the drift."""
        self._sums, self._means = np.zeros(2 * self._efforts), np.zeros(PARTS * self._efforts)

    def follow(self, terms: Floats, settling: Bools | bool) -> Floats:
        """`terms` has the residuals, the largest drifts and the other PARTS, one below the other.

        It returns the same, smoothed, with the present drifts. No step counts past the largest.
        """
        count = self._efforts
        residuals, largest = terms[:count], terms[count : 2 * count]
        squares = largest * largest
        products = np.minimum(np.maximum(residuals * largest, -squares), squares)
        pair = np.concatenate([products, squares])
        if settling is not False:
            pair *= 1 + (_START_WEIGHT - 1) * settling
        sums, self._sums = _mean(pair, self._gains[0], self._sums)
        largest *= sums[:count] / (sums[count:] + 1e-12)
        means, self._means = _mean(terms, self._gains[1], self._means)
        return means
