"""From messages, in the order of their arrival, to steps of state and input.

Each message of the clock topic makes a step. The other topics give their latest values, or, where
they share the clock's stamps, the values with its stamp. An input stands until the next one. A
velocity command that nobody has sent is zero, once discovery has had time to deliver one. Any
other value that is missing or too old is NaN, which the monitor does not judge.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from imcp_ros.arrays import Number
from imcp_ros.signals import names
from imcp_ros.signals.rotation import FLOATS, Maths, euler_angles
from imcp_ros.signals.wiring import Channel, Source, Wiring

Values = Sequence[float | None]
Step = tuple[float, list[float], list[float] | None]
Port = Callable[[float, float, Values], Sequence[Step]]

COMMAND_GRACE = 0.5
"""Seconds from the first state, after which a velocity command that never came is zero."""
_LONGEST_QUEUE = 16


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
        self.by_stamp: deque[tuple[float, list[float]]] = deque(maxlen=2 * _LONGEST_QUEUE)
        self._values = [math.nan] * len(source.fields)
        self._arrivals: list[float | None] = [None] * len(source.fields)
        self._whole_at = -math.inf
        self._shortest_age = min(source.max_ages)
        self._unsent = [
            0.0 if age == math.inf and names.is_velocity_command(field) else math.nan
            for field, age in zip(source.fields, source.max_ages, strict=True)
        ]

    def take(self, arrival: float, values: Values) -> None:
        if None not in values:
            self._values = list(values)  # type: ignore[arg-type]
            self._arrivals = [arrival] * len(values)
            self._whole_at = arrival
            return
        self._values = self._values.copy()
        for index, value in enumerate(values):
            if value is not None:
                self._values[index], self._arrivals[index] = value, arrival

    def whole(self, now: float) -> list[float] | None:
        """The values, if one recent message brought them all."""
        recent = self._whole_at > -math.inf and abs(now - self._whole_at) <= self._shortest_age
        return self._values if recent else None

    def patched(self, now: float, patient: bool) -> list[float]:
        """The values, with NaN or zero for each that is missing or too old."""
        out = self._values.copy()
        for index, arrival in enumerate(self._arrivals):
            if arrival is None:
                out[index] = math.nan if patient else self._unsent[index]
            elif abs(now - arrival) > self.source.max_ages[index]:
                out[index] = math.nan
        return out


class Aligner:
    """The same code makes the steps of a replay and of the live node."""

    def __init__(self, wiring: Wiring, period: float) -> None:
        self.missing: list[str] = []
        """The topics that left a hole in the last step."""
        self._stamped = wiring.stamped
        self._reach = period / 2
        self._latest: list[_Latest] = []
        for source in wiring.sources:
            self._latest.append(_Latest(source, self._latest[-1].slots.stop if self._latest else 0))
        self._partners = [latest for latest in self._latest if latest.source.paired]
        self._state = Recipe(wiring.states, wiring.sources)
        self._input = Recipe(wiring.inputs, wiring.sources) if wiring.inputs else None
        self._waiting: deque[tuple[float, list[float]]] = deque()
        self._first: float | None = None

    def port(self, topic: str) -> Port:
        """The function that takes a message's arrival, stamp and values, and returns new steps."""
        latest = next(latest for latest in self._latest if latest.source.topic == topic)
        return self._tick if latest is self._latest[0] else partial(self._hold, latest)

    def _hold(self, latest: _Latest, arrival: float, stamp: float, values: Values) -> list[Step]:
        latest.take(arrival, values)
        if not latest.source.paired or stamp <= 0:
            return []
        latest.by_stamp.append((stamp, latest.patched(arrival, patient=True)))
        return self._release()

    def _tick(self, arrival: float, stamp: float, values: Values) -> list[Step]:
        self._latest[0].take(arrival, values)
        if values[0] is None:
            return []
        stamped = self._stamped and stamp > 0
        t = stamp if stamped else arrival
        if self._first is None:
            self._first = t
        self.missing = []
        fields: list[float] = []
        for latest in self._latest:
            held = latest.whole(arrival)
            if held is None:
                held = latest.patched(arrival, patient=0 <= t - self._first < COMMAND_GRACE)
                if any(map(math.isnan, held)):
                    self.missing.append(latest.source.topic)
            fields += held
        if not (stamped and self._partners):
            return [self._step(t, fields)]
        self._waiting.append((t, fields))
        return self._release()

    def _release(self) -> list[Step]:
        """The waiting steps whose partners have come, or never will."""
        steps: list[Step] = []
        while self._waiting:
            t, fields = self._waiting[0]
            for partner in self._partners:
                queue = partner.by_stamp
                match = next((v for s, v in reversed(queue) if abs(s - t) < self._reach), None)
                if match is None:
                    passed = bool(queue) and 0 < queue[-1][0] - t < 2 * _LONGEST_QUEUE * self._reach
                    if not passed and len(self._waiting) <= _LONGEST_QUEUE:
                        return steps
                    match = [math.nan] * len(partner.source.fields)
                    self.missing = [*dict.fromkeys([*self.missing, partner.source.topic])]
                fields[partner.slots] = match
            steps.append(self._step(*self._waiting.popleft()))
        return steps

    def _step(self, t: float, fields: list[float]) -> Step:
        return t, self._state(fields), self._input(fields) if self._input else None
