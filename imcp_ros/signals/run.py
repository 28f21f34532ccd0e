"""A whole log as steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.signals.aligner import Aligner, Recipe, Values
from imcp_ros.signals.clock import slip
from imcp_ros.signals.records import Records
from imcp_ros.signals.rotation import ARRAYS
from imcp_ros.signals.wiring import Source, Wiring, advancing

_CHUNK = 16_384
"""Messages that are held as Python objects at a time."""
_SPORADIC = 1.0
"""An input that stays silent for this many seconds is sent only when it changes."""


@dataclass(frozen=True)
class Steps:
    """Times, states and inputs, a row for each step. Row k's input drives step k to k + 1."""

    t: Floats
    states: Floats
    inputs: Floats
    silence: Floats | None = None
    """Seconds since each input was sent. None where every step has its own."""
    arrival: Floats | None = None
    """When a node would have had each step, by the recorder's clock. None where that is `t`."""

    def __getitem__(self, rows: slice | Ints | Bools) -> "Steps":
        silence, arrival = (a if a is None else a[rows] for a in (self.silence, self.arrival))
        return Steps(self.t[rows], self.states[rows], self.inputs[rows], silence, arrival)

    def __len__(self) -> int:
        return len(self.t)


def _rows(records: Records, rows: Bools | Ints | slice) -> Records:
    present = None if records.present is None else records.present[rows]
    kept = (records.arrival[rows], records.stamp[rows], records.values[rows], present)
    return Records(records.topic, records.signals, *kept)


def _ordered(source: Source, log: Sequence[Records]) -> Records:
    """The source's records, with the columns in the order of its fields."""
    records = next(part for part in log if part.topic == source.topic)
    if records.signals == source.signals:
        return records
    columns = [records.signals.index(signal) for signal in source.signals]
    present = None if records.present is None else records.present[:, columns]
    return replace(
        records, signals=source.signals, values=records.values[:, columns], present=present
    )


def _order_of_arrival(records: Records, clock: Records) -> Floats:
    """Arrival times that never run back: after a jump they carry on from where they were.

    Topics that jump as often as the `clock` does are moved alike, so that they keep their order.
    """
    back, clock_back = (np.diff(r.arrival, prepend=r.arrival[:1]) for r in (records, clock))
    if not (back < 0).any():
        return records.arrival
    least = slip(float(np.median(abs(clock_back)))) if len(clock_back) else 0.0
    back, clock_back = (steps * (steps < -least) for steps in (back, clock_back))
    if np.count_nonzero(back) == np.count_nonzero(clock_back):
        back[back < 0] = clock_back[clock_back < 0]
    carried: Floats = np.maximum.accumulate(records.arrival - 2 * np.cumsum(back))
    return carried


def clock_times(wiring: Wiring, log: Sequence[Records]) -> tuple[Ints, Floats]:
    """The rows of the clock's topic that make a step, and about the times of those steps."""
    clock = _ordered(wiring.sources[0], log)
    every = np.arange(len(clock.arrival))
    ticks = every if clock.present is None else every[clock.present[:, 0]]
    arrival, stamp = clock.arrival[ticks], clock.stamp[ticks]
    if not wiring.stamped:
        return ticks, arrival
    fresh = advancing(arrival, stamp)
    last = np.maximum.accumulate(np.where(fresh, np.arange(len(ticks)), 0))
    return ticks, np.where(fresh[last], stamp[last] + (arrival - arrival[last]), arrival)


