"""Where each channel comes from, and how the topics are brought to one clock."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.signals import names
from imcp_ros.signals.clock import slip
from imcp_ros.signals.records import Records, signal_name
from imcp_ros.signals.staleness import Command, Message, Rest, wakes_within
from imcp_ros.signals.stamps import STUCK
from imcp_ros.signals.timeout import Timeout

_HELD_PERIODS, _USUAL_SPACINGS = (1.5, 4.0), 0.99
"""A state field's last value stands for as long as this share of its spacings last, and a quarter
more, within so many of its own periods."""
_BURSTS = ((5, 0.1), (15, 0.04))
"""Pauses of so many median steps, at such a share, are between bursts: the median means nothing."""
_BEAT_SHARE = 0.35
"""Of the steps. So many of about one length are the beat of the topic, and no chance."""
_OFTEN = 0.02
"""Of the steps. Where more of them go back in time, no single spacing can be trusted."""
_CLOSE = 0.5
"""Of the mean spacing. A doubled message comes sooner than this after the first."""
_SAME_RATE = 0.05
"""Two rates that differ by less than this share are one rate, measured twice."""
_PAIRED_SHARE = 0.9
"""Of the clock's messages. A field that comes with so many of them belongs with them."""


@dataclass(frozen=True)
class Channel:
    """One field, or one angle of the quaternion in four fields."""

    name: str
    topic: str
    fields: tuple[str, ...]
    angle: str | None = None


@dataclass(frozen=True)
class Source:
    """A topic, and the fields that are read from it."""

    topic: str
    type: str | None
    fields: tuple[str, ...]
    is_state: bool
    max_ages: tuple[float, ...]
    """For how many seconds each field's last value stands. An input's stands for ever."""
    paired: bool = False
    """Its stamps are the clock's, so its messages are matched by stamp and not by arrival."""
    wakes_within: float | None = None
    """Of a topic that is silent at rest: the seconds of commanded motion before it must come."""

    @property
    def name(self) -> str:
        """What a message calls it. A plain table has no topic, but its first column."""
        return self.topic or self.fields[0]

    @property
    def signals(self) -> tuple[str, ...]:
        """The full names of the fields."""
        return tuple(signal_name(self.topic, field) for field in self.fields)


@dataclass(frozen=True)
class Wiring:
    """The first field of the first source is the clock: each value of it makes a step."""

    states: tuple[Channel, ...]
    inputs: tuple[Channel, ...]
    sources: tuple[Source, ...]
    stamped: bool = True
    """False if the clock's header stamps do not advance, so that arrival spaces the steps."""

    def rest(self, timeout: Timeout | None = None) -> Rest | None:
        """A new follower of the robot's rest, if any state topic is silent then."""
        states = {source.topic: source.wakes_within for source in self.sources if source.is_state}
        if not any(states.values()):
            return None
        fields = {source.topic: source.fields for source in self.sources}
        return Rest(states, _commands(self.inputs, fields), timeout.latest if timeout else math.inf)


def _commands(inputs: Sequence[Channel], fields: Mapping[str, Sequence[str]]) -> list[Command]:
    return [
        (channel.topic, fields[channel.topic].index(field), names.is_velocity(channel.name))
        for channel in inputs
        for field in channel.fields
    ]


def fields_by_topic(channels: Sequence[Channel]) -> dict[str, list[str]]:
    """The fields that the channels need, each once."""
    found: dict[str, dict[str, None]] = {}
    for channel in channels:
        found.setdefault(channel.topic, {}).update(dict.fromkeys(channel.fields))
    return {topic: list(fields) for topic, fields in found.items()}


def signals_of(channels: Sequence[Channel]) -> list[str]:
    """The full names of the fields that the channels need."""
    by_topic = fields_by_topic(channels)
    return [signal_name(topic, field) for topic, fields in by_topic.items() for field in fields]


