"""Probability laws on states, to draw from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from imcp_ros.arrays import Floats


class Law(Protocol):
    """Anything that draws states."""

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """(n, channels): independent draws."""


@dataclass(frozen=True)
class Gaussian:
    """A normal law. The covariance may be singular."""

    mean: Floats
    covariance: Floats

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        variances, axes = np.linalg.eigh(self.covariance)
        root = axes * np.sqrt(np.maximum(variances, 0))
        draws: Floats = self.mean + rng.standard_normal((n, len(self.mean))) @ root.T
        return draws


@dataclass(frozen=True)
class Weighted:
    """Probability on points, or spread evenly over a cell of size `cell` around each."""

    points: Floats
    probabilities: Floats
    cell: Floats | None = None

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        draws: Floats = self.points[rng.choice(len(self.points), n, p=self.probabilities)]
        if self.cell is not None:
            draws += (rng.random(draws.shape) - 0.5) * self.cell
        return draws
