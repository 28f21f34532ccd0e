"""Fitting a scale to the sizes of errors."""

import numpy as np
from scipy.optimize import nnls

from imcp_ros.arrays import Bools, Floats
from imcp_ros.conformal.regression import folds, is_constant
from imcp_ros.conformal.scale import Scale
from imcp_ros.conformal.window import Layout

_LEAST_BASE = 0.3
"""At rest the scale keeps this share of the mean error, since motion can begin at any step."""
_GAIN = 0.01
"""How far the held-out log-likelihood must rise, a sample, before the scale follows the motion."""
_MOST_SHARED = 16
"""With more channels than this, each one's scale reads only its own motion, and the inputs."""
_MOST_SAMPLES = 4000
"""It bounds the time of the fit."""
_USUAL = 0.97
"""The quantile of errors and of changes up to which they are usual, and not outliers."""
PAST_ERRORS = 6
"""How many of the predictor's own last errors the scale can read."""
_LONGEST_LOOK = 4
"""How many of the last one-step changes the scale can read."""
_SPANS = (6, 12)
"""Steps. It can also read the change over so many, which shows a slow manoeuvre."""


def _changes(layout: Layout, lag: int) -> Floats:
    """The probes of each motion's and input's change from row `lag + 1` to row `lag`."""
    count = layout.channels + layout.inputs
    return layout.pick(layout.row(lag)[:count]) - layout.pick(layout.row(lag + 1)[:count])


def _candidates(
    layout: Layout, predictor: Floats, histories: Floats, resting: Bools
) -> tuple[Floats, list[int]]:
    """Probes, each with the one channel that may use it, or -1 if all may."""
    channels, inputs = list(range(layout.channels)), [-1] * layout.inputs
    shared = [-1] * layout.channels if layout.channels <= _MOST_SHARED else channels
    now = layout.pick(layout.motion(1))
    unusual = now.copy()
    unusual[:, -1] = -np.median(now @ histories, axis=1)
    probes = [now, layout.pick(layout.input(1)), predictor - now]
    owners = shared + inputs + shared
    probes.append(unusual[resting])
    owners += np.compress(resting, shared).tolist()
    for lag in (span for span in _SPANS if span <= layout.depth):
        probes.append(now - layout.pick(layout.motion(lag)))
        owners += shared
    for lag in range(1, min(layout.depth, _LONGEST_LOOK + 1)):
        probes.append(_changes(layout, lag))
        owners += (shared if lag == 1 else channels) + inputs
    for lag in range(1, min(layout.depth, PAST_ERRORS + 1)):
        shift = lag * layout.width
        if not predictor[:, :shift].any():
            probes.append(layout.pick(layout.motion(lag)) - np.roll(predictor, -shift, axis=1))
            owners += shared if lag == 1 else channels
    return np.vstack(probes), owners


def _laplace_fit(features: Floats, sizes: Floats, least: float) -> Floats:
    """Non-negative weights, the last for the constant, that make `sizes` likeliest."""
    design = np.vstack([features, np.ones(len(sizes))])
    scale = np.full(len(sizes), max(sizes.mean(), least))
    weights = np.zeros(len(design))
    for _ in range(4):
        gram = (design / scale) @ (design / scale).T
        root = np.linalg.cholesky(gram + np.diag(1e-3 * np.diag(gram) + 1e-12))
        target = np.linalg.solve(root, design @ ((sizes - least) / scale**2))
        weights = nnls(root.T, target, maxiter=100 * len(design))[0]
        scale = np.sqrt(scale * (weights @ design + least))
    weights[-1] += least
    return weights


def _loss(sizes: Floats, scale: Floats | float) -> float:
    return float(np.sum(np.log(scale) + sizes / scale))


def _fit_channel(features: Floats, sizes: Floats) -> Floats | None:
    """None where a constant scale validates as well."""
    least, gain = _LEAST_BASE * sizes.mean(), 0.0
    for fold in folds(len(sizes)):
        rest = np.delete(features, fold, axis=1), np.delete(sizes, fold)
        weights = _laplace_fit(*rest, least)
        gain += _loss(sizes[fold], max(rest[1].mean(), least))
        gain -= _loss(sizes[fold], weights[:-1] @ features[:, fold] + weights[-1])
    return _laplace_fit(features, sizes, least) if gain > _GAIN * len(sizes) else None


def fit_scale(
    layout: Layout,
    predictor: Floats,
    histories: Floats,
    errors: Floats,
    floors: Floats,
    resting: Bools,
) -> Scale:
    """The expected absolute error of each channel, given the history.

    Where a `resting` channel, a velocity, is far from its usual value, the robot is manoeuvring.
    """
    taken = np.unique(np.linspace(0, errors.shape[1] - 1, _MOST_SAMPLES).astype(int))
    probes, owners = _candidates(layout, predictor, histories, resting)
    features = abs(probes @ histories[:, taken])
    units = features.mean(axis=1)
    # The errors of a channel without noise are rounding, which the next log does differently.
    rounding = units <= 1e-4 * abs(probes) @ histories[:, taken].std(axis=1)
    usable = ~(is_constant(features) | rounding)
    base, weights = floors.copy(), np.zeros((layout.channels, len(probes)))
    for channel, sizes in enumerate(abs(errors[:, taken])):
        sizes = np.minimum(sizes, 3 * np.quantile(sizes, _USUAL))
        mean = sizes.mean()
        if mean <= floors[channel]:
            continue
        own = usable & np.isin(owners, (-1, channel))
        enough = len(sizes) >= 40 + 2 * own.sum()
        fitted = _fit_channel(features[own] / units[own, None], sizes / mean) if enough else None
        if fitted is None:
            base[channel] = mean
        else:
            base[channel], weights[channel, own] = (
                mean * fitted[-1],
                mean * fitted[:-1] / units[own],
            )
    return Scale.constant(base, layout.size).plus(weights, probes, np.zeros(len(probes)))


def allow_for_glitches(
    scale: Scale, layout: Layout, predictor: Floats, histories: Floats, glitchy: Bools
) -> Scale:
    """Widen the scale while an outlier of a `glitchy` channel is still in the history.

    Its glitch then costs one violation, and not one more for each lag that repeats it.
    """
    for lag in range(1, layout.depth):
        probes = _changes(layout, lag)[: layout.channels]
        knees = 2 * np.quantile(abs(probes @ histories), _USUAL, axis=1)
        knees = np.maximum(knees, 8 * scale.base)
        pull = np.maximum(*(abs(predictor[:, layout.motion(back)]) for back in (lag, lag + 1)))
        scale = scale.plus(pull * glitchy, probes, knees)
    return scale
