"""The verdicts of a whole run at once. They equal those of `Monitor.update` in a loop."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from imcp_ros.alarm.flags import QUIET, Flags, Stretch
from imcp_ros.alarm.versions import watch_stretches
from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.monitor.samples import CACHED_VALUES, Samples, chunks, sort_out
from imcp_ros.monitor.timeout import SilentCommand
from imcp_ros.monitor.tube_sums import sum_tubes
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.run import Steps

_VALUES_OF_A_SIGNAL = 10
"""In the largest of a step's arrays, roughly."""


@dataclass
class Fault:
    """One time that a fault or a change was up. `first` and `stop` count the run's steps."""

    first: int
    stop: int | None
    onset: float
    suspects: tuple[str, ...]
    reason: str


@dataclass
class Verdicts:
    """An entry for each step of a run, and the sums over its tubes."""

    t: Floats
    causes: Ints
    """The index in CAUSES, or -1 for a judged step."""
    ratio: Floats
    notices: NDArray[np.object_]
    """The notice that is up, or the empty string."""
    half_width_sums: Floats
    """(channels, horizon)"""
    inside_by_step: Floats
    faults: list[Fault] = field(default_factory=list)
    changes: list[Fault] = field(default_factory=list)
    tubes: int = 0
    paths: int = 0
    paths_inside: int = 0

    def episodes(self) -> Ints:
        """For each step, the index of the fault that is up, or -1."""
        episodes = np.full(len(self.t), -1)
        for index, fault in enumerate(self.faults):
            episodes[fault.first : fault.stop] = index
        return episodes


def _chunks(indices: Ints, values_each: int) -> list[Ints]:
    return chunks(indices, values_each, CACHED_VALUES)


def _commanded(calibration: Calibration, dynamics: Dynamics, samples: Samples) -> Samples:
    """With the inputs that acted, where a command fell silent."""
    if calibration.timeout is None or samples.silence is None:
        return samples
    inputs, ambiguous = calibration.timeout.split(samples.inputs, samples.silence)
    samples = replace(samples, inputs=inputs)
    judged = np.append(samples.known(dynamics.space) > dynamics.layout.depth, False)
    firsts = np.flatnonzero(np.diff(ambiguous, prepend=0, append=0).any(axis=0))
    for first, stop in pairwise(firsts.tolist()):
        if not ambiguous[:, first].any():
            continue
        silent = SilentCommand(
            ambiguous[:, first], dynamics, calibration.scale, calibration.whitening
        )
        evidence = np.zeros(stop - first)  # each row's comes with the motion that it drives
        for at in _chunks(
            first + np.flatnonzero(judged[first + 1 : stop + 1]), dynamics.layout.size
        ):
            motions = samples.motions(dynamics.space, at[0] + 1, at[-1] + 2)[:, at - at[0]]
            past = samples.histories(dynamics, at), samples.states[:, at]
            evidence[at - first] = silent.evidence(*past, motions, at - first + 1)
        inputs[:, first:stop] -= ambiguous[:, first:stop] * [*map(silent.weigh, evidence.tolist())]
    return samples


def samples_of(
    calibration: Calibration, dynamics: Dynamics, steps: Steps
) -> tuple[Samples, Bools, Ints]:
    """`sort_out`, with the intervals and the inputs that a monitor would find."""
    samples, usable, causes = sort_out(steps, calibration.period, calibration.spacings)
    paced = samples.paced(dynamics.space, calibration.timing)
    causes[np.flatnonzero(usable)[(paced.age == 0) & (samples.age > 0)]] = CAUSES.index("jump")
    return _commanded(calibration, dynamics, paced), usable, causes


def stretches_of(
    calibration: Calibration, dynamics: Dynamics, samples: Samples, t: Floats
) -> Iterator[tuple[Ints, bool, Stretch]]:
    """The judged samples, scored, in pieces. Each says whether it follows a break."""
    layout, known = dynamics.layout, samples.known(dynamics.space)
    for ends in _chunks(np.flatnonzero(known > layout.depth), _VALUES_OF_A_SIGNAL * layout.width):
        windows = samples.windows(dynamics, ends)
        scaled, scores = dynamics.scores(windows, calibration.scale, calibration.whitening)
        widening = samples.widening(calibration.timing, ends)
        whole = Stretch(
            t=t[ends],
            states=samples.states[:, ends],
            rows=windows[layout.acted],
            innovations=calibration.alarm.mixing @ scaled / widening,
            ratios=scores / (calibration.quantile * widening),
            intervals=np.ones(len(ends)) if samples.intervals is None else samples.intervals[ends],
            widening=widening * np.ones(len(ends)),
            silence=samples.silences(ends),
            windows=windows,
        )
        fresh = known[ends] == layout.depth + 1
        for first, stop in pairwise([0, *(1 + np.flatnonzero(fresh[1:])), len(ends)]):
            yield ends[first:stop], bool(fresh[first]), whole.cut(slice(first, stop))


def _record(out: Verdicts, turns: list[tuple[int, Flags]]) -> None:
    """Turn the steps at which the flags changed into faults, changes and notices."""
    before = QUIET
    for (step, flags), (stop, _) in pairwise([*turns, (len(out.t), QUIET)]):
        out.notices[step:stop] = flags.notice or ""
        for events, was, now in (
            (out.faults, before.fault, flags.fault),
            (out.changes, before.change, flags.change),
        ):
            if was and not now:
                events[-1].stop = step
            elif now and not was:
                events.append(
                    Fault(step, None, flags.onset or 0.0, flags.suspects, flags.reason or "")
                )
        before = flags


def compare_run(
    calibration: Calibration, dynamics: Dynamics, steps: Steps
) -> tuple[Floats, Floats]:
    """The expected and the measured motions and inputs of a whole run, NaN where there is none."""
    samples, usable, _ = samples_of(calibration, dynamics, steps)
    at, watch = np.flatnonzero(usable), watch_stretches(calibration.alarm)
    expected, measured = np.full((2, len(dynamics.layout.acted), len(steps)), np.nan)
    for ends, fresh, stretch in stretches_of(calibration, dynamics, samples, steps.t[at]):
        if fresh:
            watch.restart()
        found = watch.expect(stretch)
        expected[: len(found), at[ends]], measured[:, at[ends]] = found, stretch.rows
    return expected, measured


def judge_run(
    calibration: Calibration, dynamics: Dynamics, steps: Steps, *, tubes: bool = True
) -> Verdicts:
    """Judge every step of one run, from a monitor's start."""
    samples, usable, causes = samples_of(calibration, dynamics, steps)
    at = np.flatnonzero(usable)
    judged = samples.known(dynamics.space) > dynamics.layout.depth
    causes[at[~judged & (causes[at] < 0)]] = CAUSES.index("warmup")
    shape = calibration.widths.shape.shape
    ratio, notices = np.full(len(steps), np.nan), np.full(len(steps), "", object)
    out = Verdicts(steps.t, causes, ratio, notices, np.zeros(shape), np.zeros(shape[1]))
    watch, turns = watch_stretches(calibration.alarm), []
    for ends, fresh, stretch in stretches_of(calibration, dynamics, samples, steps.t[at]):
        if fresh:
            watch.restart()
        ratio[at[ends]] = stretch.ratios
        turns += [(int(at[ends[step]]), flags) for step, flags in watch.run(stretch)]
    _record(out, turns)
    if tubes:
        sum_tubes(calibration, dynamics, samples, out)
    return out
