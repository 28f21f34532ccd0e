"""What the values of a log show: which signals are filled in, which vary, and which move."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError
from imcp_ros.limits import LARGEST
from imcp_ros.logs.base import Log

_FILLED = 0.98
"""The share of its messages in which a signal must be finite."""
_SMOOTHED = 10
"""Samples. The medians of so many span under three mean steps of white noise."""
_NOISES, _LEAST_MOTION = 4.0, 0.02
"""A motion spans so many mean steps, and at least so many metres or radians (a second)."""


class Activity:
    """Signals that cannot be read count as active: their error is for whoever selects them."""

    def __init__(self, log: Log, signals: Iterable[str]) -> None:
        self._values: dict[str, Floats] = {}
        self.arrivals: dict[str, Floats] = {}
        """By topic."""
        with suppress(ImcpError):
            for part in log.read(signals):
                self.arrivals[part.topic] = part.arrival
                for at, signal in enumerate(part.signals):
                    rows = slice(None) if part.present is None else part.present[:, at]
                    self._values[signal] = part.values[rows, at]

    def is_filled(self, signal: str) -> bool:
        """It is nearly always finite."""
        values = self._values.get(signal, np.zeros(1))
        return bool(len(values) and np.mean(abs(values) < LARGEST) >= _FILLED)

    def is_used(self, signal: str) -> bool:
        """It is filled in, and not always zero."""
        return self.is_filled(signal) and bool(self._finite(signal).any())

    def varies(self, signal: str) -> bool:
        """It is filled in, and not constant."""
        return self.is_filled(signal) and bool(np.ptp(self._finite(signal)) > 0)

    def moves(self, signals: Sequence[str]) -> bool:
        """Whether any of them changes by more than its noise."""
        if not self._values:
            return bool(signals)
        for values in map(self._finite, signals):
            if blocks := len(values) // _SMOOTHED:
                smooth = np.median(values[: blocks * _SMOOTHED].reshape(blocks, -1), axis=1)
                if np.ptp(smooth) > max(_NOISES * abs(np.diff(values)).mean(), _LEAST_MOTION):
                    return True
        return False

    def _finite(self, signal: str) -> Floats:
        values = self._values.get(signal, np.arange(2.0))
        finite: Floats = values[abs(values) < LARGEST]
        return finite
