"""When a fault of version 1 began, and which channels to blame."""

import numpy as np

from imcp_ros.alarm.version1 import alarm as kinds
from imcp_ros.alarm.version1.alarm import SATURATION, AlarmV1, Checks, saturate
from imcp_ros.alarm.version1.thresholds import Thresholds
from imcp_ros.arrays import Bools, Floats

_MOST_SUSPECTS = 5
_SUSPECT_SHARE = 0.5
_OUTLIER = 8.0


def duration(values: Floats, thresholds: Thresholds, means: Floats) -> int:
    """How many steps the fault has lasted: the likeliest change point of the leading feature.

    `values` holds the checks up to the step that raised the flag, and `means` is the bank then.
    """
    evidence = thresholds.evidence(means)[..., 0]
    scale, feature = np.unravel_index(np.argmax(evidence), evidence.shape)
    offsets = saturate(values)[feature, ::-1] - thresholds.centre[feature]
    side = np.sign(means[scale, feature, 0] - thresholds.centre[feature])
    return int(np.argmax(side * np.cumsum(offsets) / np.sqrt(1 + np.arange(len(offsets))))) + 1


def tamed(values: Floats, checks: Checks) -> Floats:
    """The signed checks in deviations and the others zero, with any lone outlier pulled in."""
    signed = [kind in (kinds.INNOVATION, kinds.LEVEL, kinds.PARITY) for kind, _ in checks.labels]
    values = SATURATION * values * np.array(signed)[:, None]
    if values.shape[1] > 2:
        limits = _OUTLIER * np.sort(abs(values))[:, -2:-1]
        values = np.clip(values, -limits, limits)
    sizes = np.linalg.norm(values, axis=0) + 1e-300
    usual = max(np.median(sizes), np.median(sizes[-3:]))
    return np.asarray(values * np.minimum(1, _OUTLIER * usual / sizes))


def shift_ratios(stretches: list[tuple[Floats, Floats]]) -> Floats:
    """For each channel, the log-likelihood ratio of a shift along its signature.

    Each stretch has its tamed checks, and the (checks, channels) signatures that hold on it.
    """
    along, length = 0.0, 1e-300
    for values, signatures in stretches:
        signatures = signatures * np.any(values, axis=1, keepdims=True)
        along += values.sum(axis=1) @ signatures
        length += values.shape[1] * (signatures**2).sum(axis=0)
    return np.asarray(along**2 / length / 2)


def size_ratios(values: Floats, checks: Checks, thresholds: Thresholds) -> Floats:
    """For each channel, the log-likelihood ratio of residuals that are larger, or smaller."""
    kind, channel = (np.array(column) for column in zip(*checks.labels, strict=True))
    ratio = np.maximum(np.mean(tamed(values, checks)[kind == kinds.INNOVATION] ** 2, axis=1), 1)
    quiet, usual = kind == kinds.QUIET, np.split(thresholds.centre, 2)[1]
    smaller = np.mean(np.tanh(values[quiet]) ** 2, axis=1) / (usual[quiet] + 1e-9)
    ratio[channel[quiet]] = np.where(smaller < 0.5, smaller + 1e-3, ratio[channel[quiet]])
    return np.asarray(values.shape[1] * (ratio - 1 - np.log(ratio)) / 2)


def frozen(changes: Floats) -> Bools:
    """The channels that have just stopped changing at all, though they seldom did before."""
    still = changes == 0
    lately = np.cumprod(still[:, ::-1], axis=1).sum(axis=1)
    earlier = changes.shape[1] - lately
    return np.asarray((lately >= 3) & (still.sum(axis=1) - lately < 0.1 * earlier))


def suspects(blames: Floats) -> list[int]:
    """The channels that are nearly as likely as the likeliest, in order."""
    ranked = np.argsort(-blames, kind="stable")[:_MOST_SUSPECTS]
    return [
        int(ranked[0]),
        *(int(c) for c in ranked[1:] if blames[c] > _SUSPECT_SHARE * blames.max()),
    ]


def _signatures(alarm: AlarmV1, window: Floats, lags: int) -> Floats:
    """(checks, channels): how the checks move if a channel is off on its newest `lags` rows."""
    dynamics, checks, layout = alarm.dynamics, alarm.checks, alarm.dynamics.layout
    nudges = np.sum([layout.pick(layout.motion(lag), len(window)) for lag in range(lags)], axis=0).T
    ratios = (checks.numerators @ nudges / checks.denominators(window))[checks.summed :]
    scaled = dynamics.residuals(nudges) / alarm.scale(window[: layout.size])
    return np.vstack([ratios, checks.mixing @ scaled, np.zeros((2, layout.channels))])


def _blames(alarm: AlarmV1, windows: Floats, values: Floats, steps: int) -> Floats:
    """Each channel's likeliest fault: it is pushed, it is misread, or its noise has changed."""
    checks, depth = alarm.checks, alarm.dynamics.layout.depth
    during = tamed(values[:, -steps:], checks)
    ways = [size_ratios(values[:, -steps:], checks, alarm.thresholds)]
    for lags in (1, depth + 1):
        signatures = _signatures(alarm, windows[:, -1:], lags)
        ways.append(shift_ratios([(during, signatures)]))
    # A sudden misreading spreads through the history, a row a step, from about the onset.
    for length in range(max(steps - 1, 1), min(steps + 2, values.shape[1]) + 1):
        cuts = np.arange(1, min(depth + 1, length))
        parts = np.split(tamed(values[:, -length:], checks), cuts, axis=1)
        misread = [_signatures(alarm, windows[:, [n - length]], n + 1) for n in (0, *cuts)]
        ways.append(shift_ratios(list(zip(parts, misread, strict=True))))
    return np.asarray(np.max(ways, axis=0))


def explain_fault(
    alarm: AlarmV1, t: float, state: Floats, windows: Floats, means: Floats
) -> tuple[tuple[str, ...], float]:
    """The suspects and the onset, from the unbroken windows up to the one that raised the flag."""
    dynamics, space, layout = (
        alarm.dynamics,
        alarm.dynamics.space,
        alarm.dynamics.layout,
    )
    values = alarm.values(windows)
    steps = duration(values, alarm.thresholds, means)
    blames = _blames(alarm, windows, values, steps)
    changes = windows[layout.motion(0)] - windows[layout.motion(1)]
    changes[space.relative] = windows[layout.motion(0)[space.relative]]
    for axes in (list(pose.position) for pose in space.poses if pose.position):
        # Residuals are in the body frame, and the channels are not.
        errors = space.advance(state, dynamics.residuals(windows[:, -steps:]))
        shares = np.sum((errors[axes] - state[axes, None]) ** 2, axis=1)
        blames[axes] = blames[axes].max() * shares / (shares.max() + 1e-300)
    blames += frozen(changes) * (blames.max() + 1)
    names = tuple(alarm.signals.names[channel] for channel in suspects(blames))
    return names, float(t - (steps - 1) * alarm.signals.period)
