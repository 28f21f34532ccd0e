"""From messages, in the order of their arrival, to steps of state and input.

Each message of the clock topic makes a step. The other topics give their latest values, or, where
they share the clock's stamps, the values with its stamp. An input is its last message, with the
time since then. While another state topic is overdue, the steps are lost, as if the clock's own
messages had been. Once that gap is too long to keep the history, its values are NaN.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial

from imcp_ros.arrays import Number
from imcp_ros.signals import names
from imcp_ros.signals.clock import IRREGULAR
from imcp_ros.signals.rotation import FLOATS, Maths, euler_angles
from imcp_ros.signals.stamps import Bursts, Stamps
from imcp_ros.signals.timeout import Timeout
from imcp_ros.signals.wiring import Channel, Source, Wiring

Values = Sequence[float | None]
Step = tuple[float, list[float], list[float] | None, list[float] | None]
"""The arguments of `Monitor.update`: the time, the state, the input and its silence."""
Port = Callable[[float, float, Values], Sequence[Step]]

_KEPT_STAMPS = 64
"""Twice as many as the steps that may wait for a partner's message."""
_KEPT_COMMANDS = 256
"""Enough for a burst of a quarter second, from a sender at 1 kHz."""


class Recipe:
    """Makes channels from the fields of all sources, laid end to end."""

    def __init__(self, channels: Sequence[Channel], sources: Sequence[Source]) -> None:
        places = [(source.topic, field) for source in sources for field in source.fields]
        slot = {place: index for index, place in enumerate(places)}
        self._quaternions: list[list[int]] = []
        self._picks = []
        for channel in channels:
            slots = [slot[channel.topic, field] for field in channel.fields]
            if channel.angle is None:
                self._picks.append(slots[0])
                continue
            if slots not in self._quaternions:
                self._quaternions.append(slots)
            first = len(places) + 3 * self._quaternions.index(slots)
            self._picks.append(first + names.EULER.index(channel.angle))

    def __call__(self, fields: list[Number], maths: Maths = FLOATS) -> list[Number]:
        for x, y, z, w in self._quaternions:
            fields = [*fields, *euler_angles((fields[x], fields[y], fields[z], fields[w]), maths)]
        return [fields[pick] for pick in self._picks]


class _Latest:
    """The last value of each field of one source."""

    def __init__(self, source: Source, first_slot: int) -> None:
        self.source = source
        self.slots = slice(first_slot, first_slot + len(source.fields))
        self.by_stamp: deque[tuple[float, list[float]]] = deque(maxlen=_KEPT_STAMPS)
        self.values = [math.nan] * len(source.fields)
        self.arrivals = [-math.inf] * len(source.fields)
        self._past: deque[tuple[float, list[float], list[float]]] = deque(maxlen=_KEPT_COMMANDS)
        self._whole_at = -math.inf
        self._shortest_age = min(source.max_ages)

    def take(self, arrival: float, values: Values) -> None:
        if None not in values:
            self.values = list(values)  # type: ignore[arg-type]
            self.arrivals = [arrival] * len(values)
            self._whole_at = arrival
            return
        self.values, self.arrivals = self.values.copy(), self.arrivals.copy()
        for index, value in enumerate(values):
            if value is not None:
                self.values[index], self.arrivals[index] = value, arrival

    def remember(self, arrival: float) -> None:
        """Keep the values for `as_of`."""
        self._past.append((arrival, self.values, self.arrivals))

    def as_of(self, moment: float) -> "_Latest":
        """This source as it was then, if that is remembered."""
        for arrival, values, arrivals in reversed(self._past):
            if arrival <= moment:
                then = copy(self)
                then.values, then.arrivals = values, arrivals
                return then
        return self

    def whole(self, now: float) -> list[float] | None:
        """The values, if one recent message brought them all."""
        recent = self._whole_at > -math.inf and abs(now - self._whole_at) <= self._shortest_age
        return self.values if recent else None

    def patched(self, now: float, slower: float = 1.0) -> list[float]:
        """The values, with NaN for each that is too old, when all topics run so much `slower`."""
        each = zip(self.values, self.arrivals, self.source.max_ages, strict=True)
        return [value if abs(now - then) <= age * slower else math.nan for value, then, age in each]

    def late(self, now: float, held: list[float], longest: float) -> bool:
        """Whether the holes in `held` are only of messages that may yet come within `longest`."""
        each = zip(held, self.values, self.arrivals, self.source.max_ages, strict=True)
        return all(
            kept == kept or (age > 0 and value == value and abs(now - then) <= longest)
            for kept, value, then, age in each
        )


