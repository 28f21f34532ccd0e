"""Fitting the alarm to healthy runs: expectations, their held-out peaks, and thresholds."""

from dataclasses import dataclass, replace

import numpy as np

from imcp_ros.alarm import checks
from imcp_ros.alarm.alarm import OFF, Alarm
from imcp_ros.alarm.checks import EXPECTATIONS, SUBTLE, Model
from imcp_ros.alarm.effort import Effort
from imcp_ros.alarm.effort_fit import candidates, fit_efforts
from imcp_ros.alarm.healthy import EPISODE_STEPS, Healthy
from imcp_ros.alarm.ranges import Ranges
from imcp_ros.alarm.regression import Regressions, regressors
from imcp_ros.alarm.residuals import Residuals
from imcp_ros.alarm.thresholds import SUPPORTING_ALARMS, Peaks, Settings, by_counting, by_margin
from imcp_ros.arrays import Floats, Ints

_RANGE_QUANTILES = 0.001, 0.999
"""Of the calibrated range, so that a few glitches do not widen it."""
_RANGE_MARGIN = np.array([[-0.05], [0.05]])
"""Of its width, so that noise alone seldom leaves it."""
_TRIALS, _TRIAL_SECONDS, _SURE = 40, 4.0, 0.95
"""The least offset is written into so many held-out stretches, and this share must find it."""


@dataclass(frozen=True)
class Fitted:
    """An alarm, with what stands behind its thresholds."""

    alarm: Alarm
    peaks: Peaks
    episodes: Ints
    """The first step of each episode of the peaks."""
    supported: bool
    least_offsets: Floats
    """For each signal, the least lasting offset that is a fault, in working ranges."""


def _fit_models(data: Healthy, ranges: Ranges, settings: Settings) -> list[Model]:
    """The model of all blocks and those without each."""
    signals, unread = data.signals, np.flatnonzero(np.isinf(settings.least_faults))
    effort, roles = candidates(signals, ranges, unread)
    model = Model(signals, ranges, np.zeros(0), effort, np.zeros(0), np.zeros(0))
    some = (frames.cut(slice(None, None, data.stride)) for *_, frames in data.frames(model))
    bounds = np.quantile(np.hstack([regressors(f, ranges)[:-1] for f in some]), _RANGE_QUANTILES, 1)
    bounds += _RANGE_MARGIN * np.ptp(bounds, axis=0)
    blocks = data.sample(model, lambda frames: regressors(frames, ranges))
    linear = Regressions(signals, ranges, effort.signals, unread, blocks)
    unexplained = np.ones(len(model.labels))
    unexplained[model.rows(checks.COMMANDED, checks.REDUNDANCY)] = linear.unexplained()
    redundant, noise = model.rows(checks.REDUNDANCY), np.flatnonzero(model.rows(checks.NOISE))
    unexplained[noise[model.owners[redundant]]] = unexplained[redundant]

    def terms(effort: Effort) -> list[Floats]:
        return data.sample(model, lambda frames: effort.of(frames, ranges))

    measured = [block[[*effort.signals]] for block in blocks]
    efforts, errors = fit_efforts(effort, roles, signals, ranges, measured, terms)
    unexplained[model.rows(checks.EFFORT)] = errors
    pairs = zip([linear.weights, *linear.held_out], efforts, strict=True)
    return [Model(signals, ranges, *pair, bounds, unexplained) for pair in pairs]


