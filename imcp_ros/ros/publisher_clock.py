"""When a message arrived, told from the time at which its publisher sent it.

Not every middleware says when it received a message, but all pass on the time of sending, by the
publisher's clock, which may be off by any amount. Each message bounds that offset: it arrived
after its queue was last seen empty, and before it was taken.
"""

import math

_SAME_CLOCK = 0.005
"""Seconds by which two clocks may differ and still count as one, as after NTP on a LAN."""
_DRIFT = 2e-4
"""Seconds a second by which two quartz clocks may drift apart."""
_FIRST_DELAY = 0.2
"""Seconds that a topic's first message may take. That all of the first n are slow is ever less
likely, so they are allowed this over n squared."""
_LONGEST_DELAY = 1.0
"""Messages that all come equally late for this many seconds show a clock that was set back."""
_EQUALLY_LATE = 0.2
"""Seconds by which their delays may differ. In a backlog, each is less late than the last."""


class PublisherClock:
    """The bounds on what must be added to one topic's times of sending to give local time."""

    def __init__(self) -> None:
        self._low, self._high = -math.inf, math.inf
        self._updated, self._count = 0.0, 0
        self._late_since, self._late_by = math.inf, 0.0

    def observe(self, sent: float, empty_at: float, taken: float) -> None:
        """Narrow the bounds by one message."""
        low, high = empty_at - sent, taken - sent
        self._high = min(self._high + _DRIFT * abs(taken - self._updated), high)
        self._updated, self._count = taken, self._count + 1
        if low <= self._high + _SAME_CLOCK:
            set_forward = self._low > self._high + _SAME_CLOCK
            # A message that was slow on its way says nothing against the fastest one.
            self._low = min(low if set_forward else max(self._low, low), self._high)
            self._late_since = math.inf
        elif self._late_since > taken or abs(high - self._late_by) > _EQUALLY_LATE:
            self._late_since, self._late_by = taken, high
        elif taken - self._late_since > _LONGEST_DELAY:
            self._low, self._high, self._late_since = low, high, math.inf

    def offset(self, likely: float) -> float:
        """The `likely` offset or none at all if the bounds allow it, or else the least delay seen.

        Topics that share a clock must get the very same offset, since a command may be sent only
        microseconds before its state.
        """
        slack = _SAME_CLOCK + _FIRST_DELAY / max(self._count, 1) ** 2
        for offset in (likely, 0.0):
            if self._low - slack <= offset <= self._high + _SAME_CLOCK:
                return offset
        return self._high
