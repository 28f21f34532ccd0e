"""A tube's half-widths, and the joint tube's forecast. Paths are (channels, horizon, paths)."""

from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.conformal.regressors import Regressors
from imcp_ros.conformal.scale import Scale

LEAST_SCALE = 0.4
"""Of its mean, which a scale keeps at rest, since motion can begin at any step."""


@dataclass(frozen=True)
class Widths:
    """A shape for each channel and step, times a scale for each channel.

    It holds the propagated tubes, and the joint tubes of format versions 1 and 2.
    """

    shape: Floats
    scale: Scale

    def __call__(self, histories: Floats) -> Floats:
        return self.shape[:, :, None] * self.scale(histories)[:, None, :]


def blend(horizon: int) -> Floats:
    """(horizon, 2): how much each step takes of the first step's scale, and of the path's."""
    first = 1 / np.arange(1.0, horizon + 1)
    return np.column_stack([first, 1 - first])


def roots(values: Floats, forecast: Floats | None, width: int) -> Floats:
    """What the scales read: the square roots of the regressors, and of the forecast's change."""
    read = values[width:]
    if forecast is not None:
        read = np.vstack([read, forecast[:, -1, width:] @ read])
    return np.sqrt(abs(read))


@dataclass(frozen=True)
class JointTube:
    """The half-widths are `shape` times a blend of two scales, or `ceiling` if that is less."""

    regressors: Regressors
    forecast: Floats | None
    """(channels, horizon, regressors): the path ahead. None where the predictor is rolled out."""
    scales: Floats
    """(channels, 2, roots): for the first step, and for the whole path."""
    shape: Floats
    ceiling: Floats
    """Both are (channels, horizon)."""

    def unbounded(self, histories: Floats) -> Floats:
        """The half-widths before the ceiling."""
        read = roots(self.regressors(histories), self.forecast, self.regressors.width)
        scales = np.maximum(np.tensordot(self.scales, read, 1), LEAST_SCALE)
        half_widths: Floats = self.shape[:, :, None] * (blend(self.shape.shape[1]) @ scales)
        return half_widths

    def __call__(self, histories: Floats) -> Floats:
        return np.minimum(self.unbounded(histories), self.ceiling[:, :, None])


AnyWidths = Widths | JointTube