def _peaks(data: Healthy, fits: list[list[Model]], episode: int) -> tuple[Peaks, Ints, Floats]:
    """How far the means go in each episode, under any of `fits`: a model for each block.

    It also gives the episodes' first steps, and a sample of the first fit's `Residuals.parts`.
    """
    model, edges, starts, stride = fits[0][0], data.edges(), {*data.starts.tolist()}, data.stride
    first = Residuals(model)
    some = (first.of(f.cut(slice(None, None, stride)), age) for _, age, f in data.frames(model))
    sample = np.hstack([*some])
    centre = model.levels(sample.mean(axis=1)) * model.rows(checks.NOISE, *SUBTLE)
    made = {id(each): Residuals(each, centre) for fit in fits for each in fit}
    finders = [[made[id(each)] for each in fit] for fit in fits]
    start, squares = model.means(centre) * model.watched, np.zeros(len(centre))
    extremes, firsts, parts, last = [], [], [], [start] * len(fits)
    for part, age, frames in data.frames(model):
        block = int(np.searchsorted(edges, part.start, "right")) - 1
        last = [start] * len(fits) if part.start in starts else last
        features = [finder[block].of(frames, age) for finder in finders]
        parts.append(finders[0][block].parts()[..., -part.start % stride :: stride].astype("f4"))
        paths = [model.running_means(*pair) for pair in zip(features, last, strict=True)]
        last, cuts = (
            [p[..., -1].copy() for p in paths],
            np.arange(0, part.stop - part.start, episode),
        )
        squares += np.square(paths[0][2]).sum(axis=1)
        top = np.max([np.maximum.reduceat(path, cuts, axis=2) for path in paths], axis=0)
        bottom = np.min([np.minimum.reduceat(path, cuts, axis=2) for path in paths], axis=0)
        top, bottom = (model.levels(side.transpose(2, 0, 1)) - centre for side in (top, bottom))
        extremes.append(np.stack([top, -bottom], axis=1))
        firsts.append(part.start + cuts)
    spread, errors = model.levels(sample.std(axis=1)), model.levels(np.sqrt(squares / edges[-1]))
    own = data.deviations / model.ranges.sizes[: model.signals.channels]
    deviations = np.append(own, np.median(own))[model.owners.clip(max=len(own))]
    figures = centre, spread, errors, deviations
    peaks = Peaks(np.concatenate(extremes), len(data.runs), *figures)
    return peaks, np.concatenate(firsts), np.concatenate(parts, axis=2)


def _least_offsets(alarm: Alarm, parts: Floats, stride: int) -> Floats:
    """Write ever larger offsets, up and down, into stretches of the held-out residuals."""
    model, rows = alarm.model, alarm.model.rows(*EXPECTATIONS)
    length = min(max(round(_TRIAL_SECONDS / model.signals.period / stride), 8), parts.shape[2])
    firsts = np.linspace(0, parts.shape[2] - length, _TRIALS).astype(int)
    residuals, bands, factors = parts[..., firsts[:, None] + np.arange(0, length, 1 + length // 40)]
    # The slowest mean takes too long, and the others do not quite reach a new level.
    needed = 1.1 * np.arcsinh(alarm.fault[:, :-1, rows].min(axis=1) / model.knees[rows])
    low, high = np.full(rows.sum(), 1e-3), np.full(rows.sum(), 10.0)
    for _ in range(10):
        size, found = np.sqrt(low * high), []
        for sign, limits in zip((1, -1), needed, strict=True):
            moved = sign * residuals + (size / model.knees[rows])[:, None, None]
            means = np.arcsinh((moved - moved.clip(-bands, bands)) / factors).mean(axis=2)
            found.append(means > limits[:, None])
        sure = np.mean(found, axis=(0, 2)) >= _SURE
        low, high = np.where(sure, low, size), np.where(sure, size, high)
    least = np.full(len(model.signals.names), np.inf)
    np.minimum.at(least, model.owners[rows], high)
    return least


def fit_alarm(data: Healthy, ranges: Ranges, settings: Settings) -> Fitted:
    """The thresholds come from the blocks that each fit did not see, and bind the final fit too."""
    expected = settings.expected_alarms(len(data.runs), data.signals.period)
    supported = expected >= SUPPORTING_ALARMS and not data.independent
    # A counted rate must see irregular steps as a monitor does. A margin takes each peak in full.
    if not supported:
        data = replace(data, steps=data.steps._replace(widening=np.ones(len(data.runs))))
    model, *held_out = _fit_models(data, ranges, settings)
    fits = [held_out] if supported else [held_out, [model] * len(held_out)]
    # Ten episodes for each false alarm keep the peaks apart.
    episode = int(np.clip(len(data.runs) / (10 * expected), *EPISODE_STEPS))
    peaks, episodes, parts = _peaks(data, fits, episode)
    if supported:
        change, fault = by_counting(model, peaks, settings)
    else:
        change, fault = by_margin(model, peaks, settings)
    if data.independent:
        change = np.where(model.rows(*SUBTLE, checks.RANGE), change, OFF)
        fault = np.where(model.rows(*SUBTLE), change, OFF)
    alarm = Alarm(model, data.mixing, data.deviations, peaks.centre, change, fault)
    return Fitted(alarm, peaks, episodes, supported, _least_offsets(alarm, parts, data.stride))
