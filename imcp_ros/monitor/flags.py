"""Putting the alarm's findings into the user's words."""

from imcp_ros.arrays import Floats
from imcp_ros.conformal import checks as kinds
from imcp_ros.conformal.isolation import diagnose
from imcp_ros.monitor.calibration import Calibration
from imcp_ros.monitor.scorer import score_windows

NOTICE_STEPS = 100
"""A notice stays for this many judged steps after its last sign."""


def explain_fault(
    calibration: Calibration, t: float, windows: Floats, means: Floats
) -> tuple[tuple[str, ...], float]:
    """The suspects and the onset, from the unbroken windows up to the one that raised the flag."""
    checks = score_windows(calibration, windows)[1]
    steps, ranked = diagnose(checks, calibration.checks.labels, calibration.thresholds, means)
    channels = calibration.channels
    return tuple(channels[channel] for channel in ranked), t - (steps - 1) * calibration.period


def explain_notice(calibration: Calibration, feature: int) -> str:
    """The sentence for a feature that is past its threshold."""
    labels = calibration.checks.labels
    kind, channel = labels[feature % len(labels)]
    name = (*calibration.channels, *calibration.inputs)[channel]
    if channel in calibration.dynamics.space.relative:
        name = f"the motion of {name}"
    what = "is outside the calibrated range" if kind == kinds.RANGE else "is driven in a new way"
    return f"{name} {what}, so the guarantee does not apply"
