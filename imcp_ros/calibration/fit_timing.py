"""What a calibration learns of irregular steps, and of commands that fall silent."""

import math
from dataclasses import replace

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.calibration.fit_score import Score
from imcp_ros.calibration.partition import Partition, at_most
from imcp_ros.conformal.regression import is_constant
from imcp_ros.conformal.window import stack
from imcp_ros.errors import ImcpError
from imcp_ros.monitor.samples import Samples, ages, between, chunks
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.contents import Contents
from imcp_ros.signals import names
from imcp_ros.signals.clock import IRREGULAR
from imcp_ros.signals.pace import Timing
from imcp_ros.signals.space import Space
from imcp_ros.signals.timeout import Timeout
from imcp_ros.signals.wiring import Wiring

_LOSSES = (0.1, 0.5)
"""The shares of the samples that are taken out of the log, to see what that does to the score."""
_SPACINGS = (0.79, 1.27)
"""Periods. The log is resampled at these too. They meet a periodic command in every phase."""
_TRIED_SAMPLES, _TRIED_STRETCH = 8000, 1000
_TELLING_IRREGULARITY = 0.15
"""Less irregularity than this moves a score less than chance does."""
_LEAST_GAIN = 1.0
"""Resampling smooths noise. At a faster rate, a position's noise per period grows by this law."""
_FRESH = 0.2
"""Seconds for which a command stands unless the log says otherwise: two messages at 10 Hz."""
_TIMEOUT_RATIO = 1.15
_TIMEOUTS = 0.1 * _TIMEOUT_RATIO ** np.arange(34)
"""Seconds: those that are tried on a log, from 0.1 to 10."""
_RESPONSE_LAGS = 4
"""Steps. A base begins to follow a command within so many."""
_MOST_ROWS = 10_000
_REFUTED = 20.0
"""The loss of log-likelihood that rules a timeout out. It is high, as the rows are dependent."""


def fit_speed(samples: Samples, space: Space) -> Timing:
    """A channel's noise is its mean change from step to step, whether or not stamps are true."""
    samples = samples.stretches(_TRIED_SAMPLES, _TRIED_STRETCH)
    motions, follows = samples.motions(space), samples.age[1:] > 1
    weights = np.zeros(space.size)
    if follows.any():
        readings = [motions] if samples.spacings is None else [motions, motions / samples.spacings]
        noise = np.min([abs(np.diff(m))[:, follows].mean(axis=1) for m in readings], axis=0)
        moving = [c for c in np.flatnonzero(~is_constant(motions)) if c in space.relative]
        weights[moving] = 1 / np.maximum(noise, 1e-3 * abs(motions).max(axis=1))[moving]
    timing = Timing(tuple(weights.tolist()))
    speeds = timing.distances(motions) / np.maximum(
        1 if samples.spacings is None else samples.spacings, 1
    )
    return replace(timing, top_speed=float(np.quantile(speeds, 0.99)))


def _thinned(samples: Samples, loss: float, rng: np.random.Generator) -> Samples:
    """The samples as they would be had a share of them been lost."""
    kept = np.flatnonzero(rng.random(len(samples.age)) >= loss)
    spacings = np.diff(samples.elapsed[kept], prepend=-np.inf)
    fresh = np.diff(np.cumsum(samples.age == 0)[kept], prepend=0) > 0
    fresh |= spacings > IRREGULAR.longest
    return replace(samples.take(kept, ages(fresh)), spacings=np.where(fresh, 1.0, spacings))


def _resampled(samples: Samples, space: Space, spacing: float) -> Samples:
    """The samples as they would be at another rate, by linear interpolation."""
    elapsed = samples.elapsed
    times = np.arange(elapsed[0], elapsed[-1], spacing)
    before = np.searchsorted(elapsed, times, "right") - 1
    unbroken = samples.age[before + 1] > 0
    times, before = times[unbroken], before[unbroken]
    share = (times - elapsed[before]) / np.diff(elapsed)[before]
    first, second = samples.states[:, before], samples.states[:, before + 1]
    states = first + share * (second - first)
    states[space.relative] = between(space, first, second, share)[space.relative]
    fresh = np.diff(np.cumsum(samples.age == 0)[before], prepend=0) > 0
    return Samples(
        states, samples.inputs[:, before], ages(fresh), spacings=np.full(len(times), spacing)
    )


def fit_widening(split: Partition, dynamics: Dynamics, score: Score, timing: Timing) -> Timing:
    """Find the least gain at which the irregular steps of the spoilt log are covered too."""
    irregularity, layout = split.samples.irregularity, dynamics.layout
    usual = 0.0 if irregularity is None else float(np.median(irregularity))
    # A glitch is no effect of the timing, so the history breaks around it.
    glitches = np.diff(split.glitches) > 0
    tried = replace(
        split.samples, age=ages((split.samples.age == 0) | glitches | np.roll(glitches, 1))
    )
    tried = tried.stretches(_TRIED_SAMPLES, _TRIED_STRETCH).paced(dynamics.space, timing)
    rng, gain = np.random.default_rng(split.options.seed), _LEAST_GAIN
    level = 1 - split.options.alpha / 2  # a margin, as real flaws are not quite these
    spoilt = [_thinned(tried, loss, rng) for loss in _LOSSES]
    spoilt += [_resampled(tried, dynamics.space, spacing) for spacing in _SPACINGS]
    for samples in (each.paced(dynamics.space, timing) for each in spoilt):
        assert samples.irregularity is not None
        excess, rows = samples.irregularity - usual, samples.rows(dynamics)
        telling = (samples.known(dynamics.space) > layout.depth) & (excess > _TELLING_IRREGULARITY)
        needed = []
        for ends in chunks(np.flatnonzero(telling), layout.size):
            scores = dynamics.scores(layout.windows(rows, ends), score.scale, score.whitening)[1]
            needed.append((scores / score.quantile - 1) / excess[ends])
        if needed:
            gain = max(gain, float(np.quantile(np.concatenate(needed), level)))
    return replace(timing, usual_irregularity=usual, gain=gain)


