"""Finding a part of the healthy runs that the rest of them would call a fault."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from imcp_ros.alarm.alarm import OFF, Alarm
from imcp_ros.alarm.fitting import Fitted, fit_alarm
from imcp_ros.alarm.flags import Flags
from imcp_ros.alarm.healthy import Healthy
from imcp_ros.alarm.thresholds import Settings, by_margin
from imcp_ros.alarm.watch import Watcher

_MOST_PARTS = 3
_MOST_LEFT_OUT = 0.4
"""The share of the data past which the rest is too little to judge a part by."""


@dataclass(frozen=True)
class OddPart:
    """A fault that a calibration without this part finds in it."""

    run: int
    flags: Flags
    loosened: float
    """By what factor the part raises the first suspect's thresholds, at most."""
    without: Fitted


def _most_odd(data: Healthy, fitted: Fitted, settings: Settings) -> slice | None:
    """The block or run, or else two in a row, whose peaks pass the thresholds of the others."""
    # The part itself has spoilt how well the models seem to fit.
    peaks, none = fitted.peaks, 0 * fitted.peaks.errors
    model = replace(fitted.alarm.model, unexplained=none)
    edges = np.union1d(data.edges(), data.starts)
    pieces = np.maximum.reduceat(peaks.extremes, np.searchsorted(fitted.episodes, edges[:-1]))
    for width in (1, 2):
        ratios = {}
        for n, (first, stop) in enumerate(zip(edges[:-width], edges[width:], strict=True)):
            if (
                data.runs[first] == data.runs[stop - 1]
                and stop - first <= _MOST_LEFT_OUT * edges[-1]
            ):
                rest = np.delete(pieces, slice(n, n + width), axis=0)
                fault = by_margin(model, replace(peaks, extremes=rest, errors=none), settings)[1]
                ratios[first, stop] = (pieces[n : n + width] / fault).max()
        if ratios and max(ratios.values()) > 1:
            return slice(*max(ratios, key=ratios.__getitem__))
    return None


def _first_fault(alarm: Alarm, data: Healthy, part: slice) -> Flags | None:
    watcher = Watcher(alarm)
    cuts = np.union1d([part.start, part.stop], part.start + np.flatnonzero(data.fresh[part]))
    for first, stop in pairwise(cuts):
        watcher.restart()
        for _, flags in watcher.run(data.steps.cut(slice(first, stop))):
            if flags.fault:
                return flags
    return None


def odd_parts(data: Healthy, fitted: Fitted, settings: Settings) -> list[OddPart]:
    """Each is confirmed by fitting the alarm again without it."""
    found: list[OddPart] = []
    while len(found) < _MOST_PARTS and (part := _most_odd(data, fitted, settings)):
        rest, whole = data.without(part), fitted.alarm
        fitted = fit_alarm(rest, whole.model.ranges, settings)
        flags = _first_fault(fitted.alarm, data, part)
        if flags is None:
            break
        rows = whole.model.owners == data.signals.names.index(flags.suspects[0])
        factors = np.where(whole.fault < OFF, whole.fault / fitted.alarm.fault, 1)
        found.append(OddPart(data.runs[part.start], flags, factors[..., rows].max(), fitted))
        data = rest
    return found
