"""Setting the alarm's thresholds on healthy data, for a chosen rate of false alarms.

Each running mean gets a threshold from its own spread and correlation time, so dependence is
allowed for. Where the data is long enough to show the rate, one common factor is then set from
the peaks that did occur. Otherwise the thresholds are an extrapolation.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import stats

from imcp_ros.arrays import Bools, Floats
from imcp_ros.conformal import checks as kinds
from imcp_ros.conformal.alarm import OFF, Thresholds, running_means
from imcp_ros.conformal.checks import SATURATION, Checks
from imcp_ros.conformal.checks_fit import RANGE_EDGE
from imcp_ros.conformal.dependence import correlation_times

SCALES = np.array([2.0, 8.0, 32.0, 128.0])
SUPPORTING_ALARMS = 3.0
"""The data supports a rate if this many false alarms would be expected in it."""
_SHOCKS = 5
"""So many saturated steps in a row never raise a fault."""
_REPEATS = 7
"""Nor do so many exact repeats of a value."""
_GROSS = 0.985
"""A check that stays this saturated is a fault, however little data there was."""
_LEAST_SHIFT = {kinds.INNOVATION: 0.5, kinds.LEVEL: 2.0, kinds.PARITY: 2.0, kinds.TOTAL: 0.5}
"""In deviations. It is doubled for the innovation of a channel that is driven."""
_LEAST_FACTOR = 1.6
"""By which a check's size must grow or shrink."""
_RANGE_MARGIN = 1.2
_LEAST_FREEDOM = 6.0
_EPISODE = 256

Labels = tuple[tuple[str, int], ...]


def _unsquash(means: Floats) -> Floats:
    """Undo the saturation, and take the skew out of the squares (Wilson and Hilferty)."""
    plain, squares = np.split(np.clip(means, -1 + 1e-9, 1 - 1e-9), 2)
    return np.concatenate([np.arctanh(plain), np.arctanh(np.sqrt(abs(squares))) ** (2 / 3)])


def _squash(values: Floats) -> Floats:
    plain, squares = np.split(values, 2)
    return np.concatenate([np.tanh(plain), np.tanh(np.maximum(squares, 0) ** 1.5) ** 2])


def _watched(labels: Labels, driven: Bools, steps: int) -> tuple[Bools, Bools]:
    """(scales, features): which means have an upper threshold, and which a lower one."""
    kind = np.array([kind for kind, _ in labels])
    signed = np.isin(kind, (kinds.INNOVATION, kinds.LEVEL, kinds.PARITY))
    # A channel that can rest has residuals of zero then.
    restless = np.array(
        [not (driven[c] if 0 <= c < len(driven) else driven.any()) for _, c in labels]
    )
    quiet = np.isin(kind, (kinds.INNOVATION,)) & restless
    every = 10 * SCALES[:, None] <= max(steps, 10 * SCALES[1])
    first, slow = np.eye(len(SCALES), 1, dtype=bool), SCALES[:, None] >= SCALES[2]
    upper_plain = every & (signed | (kind == kinds.TOTAL))
    upper_squares = every & (signed | (kind == kinds.STUCK) | (slow & (kind == kinds.POLICY)))
    ranges = first & (kind == kinds.RANGE)
    upper = np.hstack([upper_plain | ranges, upper_squares])
    return upper, np.hstack([(every & signed) | ranges, every & ~first & quiet])


def _extrapolate(
    features: Floats, centre: Floats, scale: float, budget: float
) -> tuple[Floats, Floats]:
    """The thresholds that one time scale's means pass on a share `budget` of the steps."""
    means = running_means(np.array([scale]), centre[None], features)[0]
    values, middle = _unsquash(means), _unsquash(centre)
    offsets = values - values.mean(axis=1, keepdims=True)
    times = np.maximum(correlation_times(offsets[:, -20_000:]), scale)
    independent = np.maximum(features.shape[1] / times, 2)
    chance = np.minimum(budget * np.sqrt(times), 0.01)
    freedom = np.maximum(2 * independent, _LEAST_FREEDOM)
    bell = stats.t.isf(chance, freedom) * offsets.std(axis=1)
    seen = max(1 / features.shape[1], 2e-4)
    rarity = np.minimum(independent, 1 / seen) + 1
    growth = np.sqrt(np.log(1 / chance) / np.log(rarity))
    low, high = np.quantile(offsets, [seen * 0.99, 1 - seen * 0.99], axis=1)
    shift = values.mean(axis=1)
    upper = np.maximum(shift, middle) + np.maximum(bell, high * np.maximum(growth, 1))
    lower = np.minimum(shift, middle) - np.maximum(bell, -low * np.maximum(growth, 1))
    upper, lower = _squash(upper), _squash(lower)
    if scale == SCALES[0]:
        upper = np.where(means.max(axis=1) < 0.9, np.minimum(upper, _GROSS), upper)
        lower = np.where(means.min(axis=1) > -0.9, np.maximum(lower, -_GROSS), lower)
    return upper, lower


