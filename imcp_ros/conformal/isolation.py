"""When a fault began, and which channels to blame."""

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.conformal import checks as kinds
from imcp_ros.conformal.alarm import Thresholds
from imcp_ros.conformal.checks import SATURATION, saturate

MEMORY = 256
"""The most steps that are looked back over."""
_MOST_SUSPECTS = 5
_SUSPECT_SHARE = 0.25
_REPEAT_WEIGHT = 50.0


def diagnose(
    checks: Floats, labels: tuple[tuple[str, int], ...], thresholds: Thresholds, means: Floats
) -> tuple[int, list[int]]:
    """How many steps the fault has lasted, and the suspect channels, likeliest first.

    `checks` holds the steps up to the one that raised the flag, and `means` is the bank then.
    """
    evidence = thresholds.evidence(means)[..., 0]
    scale, feature = np.unravel_index(np.argmax(evidence), evidence.shape)
    features = saturate(checks) - thresholds.centre[:, None]
    side = np.sign(means[scale, feature, 0] - thresholds.centre[feature])
    lengths = np.arange(1, checks.shape[1] + 1)
    steps = int(np.argmax(side * np.cumsum(features[feature, ::-1]) / np.sqrt(lengths))) + 1

    blame = _surprise(checks[:, -steps - 1 :], labels, thresholds)
    totals = np.zeros(max(channel for kind, channel in labels if kind == kinds.INNOVATION) + 1)
    weight = np.maximum(*np.split(evidence.max(axis=0), 2)).clip(0, 1)
    for check, (kind, channel) in enumerate(labels):
        if kind not in kinds.NOTICES and channel >= 0:
            totals[channel] += blame[check] * weight[check]
    ranked = np.argsort(-totals, kind="stable")[:_MOST_SUSPECTS]
    return steps, [int(c) for c in ranked if totals[c] >= _SUSPECT_SHARE * totals.max()]


def _surprise(
    checks: Floats, labels: tuple[tuple[str, int], ...], thresholds: Thresholds
) -> Floats:
    """For each check, about the log-likelihood ratio of a change in its mean or its size.

    The tails are taken as heavy, so that a lone shock weighs less than a lasting change, while a
    larger change still weighs more than a smaller one that also saturates.
    """
    steps = checks.shape[1]
    mean, energy = np.split(saturate(checks).mean(axis=1), 2)
    usual_mean, usual_energy = np.split(thresholds.centre, 2)
    usual_energy = np.maximum(usual_energy, 0.01)
    shifted = (mean - usual_mean) ** 2 / usual_energy / 2
    larger = 2 * np.mean(np.log1p(np.minimum(abs(checks) * SATURATION, 1e9) ** 2 / 4), axis=1) - 0.4
    ratio = np.clip(energy / usual_energy, 1e-3, 1)
    surprise = np.maximum(np.maximum(shifted, 0) + np.maximum(larger, 0), ratio - 1 - np.log(ratio))
    stuck = [kind == kinds.STUCK for kind, _ in labels]
    weighed: Floats = steps * np.where(stuck, _REPEAT_WEIGHT * (energy - usual_energy), surprise)
    return weighed.clip(0)
