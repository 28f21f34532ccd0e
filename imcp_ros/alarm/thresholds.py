"""Thresholds, from the peaks that the running means reached on healthy data.

With hours of data they are counted, to give the false-alarm rate that was asked for. With minutes,
the next healthy run will differ by more than the log can show, so a fault is a margin above the
worst healthy value, and large enough to matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from imcp_ros.alarm import checks
from imcp_ros.alarm.alarm import OFF
from imcp_ros.alarm.checks import EFFORT, EXPECTATIONS, FAST_SCALES, FREEZE, NOISE, SUBTLE, Model
from imcp_ros.arrays import Floats

SUPPORTING_ALARMS = 3.0
"""The data supports a rate if this many false alarms would be expected in it."""
_USUAL_SHORTFALL = 30.0
"""The margins are for data this many times too short: six minutes, at one false alarm an hour.
They grow with the root of the shortfall's logarithm."""
_POOR = 0.025
"""Working ranges. A margin grows by the square of its model's held-out error over this."""
_UNSEEN_POSES = 0.5
"""An arm's efforts get this much more margin, since a log shows few of its poses."""
_WANDER = 2.0
"""An effort that differs from run to run can do so within one. So its least fault is this many
times its model's root mean square error, drift included."""
_STICK_SLIP = 50.0
"""A joint's jump is so many of its usual one-step residuals: a dozen counts of a coarse encoder."""
_OTHER_SIDE = 0.7
"""A motor that only pushes one way may err to each side by this share of its worse side."""
_UNEXPLAINED_SPANS = 5.0
"""A channel that no signal explains must leave its span by this many spans, since new work can
take it anywhere near. One that is explained in part gets that share of it."""
_EXACT, _LOOSE = 0.04, 0.15
"""Only sensors of the same motion leave less than this share of each other's variance. A looser
relation may not hold in other work, so its least fault soon grows to so many working ranges."""
_CHANGE_MARGIN, _CHANGE_SHARE = 4.0, 0.25
"""A change is this many times the worst healthy value, and this share of the least fault."""
_SUBTLE_MARGIN, _NOISY = 3.0, 0.03
"""The same for the subtle checks. They watch the channels whose one-step residual is at least so
many working ranges. In a quieter one, they would report a sensor's bias from day to day."""
_DEVIATIONS = 5.0
"""A log that is n times as long as a mean's time constant hardly shows how far that mean strays.
A subtle change is at least so many of its check's standard deviations, over the root of n."""
_OUTLIER_STEPS = 3.5
"""So many saturated innovations in a row are outliers, and never reach a threshold."""
_SPANS_NEEDED = 5
"""A slow mean is used only if the data is this many times as long as its time constant."""
_REGRESSIONS = checks.COMMANDED, checks.REDUNDANCY
_RANKED_PEAK = 6
"""Counted thresholds take their proportions from this peak. The highest would fit by chance."""


@dataclass(frozen=True)
class Peaks:
    """How far the running means went in each episode, which is a short piece of the data."""

    extremes: Floats
    """(episodes, 2, scales, rows): above the centre, and below it."""
    steps: int
    centre: Floats
    spread: Floats
    """Each row's standard deviation from step to step."""
    errors: Floats
    """The root mean square of each row's running mean of 0.6 s."""
    deviations: Floats
    """The usual one-step residual of each row's channel, in working ranges."""


@dataclass(frozen=True)
class Settings:
    """What the owner asked for."""

    false_alarms_per_hour: float
    least_faults: Floats
    """For each signal, in working ranges. NaN where the owner named none, infinite for `off`."""

    def expected_alarms(self, steps: int, period: float) -> float:
        """How many false alarms that rate allows in so many steps."""
        return self.false_alarms_per_hour * steps * period / 3600


def _worst(model: Model, extremes: Floats) -> Floats:
    """An expectation may err to either side, whichever the log happened to show.

    For a motor that only pushes one way, too much effort and too little are less alike.
    """
    one_way = model.rows(EFFORT) & model.ranges.one_way[model.owners]
    shares = np.where(one_way, _OTHER_SIDE, model.rows(*EXPECTATIONS))
    worst: Floats = np.maximum(extremes, shares * extremes.max(axis=0)).clip(0)
    return worst


def _floors(model: Model, peaks: Peaks) -> Floats:
    """(2, scales, rows): what no threshold goes below. OFF where a mean is not used."""
    outliers = 1 - (1 - 1 / model.scales[:, None]) ** _OUTLIER_STEPS
    room = np.array([1 - peaks.centre, peaks.centre + model.rows(checks.BIAS)])[:, None]
    smallest = np.minimum(_CHANGE_SHARE * model.least.max(axis=0), model.least)
    smallest[:, model.rows(FREEZE)] = 1
    floors = np.where(model.rows(*SUBTLE), outliers * room + 1e-9, smallest)
    # A periodic signal reaches the same peak again and again, and overshoots it at a fresh start.
    common = _worst(model, np.quantile(peaks.extremes, 0.75, axis=0))
    # If nothing explains it, lost samples can leave half of its cycle out of the mean.
    clear = (1.5 + 1.5 * (model.rows(*_REGRESSIONS) & (model.unexplained > 0.9))) * common
    clear += peaks.centre / 2
    floors = np.maximum(floors, model.rows(*EXPECTATIONS, NOISE) * clear)
    used = model.watched & (_SPANS_NEEDED * model.scales[:, None] <= peaks.steps)
    used[:FAST_SCALES] = model.watched[:FAST_SCALES]
    used &= ~(model.rows(checks.STEP) & np.isin(model.owners, model.effort.signals))
    return np.where([used, used & model.setting("signed")], floors, OFF)


