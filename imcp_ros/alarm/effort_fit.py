"""Choosing each effort's terms, one by one, and fitting their weights."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from imcp_ros.alarm.effort import DEGREE, PARTS, Effort, slope_count
from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.frames import lag_gains
from imcp_ros.alarm.ranges import Ranges
from imcp_ros.alarm.regression import by_filter
from imcp_ros.arrays import Floats, Ints
from imcp_ros.signals.names import is_effort

_MOST_TERMS = 30
_LEAST_GAIN = 0.02
"""A term must explain this share of what is left, on blocks that its weight was not fitted to."""
_SAMPLES, _PRODUCTS, _RIDGE = 3000, 100, 1e-5
"""Terms are chosen on so many samples, among all factors and so many of their best products."""
_DOUBT = 10.0
"""The ridge on products grows by this many times the squared error that lasts for whole blocks.
They would otherwise bend the model to fit which runs happened to be cold."""
_STEEPNESS = 500.0, 50.0
"""Of the tanh that stands for the sign of a speed, which is in working ranges."""
_CREEP = 0.05
"""Working ranges. A speed that spans less has no sign, or it would seem to be always at rest."""
_NEIGHBOURS = 3
"""A sine is of the sum or the difference of so many joints in a row, at most."""
_FRICTION_DRIFT, _COMMAND_DRIFT = 0.35, 0.25
"""By these shares friction may change as a robot warms up, and a command as its battery drains."""
_TOLERANCE = 0.15
"""An arm's model errs most in fast moves: by this share of what the motion adds to gravity."""

_LEVEL, _SPEED, _PAST_SPEED, _ACCELERATION, _SIGN, _SINE = range(6)
"""The roles of the factors, in the order in which they stand."""
_Term = tuple[int, ...]


def _sines(
    angles: Floats, read: tuple[int, ...], hinges: list[int], signals: Signals, ranges: Ranges
) -> list[Floats]:
    """The arguments of the sines, in radians, from the `angles` of the channels in `read`."""
    turns = np.where(abs(ranges.middles) + ranges.spans / 2 > 2 * np.pi, 360, 2 * np.pi)
    for pose in signals.space.poses:
        turns[[*pose.angles]] = pose.turn
    drifting, sums = [c for c in hinges if c in signals.space.relative], []
    # Only the steps of a joint that drifts are known, so its unit is left to the choice of terms.
    for unit in (2 * np.pi, 360)[: 1 + bool(drifting)]:
        turns[drifting] = unit
        radians = 2 * np.pi / turns[[*read], None] * angles
        for n, angle in enumerate(radians):
            later = radians[n + 1 : min(n + _NEIGHBOURS, len(hinges))]
            sums += [angle + np.dot(k, later) for k in product((0, 1, -1), repeat=len(later))]
    return sums


