"""The setting that all the paper's experiments share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.plants.rotational import Rotational

PLANT = Rotational()
ALPHA = 0.025
HORIZON = 5
SAMPLES = 8000
"""The size of a calibration set. The paper does not give it: this one fits its tables."""

_POOL = 100_000

Row: TypeAlias = Mapping[str, float]
Table: TypeAlias = Mapping[str, Row]


def paths_from(starts: Floats, steps: int, rng: np.random.Generator) -> Floats:
    """(paths, steps + 1, 3): the plant's own motion from each start."""
    states = [starts]
    for _ in range(steps):
        states.append(PLANT.advance(states[-1], rng))
    return np.stack(states, axis=1)


def invariant_paths(n: int, steps: int, rng: np.random.Generator) -> Floats:
    """Independent paths that start from the invariant measure."""
    return paths_from(PLANT.invariant(n, rng), steps, rng)


def long_run(steps: int, rng: np.random.Generator) -> Floats:
    """(steps + 1, 3): one stationary run."""
    x, y, z = PLANT.invariant(1, rng)[0]
    return PLANT.run_from(np.arctan2(y, x), z, steps, rng)


def scores(paths: Floats) -> Floats:
    """The Euclidean one-step score of each step along one path, or along several."""
    residuals = paths[..., 1:, :] - paths[..., :-1, :] @ PLANT.linear.T
    return np.asarray(np.linalg.norm(residuals, axis=-1))


def errors(paths: Floats) -> Floats:
    """(paths, steps, 3): each state less its prediction from the path's start."""
    predicted = [paths[:, 0]]
    for _ in range(paths.shape[1] - 1):
        predicted.append(predicted[-1] @ PLANT.linear.T)
    return paths[:, 1:] - np.stack(predicted[1:], axis=1)


def distances(paths: Floats) -> Floats:
    """(paths, steps): the Euclidean size of `errors`."""
    return np.asarray(np.linalg.norm(errors(paths), axis=-1))


@dataclass(frozen=True)
class Pool:
    """Paths that start at each state of one long run, which stands for the invariant measure.

    A run spreads its phases far more evenly than random draws do, so its share of shocks is all
    but exact. The chance that a quantile lands on a shock is very sensitive to that share.
    """

    distances: Floats
    """(paths, HORIZON). The first column holds the one-step scores."""

    @classmethod
    def simulate(cls, rng: np.random.Generator) -> Pool:
        return cls(distances(paths_from(long_run(_POOL - 1, rng), HORIZON, rng)))

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """(n, HORIZON): the distances along independent draws."""
        return self.distances.take(rng.integers(len(self.distances), size=n), axis=0)