def crop(
    wiring: Wiring, log: Sequence[Records], start: float | None, end: float | None
) -> list[Records]:
    """What a node would get if it ran from `start` to `end` seconds after the first state."""
    parts = [_ordered(source, log) for source in wiring.sources]
    if start is None and end is None:
        return parts
    ticks, times = clock_times(wiring, log)
    elapsed = times - times[:1]
    inside = ticks[(elapsed >= (start or 0)) & (elapsed < (np.inf if end is None else end))]
    if not len(inside):
        return [_rows(part, slice(0)) for part in parts]
    first, last = _order_of_arrival(parts[0], parts[0])[inside[[0, -1]]]
    left = np.inf if end is None else end - elapsed[np.searchsorted(ticks, inside[-1])]
    last += left if left > _SPORADIC else 0.0  # the others go on if the clock falls silent
    cropped = [_rows(parts[0], slice(inside[0], inside[-1] + 1))]
    for source, part in zip(wiring.sources[1:], parts[1:], strict=True):
        arrival = _order_of_arrival(part, parts[0])
        begin, stop = np.searchsorted(arrival, first), np.searchsorted(arrival, last, "right")
        silent = begin == len(arrival) or arrival[begin] - first > _SPORADIC
        if begin and silent and not source.is_state:
            begin -= 1
        cropped.append(_rows(part, slice(begin, stop + source.paired)))
    return cropped


def _rows_as_messages(records: Records) -> Iterator[tuple[float, float, Values]]:
    for first in range(0, len(records.arrival), _CHUNK):
        part = _rows(records, slice(first, first + _CHUNK))
        values = part.values
        if part.present is not None:
            values = np.where(part.present, values.astype(object), None)  # type: ignore[call-overload]
        yield from zip(part.arrival.tolist(), part.stamp.tolist(), values.tolist(), strict=True)


def messages(wiring: Wiring, log: Sequence[Records]) -> Iterator[tuple[str, float, float, Values]]:
    """Each one's topic, arrival, stamp and values. Of those that arrive together, the clock's is
    the last."""
    parts = [_ordered(source, log) for source in reversed(wiring.sources)]
    feeds = [(part.topic, _rows_as_messages(part)) for part in parts]
    owners = np.repeat(np.arange(len(parts)), [len(part.arrival) for part in parts])
    arrivals = np.concatenate([_order_of_arrival(part, parts[-1]) for part in parts])
    owners = owners[np.argsort(arrivals, kind="stable")]
    for first in range(0, len(owners), _CHUNK):
        for owner in owners[first : first + _CHUNK].tolist():
            topic, feed = feeds[owner]
            yield topic, *next(feed)


def align(wiring: Wiring, period: float, log: Sequence[Records]) -> Steps:
    """Feed a log through the aligner."""
    parts = [_ordered(source, log) for source in wiring.sources]
    whole = all(p.present is None and np.array_equal(p.arrival, parts[0].arrival) for p in parts)
    stamp = parts[0].stamp
    trusted = not (wiring.stamped and stamp.any()) or advancing(parts[0].arrival, stamp).all()
    if whole and trusted and not any(source.paired for source in wiring.sources):
        return _side_by_side(wiring, parts)
    aligner = Aligner(wiring, period)
    ports = {part.topic: aligner.port(part.topic) for part in parts}
    rows = (
        [t, arrival, *state, *(command or ()), *(silence or ())]
        for topic, arrival, stamp, values in messages(wiring, parts)
        for t, state, command, silence in ports[topic](arrival, stamp, values)
    )
    edges = np.cumsum([2, len(wiring.states), len(wiring.inputs), len(wiring.inputs)])
    blocks = [np.zeros((0, edges[-1]))]
    while block := list(islice(rows, _CHUNK)):
        blocks.append(np.array(block))
    times, states, inputs, silences = np.split(np.concatenate(blocks), edges[:-1], axis=1)
    return Steps(times[:, 0], states, inputs, silences if wiring.inputs else None, times[:, 1])


def _side_by_side(wiring: Wiring, parts: Sequence[Records]) -> Steps:
    """Where every row holds every field, nothing needs holding."""
    fields = [column for part in parts for column in part.values.T]
    t = clock_times(wiring, parts)[1]
    with np.errstate(invalid="ignore", over="ignore"):
        states, inputs = (
            np.array(Recipe(channels, wiring.sources)(fields, ARRAYS)).reshape(
                len(channels), len(t)
            )
            for channels in (wiring.states, wiring.inputs)
        )
    return Steps(t, states.T, inputs.T, arrival=parts[0].arrival)