def candidates(signals: Signals, ranges: Ranges, unread: Ints) -> tuple[Effort, Ints]:
    """A model with every factor as a term of its own, and their roles. It skips the `unread`."""
    efforts = tuple(n for n, name in enumerate(signals.names) if is_effort(name))
    if not efforts:
        return Effort.none(signals), np.zeros(0, int)
    motion = [
        c for c in range(signals.channels) if c not in (*efforts, *unread) and ranges.spans[c]
    ]
    hinges, resting = [c for c in signals.joints if c in motion], signals.resting
    read = (*hinges, *(c for pose in signals.space.poses for c in pose.angles[:-1] if c in motion))
    ends = np.cumsum([3 * len(signals.names), 1, len(read), slope_count(signals, efforts)])
    filtered, (one,), angles, slopes = np.split(np.eye(ends[-1]), ends[:-1])
    clean, fast, slow = by_filter(filtered)

    tenth, gain = 0.1 / signals.period, lag_gains(signals.period)[0]  # slopes are per 0.1 s
    found, directions = [(_LEVEL, one)], []
    for c in motion:
        # An arm's moves are too quick for the lag of the fast filter.
        slope = slopes[c] * tenth / ranges.sizes[c] if len(slopes) else clean[c] - fast[c]
        past = clean[c] - slow[c]
        if resting[c]:
            zero = one * ranges.middles[c] / ranges.sizes[c]
            found += [(_SPEED, clean[c] + zero), (_ACCELERATION, slope), (_ACCELERATION, past)]
            if ranges.spans[c] > _CREEP * ranges.sizes[c]:  # at rest, friction keeps its last side
                directions += [clean[c] + zero, slow[c] + zero]
        elif c in hinges:
            lagging = (clean[c] - fast[c]) * tenth * gain / (1 - gain)  # the fast filter's slope
            found += [(_LEVEL, clean[c]), (_SPEED, slope), (_PAST_SPEED, past)]
            found.append((_ACCELERATION, 10 * (slope - lagging)))
            directions.append(10 * lagging)
        else:
            found += [(_LEVEL, clean[c]), (_ACCELERATION, slope), (_ACCELERATION, past)]
    found += [(_SIGN, steepness * speed) for speed in directions for steepness in _STEEPNESS]
    sums = _sines(angles, read, hinges, signals, ranges)
    found += [(_SINE, angle + phase * one) for angle in sums for phase in (0, np.pi / 2)]
    roles, factors = map(np.array, zip(*sorted(found, key=lambda pair: pair[0]), strict=True))
    terms = np.outer(np.arange(DEGREE) == 0, np.arange(len(factors)))
    weights = np.zeros((PARTS, len(efforts), 0))
    return Effort(efforts, read, factors, _kinds(roles), terms, weights), roles


def _kinds(roles: Ints) -> tuple[int, ...]:
    return tuple(np.searchsorted(roles, [_SIGN, _SINE]).tolist())


def _choose(factors: Floats, seeds: list[_Term], effort: Floats, edges: Ints) -> list[_Term]:
    """Forward selection. Each new term is a factor times an earlier term, or times a seed."""
    terms: list[_Term] = [*seeds, ()]
    values, squares = np.array([factors[[0, *t]].prod(axis=0) for t in terms]), factors**2
    basis, left = factors[:1] / np.sqrt(len(effort)), effort - effort.mean()
    powers, ridge = values**2 @ squares.T, _RIDGE * len(effort)
    while len(basis) < _MOST_TERMS:
        matches = (values * left @ factors.T) ** 2 / (powers + ridge)
        matches[[len(term) == DEGREE for term in terms]] = -1
        matches[len(seeds)] = np.inf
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
        terms.append(tuple(sorted(n for n in (*terms[parents[best]], int(chosen[best])) if n)))
        values = np.vstack([values, values[parents[best]] * factors[chosen[best]]])
        powers = np.vstack([powers, squares @ values[-1] ** 2])
        basis = np.vstack([basis, new[best] / np.linalg.norm(new[best])])
        left = left - (left @ basis[-1]) * basis[-1]
    return terms[len(seeds) :]


def _with_dry_friction(terms: list[_Term], factors: Floats) -> list[_Term]:
    """A speed brings its sign. Any drive has that term, though few stops hardly show it."""
    signs = _STEEPNESS[-1] * factors[[term[0] for term in terms if len(term) == 1]]
    found = np.flatnonzero((factors[:, None] == signs).all(axis=2).any(axis=1))
    return sorted({*terms, *((n,) for n in found.tolist())})


def _weights(grams: Floats, products: list[bool]) -> Floats:
    """From each block's sums of products: of the constant, the other terms, and then the effort."""
    means = grams[:, 0] / grams[:, 0, :1]
    moments, lasting = grams.sum(axis=0) / grams[:, 0, 0].sum(), 0.0
    for _ in range(2):
        ridge = np.diag([0, *(_RIDGE + _DOUBT * lasting * np.array(products[1:]))])
        weights: Floats = np.linalg.solve(moments[:-1, :-1] + ridge, moments[:-1, -1])
        lasting = float(np.mean((means[:, -1] - means[:, :-1] @ weights) ** 2))
    return weights


