"""The moments around each fault and change: what was expected, measured and commanded."""

from dataclasses import dataclass

import numpy as np

from imcp_ros.alarm.flags import Signals
from imcp_ros.arrays import Floats
from imcp_ros.logs.reading import Loaded
from imcp_ros.monitor.batch import Fault, Verdicts, compare_run
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.pauses import PAUSED
from imcp_ros.replay.slices import Extremes, Timeline
from imcp_ros.replay.spans import own_changes, stretches
from imcp_ros.signals.space import Space

MOST_CLOSE_UPS = 24
_MOST_SUSPECTS = 2
_MOST_COMMANDS = 2
_CONTEXT_STEPS = 40
"""Shown before the onset and after the flag rose: enough to see what healthy looks like."""


@dataclass(frozen=True)
class CloseUp:
    """A row of `expected` and `measured` for each of `channels`, and of `commands` for `inputs`."""

    kind: str
    """`fault` or `change`."""
    number: int
    """Its place among the log's events of that kind."""
    timeline: Timeline
    channels: list[int]
    """Places among the channels and then the inputs, as a suspect may be a motor's command."""
    expected: Extremes
    measured: Extremes
    inputs: list[int]
    commands: Extremes


def _window(event: Fault, t: Floats) -> slice:
    """The steps from well before the onset to well after the flag rose."""
    earlier = np.flatnonzero(t[: event.first] < event.onset)
    onset = int(earlier[-1]) + 1 if len(earlier) else 0
    context = max(_CONTEXT_STEPS, (event.first - onset) // 2)
    return slice(max(onset - context, 0), event.first + context)


def _telling_inputs(calibration: Calibration, event: Fault, inputs: Floats) -> list[int]:
    """The commands that are suspects, in the reason or for a suspect's axis, and those not zero."""
    names = calibration.inputs
    axes = [name.split("/")[-2:] for name in event.suspects[:_MOST_SUSPECTS]]
    found = [names.index(name) for name in event.suspects[:_MOST_SUSPECTS] if name in names]
    found += [at for at, name in enumerate(names) if name in event.reason]
    found += [at for at, name in enumerate(names) if name.split("/")[-2:] in axes]
    found += np.flatnonzero(np.nan_to_num(inputs).any(axis=0)).tolist()
    return list(dict.fromkeys(found or range(len(names))))


def _along_the_body(space: Space, suspects: list[int], compared: Floats) -> list[int]:
    """A position is blamed by the map's axes, and drawn by the robot's axis that is most off."""
    misses = np.nan_to_num(abs(compared[0] - compared[1]))
    axes = {c: pose.position for pose in space.poses if pose.angles for c in pose.position}
    return list(dict.fromkeys(max(axes.get(c, (c,)), key=misses.__getitem__) for c in suspects))


def close_ups(
    calibration: Calibration, dynamics: Dynamics, loaded: Loaded, verdicts: Verdicts
) -> list[CloseUp]:
    """Of a log's first faults, and of its first changes as far as there is room."""
    kinds = {"fault": verdicts.faults, "change": own_changes(verdicts)}
    events = [(kind, *entry) for kind in kinds for entry in enumerate(kinds[kind])]
    if not events:
        return []
    steps, names = loaded.steps, (*calibration.channels, *calibration.inputs)
    compared = np.full((2, len(names), len(steps)), np.nan)
    for first, stop in stretches(verdicts.causes != PAUSED):
        both = np.array(compare_run(calibration, dynamics, steps[first:stop]))
        compared[:, : both.shape[1], first:stop] = both
    compared *= Signals(names, dynamics.space, calibration.period).per_second[:, None]
    count = len(calibration.channels)
    found = []
    for kind, number, event in events[:MOST_CLOSE_UPS]:
        window = _window(event, steps.t)
        timeline, slices = Timeline.of(steps.t[window] - loaded.origin, calibration.period)
        channels = [names.index(name) for name in event.suspects[:_MOST_SUSPECTS]]
        channels = _along_the_body(dynamics.space, channels, compared[..., event.first])
        # A command of which nothing is expected is drawn as a command alone.
        channels = [c for c in channels if c < count or np.isfinite(compared[0, c, window]).any()]
        expected, measured = (Extremes.of(slices, side[channels, window]) for side in compared)
        inputs = _telling_inputs(calibration, event, steps.inputs[window])
        inputs = [at for at in inputs if count + at not in channels][:_MOST_COMMANDS]
        commands = Extremes.of(slices, steps.inputs[window, inputs].T)
        found.append(
            CloseUp(kind, number, timeline, channels, expected, measured, inputs, commands)
        )
    return found
