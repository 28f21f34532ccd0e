"""The unit of times that are plain numbers."""

import math
import re

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.signals.names import words
from imcp_ros.signals.wiring import typical_step

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}

_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|millisecs?|milliseconds?",
    "us": "[uµμ]s|usecs?|micros|microsecs?|microseconds?",
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_SMALL_UNITS = ("s", "ms", "us", "ns")
_EPOCH = (9e8, 4.2e9)
"""The years 1998 to 2103, in seconds since 1970."""
_SPREADSHEET_DAYS = (36_000, 75_000)
"""The same years as a spreadsheet counts them."""
_LONGEST_STEP = 600.0
"""Seconds. No robot is sampled more slowly."""


def unit_in(name: str) -> str | None:
    """The unit with which a name ends."""
    last = "".join(words(name)[-1:])
    return next((unit for unit, known in _SPELLINGS.items() if re.fullmatch(known, last)), None)


def unit_since_1970(time: float) -> str | None:
    """The unit in which a time is a date of our age."""
    return next((u for u in _SMALL_UNITS if _EPOCH[0] < time * TIME_UNITS[u] < _EPOCH[1]), None)


def unit_by_size(times: Floats) -> str | None:
    """The unit in which the times are dates, at a step that a robot may have."""
    unit = unit_since_1970(float(np.median(times)))
    return unit if unit and not typical_step(times) * TIME_UNITS[unit] > _LONGEST_STEP else None


def unit_by_period(steps: list[float], period: float) -> str | None:
    """The unit in which one of the steps is about the period."""
    for unit, scale in TIME_UNITS.items():
        slack = 3.0 if unit in _SMALL_UNITS else 1.05
        if any(1 / slack < step * scale / period < slack for step in steps):
            return unit
    return None


def unit_by_step(times: Floats, like_px4: bool) -> str | None:
    """The unit for which the step leaves little doubt."""
    step = typical_step(times)
    if like_px4 and 500 <= step <= 2e6 and (times == np.round(times)).all():
        return "us"
    may_be_days = _SPREADSHEET_DAYS[0] < times[0] < _SPREADSHEET_DAYS[1] and step < 7.5e-4
    return "s" if (step < 1 or math.isnan(step)) and not may_be_days else None
