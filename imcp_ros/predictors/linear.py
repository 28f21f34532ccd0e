"""Fitting the predictor of the next motion, which is linear in the history."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.conformal.regression import (
    PENALTIES,
    Regression,
    huber_weights,
    is_constant,
    simplest,
)
from imcp_ros.conformal.window import Layout
from imcp_ros.predictors.products import Products

LAGS = (1, 2, 3, 4, 6, 8, 12, 16)
_LAG_MARGIN = 0.02
"""More lags must cut the held-out error by this share."""
_FREE, _PRICE = 0.01, 4.0
"""Each tenth of a penalty below _FREE must cut the error by _PRICE / sqrt(samples).
Large weights that cancel fit a short log well, and fail as soon as the robot moves otherwise."""
_REST_WEIGHT = 10.0
"""Of the sample at rest, against all others together."""
_MOST_PRODUCTS = 6
_PRODUCT_GAIN = 0.1
"""A product is kept if it cuts some channel's held-out error by this share."""
_PRODUCT_CANDIDATES = 24
"""With more moving signals than this, their pairs are too many to search."""
_SPIKE = 8.0
"""A glitch is this many times a channel's usual change away from its neighbours."""


def spikes(values: Floats) -> Bools:
    """For each channel, the samples in which it jumps away from its neighbours, and back."""
    found = np.zeros(values.shape, bool)
    for row, channel in enumerate(values if values.shape[1] > 5 else ()):
        usual = np.quantile(abs(np.diff(channel)), 0.9)
        middle = np.median(sliding_window_view(np.pad(channel, 2, mode="reflect"), 5), axis=1)
        found[row] = abs(channel - middle) > max(_SPIKE * usual, np.ptp(middle) / 2, 1e-9)
    return found


def _columns(layout: Layout, lags: int, extras: bool) -> Ints:
    count = layout.width - 1 - (0 if extras else layout.extras)
    return np.concatenate([layout.row(lag)[:count] for lag in range(1, lags + 1)])


def _regression(
    layout: Layout, windows: Floats, lags: int, targets: Ints, extras: bool = False
) -> Regression:
    columns = _columns(layout, lags, extras)
    own = [target + len(columns) // lags * np.arange(lags) for target in targets]
    y = windows[layout.motion(0)[targets]]
    return Regression(windows[columns], y, own, np.ones(windows.shape[1]))


def _weighted(problem: Regression, weights: Floats) -> Regression:
    return replace(problem, weights=weights)


def _anchored(problem: Regression, resting: Bools) -> Regression:
    """Add the sample of a robot at rest, which stays at rest though the log may never show it."""
    x = np.where(resting, 0, problem.x.mean(axis=1))[:, None]
    weights = np.append(problem.weights, _REST_WEIGHT * len(problem.weights))
    y = np.hstack([problem.y, np.zeros((len(problem.y), 1))])
    return Regression(np.hstack([problem.x, x]), y, problem.own, weights)


def _residuals(problem: Regression) -> Floats:
    slopes, intercepts = problem.solve(1e-3, rounds=3)
    return problem.y - slopes @ problem.x - intercepts[:, None]


def _moving(layout: Layout, windows: Floats) -> Ints:
    return np.flatnonzero(~is_constant(windows[layout.motion(0)]))


def choose_products(layout: Layout, windows: Floats) -> Products:
    """Add, one at a time, the product that best explains a residual, while validation agrees."""
    values = windows[layout.row(1)]
    lower, upper = values.min(axis=1), values.max(axis=1)
    moving, targets = np.flatnonzero(~is_constant(values)).tolist(), _moving(layout, windows)
    chosen: list[tuple[int, int, bool]] = []
    if not len(targets) or not 0 < len(moving) <= _PRODUCT_CANDIDATES or windows.shape[1] < 100:
        return Products((), lower, upper)
    pairs = [(a, b, False) for a in moving for b in moving if a <= b]
    pairs += [(a, a, True) for a in moving]
    terms = Products(tuple(pairs), lower, upper)(values)
    problem = _regression(layout, windows, min(layout.depth, 2), targets)
    residuals = _residuals(problem)
    problem = _weighted(problem, huber_weights(residuals))
    error = problem.held_out_errors().min(axis=0)
    exact = error <= 1e-4 * problem.y.std(axis=1)
    while len(chosen) < _MOST_PRODUCTS and not exact.all():
        centred = problem.x - problem.x.mean(axis=1, keepdims=True)
        new = terms - terms.mean(axis=1, keepdims=True)
        new -= np.linalg.lstsq(centred.T, new.T, rcond=1e-9)[0].T @ centred
        left = (residuals * problem.weights)[~exact]
        norms = np.outer(np.linalg.norm(new, axis=1), np.linalg.norm(left, axis=1))
        best = int(np.argmax((abs(new @ left.T) / (norms + 1e-12 * norms.max() + 1e-300)).max(1)))
        problem = Regression(
            np.vstack([problem.x, terms[best]]), problem.y, problem.own, problem.weights
        )
        before, error = error, problem.held_out_errors().min(axis=0)
        if not (error < (1 - _PRODUCT_GAIN) * before)[~exact].any():
            break
        chosen.append(pairs[best])
        residuals = _residuals(problem)
    return Products(tuple(chosen), lower, upper)


def fit_weights(
    layout: Layout, windows: Floats, candidates: list[int], resting: Bools
) -> tuple[Floats, int]:
    """The (channels, history) matrix, and the most lags that it uses.

    Each channel gets the fewest lags and the strongest penalty that validate about as well as any,
    and the extra features only if they clearly help it. `resting` marks the motions and inputs
    that are zero at rest.
    """
    weights = np.zeros((layout.channels, layout.size))
    weights[:, -1] = np.median(windows[layout.motion(0)], axis=1)
    targets = _moving(layout, windows)
    if not len(targets):
        return weights, candidates[0]
    robust = huber_weights(_residuals(_regression(layout, windows, candidates[0], targets)))

    def validate(extras: bool) -> Floats:
        problems = (_regression(layout, windows, lags, targets, extras) for lags in candidates)
        errors = np.array([_weighted(problem, robust).held_out_errors() for problem in problems])
        errors += 1e-7 * windows[layout.motion(0)[targets]].std(axis=1)
        price = 1 + _PRICE / np.sqrt(windows.shape[1])
        errors *= price ** np.log10(_FREE / np.array(PENALTIES)).clip(0)[:, None]
        return errors

    errors, helped = validate(False), np.zeros(len(targets), bool)
    if layout.extras:
        richer = validate(True)
        helped = richer.min(axis=(0, 1)) < (1 - _PRODUCT_GAIN) * errors.min(axis=(0, 1))
        errors = np.where(helped, richer, errors)
    orders = simplest(errors.min(axis=1), _LAG_MARGIN)
    penalties = simplest(errors[orders, :, np.arange(len(targets))].T, 2 / windows.shape[1])
    choices = np.column_stack([orders, penalties, helped, resting[targets]])
    zero = np.tile(np.append(resting, np.ones(layout.extras + 1, bool)), layout.depth)
    for choice in np.unique(choices, axis=0):
        order, penalty, extras, rests = choice
        group = targets[(choices == choice).all(axis=1)]
        columns = _columns(layout, candidates[order], extras)
        problem = _regression(layout, windows, candidates[order], group, extras)
        problem = _anchored(problem, zero[columns]) if rests else problem
        solved = problem.solve(PENALTIES[penalty] / (1 + rests * _REST_WEIGHT))
        weights[np.ix_(group, columns)], weights[group, -1] = solved
    return weights, candidates[int(orders.max())]