def _velocity_commands(wiring: Wiring) -> tuple[int, ...]:
    return tuple(n for n, channel in enumerate(wiring.inputs) if names.is_velocity(channel.name))


def _misfits(samples: Samples, space: Space, timeouts: list[Timeout]) -> Floats:
    """The negative log-likelihood of the log under each timeout, by a small linear model."""
    assert samples.silence is not None
    ends = at_most(np.flatnonzero(samples.known(space) > _RESPONSE_LAGS), _MOST_ROWS)
    motions = samples.motions(space)
    motions = motions[~is_constant(motions)]
    if not len(motions) or len(ends) < 10 * (len(motions) + len(samples.inputs)):
        return np.zeros(len(timeouts))
    motions = (motions - motions.mean(axis=1, keepdims=True)) / motions.std(axis=1, keepdims=True)
    past, now = np.vstack([stack(motions, ends - 1, 2), np.ones(len(ends))]), motions[:, ends]
    inputs, silence = (
        stack(a, ends - 1, _RESPONSE_LAGS) for a in (samples.inputs, samples.silence)
    )
    shape, misfits = (_RESPONSE_LAGS, -1, len(ends)), []
    inputs, silence = (a.reshape(shape).swapaxes(0, 1) for a in (inputs, silence))
    for timeout in timeouts:
        x = np.vstack([past, timeout.split(inputs, silence)[0].reshape(-1, len(ends))])
        slopes = np.linalg.lstsq(x @ x.T, x @ now.T, rcond=1e-12)[0]
        # Laplace errors, so that a few jolts do not decide.
        misfits.append(len(ends) * np.log(abs(now - slopes.T @ x).mean(axis=1) + 1e-6).sum())
    return np.array(misfits)


def _shown_timeout(samples: Samples, space: Space, unknown: Timeout) -> tuple[Timeout, float]:
    """The timeouts that the log does not rule out, and the likeliest of them."""
    chosen = list(unknown.inputs)
    if samples.silence is None:
        return unknown, math.inf
    longest = float((samples.silence[chosen] * (samples.inputs[chosen] != 0)).max())
    if longest <= _FRESH:
        return unknown, math.inf
    tried = np.append(_TIMEOUTS[longest > _TIMEOUTS], longest)
    misfits = _misfits(samples, space, [Timeout(unknown.inputs, t, t) for t in tried])
    possible = tried[misfits <= misfits.min() + _REFUTED]
    if possible[-1] == longest:
        return replace(unknown, earliest=max(_FRESH, float(possible[0]))), math.inf
    earliest, latest = float(possible[0] / _TIMEOUT_RATIO), float(possible[-1] * _TIMEOUT_RATIO)
    return Timeout(unknown.inputs, earliest, latest), float(tried[misfits.argmin()])


def fit_timeout(
    samples: Samples, space: Space, wiring: Wiring, period: float, stated: float | None
) -> tuple[Samples, Timeout | None]:
    """The samples with the inputs that acted, and the timeout. None holds every input."""
    chosen = _velocity_commands(wiring)
    if stated is not None and not wiring.inputs:
        raise ImcpError("--input-timeout is for commands. Give --input too, or leave it out.")
    if stated == math.inf or (stated is None and not chosen):
        return samples, None
    if stated is None:
        timeout, likeliest = _shown_timeout(samples, space, Timeout(chosen, _FRESH, math.inf))
    else:
        chosen, likeliest = chosen or tuple(range(len(wiring.inputs))), stated
        timeout = Timeout(chosen, stated, stated)
    if samples.silence is not None and likeliest < math.inf:
        acted = Timeout(chosen, likeliest, likeliest).split(samples.inputs, samples.silence)[0]
        samples = replace(samples, inputs=acted)
    if timeout.latest < math.inf:
        # The robot's timer runs out somewhere within a step.
        earliest = max(timeout.earliest - period, timeout.earliest / 2)
        timeout = Timeout(chosen, earliest, timeout.latest + period)
    return samples, timeout


def timing_facts(calibration: Contents) -> dict[str, str]:
    """What becomes of a silent command, for the summary."""
    timeout = calibration.timeout
    if timeout is None:
        said = "each is held until the next one"
    elif timeout.latest < math.inf:
        said = f"taken as zero after {timeout.earliest:.2g} to {timeout.latest:.2g} s of silence"
    else:
        said = (
            f"after {timeout.earliest:.2g} s without a command the robot may stop or drive on, and "
            "neither is a fault. To find a stall then too, give its timeout with --input-timeout"
        )
    return {"Silent commands": said} if calibration.inputs else {}
