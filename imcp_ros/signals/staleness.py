"""When silence is stale input, for the node and for replay alike.

A localiser such as AMCL publishes only while the robot moves. Such a topic's silence is counted
in the seconds for which the robot was told to move.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from imcp_ros.arrays import Floats

Message = tuple[str, float, Sequence[float | None]]
"""Its topic, its arrival and its values."""
Command = tuple[str, int, bool]
"""An input's topic, its place among that topic's values, and whether it is a velocity."""

SHORTEST_TIMEOUT = 0.5
"""Seconds. It is what ros2_control and twist_mux allow a command."""
_SPARE_STEPS = 5
"""So many lost messages, on top of refilling the history, are not yet stale input."""
_REST_SECONDS, _REST_PERIODS = 1.0, 3
"""A silence at rest must last this long to show a habit."""
_MARGIN = 2.0
"""On the longest time that the log's topic took to answer a command to move."""


def default_timeout(history: int, period: float) -> float:
    """The seconds without a judged step after which the input is stale."""
    return max(SHORTEST_TIMEOUT, (history + _SPARE_STEPS) * period)


class Rest:
    """Follows the messages, to say whether the robot's rest accounts for a topic's silence.

    A velocity command tells the robot to move while it is not zero, and any other as it changes.
    """

    def __init__(
        self, states: Mapping[str, float | None], commands: Sequence[Command], hold: float
    ) -> None:
        """`states` gives each topic's `wakes_within`. A velocity stands for `hold` seconds."""
        self._states, self._commands, self._hold = states, commands, hold
        self._sent: list[float | None] = [None] * len(self._commands)
        self._until = [-math.inf] * len(self._commands)
        self._now, self._rested_at, self._driven = math.nan, -math.inf, 0.0
        self._heard = dict.fromkeys(states, (-math.inf, 0.0))
        """When each state topic last had valid values, and the seconds driven until then."""

    def hear(self, topic: str, arrival: float, values: Sequence[float | None]) -> None:
        """Take in one message."""
        self._advance(arrival)
        if topic in self._heard and all(v is None or math.isfinite(v) for v in values):
            self._heard[topic] = arrival, self._driven
        for index, (its_topic, field, velocity) in enumerate(self._commands):
            if its_topic != topic or (value := values[field]) is None:
                continue
            if velocity:
                self._until[index] = arrival + self._hold if value else arrival
            elif self._sent[index] not in (None, value):
                self._until[index] = arrival + SHORTEST_TIMEOUT
            self._sent[index] = value

    def driven(self, topic: str, now: float) -> float:
        """The seconds for which the robot has been told to move since the topic's last message."""
        self._advance(now)
        return self._driven - self._heard[topic][1]

    def asleep(self, topic: str, now: float, timeout: float = 0.0) -> bool:
        """Whether the robot has rested since this topic's last message, and hardly moved.

        A topic that stayed silent through a `timeout` of driving is not excused by the stop that
        follows, or a gate's own zeros would reopen it.
        """
        if (wakes_within := self._states.get(topic)) is None:
            return False
        driven = self.driven(topic, now)
        allowed = max(wakes_within, timeout * (self._rested_at == now))
        return self._rested_at >= self._heard[topic][0] and driven <= allowed

    def excuses(self, now: float, timeout: float) -> bool:
        """Whether some state topics are asleep, and all others are fresh."""
        awake = [topic for topic in self._states if not self.asleep(topic, now, timeout)]
        fresh = all(abs(now - self._heard[topic][0]) <= timeout for topic in awake)
        return fresh and len(awake) < len(self._states)

    def _advance(self, now: float) -> None:
        until = max(self._until, default=math.inf)
        if (moved := min(now, until) - self._now) > 0:
            self._driven += moved
        self._now = now
        if until <= now:
            self._rested_at = now


def wakes_within(
    arrival: Floats, period: float, commands: Sequence[Command], sent: Iterable[Message]
) -> float | None:
    """For how long a robot may be told to move before a topic with these arrivals must come.

    None unless the topic was silent for most of the time in which the robot rested.
    """
    least = max(_REST_SECONDS, _REST_PERIODS * period)
    if not (commands and (np.diff(arrival) > least).any()):
        return None
    rest, found = Rest({"state": None}, commands, math.inf), []
    messages = [*(("state", t, ()) for t in arrival.tolist()), *sent]
    for topic, t, values in sorted(messages, key=lambda message: message[1]):
        if topic == "state":
            found.append(rest.driven(topic, t))
        rest.hear(topic, t, values)
    driven, ticks = np.array(found[1:]), np.sort(arrival)
    rested = np.diff(ticks) - driven
    silent = rested > least
    # A single silence of the commands too may be a hole in the recording.
    others = np.sort([t for topic, t, _ in messages if topic != "state"])
    heard = np.searchsorted(others, ticks[1:] - period / 2) > np.searchsorted(
        others, ticks[:-1] + period / 2
    )
    habit = silent.sum() > 1 or (silent & heard).any()
    if not habit or rested[silent].sum() <= rested[~silent].sum():
        return None
    return float(f"{max(_MARGIN * driven[silent].max(), SHORTEST_TIMEOUT):.3g}")
