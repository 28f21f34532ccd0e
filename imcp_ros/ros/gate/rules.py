"""The gate's rules, as a state machine without ROS. Times are seconds on one steady clock."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from imcp_ros.ros.flags import FLAGS

LONGEST_SILENCE = 2.5
"""`fault` comes once a second, so after two lost ones the monitor counts as gone."""
LONGEST_WAIT = 0.25
"""A command that is older when the gate gets to it is out of date."""
ZERO = b""
"""In place of a serialized command: stand still."""


class _Heard(NamedTuple):
    value: bool
    at: float


class Rules:
    """Tell it what comes, and then ask `output` what the base is to get."""

    def __init__(self, command_timeout: float, latched: bool) -> None:
        self._command_timeout = command_timeout or math.inf
        self.latched = latched
        """Whether there is a fault that only a release ends. It must outlive a restart."""
        self.refused = {"invalid": -math.inf, "late": -math.inf}
        """When a command was last refused, for each cause."""
        self._provisional_until = -math.inf
        """Till then, the latch is undone if discovery finds that the monitor has `confirmed`."""
        self._flags = {name: _Heard(name == "waiting", -math.inf) for name in FLAGS}
        self._offered: Collection[str] = ()
        self._newest: tuple[bytes, float] | None = None
        self._commanded_at = -math.inf if command_timeout else 0.0
        self._moving = True
        """Whether the base may still hold a command other than the gate's zero."""

    def flag(self, name: str, value: bool, at: float) -> None:
        """One of the monitor's flags has come."""
        self._flags[name] = _Heard(value, at)
        if name != "waiting" and value and self._up("confirmed", at):
            self.latched, self._provisional_until = True, -math.inf
        elif name == "fault" and value and not (self.latched or self._has("confirmed", at)):
            # Nothing tells it from stale input, so assume the worse.
            self.latched, self._provisional_until = True, at + LONGEST_SILENCE

    def discover(self, offered: Collection[str], now: float) -> None:
        """These flags have a publisher now."""
        self._offered = offered
        if now < self._provisional_until and "confirmed" in offered:
            self.latched, self._provisional_until = False, -math.inf

    def command(self, message: bytes, numbers: Iterable[float], sent: float) -> None:
        """A command has come. It replaces any that has not gone out yet."""
        if not all(map(math.isfinite, numbers)):
            message, self.refused["invalid"] = ZERO, sent
        self._newest = message, sent

    def release(self, now: float) -> bool:
        """Forget the fault, unless the monitor still reports it."""
        flag = "confirmed" if self._has("confirmed", now) else "fault"
        if self._lately("fault", now) and self._flags[flag].value:
            return False
        self.latched, self._provisional_until = False, -math.inf
        return True

    def shut(self, now: float) -> str:
        """Why no command may pass, or the empty string while the gate is open."""
        if self.latched:
            return "flag" if now < self._provisional_until else "fault"
        if not self._lately("fault", now):
            return "no_monitor"
        if self._flags["fault"].value:
            return "flag"
        # Only discovery can tell a plain publisher of `fault` from a monitor that is not judging.
        plain = "fault" in self._offered and not self._has("waiting", now)
        return "waiting" if self._flags["waiting"].value and not plain else ""

    def timed_out(self, now: float) -> bool:
        """Whether the controller has been silent for longer than `command_timeout`."""
        return now - self._commanded_at > self._command_timeout

    def output(self, now: float, repeat: bool) -> bytes | None:
        """A command, ZERO, or None for nothing. A zero that holds comes again on each `repeat`."""
        newest, self._newest, message = self._newest, None, None
        if newest:
            message, self._commanded_at = newest[0], now
            if now - newest[1] > LONGEST_WAIT:
                message, self.refused["late"] = ZERO, now  # the base may hold a still older one
        if self.shut(now) or self.timed_out(now):
            message = ZERO if repeat or self._moving else None
        if message is not None:
            self._moving = message != ZERO
        return message

    def _lately(self, name: str, now: float) -> bool:
        return now - self._flags[name].at <= LONGEST_SILENCE

    def _has(self, name: str, now: float) -> bool:
        """Whether the monitor has this flag. A message can come sooner than discovery shows it."""
        return name in self._offered or self._lately(name, now)

    def _up(self, name: str, now: float) -> bool:
        return self._flags[name].value and self._has(name, now)
