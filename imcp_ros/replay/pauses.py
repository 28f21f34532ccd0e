"""Honouring a recorded inhibit topic, as the node honours the live one."""

from dataclasses import replace

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.monitor.batch import Fault, Verdicts, judge_run
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.spans import stretches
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


def _moved(events: list[Fault], first: int, pause: int | None) -> list[Fault]:
    """The events of a stretch, counted in the whole run's steps. The next pause ends them."""
    return [
        replace(event, first=first + event.first, stop=first + event.stop if event.stop else pause)
        for event in events
    ]


def judge_between_pauses(
    calibration: Calibration, dynamics: Dynamics, steps: Steps, paused: Bools
) -> Verdicts:
    """`judge_run`, where a fresh monitor takes over after each pause."""
    if not paused.any():
        return judge_run(calibration, dynamics, steps)
    shape = calibration.widths.shape.shape
    whole = Verdicts(
        t=steps.t,
        causes=np.full(len(steps), PAUSED),
        ratio=np.full(len(steps), np.nan),
        notices=np.full(len(steps), "", object),
        half_width_sums=np.zeros(shape),
        inside_by_step=np.zeros(shape[1]),
    )
    for first, stop in stretches(~paused):
        part = judge_run(calibration, dynamics, steps[first:stop])
        for name in ("causes", "ratio", "notices"):
            getattr(whole, name)[first:stop] = getattr(part, name)
        for name in ("half_width_sums", "inside_by_step", "tubes", "paths", "paths_inside"):
            setattr(whole, name, getattr(whole, name) + getattr(part, name))
        pause = stop if stop < len(steps) else None
        whole.faults += _moved(part.faults, first, pause)
        whole.changes += _moved(part.changes, first, pause)
    return whole
