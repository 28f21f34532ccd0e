"""Robust ridge regression of many targets, with blocked cross-validation.

Arrays hold one sample in each column, in the order of time.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from imcp_ros.arrays import Bools, Floats, Ints

PENALTIES = (30.0, 1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9)
"""Relative to a regressor's variance, strongest first."""
FOLDS = 4
_SPANS_A_BLOCK = 10
_CROSS_MARGIN = 0.02
"""In a cross-fit, a weaker penalty must cut the squared error by this share."""
_ANCHOR_WEIGHT = 0.05
"""Against all samples together."""
_OWN_PENALTY = 1e-9
"""On a channel's own past. It only keeps the equations solvable."""
_ROUNDS = 12
"""Of reweighting, after which Huber's estimate has settled."""
_WORK = 2e9
"""Past this many multiplications a round, the targets share their robust weights."""


def is_constant(values: Floats) -> Bools:
    """Which rows never move by more than rounding."""
    constant: Bools = np.ptp(values, axis=1) <= np.maximum(1e-13 * abs(values).max(axis=1), 1e-9)
    return constant


def folds(count: int) -> list[slice]:
    """Contiguous blocks, since neighbouring samples would flatter each other."""
    edges = np.linspace(0, count, FOLDS + 1).astype(int)
    return [slice(a, b) for a, b in pairwise(edges)]