def _with_bands(
    model: Effort, roles: Ints, weights: Floats, signals: Signals, ranges: Ranges
) -> Effort:
    """Gravity does not drift, so of a joint's effort only the terms with a speed in them do.

    At rest, where the sign of a speed is zero, dry friction can hold any effort up to its size.
    """
    roles, arm = roles[model.terms], bool(signals.joints)
    friction = np.isin(roles, [_SPEED, _PAST_SPEED, _SIGN]).any(axis=0)
    moving = friction | (roles == _ACCELERATION).any(axis=0)
    commands = np.array(model.signals)[:, None] >= signals.channels
    whole = weights.copy()
    whole[:, 0] -= ranges.zeros(signals)[[*model.signals]]
    drift = whole * np.where(commands, _COMMAND_DRIFT, _FRICTION_DRIFT * (friction | (not arm)))
    stiction, terms = np.zeros(weights.shape), [*map(tuple, model.terms.T)]
    for n, (sign, other, *rest) in enumerate(terms):
        if not other and roles[0, n] == _SIGN:
            square = terms.index((sign, sign, *rest))
            stiction[:, [0, square]] += np.outer(abs(weights[:, n]), [1, -1])
    tolerance = _TOLERANCE * arm * moving * weights
    return replace(model, weights=np.array([weights, drift, stiction, tolerance]))


def fit_efforts(
    model: Effort,
    roles: Ints,
    signals: Signals,
    ranges: Ranges,
    efforts: list[Floats],
    sample: Callable[[Effort], list[Floats]],
) -> tuple[list[Effort], Floats]:
    """A model for each block, chosen and fitted without that block, after the mean of them all.

    It also gives each effort's mean square error, before any drift is allowed for.
    `model` holds the candidates, and `sample` gives any model's terms in the blocks of `efforts`.
    """
    if not model.signals:
        return [model] * (1 + len(efforts)), np.zeros(0)
    folds = [[n for n in range(len(efforts)) if n != out] or [out] for out in range(len(efforts))]
    stride, factors, each = 1 + sum(len(e.T) for e in efforts) // _SAMPLES, sample(model), []
    # These lead to an arm's Coriolis and centrifugal terms, whose factors explain nothing alone.
    speeds = np.flatnonzero(roles == _SPEED).tolist() if signals.joints else []
    seeds = [(n,) * power for power in (1, 2) for n in speeds]
    for fold in folds:
        x, y = ([blocks[n][:, ::stride] for n in fold] for blocks in (factors, efforts))
        edges = np.cumsum([0] + [block.shape[1] for block in x[:-1]])
        picked = (_choose(np.hstack(x), seeds, effort, edges) for effort in np.hstack(y))
        each.append([_with_dry_friction(terms, model.factors) for terms in picked])
    found = {term for fold in each for chosen in fold for term in chosen}
    terms = sorted(found | {2 * t for t in found if len(t) == 1 and roles[t] == _SIGN})
    used, places = np.unique([(*t, *[0] * DEGREE)[:DEGREE] for t in terms], return_inverse=True)
    roles, places = roles[used], places.reshape(-1, DEGREE)
    model = replace(model, factors=model.factors[used], kinds=_kinds(roles), terms=places.T.copy())

    blocks = map(np.vstack, zip(sample(model), efforts, strict=True))
    grams = np.array([block @ block.T for block in blocks])
    weights = np.zeros((len(folds), len(model.signals), len(terms)))
    for n, row in np.ndindex(weights.shape[:2]):
        own = [*map(terms.index, each[n][row]), len(terms) + row]
        products = [len(term) > 1 for term in each[n][row]]
        weights[n, row, own[:-1]] = _weights(grams[np.ix_(folds[n], own, own)], products)
    mean, total = weights.mean(axis=0), grams.sum(axis=0)
    errors = np.hstack([mean, -np.eye(len(mean))])
    models = [_with_bands(model, roles, w, signals, ranges) for w in (mean, *weights)]
    return models, (errors @ total * errors).sum(axis=1).clip(0) / total[0, 0]
