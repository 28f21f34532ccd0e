"""All that a report draws of one run."""

from dataclasses import dataclass, replace

import numpy as np

from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.conformal.regression import is_constant
from imcp_ros.logs.reading import Loaded
from imcp_ros.monitor.batch import Verdicts, samples_of
from imcp_ros.monitor.forecast import Forecaster
from imcp_ros.monitor.samples import Samples, chunks
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.close_up import CloseUp, close_ups
from imcp_ros.replay.outcome import Figures
from imcp_ros.replay.pauses import PAUSED
from imcp_ros.replay.slices import SLICES, Extremes, Timeline, slice_means
from imcp_ros.replay.spans import numbered, own_changes
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.rotation import wrap
from imcp_ros.signals.space import Space

MOST_TRACES = 6
_MOST_CHANNELS = 12
_MOST_COMMANDS = 6
_CHUNK_VALUES = 250_000


@dataclass(frozen=True)
class Trace:
    """The tube at a step is the last box of the one that was predicted a horizon before."""

    outcome: Figures
    timeline: Timeline
    channels: list[int]
    """Those that are drawn, in the order of the rows below."""
    still: list[int]
    """Those that never moved."""
    ratio: Extremes
    mean_ratio: Floats
    signal: Extremes
    tube: Extremes
    error: Extremes
    """From the tube's centre, in the frame in which the tube is judged."""
    allowed: Extremes
    exits: Floats
    """(channels, slices): the share of the steps that were outside their tube."""
    marks: dict[str, Bools]
    """The slices with a fault, a change, a notice, a pause, or another step that was not judged."""
    inputs: list[int]
    """Those that are drawn, in the order of the rows of `commands`."""
    commands: Extremes
    close_ups: list[CloseUp]


def _chosen(calibration: Calibration, verdicts: Verdicts, moving: Bools) -> list[int]:
    """The suspects, each event's likeliest first, and then the channels that moved."""
    places = {name: place for place, name in enumerate(calibration.channels)}
    events = verdicts.faults + own_changes(verdicts)
    ranked = [(rank, name) for event in events for rank, name in enumerate(event.suspects)]
    suspects = [
        places[name] for _, name in sorted(ranked, key=lambda pair: pair[0]) if name in places
    ]
    chosen = list(dict.fromkeys(suspects + np.flatnonzero(moving).tolist()))
    return (chosen or list(places.values()))[:_MOST_CHANNELS]


def _rewound(space: Space, centers: Floats, actual: Floats) -> Floats:
    """A tube's angles run on past a full turn. Bring them beside the signal's."""
    turns = [*space.angles, *((angle, pose.turn) for pose in space.poses for angle in pose.angles)]
    centers = centers.copy()
    for channel, turn in turns:
        centers[channel] = actual[channel] + wrap(centers[channel] - actual[channel], turn)
    return centers


def _add_tubes(
    trace: Trace, calibration: Calibration, dynamics: Dynamics, samples: Samples, slices: Ints
) -> None:
    forecaster, space, layout = Forecaster(calibration, dynamics), dynamics.space, dynamics.layout
    horizon, shown = calibration.horizon, trace.channels
    origins = samples.paths(np.flatnonzero(samples.known(space) >= layout.depth), horizon)
    for chunk in chunks(origins, layout.channels * horizon, _CHUNK_VALUES):
        histories, states = samples.histories(dynamics, chunk), samples.states[:, chunk]
        actual = samples.later(space, chunk, horizon)[:, -1]
        offsets = forecaster.offsets(histories, states)[:, -1]
        half = calibration.widths(histories)[:, -1] * samples.widening(calibration.timing, chunk)
        centers = space.advance(states, offsets)
        around = space.enclose(states, centers, half)[shown]
        centers = _rewound(space, centers, actual)[shown]
        error = space.error(offsets, space.motion(states, actual))[shown]
        at, half = slices[samples.path_ends(chunk, horizon)], half[shown]
        trace.tube.add(at, centers - around, centers + around)
        trace.error.add(at, error)
        trace.allowed.add(at, -half, half)
        rows, steps = np.nonzero(abs(error) > half)
        np.add.at(trace.exits, (rows, at[steps]), 1)


def trace_run(
    calibration: Calibration,
    dynamics: Dynamics,
    loaded: Loaded,
    verdicts: Verdicts,
    outcome: Figures,
) -> Trace:
    """Its size does not depend on the run's length, nor on the number of channels."""
    edges = (outage[edge] for outage in outcome["outages"] for edge in ("start", "end"))
    timeline, slices = Timeline.of(verdicts.t - loaded.origin, calibration.period, *edges)
    steps, judged, paused = loaded.steps, verdicts.causes < 0, verdicts.causes == PAUSED
    unpaused = replace(steps, states=np.where(paused[:, None], np.nan, steps.states))
    samples, usable, _ = samples_of(calibration, dynamics, unpaused if paused.any() else steps)
    moving = (
        ~is_constant(samples.states) if len(samples.age) else np.zeros(len(samples.states), bool)
    )
    channels = _chosen(calibration, verdicts, moving)
    used = np.flatnonzero(np.nan_to_num(steps.inputs).any(axis=0)).tolist()
    blamed = {name for event in verdicts.faults for name in event.suspects}
    used.sort(key=lambda at: calibration.inputs[at] not in blamed)
    inputs = (used or list(range(len(calibration.inputs))))[:_MOST_COMMANDS]
    marked = {
        "unjudged": ~judged & ~paused & (verdicts.causes != CAUSES.index("repeated")),
        "paused": paused,
        "notice": verdicts.notices != "",
        "change": numbered(own_changes(verdicts), len(steps)) > 0,
        "fault": numbered(verdicts.faults, len(steps)) > 0,
    }
    trace = Trace(
        outcome=outcome,
        timeline=timeline,
        channels=channels,
        still=np.flatnonzero(~moving).tolist() if len(samples.age) else [],
        ratio=Extremes(1),
        mean_ratio=slice_means(slices[judged], verdicts.ratio[judged]),
        signal=Extremes.of(slices, steps.states[:, channels].T),
        tube=Extremes(len(channels)),
        error=Extremes(len(channels)),
        allowed=Extremes(len(channels)),
        exits=np.zeros((len(channels), SLICES)),
        marks={kind: np.bincount(slices[up], minlength=SLICES) > 0 for kind, up in marked.items()},
        inputs=inputs,
        commands=Extremes.of(slices, steps.inputs[:, inputs].T),
        close_ups=close_ups(calibration, dynamics, loaded, verdicts),
    )
    trace.ratio.add(slices, verdicts.ratio[None])
    _add_tubes(trace, calibration, dynamics, samples, slices[usable])
    trace.exits[:] /= np.maximum(np.bincount(slices, minlength=SLICES), 1)
    return trace
