"""The torque, current or motor command that the motion should take.

Gravity, inertia, friction and drag are all products of a few simple factors: a speed or an
acceleration, the sign of a speed, and the sine of some joints' angles. Each effort gets its own
short sum of such products, chosen one by one from the healthy log. No effort and no command is a
factor, so a collision cannot explain itself away.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.frames import Frames
from imcp_ros.alarm.ranges import Ranges, joints
from imcp_ros.alarm.regression import by_filter, regressors
from imcp_ros.arrays import Floats, Ints
from imcp_ros.signals.names import is_effort

DEGREE, _MOST_TERMS = 4, 30
"""The most factors of a term, and the most terms of an effort."""
_STEEPNESS = 500.0, 50.0
"""Of the tanh that stands for the sign of a speed, which is in working ranges."""
_NEIGHBOURS = 3
"""A sine is of the sum or the difference of so many joints in a row, at most."""
_LEAST_GAIN = 0.02
"""A term must explain this share of what is left, on blocks that its weight was not fitted to."""
_SAMPLES, _PRODUCTS, _RIDGE = 2000, 100, 1e-5
"""Terms are chosen on so many samples, among all factors and so many of their best products."""
_FRICTION_DRIFT, _COMMAND_DRIFT = 0.35, 0.25
"""By these shares friction may change as a robot warms up, and a command as its battery drains."""


@dataclass(frozen=True)
class Effort:
    """The expected efforts, in working ranges."""

    signals: tuple[int, ...]
    angles: tuple[int, ...]
    """The channels whose states it reads."""
    factors: Floats
    """Each row is a linear function of the regressors and those angles. The first is 1."""
    kinds: tuple[int, ...]
    """The first factor that passes through tanh, and the first that passes through a sine."""
    terms: Ints
    """(DEGREE, terms): the factors of each."""
    weights: Floats
    """(3, efforts, terms): for the expected effort, the most that it may drift, and stiction."""

    @classmethod
    def none(cls, signals: Signals) -> "Effort":
        """For a robot that reports no effort."""
        factors = np.zeros((0, 3 * len(signals.names) + 1))
        return cls((), (), factors, (0, 0), np.zeros((DEGREE, 0), int), np.zeros((3, 0, 0)))

    def evaluate(self, linear: Floats) -> Floats:
        """The terms, from `factors` times the regressors and angles. It overwrites `linear`."""
        signs, sines = linear[self.kinds[0] : self.kinds[1]], linear[self.kinds[1] :]
        np.tanh(signs, signs)
        np.sin(sines, sines)
        terms: Floats = np.multiply.reduce(linear.take(self.terms, 0))
        return terms

    def of(self, frames: Frames, ranges: Ranges) -> Floats:
        """(terms, steps)"""
        return self.evaluate(self.factors @ np.vstack([regressors(frames, ranges), frames.angles]))


def candidates(signals: Signals, ranges: Ranges, unread: Ints) -> Effort:
    """A model with every factor as a term of its own, but those of the `unread` signals."""
    efforts = tuple(n for n, name in enumerate(signals.names) if is_effort(name))
    if not efforts:
        return Effort.none(signals)
    motion = [
        c for c in range(signals.channels) if c not in (*efforts, *unread) and ranges.spans[c]
    ]
    hinges, resting = [c for c in joints(signals) if c in motion], signals.resting
    tilts = {c: pose.turn for pose in signals.space.poses for c in pose.angles[:-1] if c in motion}
    count, read = 3 * len(signals.names), (*hinges, *tilts)
    table = np.eye(count + 1 + len(read))
    (clean, fast, slow), one = by_filter(table[:count]), table[count]

    linear, speeds = [one], []
    for c in motion:
        zero = one * (resting[c] * ranges.middles[c] / ranges.sizes[c])
        linear += [clean[c] + zero, clean[c] - fast[c], clean[c] - slow[c]]
        if resting[c]:
            speeds += [clean[c] + zero, slow[c] + zero]  # at rest, friction keeps its last side
        elif c in hinges:  # its speed and its acceleration, from the lags of the filters
            speeds.append(10 * (clean[c] - fast[c]))
            linear.append(5 * (clean[c] - fast[c]) - (clean[c] - slow[c]))
    signs = [steepness * speed for speed in speeds for steepness in _STEEPNESS]
    turns = np.where(abs(ranges.middles) + ranges.spans / 2 > 2 * np.pi, 360, 2 * np.pi)
    turns[[*tilts]], sums = [*tilts.values()], []
    # Only the steps of a joint that drifts are known, so its unit is left to the choice of terms.
    for unit in (2 * np.pi, 360)[: 1 + bool({*hinges} & {*signals.space.relative})]:
        turns[[c for c in hinges if c in signals.space.relative]] = unit
        angles = 2 * np.pi / turns[[*read], None] * table[count + 1 :]
        for n, angle in enumerate(angles):
            later = angles[n + 1 : min(n + _NEIGHBOURS, len(hinges))]
            sums += [angle + np.dot(k, later) for k in product((0, 1, -1), repeat=len(later))]
    sines = [angle + phase * one for angle in sums for phase in (0, np.pi / 2)]
    factors, kinds = np.array(linear + signs + sines), (len(linear), len(linear + signs))
    terms = np.outer(np.arange(DEGREE) == 0, np.arange(len(factors)))
    return Effort(efforts, read, factors, kinds, terms, np.zeros((3, len(efforts), 0)))


def _choose(factors: Floats, effort: Floats, edges: Ints) -> list[tuple[int, ...]]:
    """Forward selection, in which each new term is an earlier one times a factor."""
    terms: list[tuple[int, ...]] = [()]
    values, squares, ridge = factors[:1], factors**2, _RIDGE * len(effort)
    basis, left, powers = values / np.sqrt(len(effort)), effort - effort.mean(), values @ squares.T
    while len(terms) < _MOST_TERMS:
        matches = (values * left @ factors.T) ** 2 / (powers + ridge)
        matches[[len(term) == DEGREE for term in terms]] = -1
        matches[0] = np.inf
        tried = np.argsort(-matches, None, "stable")[: len(factors) + _PRODUCTS]
        parents, chosen = np.unravel_index(tried[matches.flat[tried] >= 0], matches.shape)
        new = values[parents] * factors[chosen]
        new -= new @ basis.T @ basis
        along, size = (np.add.reduceat(new * other, edges, axis=1) for other in (left, new))
        slopes = (along.sum(1)[:, None] - along) / (size.sum(1)[:, None] - size + ridge)
        gains = (2 * slopes * along - slopes**2 * size).sum(axis=1)
        best = int(gains.argmax())
        if not gains[best] > _LEAST_GAIN * (left @ left + ridge):
            break
        terms.append(tuple(sorted((*terms[parents[best]], int(chosen[best])))))
        values = np.vstack([values, values[parents[best]] * factors[chosen[best]]])
        powers = np.vstack([powers, squares @ values[-1] ** 2])
        basis = np.vstack([basis, new[best] / np.linalg.norm(new[best])])
        left = left - (left @ basis[-1]) * basis[-1]
    return terms


def _with_bands(model: Effort, weights: Floats, signals: Signals, ranges: Ranges) -> Effort:
    """Gravity does not drift, so of a joint's effort only the terms with a speed in them do.

    At rest, where the sign of a speed is zero, dry friction can hold any effort up to its size.
    """
    settled = by_filter(model.factors.T[: 3 * len(signals.names)]).sum(axis=0)
    speeds = (settled[signals.resting] != 0).any(axis=0)
    speeds[model.kinds[0] : model.kinds[1]] = True
    friction = speeds[model.terms].any(axis=0) | (not joints(signals))
    commands = np.array(model.signals)[:, None] >= signals.channels
    whole = weights.copy()
    whole[:, 0] += (ranges.middles / ranges.sizes)[[*model.signals]]
    shares = np.where(commands, _COMMAND_DRIFT, _FRICTION_DRIFT * friction)
    stiction, terms = np.zeros(weights.shape), [*map(tuple, model.terms.T)]
    for n, (sign, other, *rest) in enumerate(terms):
        if not other and model.kinds[0] <= sign < model.kinds[1]:
            stiction[:, [0, terms.index((sign, sign, *rest))]] += np.outer(
                abs(weights[:, n]), [1, -1]
            )
    return replace(model, weights=np.array([weights, shares * whole, stiction]))


def fit_efforts(
    model: Effort,
    signals: Signals,
    ranges: Ranges,
    efforts: list[Floats],
    sample: Callable[[Effort], list[Floats]],
) -> list[Effort]:
    """A model for each block, chosen and fitted without that block, after the mean of them all.

    `model` holds the candidates, and `sample` gives any model's terms in the blocks of `efforts`.
    """
    if not model.signals:
        return [model] * (1 + len(efforts))
    folds = [[n for n in range(len(efforts)) if n != out] or [out] for out in range(len(efforts))]
    stride, factors, each = 1 + sum(len(e.T) for e in efforts) // _SAMPLES, sample(model), []
    for fold in folds:
        x, y = ([blocks[n][:, ::stride] for n in fold] for blocks in (factors, efforts))
        edges = np.cumsum([0] + [block.shape[1] for block in x[:-1]])
        each.append([_choose(np.hstack(x), effort, edges) for effort in np.hstack(y)])
    found = {term for fold in each for chosen in fold for term in chosen}
    signs = {(n, n) for n in range(*model.kinds) if (n,) in found}
    terms = sorted(found | signs)
    used, places = np.unique([(*t, *[0] * DEGREE)[:DEGREE] for t in terms], return_inverse=True)
    kinds, places = tuple(np.searchsorted(used, model.kinds).tolist()), places.reshape(-1, DEGREE)
    model = replace(model, factors=model.factors[used], kinds=kinds, terms=places.T.copy())

    grams = [block @ block.T for block in map(np.vstack, zip(sample(model), efforts, strict=True))]
    weights = np.zeros((len(folds), len(model.signals), len(terms)))
    for n, row in np.ndindex(weights.shape[:2]):
        gram, own = (
            np.sum([grams[k] for k in folds[n]], 0),
            np.array([*map(terms.index, each[n][row])]),
        )
        moments = gram[own][:, own] + _RIDGE * gram[0, 0] * np.diag(own > 0)
        weights[n, row, own] = np.linalg.solve(moments, gram[own, len(terms) + row])
    return [_with_bands(model, each, signals, ranges) for each in (weights.mean(axis=0), *weights)]