def typical_step(times: Floats) -> float:
    """The mean spacing, leaving out gaps, bursts and repeats. NaN if time never advances."""
    steps = np.diff(times)
    steps, back = steps[steps > 0], steps[steps < 0]
    if not len(steps):
        return math.nan
    short, typical = map(float, np.quantile(steps, [0.25, 0.5]))
    back = back[back >= -slip(typical)]
    if len(back) > _OFTEN * len(steps):  # the steps forward are too long by as much
        usual = steps[steps <= 10 * np.quantile(steps, 0.98)]
        if (total := usual.sum() + back.sum()) > 0:
            return float(total / (len(usual) + len(back)))
    if typical > 1.5 * short and np.mean(abs(steps - short) <= short / 3) > _BEAT_SHARE:
        typical = short  # so many messages are lost that the median step spans two periods
    if any(np.mean(steps > pause * typical) > share for pause, share in _BURSTS):
        return float(steps[steps <= 10 * np.quantile(steps, 0.98)].mean())  # less real gaps
    for _ in range(2):
        regular = steps[abs(steps - typical) <= typical / 2]
        typical = float(regular.mean()) if len(regular) else typical
    return typical


def advancing(arrival: Floats, stamp: Floats) -> Bools:
    """Which of a log's stamps are neither zero nor stuck, as `Stamps` finds one at a time."""
    steps = abs(np.diff(arrival, prepend=arrival[:1]))
    steps = np.minimum(steps, steps.sum() / max(len(steps) - 1, 1))
    moved: Bools = (stamp > 0) & (abs(np.diff(stamp, prepend=0)) > STUCK * steps)
    return moved


@dataclass(frozen=True)
class _Beat:
    """When a field had a value."""

    arrival: Floats
    stamp: Floats

    @property
    def stamped(self) -> bool:
        return 2 * int(advancing(self.arrival, self.stamp)[1:].sum()) > len(self.stamp) - 1

    @property
    def period(self) -> float:
        step = typical_step(self.stamp if self.stamped else self.arrival)
        return math.inf if math.isnan(step) else step


def doubles(records: Records) -> Bools:
    """The messages that are copies of the one just before, on a topic where that is the habit.

    At rest a burst looks like copies, so only the pairs that begin with a new value tell.
    """
    stamped = _Beat(records.arrival, records.stamp).stamped
    steps = abs(np.diff(records.stamp if stamped else records.arrival))
    close = steps <= _CLOSE * steps.sum() / max(len(steps), 1)
    new, old = records.values[1:], records.values[:-1]
    equal = ((new == old) | (np.isnan(new) & np.isnan(old))).all(axis=1)
    telling = equal[1:][close[1:] & ~equal[:-1]]
    found = np.zeros(len(records.arrival), bool)
    if 2 * telling.sum() > len(telling):
        found[1:] = close & equal
    return found


def _beat(records: Records, signal: str) -> _Beat:
    there = ~doubles(records)
    if records.present is not None:
        there &= records.present[:, records.signals.index(signal)]
    return _Beat(records.arrival[there], records.stamp[there])


def periods_of(channels: Sequence[Channel], log: Sequence[Records]) -> dict[str, float]:
    """How often each channel has a value, in seconds."""
    records = {part.topic: part for part in log}
    return {c.name: _beat(records[c.topic], signals_of([c])[0]).period for c in channels}


def _wakes_within(
    beat: _Beat, inputs: Sequence[Channel], records: Mapping[str, Records]
) -> float | None:
    fields = fields_by_topic(inputs)

    def sent() -> Iterator[Message]:
        for topic, own in fields.items():
            part = records[topic]
            columns = [part.signals.index(signal_name(topic, field)) for field in own]
            rows = zip(part.arrival.tolist(), part.values[:, columns].tolist(), strict=True)
            yield from ((topic, arrival, values) for arrival, values in rows)

    return wakes_within(beat.arrival, beat.period, _commands(inputs, fields), sent())


