"""Noticing that no step has been judged for too long."""

import math
import time

from imcp_ros.ros.inbox import TICK_SECONDS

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
        self._asked_at = math.inf
        self.held_up, self.held_up_at = 0.0, -math.inf
        """The monitor's own last absence in seconds, and when it ended."""

    def feed(self, scheduled_wait: float) -> None:
        """The input is alive, and the next step is not due for this long."""
        self._fed, self._wait, self._sim_fed = time.monotonic(), scheduled_wait, None
        self._extension = 0.0

    def renew(self) -> None:
        """The silence counts from now, and a scheduled wait stands."""
        self._fed, self._sim_fed = time.monotonic(), None

    def extend(self, scheduled_wait: float) -> None:
        """A step that was not judged has scheduled a wait. Such waits do not add up."""
        self._extension = max(self._extension, scheduled_wait)

    def silence(self) -> float:
        """Seconds since the last judged step, or since the start."""
        return time.monotonic() - self._fed

    def expired(self, sim_time: float | None) -> bool:
        """Whether the input is stale. Call it each turn, with the time of /clock if that is used.

        One reading of the clock tells both the silence and the monitor's own absence, so that an
        absence is known as soon as the silence that it caused.
        """
        now = time.monotonic()
        absence, self._asked_at = now - self._asked_at - TICK_SECONDS, now
        if absence > min(self.timeout / 2, _LONG_ABSENCE):
            self.held_up, self.held_up_at = absence, now
        allowed = self.timeout + self._wait + self._extension
        silent = now - self._fed > allowed
        if sim_time is None:
            self.clock_stopped = False
            return silent
        if sim_time != self._sim_now:
            self._sim_now, self._clock_moved = sim_time, now
        if self._sim_fed is None:
            self._sim_fed = sim_time
        self.clock_stopped = now - self._clock_moved > self.timeout
        return silent and (self.clock_stopped or abs(sim_time - self._sim_fed) > allowed)
