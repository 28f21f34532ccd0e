"""The alarm of a calibration, and what it tells the owner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imcp_ros.alarm.alarm import Alarm
from imcp_ros.alarm.fitting import Fitted, fit_alarm
from imcp_ros.alarm.flags import Signals, Stretch
from imcp_ros.alarm.healthy import Healthy
from imcp_ros.alarm.ranges import Ranges
from imcp_ros.alarm.reason import SATURATION
from imcp_ros.alarm.screening import OddPart, odd_parts
from imcp_ros.alarm.thresholds import SUPPORTING_ALARMS, Settings
from imcp_ros.arrays import Floats, Ints
from imcp_ros.calibration.fit_score import Score
from imcp_ros.calibration.least_fault import Size, least_faults
from imcp_ros.calibration.options import Options
from imcp_ros.calibration.partition import at_most
from imcp_ros.conformal.score import decorrelation, robust_scales
from imcp_ros.errors import ImcpError
from imcp_ros.monitor.samples import Samples, chunks
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.signals.pace import Timing

_MIXING_STEPS, _MOST_DRAWS = 20_000, 100_000
"""They bound the time that the residuals' correlation takes, and an alarm on independent draws."""
_OWN_SHARE = 0.01
"""A command of whose variance the others leave less than this share never moved by itself."""


@dataclass(frozen=True)
class AlarmReport:
    """The alarm, its entries in the summary, and its warnings."""

    alarm: Alarm
    summary: dict[str, Any]
    warnings: list[str]


def judged_steps(
    samples: Samples, signals: Signals, dynamics: Dynamics, score: Score, timing: Timing | None
) -> Healthy:
    """The steps that a monitor would judge. Without a `timing` they are independent draws."""
    layout = dynamics.layout
    ends = np.flatnonzero(samples.known(dynamics.space) > layout.depth)
    ends = ends if timing else ends[:_MOST_DRAWS]
    if len(ends) < 2:
        raise ImcpError("The nominal runs have no two consecutive samples. Give longer runs.")
    rows, scaled = np.empty((len(signals.names), len(ends))), np.empty((layout.channels, len(ends)))
    ratios, scales = np.empty(len(ends)), []
    widening = np.ones(len(ends)) * samples.widening(timing, ends)
    for part in chunks(np.arange(len(ends)), layout.size):
        windows = samples.windows(dynamics, ends[part])
        rows[:, part] = windows[layout.acted]
        scaled[:, part], scores = dynamics.scores(windows, score.scale, score.whitening)
        scaled[:, part] /= widening[part]
        ratios[part] = scores / (score.quantile * widening[part])
        scales.append(np.median(score.scale(windows[: layout.size, ::16]), axis=1))

    some = scaled[:, at_most(np.arange(len(ends)), _MIXING_STEPS)]
    floors = score.floors[: layout.channels] / score.scale.base
    mixing = decorrelation(some, floors) / SATURATION
    deviations = np.median(scales, axis=0) * np.maximum(robust_scales(some, 0.95), floors)
    t = signals.period * ends.astype(np.float64) if samples.t is None else samples.t[ends]
    intervals = np.ones(len(ends)) if samples.intervals is None else samples.intervals[ends]
    timed = intervals, widening, samples.silences(ends)
    steps = Stretch(t, samples.states[:, ends], rows, mixing @ scaled, ratios, *timed, rows[:0])
    runs = np.searchsorted(samples.starts, ends, "right") - 1
    fresh = np.diff(ends, prepend=-2) > 1 if timing else ends == ends[0]
    return Healthy(signals, steps, runs, fresh, mixing, deviations, independent=timing is None)


def _in_ranges(given: Mapping[int, Size], sizes: Floats) -> Floats:
    least = np.full(len(sizes), np.nan)
    for signal, size in given.items():
        least[signal] = size.amount / (100 if size.percent else sizes[signal])
    return least


def _cost(part: OddPart, fitted: Fitted, sizes: Floats, where: str) -> str:
    name = part.flags.suspects[0]
    signal = fitted.alarm.model.signals.names.index(name)
    before, after = (each.least_offsets[signal] * sizes[signal] for each in (part.without, fitted))
    cost = f"{where} makes the thresholds of {name} up to {part.loosened:.2g} times as high"
    grown = f"; its least fault grows from {before:.2g} to {after:.2g}"
    return cost + grown * bool(1.1 * before < after < 10 * sizes[signal])


def _moved_together(data: Healthy, commands: Ints) -> list[str]:
    """A warning of the command that is most tied to the others."""
    signals, names = data.signals, data.signals.names
    values = data.steps.rows[commands][:, :: data.stride]
    values = values - values.mean(axis=1, keepdims=True) * ~signals.resting[commands, None]
    values /= np.linalg.norm(values, axis=1, keepdims=True) + 1e-9
    precision = np.linalg.inv(values @ values.T + np.diag(1e-6 + (abs(values).sum(axis=1) < 0.5)))
    if np.diag(precision).max(initial=0) < 1 / _OWN_SHARE:
        return []
    row = precision[np.diag(precision).argmax()]
    first, second = (names[commands[n]] for n in sorted(np.argsort(-abs(row))[:2]))
    return [
        f"{first} and {second} always moved together, so the log cannot show what each of them "
        "does, and the alarm may be wrong when they part. If they ever do, record a run in which "
        "each moves by itself."
    ]


def calibrate_alarm(data: Healthy, options: Options, run_names: Sequence[str]) -> AlarmReport:
    """Fit it, and look for parts of the runs that are not like the rest."""
    signals, ranges = data.signals, Ranges.fit(data.signals, data.steps)
    sizes = ranges.sizes * signals.per_second
    given = least_faults(options.least_fault, signals.names, signals.channels)
    settings = Settings(options.false_alarms_per_hour, _in_ranges(given, sizes))
    fitted, costs = fit_alarm(data, ranges, settings), []
    warnings = _moved_together(data, np.flatnonzero(fitted.alarm.model.commands))
    for part in () if data.independent else odd_parts(data, fitted, settings):
        name = run_names[part.run] if run_names else f"Run {part.run}"
        where = f"{name} at {part.flags.onset:.1f} s"
        costs.append(_cost(part, fitted, sizes, where))
        warnings.append(
            f"{where} looks unhealthy beside the rest: {part.flags.reason}. It now counts as "
            "healthy. If it was a fault, calibrate again without it."
        )
    least = np.where(fitted.least_offsets < 1, fitted.least_offsets * sizes, np.array(None))
    efforts = fitted.alarm.model.effort.signals
    summary = {
        "settling": fitted.alarm.model.settling * signals.period,
        "alarm_hours": (not data.independent) * len(data.runs) * signals.period / 3600,
        "alarm_hours_needed": SUPPORTING_ALARMS / options.false_alarms_per_hour,
        "alarm_thresholds": "supported" if fitted.supported else "extrapolated",
        "least_faults": least[: signals.channels].tolist(),
        "efforts": [signals.names[n] for n in efforts],
        "least_input_faults": {
            signals.names[n]: least[n] for n in efforts if n >= signals.channels
        },
        "off": [signals.names[n] for n in np.flatnonzero(np.isinf(settings.least_faults))],
        "sensitivity_costs": costs,
    }
    return AlarmReport(fitted.alarm, summary, warnings)