def _owners_least(model: Model, settings: Settings) -> Floats:
    """For each row, the least fault that follows from the owner's, or NaN where there is none.

    The subtle checks cannot tell a size, so they raise only changes where a size is asked for.
    """
    sizes = np.append(settings.least_faults, np.fmax.reduce(settings.least_faults))[model.owners]
    scaled = model.least.max(axis=0) / checks.COMMANDED.least[0]
    shares = np.where(model.rows(*SUBTLE), OFF, np.where(model.rows(*EXPECTATIONS), 1, scaled))
    return np.where(model.rows(FREEZE, checks.JUMP) & (sizes < np.inf), np.nan, shares * sizes)


def _finished(model: Model, peaks: Peaks, change: Floats, fault: Floats) -> Floats:
    """Both thresholds above their floors, and with those of the notices put in."""
    floors, worst = _floors(model, peaks), peaks.centre + peaks.extremes.max(axis=0)
    noticed = np.maximum(model.setting("margin") * worst, model.least) - peaks.centre
    change = np.maximum(np.where(model.notices, noticed, change), floors)
    fault = np.where(model.notices, OFF, np.maximum(fault, floors))
    both: Floats = np.array([np.minimum(change, fault), fault]).clip(max=OFF)
    return both


def _spans(model: Model) -> Floats:
    """Of each row's signal, in working ranges."""
    spans: Floats = (model.ranges.spans / model.ranges.sizes)[model.owners]
    return spans


def _looseness(model: Model) -> Floats:
    """By how many spans new work may take a signal from what a regression expects."""
    return _UNEXPLAINED_SPANS * (model.unexplained - _EXACT).clip(0) * model.rows(*_REGRESSIONS)


def _resolved(model: Model, peaks: Peaks) -> Floats:
    """The least that each row's model and sensor can tell, whatever least fault is asked for."""
    loose, drifting = _looseness(model), np.isin(model.owners, model.signals.space.relative)
    regressions = np.maximum(loose * _spans(model), loose.clip(max=_LOOSE))
    efforts = _WANDER * np.sqrt(model.unexplained) * model.rows(EFFORT)
    jumps = _STICK_SLIP * peaks.deviations * model.rows(checks.JUMP) * ~drifting
    least: Floats = regressions + efforts + jumps
    return least


def by_margin(model: Model, peaks: Peaks, settings: Settings) -> Floats:
    """The thresholds of a change and of a fault, for data that is too short to show the rate."""
    shortfall = SUPPORTING_ALARMS / settings.expected_alarms(peaks.steps, model.signals.period)
    caution = max(math.sqrt(math.log(max(shortfall, 1), _USUAL_SHORTFALL)), 0.5)
    # Terrain and load decide the noise of a signal that no other explains.
    poor = np.where(model.rows(NOISE), model.unexplained, (peaks.errors / _POOR) ** 2)
    poor = np.maximum(poor, _looseness(model) / _LOOSE)
    margins = model.setting("margin") + np.minimum(poor, model.setting("growth"))
    margins += _UNSEEN_POSES * model.rows(EFFORT) * bool(model.signals.joints)
    base = peaks.centre * model.rows(NOISE)  # its margin is on its whole size
    worst = base + _worst(model, peaks.extremes.max(axis=0))

    far, asked = _resolved(model, peaks), _owners_least(model, settings)
    least = np.where(np.isnan(asked), model.least, asked)
    fault = np.maximum((1 + (margins - 1) * caution) * worst, np.maximum(least, far))
    fault[..., model.rows(*SUBTLE)] = OFF

    strays = _DEVIATIONS * np.sqrt(model.scales / peaks.steps)[:, None] * peaks.spread
    least = _CHANGE_SHARE * np.maximum(np.fmin(least, model.least), far)
    subtle = np.maximum(_SUBTLE_MARGIN * worst, least + strays)
    subtle[..., peaks.deviations < _NOISY] = OFF
    change = np.where(model.rows(*SUBTLE), subtle, np.maximum(_CHANGE_MARGIN * worst, least))
    # A channel that repeated for long, or hardly moved, is a coarse sensor or can rest.
    coarse = model.rows(FREEZE) & ((worst > 1) | (_spans(model) < 0.1))
    return _finished(model, peaks, *np.where(coarse, OFF, [change - base, fault - base]))


def by_counting(model: Model, peaks: Peaks, settings: Settings) -> Floats:
    """The same, scaled together so that the data holds no more false alarms than the rate allows.

    They let through so few that a rate any higher would have shown more, nine times in ten. What
    lies below a least fault that the owner named is a change.
    """
    from scipy.stats import poisson

    rank = min(_RANKED_PEAK, -(-len(peaks.extremes) // 4))
    floors = np.where(model.notices, OFF, _floors(model, peaks))
    shape = np.maximum(_worst(model, np.sort(peaks.extremes, axis=0)[-rank]), floors / 2)
    highest = np.where(peaks.extremes > floors, peaks.extremes / shape, 0).max(axis=(1, 2, 3))
    padded = np.pad(highest, 1)
    separate = np.sort(highest[(highest >= padded[:-2]) & (highest > padded[2:])])[::-1]
    expected = settings.expected_alarms(peaks.steps, model.signals.period)
    allowed = max(int(poisson.ppf(0.1, expected)) - 1, 0)
    change = shape * np.append(separate, 1.0)[min(allowed, max(len(separate) - 1, 0))] * (1 + 1e-6)
    return _finished(model, peaks, change, np.fmax(change, _owners_least(model, settings)))