def dealt_folds(times: Ints, span: int) -> Ints:
    """A fold for each sample, from blocks that are dealt in turn and are many `span`s long."""
    rounds = max(int(np.ptp(times)) // (_SPANS_A_BLOCK * span * FOLDS), 1)
    return np.arange(len(times)) * rounds * FOLDS // len(times) % FOLDS


def _standard(x: Floats) -> tuple[Floats, Floats, Floats]:
    centre = x.mean(axis=1, keepdims=True)
    spread = np.where(is_constant(x), np.inf, x.std(axis=1))[:, None]
    return np.vstack([(x - centre) / spread, np.ones(x.shape[1])]), centre, spread


@dataclass(frozen=True)
class Regression:
    """Regressors and targets. `own[i]` lists regressors that target i uses almost unpenalised."""

    x: Floats
    y: Floats
    own: list[Ints]
    weights: Floats

    def held_out_errors(self) -> Floats:
        """(penalties, targets): the mean absolute error on samples that the fit left out."""
        x = _standard(self.x)[0]
        y = self.y - self.y.mean(axis=1, keepdims=True)
        weighted = x * self.weights
        gram, cross = weighted @ x.T, weighted @ y.T
        errors = np.zeros((len(PENALTIES), len(y)))
        for fold in folds(x.shape[1]):
            left = weighted[:, fold]
            rest = gram - left @ x[:, fold].T, cross - left @ y[:, fold].T
            for index, penalty in enumerate(PENALTIES):
                fitted = _ridge(*rest, penalty, self.own)
                errors[index] += abs(y[:, fold] - fitted.T @ x[:, fold]).sum(axis=1)
        errors /= x.shape[1]
        return errors

    def solve(self, penalty: float, rounds: int = _ROUNDS) -> tuple[Floats, Floats]:
        """Huber's estimate: the slopes, (targets, regressors), and the intercepts."""
        x, centre, spread = _standard(self.x)
        level = self.y.mean(axis=1, keepdims=True)
        y = self.y - level
        apart = len(y) * x.shape[1] * len(x) ** 2 <= _WORK / _ROUNDS
        fitted = np.zeros((len(y), len(x)))
        for group in np.arange(len(y)).reshape((-1, 1) if apart else (1, -1)):
            weights, own = self.weights, [self.own[target] for target in group]
            for _ in range(rounds if apart else min(rounds, 3)):
                weighted = x * weights
                fitted[group] = _ridge(weighted @ x.T, weighted @ y[group].T, penalty, own).T
                weights = self.weights * huber_weights(y[group] - fitted[group] @ x)
        slopes = fitted[:, :-1] / spread.T
        return slopes, fitted[:, -1] + (level - slopes @ centre)[:, 0]


def cross_fit(
    x: Floats, y: Floats, used: Bools, own: list[Ints], anchor: Floats | None = None
) -> tuple[Floats, Floats]:
    """Ridge weights from the `used` samples, and each sample's fit with its block left out.

    `y` is (groups, targets, samples). Each group picks its penalty, or no regressors at all. One
    row of `x` is the constant 1. At the `anchor`, a value of x, every fit is pulled towards zero.
    """
    z, centre, spread = _standard(x[:, used])
    level, fitted = y.mean(axis=2, keepdims=True, where=used), np.empty(y.shape)
    centred, blocks = y[:, :, used] - level, folds(z.shape[1])
    grams = [z[:, block] @ z[:, block].T for block in blocks]
    crosses = [np.tensordot(z[:, block], centred[:, :, block], (1, 2)) for block in blocks]
    gram, cross, squares = np.sum(grams, axis=0), np.sum(crosses, axis=0), (centred**2).sum(axis=2)
    if anchor is not None:
        point = np.append((anchor - centre[:, 0]) / spread[:, 0], 1)
        gram += _ANCHOR_WEIGHT * z.shape[1] * np.outer(point, point)
        cross -= _ANCHOR_WEIGHT * z.shape[1] * np.multiply.outer(point, level[..., 0])
    sums = [*((gram - g, cross - c) for g, c in zip(grams, crosses, strict=True)), (gram, cross)]
    chosen, best = np.zeros((len(sums), *cross.shape)), np.zeros(len(y))
    for penalty in PENALTIES[:-1]:
        tried = np.array([_ridge(*each, penalty, own) for each in sums])
        parts = zip(tried, grams, crosses, strict=False)
        gained = sum((w * (2 * c - np.tensordot(g, w, 1))).sum(axis=0) for w, g, c in parts)
        errors = np.log(np.maximum(1 - gained / (squares + 1e-300), 1e-12)).mean(axis=1)
        better = errors < best - _CROSS_MARGIN
        best[better], chosen[:, :, better] = errors[better], tried[:, :, better]
    weights = np.moveaxis(chosen[:, :-1], 1, 3) / spread[:, 0]
    one = np.flatnonzero((x == 1).all(axis=1))[0]
    weights[..., one] = chosen[:, -1] + (level - weights @ centre)[..., 0]
    edges = [0, *np.flatnonzero(used)[[block.start for block in blocks[1:]]], len(used)]
    for left_out, (first, stop) in zip(weights, pairwise(edges), strict=False):
        fitted[:, :, first:stop] = np.tensordot(left_out, x[:, first:stop], 1)
    return np.ascontiguousarray(weights[-1]), fitted


def huber_weights(residuals: Floats) -> Floats:
    """One for a usual sample, and falling as 1/size for one that stands out in any row."""
    size = abs(residuals)
    usual = np.maximum(1.5 * np.quantile(size, 0.8, axis=1), 0.02 * size.mean(axis=1)) + 1e-300
    excess = np.sqrt(np.mean((size / usual[:, None]) ** 2, axis=0))
    weights: Floats = 1 / np.maximum(excess, 1)
    return weights


def _ridge(gram: Floats, cross: Floats, penalty: float, own: list[Ints]) -> Floats:
    """(regressors, targets, ...). The last regressor is the constant, and is not penalised.

    Lifting the penalty from a target's own regressors is a low-rank change, so all targets share
    one inverse (Woodbury's identity).
    """
    total = gram[-1, -1]
    diagonal = np.append(np.full(len(gram) - 1, penalty * total), 0)
    inverse = np.linalg.inv(gram + np.diag(diagonal))
    fitted: Floats = (inverse @ cross.reshape(len(gram), -1)).reshape(cross.shape)
    lifted = (penalty - max(_OWN_PENALTY, 1e-4 * penalty)) * total
    for target, free in enumerate(own):
        if lifted > 0 and len(free):
            core = np.eye(len(free)) / lifted - inverse[np.ix_(free, free)]
            fitted[:, target] += inverse[:, free] @ np.linalg.solve(core, fitted[free, target])
    return fitted


def simplest(errors: Floats, margin: float) -> Ints:
    """For each column, the first row whose error is within `margin` of the best."""
    first: Ints = np.argmax(errors <= errors.min(axis=0) * (1 + margin), axis=0)
    return first
