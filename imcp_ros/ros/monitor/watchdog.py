"""Noticing that no step has been judged for too long."""

import math
import time

_DISCOVERY_SECONDS = 3.0
"""Added to the first timeout, for the middleware to find the publishers."""
_LONG_ABSENCE = 1.0
"""Seconds. A monitor that did not run for this long says so, however long its timeout."""


class Watchdog:
    """Runs on the steady clock. A simulation that is slower than that is given its own time."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.clock_stopped = False
        self._fed = self._clock_moved = time.monotonic()
        self._wait, self._extension = _DISCOVERY_SECONDS, 0.0
        self._sim_now = 0.0
        self._sim_fed: float | None = 0.0
        self.held_up, self.held_up_at = 0.0, -math.inf
        """The monitor's own last absence in seconds, and when it ended."""

    def note_absence(self, seconds: float) -> None:
        """The monitor did not listen for this long, so a silence may not be the publisher's."""
        if seconds > min(self.timeout / 2, _LONG_ABSENCE):
            self.held_up, self.held_up_at = seconds, time.monotonic()

    def feed(self, scheduled_wait: float) -> None:
        """The input is alive, and the next step is not due for this long."""
        self._fed, self._wait, self._sim_fed = time.monotonic(), scheduled_wait, None
        self._extension = 0.0

    def extend(self, scheduled_wait: float) -> None:
        """A step that was not judged has scheduled a wait. Such waits do not add up."""
        self._extension = max(self._extension, scheduled_wait)

    def silence(self) -> float:
        """Seconds since the last judged step, or since the start."""
        return time.monotonic() - self._fed

    def expired(self, sim_time: float | None) -> bool:
        """Whether the input is stale. Call it often, with the time of /clock where that is used."""
        allowed = self.timeout + self._wait + self._extension
        if sim_time is None:
            self.clock_stopped = False
            return self.silence() > allowed
        if sim_time != self._sim_now:
            self._sim_now, self._clock_moved = sim_time, time.monotonic()
        if self._sim_fed is None:
            self._sim_fed = sim_time
        self.clock_stopped = time.monotonic() - self._clock_moved > self.timeout
        overdue = self.clock_stopped or abs(sim_time - self._sim_fed) > allowed
        return overdue and self.silence() > allowed
