"""What the joint tube reads of a history: each signal's level and recent changes, within bounds."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.conformal.regression import is_constant
from imcp_ros.conformal.window import Layout
from imcp_ros.limits import LARGEST

_AGES = (0, 1, 2, 3, 5, 8, 13)
"""Rows back, at which each group of rows begins. A group is read as its mean."""
_UNGROUPED = 100
"""A history of so few values is read row by row."""
_MOST_REGRESSORS = 400
"""It bounds the time of a fit and of a step. The oldest groups go first."""
_MARGIN, _HELD_MARGIN = 0.5, 2.0
"""Ranges, by which a regressor and a held speed may lie outside what was fitted on."""


@dataclass(frozen=True)
class Regressors:
    """`filters` @ the history's rows, clipped, so that no glitch passes into a tube unbounded.

    The first row is the newest again, with wider bounds: it is the motion that a forecast holds.
    """

    filters: Floats
    """(filters, depth)"""
    lower: Floats
    upper: Floats
    """Both are (filters, width)."""

    @classmethod
    def fit(cls, layout: Layout, histories: Floats, resting: Bools) -> "Regressors":
        """From healthy histories. `resting` marks the channels that are speeds."""
        starts = range(layout.depth) if layout.size <= _UNGROUPED else _AGES
        edges = [*(age for age in starts if age < layout.depth), layout.depth]
        edges = edges[: 1 + max(_MOST_REGRESSORS // layout.width, 1)]
        ages = np.arange(layout.depth)[::-1]
        means = np.array([((a <= ages) & (ages < b)) / (b - a) for a, b in pairwise(edges)])
        filters = np.vstack([means[0], means[0], -np.diff(means, axis=0)])
        values = np.tensordot(filters, histories.reshape(layout.depth, layout.width, -1), 1)
        low, high = values.min(axis=2), values.max(axis=2)
        margins = _MARGIN * (high - low)
        speeds = np.flatnonzero(resting & ~is_constant(values[0, : layout.channels]))
        margins[0] = LARGEST
        margins[0, speeds] = _HELD_MARGIN * (high.clip(min=0) - low.clip(max=0))[0, speeds]
        return cls(filters, low - margins, high + margins)

    @property
    def width(self) -> int:
        """The length of a row."""
        return int(self.lower.shape[1])

    def __call__(self, histories: Floats) -> Floats:
        values = self.filters @ histories.reshape(self.filters.shape[1], -1)
        values = values.reshape(self.lower.size, -1)
        np.maximum(values, self.lower.reshape(-1, 1), out=values)
        clipped: Floats = np.minimum(values, self.upper.reshape(-1, 1), out=values)
        return clipped
