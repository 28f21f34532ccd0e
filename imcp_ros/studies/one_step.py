"""Table 3: four ways to collect calibration pairs, judged on the same stationary runs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.conformal.quantile import conformal_quantile, samples_needed
from imcp_ros.plants.rotational import embed
from imcp_ros.studies.benchmark import (
    ALPHA,
    PLANT,
    SAMPLES,
    Pool,
    Row,
    invariant_paths,
    long_run,
    paths_from,
    scores,
)

SIZES = {
    "independent_invariant": SAMPLES,
    "independent_non_invariant": SAMPLES,
    "dependent_invariant": 12,
    "dependent_non_invariant": 5,
}
"""Inferred: the paper gives none of them."""

_TEST_RUNS, _TEST_STEPS = 1000, 100
_TRANSIENT_START = (math.pi, -5.0)
"""No stationary state has this z, and from this phase the first five steps miss the shock."""
_REPEATS = {"dependent_invariant": 10}
"""Twelve pairs cost little to draw, and their quantile scatters the most."""
_LONG_RUN_SPLITS = 20
"""A long run never lands on the cliff, so few of them settle the mean."""


@dataclass(frozen=True)
class Rolling:
    """How one scheme's calibration sets fare."""

    quantiles: Floats
    coverages: Floats
    """One for each calibration set, like `quantiles`."""
    over_time: Floats
    """Coverage at each step of the test runs, over all calibration sets."""

    def row(self) -> Row:
        return {
            "coverage": self.coverages.mean(),
            "std": self.coverages.std(ddof=1),
            "radius": self.quantiles.mean(),
        }


def compare_schemes(
    pool: Pool, splits: int, rng: np.random.Generator
) -> tuple[dict[str, Rolling], dict[str, Rolling]]:
    """The schemes at their inferred sizes, and all at the size of the independent ones."""
    tests = scores(invariant_paths(_TEST_RUNS, _TEST_STEPS, rng))
    invariant = np.ascontiguousarray(pool.distances[:, 0])
    shockless = scores(paths_from(_away_from_the_shock(len(invariant), rng), 1, rng))[:, 0]
    run = scores(long_run(len(invariant), rng))
    schemes: dict[str, Callable[[int], Floats]] = {
        "independent_invariant": lambda n: rng.choice(invariant, n),
        "independent_non_invariant": lambda n: rng.choice(shockless, n),
        "dependent_invariant": lambda n: run[rng.integers(len(run) - n) :][:n],
        "dependent_non_invariant": lambda n: scores(PLANT.run_from(*_TRANSIENT_START, n, rng)),
    }

    def study(name: str, n: int, count: int) -> Rolling:
        return _judge(np.array([_quantile(schemes[name](n)) for _ in range(count)]), tests)

    inferred = {name: study(name, n, splits * _REPEATS.get(name, 1)) for name, n in SIZES.items()}
    equal = {
        name: inferred[name] if n == SAMPLES else study(name, SAMPLES, _LONG_RUN_SPLITS)
        for name, n in SIZES.items()
    }
    return inferred, equal


def _quantile(calibration: Floats) -> float:
    """The product's quantile. Where the product would refuse, the rank is clipped to N."""
    if len(calibration) < samples_needed(ALPHA):
        return float(calibration.max())
    return conformal_quantile(calibration, ALPHA)


def _away_from_the_shock(n: int, rng: np.random.Generator) -> Floats:
    """Gaussian states opposite the shock's sector, cut off at two deviations."""
    draws = rng.standard_normal((n, 2))
    theta, z = draws[(np.abs(draws) < 2).all(axis=1)].T
    return embed(math.pi + 0.5 * theta, z)


def _judge(quantiles: Floats, tests: Floats) -> Rolling:
    coverages = np.searchsorted(np.sort(tests, axis=None), quantiles, side="right") / tests.size
    missed = np.searchsorted(np.sort(quantiles), tests) / len(quantiles)
    return Rolling(quantiles, coverages, 1 - missed.mean(axis=0))
