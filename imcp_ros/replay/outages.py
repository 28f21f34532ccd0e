"""The stretches of a run in which the node would have raised ~/fault for want of valid input."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.calibration.healthy import lacking
from imcp_ros.logs.reading import Loaded
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.pauses import paused_steps
from imcp_ros.replay.unjudged import rates
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.run import messages
from imcp_ros.signals.staleness import default_timeout
from imcp_ros.signals.wiring import Source

_ALIVE = [-1, *map(CAUSES.index, ("no_command", "paused"))]
"""The steps that show the node that its input is alive."""
_TELLING = ("invalid", "rate", "gap", "early", "repeated", "jump")
_RECORDER_SECONDS = 5.0
"""A recorder can take nearly so long to find a topic, or be stopped so long after the robot."""
_MOST_MOMENTS = 100_000


class Outage(NamedTuple):
    """Times are on the steps' clock. `cause` and `topic` are as on /diagnostics."""

    start: float
    end: float
    cause: str
    topic: str
    reason: str


def _ends(loaded: Loaded, arrival: Floats) -> tuple[float, float]:
    """When the node would have begun to expect steps, and when it would have stopped."""
    first, last = float(arrival[0]), float(arrival[-1])
    watched = max([last, *(float(p.arrival[-1]) for p in loaded.records if len(p.arrival))])
    start, end = loaded.span if any(loaded.span) else (first, last)
    return (
        start if first - start > _RECORDER_SECONDS else first,
        end if end - arrival.max() > _RECORDER_SECONDS else watched,
    )


def _resting(calibration: Calibration, loaded: Loaded, moments: Floats, timeout: float) -> Bools:
    """At which of some arrival times, which ascend, the robot's rest excuses a silence."""
    excused, wiring = np.zeros(len(moments), bool), loaded.wiring
    if wiring is None or (rest := wiring.rest(calibration.timeout)) is None:
        return excused
    coming = messages(wiring, loaded.records)
    message = next(coming, None)
    for index, moment in enumerate(moments.tolist()):
        while message and message[1] <= moment:
            rest.hear(message[0], message[1], message[3])
            message = next(coming, None)
        excused[index] = rest.excuses(moment, timeout)
    return excused


def _quietest(calibration: Calibration, loaded: Loaded, start: float, end: float) -> Source:
    """The state topic with the longest silence between two arrival times."""
    sources = (loaded.wiring or calibration.wiring).sources
    silences = [
        np.diff(np.r_[start, part.arrival.clip(start, end), end]).max() * source.is_state
        for source, part in zip(sources, loaded.records, strict=False)
    ]
    return sources[int(np.argmax(silences)) if silences else 0]


def _explained(
    calibration: Calibration, loaded: Loaded, rows: Ints, causes: Ints, start: float, end: float
) -> tuple[str, str, str]:
    """The cause, the topic and the reason of an outage, in which came the steps `rows`."""
    steps, wiring = loaded.steps[rows], loaded.wiring or calibration.wiring
    counts = {cause: int((causes[rows] == CAUSES.index(cause)).sum()) for cause in _TELLING}
    cause, quietest = (
        max(counts, key=counts.__getitem__),
        _quietest(calibration, loaded, start, end),
    )
    came = [steps.t if steps.arrival is None else steps.arrival]
    came += [part.arrival for part in loaded.records if part.topic == quietest.topic]
    silence = max(np.diff(np.r_[start, each.clip(start, end), end]).max() for each in came)
    if not counts[cause] or (2 * silence > end - start and cause != "rate") or cause == "gap":
        return "stale", quietest.name, f"{quietest.name} was silent"
    if cause == "invalid":
        channels = lacking(wiring, steps)
        topic = (channels[0].topic or channels[0].name) if channels else wiring.sources[0].name
        return cause, topic, f"{channels[0].name if channels else topic} had no finite value"
    name = wiring.sources[0].name
    what = rates(calibration, steps.t) if cause == "rate" else "had stamps that do not advance"
    return cause, name, f"{name} {what}"


def outages(calibration: Calibration, loaded: Loaded, causes: Ints) -> Iterator[Outage]:
    """Each begins a timeout after the last sign of life, as ~/fault does, and ends at the next."""
    steps, timeout = loaded.steps, default_timeout(calibration.history, calibration.period)
    arrival = steps.t if steps.arrival is None else steps.arrival
    timed = np.flatnonzero(np.isfinite(steps.t) & np.isfinite(arrival))
    if not len(timed):
        return
    # The run's two ends stand as steps that are alive.
    alive = np.isin(causes, _ALIVE)
    alive[: loaded.waiting] |= steps.silence is None
    alive, arrival, t = np.r_[True, alive[timed], True], arrival[timed], steps.t[timed]
    first, last = _ends(loaded, arrival)
    t = np.r_[t[0] + first - arrival[0], t, t[-1] + last - arrival[-1]]
    arrival = np.r_[first, arrival, last]
    elapsed = np.cumsum(np.diff(arrival, prepend=first).clip(0))
    signs = np.flatnonzero(alive)
    long = np.flatnonzero(np.diff(elapsed[signs]) > timeout)
    silences = list(zip(signs[long], signs[long + 1], strict=True))

    # A pause and a rest are signs of life too, and need no step.
    looks = [
        np.linspace(0, seconds, min(int(8 * seconds / timeout), _MOST_MOMENTS))
        for seconds in (elapsed[after] - elapsed[before] for before, after in silences)
    ]
    moments = [arrival[before] + look for (before, _), look in zip(silences, looks, strict=True)]
    resting = _resting(calibration, loaded, np.concatenate([np.zeros(0), *moments]), timeout)
    rested = np.split(resting, np.cumsum([*map(len, looks)]))
    for (before, after), look, excused in zip(silences, looks, rested, strict=False):
        if loaded.inhibit is not None:
            excused |= paused_steps(t[before] + look, *loaded.inhibit)
        excused[[0, -1]] = True
        lives = np.flatnonzero(excused)
        for at in np.flatnonzero((np.diff(look[lives]) > timeout) & (np.diff(lives) > 1)):
            start, end = look[lives[at : at + 2]].tolist()
            since = elapsed[before + 1 : after] - elapsed[before]
            rows = timed[before : after - 1][(start <= since) & (since <= end)]
            why = _explained(
                calibration, loaded, rows, causes, arrival[before] + start, arrival[before] + end
            )
            yield Outage(float(t[before]) + start + timeout, float(t[before]) + end, *why)