class Aligner:
    """The same code makes the steps of a replay and of the live node."""

    def __init__(self, wiring: Wiring, period: float, timeout: Timeout | None = None) -> None:
        self._rest = wiring.rest(timeout)
        self.missing: list[str] = []
        """The topics that left a hole in the last step."""
        self._stamps = Stamps(period) if wiring.stamped else None
        self._bursts = Bursts(period)
        self._sent: deque[float] = deque(maxlen=_KEPT_COMMANDS)
        self._period, self._longest = period, IRREGULAR.bridged(period) * period
        self._ticks = deque([-math.inf] * 3, maxlen=3)
        self._latest: list[_Latest] = []
        for source in wiring.sources:
            self._latest.append(_Latest(source, self._latest[-1].slots.stop if self._latest else 0))
        self._partners = [latest for latest in self._latest if latest.source.paired]
        self._state = Recipe(wiring.states, wiring.sources)
        self._input = Recipe(wiring.inputs, wiring.sources) if wiring.inputs else None
        self._commands = [
            (index, source.fields.index(channel.fields[0]))
            for channel in wiring.inputs
            for index, source in enumerate(wiring.sources)
            if source.topic == channel.topic
        ]
        self._waiting: deque[tuple[float, list[float], list[float], bool]] = deque()

    @property
    def stuck(self) -> bool:
        """Whether the clock's stamps stand still, so that arrival spaces the steps."""
        return self._stamps is not None and self._stamps.stuck

    def resting(self, now: float, timeout: float) -> bool:
        """Whether no step is due, as a topic is silent at rest and the others are fresh."""
        return self._rest is not None and self._rest.excuses(now, timeout)

    def port(self, topic: str) -> Port:
        """The function that takes a message's arrival, stamp and values, and returns new steps."""
        latest = next(latest for latest in self._latest if latest.source.topic == topic)
        port = self._tick if latest is self._latest[0] else partial(self._hold, latest)
        if (rest := self._rest) is None:
            return port

        def heard(arrival: float, stamp: float, values: Values) -> list[Step]:
            rest.hear(topic, arrival, values)
            return port(arrival, stamp, values)

        return heard

    def _hold(self, latest: _Latest, arrival: float, stamp: float, values: Values) -> list[Step]:
        latest.take(arrival, values)
        if not latest.source.is_state:
            latest.remember(arrival)
            self._sent.append(arrival)
        if not latest.source.paired or stamp <= 0:
            return []
        latest.by_stamp.append((stamp, latest.patched(arrival)))
        return self._release()

    def _tick(self, arrival: float, stamp: float, values: Values) -> list[Step]:
        self._latest[0].take(arrival, values)
        if values[0] is None:
            return []
        t = self._stamps.time(arrival, stamp, values) if self._stamps else arrival
        due = self._bursts.due(arrival, t, self._sent) if self._sent else arrival
        sources = self._latest if due == arrival else [each.as_of(due) for each in self._latest]
        self.missing, late = [], 0
        self._ticks.append(arrival)
        fields: list[float] = []
        for latest in sources:
            held = latest.whole(arrival)
            if held is None:
                held = self._held(latest, arrival)
                if any(map(math.isnan, held)):
                    self.missing.append(latest.source.topic)
                    paired = latest.source.paired and t == stamp
                    late += not paired and latest.late(arrival, held, self._longest)
            fields += held
        if late and late == len(self.missing):
            return []
        silence = [due - sources[source].arrivals[field] for source, field in self._commands]
        if not self._partners:
            return [self._step(t, fields, silence)]
        self._waiting.append((t, fields, silence, t == stamp > 0))
        return self._release()

    def _held(self, latest: _Latest, now: float) -> list[float]:
        """A value stands for longer while the clock's topic is slow too, or the robot rests."""
        if self._rest and self._rest.asleep(latest.source.topic, now):
            return latest.values
        first, second, third = self._ticks
        slower = min(third - second, second - first) / self._period
        return latest.patched(now, min(slower, IRREGULAR.longest_mean) if slower > 1 else 1.0)

    def _release(self) -> list[Step]:
        """The waiting steps whose partners have come, or never will."""
        steps: list[Step] = []
        near = self._period / 2
        while self._waiting:
            t, fields, silence, stamped = self._waiting[0]
            lost = False
            for partner in self._partners if stamped else ():
                queue = partner.by_stamp
                match = next((v for s, v in reversed(queue) if abs(s - t) < near), None)
                if match is not None:
                    fields[partner.slots] = match
                elif queue and 0 < queue[-1][0] - t < self._longest + self._period:
                    lost = True  # the partner is past this stamp, so the sample is lost as a whole
                elif (len(self._waiting) - 1) * self._period <= self._longest:
                    return steps
                else:
                    fields[partner.slots] = [math.nan] * len(partner.source.fields)
                    self.missing = [*dict.fromkeys([*self.missing, partner.source.topic])]
            self._waiting.popleft()
            if not lost:
                steps.append(self._step(t, fields, silence))
        return steps

    def _step(self, t: float, fields: list[float], silence: list[float]) -> Step:
        if self._input is None:
            return t, self._state(fields), None, None
        return t, self._state(fields), self._input(fields), silence
