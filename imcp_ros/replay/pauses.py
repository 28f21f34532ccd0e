"""Honouring a recorded inhibit topic, as the node honours the live one."""

from dataclasses import replace

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.monitor.batch import Fault, Verdicts, judge_run
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.spans import joined, stretches
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.run import Steps

PAUSED = CAUSES.index("paused")
_HEARTBEAT_SECONDS = 1.0
"""A topic that repeats itself for longer than this is sent steadily, and not in a burst."""
_MISSED_BEATS = 10
"""More than a network loses in a row."""


def paused_steps(t: Floats, sent: Floats, inhibit: Bools) -> Bools:
    """Which of the steps at `t` the messages `inhibit` cover. Each holds until the next.

    A bag does not show that a publisher has gone, but a steady one that stops for good has.
    """
    order = np.argsort(sent, kind="stable")
    sent, inhibit = sent[order], inhibit[order]
    paused: Bools = np.r_[False, inhibit][np.searchsorted(sent, t, "right")]
    beats = np.diff(sent)[inhibit[1:] == inhibit[:-1]]
    if len(beats) > 2 and np.median(beats) * len(beats) > _HEARTBEAT_SECONDS:
        paused &= t <= sent[-1] + max(_MISSED_BEATS * float(np.median(beats)), _HEARTBEAT_SECONDS)
    return paused


def _all_paused(calibration: Calibration, t: Floats) -> Verdicts:
    shape, steps = calibration.widths.shape.shape, len(t)
    per_step = np.full(steps, PAUSED), np.full(steps, np.nan), np.full(steps, "", object)
    return Verdicts(t, *per_step, np.zeros(shape), np.zeros(shape[1]))


def _graced(verdicts: Verdicts, earliest: float, latest: float) -> list[Fault]:
    """The faults that the node confirms between two times. One that was up before rises anew."""
    first = int((verdicts.t < earliest).sum())
    faults = [replace(fault, first=max(fault.first, first)) for fault in verdicts.faults]
    return [
        fault
        for fault in faults
        if fault.first < (fault.stop or len(verdicts.t)) and verdicts.t[fault.first] <= latest
    ]


def judge_between_pauses(
    calibration: Calibration, dynamics: Dynamics, steps: Steps, paused: Bools, grace: float = 0.0
) -> Verdicts:
    """`judge_run`, where a fresh monitor takes over after each pause.

    For `grace` seconds on either side of a pause, a robot may disobey its commands.
    """
    parts, count = [], len(steps)
    for first, stop in sorted(stretches(paused) + stretches(~paused)):
        if paused[first]:
            parts.append(_all_paused(calibration, steps.t[first:stop]))
            continue
        parts.append(part := judge_run(calibration, dynamics, steps[first:stop]))
        earliest = steps.t[first] + grace if first else -np.inf
        part.faults = _graced(part, earliest, steps.t[stop] - grace if stop < count else np.inf)
    return joined(parts)
