"""The joint tube: a fitted shape, and one quantile of the largest scaled error along a path.

Errors are (channels, horizon, paths).
"""

from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.conformal.scale import Scale


@dataclass(frozen=True)
class Widths:
    """A tube's half-widths: a shape for each channel and step, times a scale for each channel."""

    shape: Floats
    scale: Scale

    def __call__(self, histories: Floats) -> Floats:
        return self.shape[:, :, None] * self.scale(histories)[:, None, :]

    def scores(self, histories: Floats, errors: Floats) -> Floats:
        """For each path, the factor by which these widths would just contain it."""
        worst = (abs(errors) / self.shape[:, :, None]).max(axis=1)
        scores: Floats = (worst / self.scale(histories)).max(axis=0)
        return scores


def path_sizes(errors: Floats) -> Floats:
    """(channels, paths): each path's error as one size, in which all steps count alike."""
    sizes = abs(errors)
    usual = np.quantile(sizes, 0.9, axis=2, keepdims=True) + 1e-300
    summary: Floats = np.mean(sizes * np.minimum(usual[:, -1:] / usual, 1e6), axis=1)
    return summary


def fit_shape(scaled_errors: Floats, floors: Floats, alpha: float) -> Floats:
    """A tail quantile for each channel and step, so that all share the risk about equally."""
    moving = max(1, int((abs(scaled_errors).max(axis=(1, 2)) > floors).sum()))
    level = 1 - max(alpha / moving, min(alpha, 20 / scaled_errors.shape[2]))
    shape = np.quantile(abs(scaled_errors), level, axis=2)
    growing: Floats = np.maximum.accumulate(np.maximum(shape, floors[:, None]), axis=1)
    return growing
