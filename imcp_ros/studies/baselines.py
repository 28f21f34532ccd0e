"""The methods of Table 1 that the paper does not run, on the same plant.

Only z has an error, so the methods that give intervals give them for z.
"""

from __future__ import annotations

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.conformal.quantile import conformal_quantile, conformal_rank
from imcp_ros.studies.benchmark import (
    ALPHA,
    HORIZON,
    SAMPLES,
    Row,
    Table,
    distances,
    invariant_paths,
    long_run,
    scores,
)
from imcp_ros.studies.online import aci, column_quantiles

FULL_SAMPLES = 199
_CQR_FIT = 1000
_TESTS = 4000
_WEIGHTED_POOL, _WEIGHTED_SETS = 100_000, 50


def compare_baselines(rng: np.random.Generator) -> Table:
    """Coverage and mean radius of each method, on the same test paths."""
    paths, tests = (invariant_paths(n, HORIZON, rng) for n in (SAMPLES, _TESTS))
    x, y, test_x, test_y = paths[:, 0], paths[:, 1, 2], tests[:, 0], tests[:, 1, 2]
    apart, test_apart = distances(paths), distances(tests)

    small_sets = np.arange(SAMPLES - SAMPLES % FULL_SAMPLES).reshape(-1, FULL_SAMPLES)
    batches = np.array_split(test_x, len(small_sets))
    full = [full_conformal(x[k], y[k], b, ALPHA) for k, b in zip(small_sets, batches, strict=True)]

    adaptive = aci(apart[:, :1], test_apart[:, :1], ALPHA)
    bonferroni = column_quantiles(apart, ALPHA / HORIZON)
    return {
        "full_conformal": _interval_row(np.hstack(full), test_y),
        "cqr": _interval_row(cqr(x, y, test_x, ALPHA), test_y),
        "weighted": _weighted_row(tests, rng),
        "aci": _row(test_apart[:, :1] <= adaptive, adaptive),
        "cf_rnn": _row(np.all(test_apart <= bonferroni, axis=1), bonferroni),
    }


def full_conformal(x: Floats, y: Floats, test_x: Floats, alpha: float) -> Floats:
    """(2, tests): the ends of the set that refits least squares with each candidate included.

    Every refitted residual is linear in the candidate, so the ends need no grid. This holds while
    no point's leverage on another reaches 1.
    """
    inverse = np.linalg.inv(x.T @ x)
    fit = inverse @ x.T @ y
    residuals, leverage = y - x @ fit, test_x @ inverse @ x.T
    crossings = np.stack([residuals / (leverage + 1), residuals / (leverage - 1)])
    rank = conformal_rank(len(y), alpha)
    low = np.sort(crossings.min(axis=0))[:, -rank]
    high = np.sort(crossings.max(axis=0))[:, rank - 1]
    stretch = 1 + (test_x @ inverse * test_x).sum(axis=1)
    return np.asarray(test_x @ fit + stretch * np.stack([low, high]))


def cqr(x: Floats, y: Floats, test_x: Floats, alpha: float) -> Floats:
    """(2, tests): two linear quantile regressions, widened by a conformal margin."""
    x, test_x = (np.column_stack([np.ones(len(states)), states]) for states in (x, test_x))
    levels = (alpha / 2, 1 - alpha / 2)
    fits = np.array([_quantile_regression(x[:_CQR_FIT], y[:_CQR_FIT], p) for p in levels])
    low, high = fits @ x[_CQR_FIT:].T
    margin = conformal_quantile(np.maximum(low - y[_CQR_FIT:], y[_CQR_FIT:] - high), alpha)
    return np.asarray(fits @ test_x.T + [[-margin], [margin]])


def weighted_radii(
    calibration: Floats, weights: Floats, test_weights: Floats, alpha: float
) -> Floats:
    """A radius for each test point. Weights are the test law's density over the calibration's."""
    order = np.argsort(calibration)
    mass = np.cumsum(weights[order])
    place = np.searchsorted(mass, (1 - alpha) * (mass[-1] + test_weights))
    return np.asarray(np.append(calibration[order], np.inf)[place])


def _quantile_regression(x: Floats, y: Floats, level: float) -> Floats:
    """Solved in its dual form, which has one constraint for each coefficient."""
    from scipy.optimize import linprog

    dual = linprog(-y, A_eq=x.T, b_eq=(1 - level) * x.sum(axis=0), bounds=(0, 1), method="highs")
    return -np.asarray(dual.eqlin.marginals)


def _weighted_row(tests: Floats, rng: np.random.Generator) -> Row:
    """Calibrates on a shifted law, several times, since this quantile can land on the cliff."""
    run = long_run(_WEIGHTED_POOL, rng)
    pool, density = scores(run), _density(run[:-1])
    accepted = np.flatnonzero(density > density.max() * rng.random(len(pool)))
    test_weights = 1 / _density(tests[:, 0])
    sets = rng.choice(accepted, (_WEIGHTED_SETS, SAMPLES))
    radii = np.array([weighted_radii(pool[k], 1 / density[k], test_weights, ALPHA) for k in sets])
    return _row(scores(tests)[:, 0] <= radii, radii)


def _density(states: Floats) -> Floats:
    """Of a calibration law that has half its share of shocks, against the invariant measure."""
    return 1 - 0.5 * states[:, 0]


def _interval_row(ends: Floats, truth: Floats) -> Row:
    low, high = ends
    return _row((low <= truth) & (truth <= high), np.maximum(high - low, 0) / 2)


def _row(covered: Bools, radii: Floats) -> Row:
    return {"coverage": float(covered.mean()), "radius": float(radii.mean())}
