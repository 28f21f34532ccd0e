"""From the monitor's alarm to a confirmed fault, unless a pause explains it.

An alarm raises ~/fault at once, which stops the robot. Near a pause it is held unconfirmed:

- An alarm within the grace after a pause is dropped when the grace ends. The drives may not have
  been back yet, and a real fault raises it again.
- Any other waits for the length of the grace, if a stop topic is wired. Its message may be late.
"""

import math
from collections.abc import Callable

from imcp_ros.monitor.verdict import Verdict

_SHOWN_SECONDS = 1.0
"""A fault that is confirmed late stays up for this long, so that a subscriber cannot miss it."""


class _Timer:
    """Runs out by the node's clock or by the state's stamps, as a fast bag outruns the clock."""

    def __init__(self, seconds: float, now: float) -> None:
        self.seconds, self._began = seconds, now
        self._first_stamp = math.inf

    def over(self, now: float, stamp: float | None) -> bool:
        if stamp is not None:
            self._first_stamp = min(self._first_stamp, stamp)
            if stamp - self._first_stamp >= self.seconds:
                return True
        return abs(now - self._began) >= self.seconds


class Confirmation:
    """Holds the verdict that keeps ~/fault up. With `latch` it outlives a reload and a pause."""

    def __init__(self, grace: float, latch: bool, reset_monitor: Callable[[], None]) -> None:
        self._grace, self._latch, self._reset_monitor = grace, latch, reset_monitor
        self.verdict: Verdict | None = None
        self.confirmed = False
        self.raised_at = 0.0
        self._after_pause: _Timer | None = None
        self._hold: _Timer | None = None
        """While it runs, the verdict stays as it is."""

    def hear(self, verdict: Verdict, now: float, pausable: bool) -> None:
        """Take in a step's verdict. Call `advance` next."""
        if self._hold or (verdict.cause == "model" and self._latched()):
            return
        if verdict.cause == "model":
            self.verdict, self.confirmed = verdict, False
        elif verdict.fault:
            self.verdict = verdict
            if not self.confirmed:
                self.raised_at = now
                self._hold = self._after_pause or _Timer(self._grace * pausable, now)
        elif verdict.violation is not None and not self._latched():
            self.verdict, self.confirmed = None, False

    def advance(self, now: float, stamp: float | None = None) -> Verdict | None:
        """Let time pass. Returns the verdict at the moment when it is confirmed."""
        if self._after_pause and self._after_pause.over(now, stamp):
            if self._hold is self._after_pause:
                self.reset()
            self._after_pause = None
        if not (self._hold and self._hold.over(now, stamp)):
            return None
        late, self._hold = self._hold.seconds, None
        if self.confirmed:
            return None
        self.confirmed = True
        if late:
            self._hold = _Timer(_SHOWN_SECONDS, now)
        return self.verdict

    def pause(self) -> None:
        """A pause has begun."""
        if not self._latched():
            self._clear()

    def resume(self, now: float) -> None:
        """A pause has ended."""
        self._after_pause = _Timer(self._grace, now) if self._grace else None

    def rest(self, model_failed: bool) -> None:
        """The state is silent at rest, so no healthy step will come to clear the alarm."""
        if self.verdict and not (self._hold or self._latched() or model_failed):
            self._clear()

    def reset(self) -> None:
        """Clear the alarm, even a latched one. A model that fails stays a fault."""
        if self.verdict and self.verdict.cause == "model":
            self._reset_monitor()
        else:
            self._clear()

    def _latched(self) -> bool:
        return self._latch and self.confirmed

    def _clear(self) -> None:
        self.verdict, self.confirmed, self._hold = None, False, None
        self._reset_monitor()