def wire(
    states: Sequence[Channel],
    inputs: Sequence[Channel],
    types: Mapping[str, str | None],
    log: Sequence[Records] = (),
    period: float = math.inf,
    known: Wiring | None = None,
) -> Wiring:
    """Work out the wiring from a log's timing. Without a log, all fields come each `period`.

    For a log that may be faulty, the calibration's `known` wiring says what is silent at rest.
    """
    habits = {source.topic: source.wakes_within for source in known.sources} if known else {}
    records = {part.topic: part for part in log}
    state_fields = [(t, field) for t, fields in fields_by_topic(states).items() for field in fields]
    nothing = _Beat(np.zeros(0), np.zeros(0))
    beats = {
        key: _beat(records[key[0]], signal_name(*key)) if log else nothing for key in state_fields
    }
    periods = {key: beat.period if log else period for key, beat in beats.items()}
    slowest = max(periods.values())
    clock = next(key for key in state_fields if periods[key] >= slowest * (1 - _SAME_RATE))

    def max_age(topic: str, field: str) -> float:
        if (topic, field) not in beats:
            return math.inf
        count = len(beats[topic, field].arrival)
        together = topic == clock[0] and count >= _PAIRED_SHARE * len(beats[clock].arrival)
        together &= count * _PAIRED_SHARE <= len(beats[clock].arrival)
        if together and not (log and names.is_joint(field)):
            return 0.0
        spacings = np.diff(beats[topic, field].arrival)
        usual = 1.25 * np.quantile(spacings, _USUAL_SPACINGS) if len(spacings) else math.inf
        least, most = (share * periods[topic, field] for share in _HELD_PERIODS)
        return float(f"{max(min(usual, most), least, periods[clock]):.3g}")

    def paired(topic: str) -> bool:
        own = [key for key in state_fields if key[0] == topic]
        if topic == clock[0] or not (own and log) or not beats[clock].stamped:
            return False
        same_rate = periods[own[0]] >= periods[clock] * (1 - _SAME_RATE)
        shared = np.isin(beats[clock].stamp, beats[own[0]].stamp).mean()
        return bool(same_rate and shared >= _PAIRED_SHARE and records[topic].present is None)

    sources = []
    first = Channel("", clock[0], (clock[1],))
    for topic, fields in fields_by_topic([first, *states, *inputs]).items():
        beat = beats.get((topic, fields[0]))
        ages = tuple(max_age(topic, field) for field in fields)
        commands = [channel for channel in inputs if channel.topic != topic]
        wakes = _wakes_within(beat, commands, records) if beat and not known else habits.get(topic)
        sources.append(
            Source(topic, types.get(topic), tuple(fields), bool(beat), ages, paired(topic), wakes)
        )
    stamped = beats[clock].stamped or not beats[clock].stamp.any()
    return Wiring(tuple(states), tuple(inputs), tuple(sources), stamped)


def for_messages(wiring: Wiring) -> Wiring:
    """A table may hold an orientation as angles, where the live message holds a quaternion."""

    def parts(topic: str, field: str) -> tuple[str, ...]:
        stem, _, last = field.rpartition("/")
        derived = topic and last in names.EULER and stem.endswith(("orientation", "rotation"))
        return tuple(f"{stem}/{axis}" for axis in "xyzw") if derived else (field,)

    def channel(old: Channel) -> Channel:
        fields = parts(old.topic, old.fields[0])
        if len(fields) == 1:
            return old
        return replace(old, fields=fields, angle=old.fields[0].rpartition("/")[2])

    def source(old: Source) -> Source:
        each = zip(old.fields, old.max_ages, strict=True)
        ages = {part: age for field, age in each for part in parts(old.topic, field)}
        return replace(old, fields=tuple(ages), max_ages=tuple(ages.values()))

    states, inputs = (tuple(map(channel, side)) for side in (wiring.states, wiring.inputs))
    return Wiring(states, inputs, tuple(map(source, wiring.sources)), wiring.stamped)