def _floored(thresholds: Thresholds, labels: Labels) -> Thresholds:
    """Keep the thresholds past what a few shocks can do, and switch off those out of reach."""
    centre, checks = thresholds.centre, len(labels)
    stuck = np.tile([kind == kinds.STUCK for kind, _ in labels], 2)
    share = 1 - (1 - 1 / SCALES[:, None]) ** (np.where(stuck, _REPEATS, _SHOCKS) + 0.5)
    least = np.where(np.arange(2 * checks) < checks, -1.0, 0.0)
    upper = np.maximum(thresholds.upper, centre + share * (1 - centre) + 1e-9)
    lower = np.minimum(thresholds.lower, centre + share * (least - centre) - 1e-9)
    ranges = np.flatnonzero([kind == kinds.RANGE for kind, _ in labels])
    upper[0, ranges] = math.tanh(RANGE_EDGE * _RANGE_MARGIN)
    lower[0, ranges] = -upper[0, ranges]
    return replace(
        thresholds,
        upper=np.where(upper < 1 - 1e-6, upper, OFF),
        lower=np.where(lower > least + 1e-6, lower, -OFF),
    )


def extrapolated(
    features: Floats, held_out: Bools, checks: Checks, driven: Bools, rate: float
) -> Thresholds:
    """Thresholds for `rate` false alarms a step, from (features, steps) in the order of time.

    The steps that the fit did not see show its true errors, and all steps together show the slow
    changes, so each threshold is the wider of the two.
    """
    labels, notices = checks.labels, checks.notices
    centre = features[:, held_out].mean(axis=1) if held_out.any() else features.mean(axis=1)
    centre[[kind == kinds.RANGE for kind, _ in labels] + [False] * len(labels)] = 0
    has_upper, has_lower = _watched(labels, driven, features.shape[1])
    budget = rate / (has_upper[:, ~notices].sum() + has_lower[:, ~notices].sum())
    views = (
        [features] if held_out.all() or held_out.sum() < 2 else [features, features[:, held_out]]
    )
    found = np.array([[_extrapolate(v, centre, scale, budget) for scale in SCALES] for v in views])
    upper = np.where(has_upper, found[:, :, 0].max(axis=0), OFF)
    lower = np.where(has_lower, found[:, :, 1].min(axis=0), -OFF)
    return _floored(Thresholds(SCALES, centre, upper, lower, notices), labels)


def cautious(thresholds: Thresholds, labels: Labels, driven: Bools) -> Thresholds:
    """For data too short to show the rate: ignore changes as small as healthy robots show.

    A few minutes cannot show how temperature, floor or battery will shift a residual, however
    clear such a shift is statistically.
    """
    centre, squares = np.split(thresholds.centre, 2)
    shifts = np.array(
        [
            _LEAST_SHIFT.get(kind, 0) * (2 if kind == kinds.INNOVATION and driven[channel] else 1)
            for kind, channel in labels
        ]
    )
    middle, size = (
        np.arctanh(centre.clip(-0.999, 0.999)),
        np.arctanh(np.sqrt(squares.clip(0, 0.999))),
    )
    factor = np.where([kind == kinds.STUCK for kind, _ in labels], 1, _LEAST_FACTOR)
    upper = np.append(np.tanh(middle + shifts / SATURATION), np.tanh(size * factor) ** 2)
    lower = np.append(np.tanh(middle - shifts / SATURATION), np.tanh(size / factor) ** 2)
    upper, lower = np.maximum(thresholds.upper, upper), np.minimum(thresholds.lower, lower)
    return replace(thresholds, upper=upper, lower=lower)


def counted(
    thresholds: Thresholds, chunks: Iterable[Floats], labels: Labels, expected: float
) -> Thresholds:
    """Rescale the thresholds so that the healthy `chunks` of features bear out the rate.

    `expected` false alarms are allowed in them. The thresholds let through so few that a rate any
    higher would have shown more, nine times in ten.
    """
    means, highest = thresholds.start(), []
    for features in chunks:
        path = running_means(thresholds.scales, means, features)
        means = path[..., -1]
        edges = np.arange(0, features.shape[1], _EPISODE)
        extremes = (pick.reduceat(path, edges, axis=2) for pick in (np.maximum, np.minimum))
        highest.append(np.maximum(*map(thresholds.evidence, extremes)).max(axis=(0, 1)))
    blocks = np.concatenate([[0.0], *highest, [0.0]])
    peaks = np.sort(blocks[1:-1][(blocks[1:-1] >= blocks[:-2]) & (blocks[1:-1] > blocks[2:])])[::-1]
    if not len(peaks):
        return thresholds
    allowed = max(int(stats.poisson.ppf(0.1, expected)) - 1, 0)
    factor = np.where(thresholds.notices, 1, peaks[min(allowed, len(peaks) - 1)] * (1 + 1e-6))
    upper, lower = (
        np.where(abs(side) < OFF, thresholds.centre + factor * (side - thresholds.centre), side)
        for side in (thresholds.upper, thresholds.lower)
    )
    return _floored(replace(thresholds, upper=upper, lower=lower), labels)
