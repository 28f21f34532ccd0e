"""Finding the span at which an angle or a counter wraps.

`follows` says, for each step from one value to the next, that no break lies between the two.
"""

import math

import numpy as np

from imcp_ros.arrays import Bools, Floats

DEGREES = 360.0

_LEAST_TRAVEL = 20
"""In typical steps. A counter travels at least so far, and noise about two levels does not."""
_REGISTERS = (2.0**16, 2.0**32)


def within(turn: float, values: Floats) -> bool:
    """Whether the values stay within one turn of zero, give or take their rounding."""
    return bool(abs(values).max() <= 1.001 * turn)


def wraps_at(turn: float, values: Floats, follows: Bools) -> bool:
    """Whether the signal spans one turn, and jumps only from one end of it to the other."""
    steps = abs(np.diff(values)[follows])
    wraps = steps[steps > turn / 4]
    spans = within(turn, values) and np.ptp(values) <= 1.001 * turn
    return bool(spans and 0 < len(wraps) < len(steps) / 4 and wraps.min() > 0.9 * turn)


def find_span(values: Floats, follows: Bools) -> float | None:
    """The span of a signal that runs off one end of its range and carries on from the other."""
    for turn in (math.tau, DEGREES):
        if wraps_at(turn, values, follows) and (turn == DEGREES or not _whole(values)):
            return turn
    steps, extent = np.diff(values)[follows], float(np.ptp(values))
    wrapping = abs(steps) > extent / 2
    others = np.where(wrapping, 0.0, steps)
    if not wrapping.any() or not others.any():
        return None
    at, largest = np.flatnonzero(wrapping), abs(others).max()
    before, after = np.pad(others, 1)[at], np.pad(others, 1)[at + 2]
    carries_on = (before * steps[at] < 0) & (after * steps[at] < 0)
    end_to_end = largest < extent / 3 and abs(steps[at]).min() >= extent - 2 * largest
    travel = np.ptp(np.cumsum(others)) / np.median(abs(others[others != 0]))
    if not (end_to_end and carries_on.any() and travel > _LEAST_TRAVEL):
        return None
    # The step that a wrap hides is like its neighbours.
    spans = abs(steps[at] - (before + after) / 2)[carries_on]
    error = 3 * float(np.diff(steps)[~(wrapping[1:] | wrapping[:-1])].std()) / math.sqrt(len(spans))
    middle = max(float(np.median(spans)), extent + _whole(values))
    span = _roundest(max(middle - error, extent + _whole(values)), middle + error)
    # One wrap of a measured quantity may as well be a reset.
    return span if len(spans) > 1 or _whole(values) or span / math.tau in (1, 2) else None


def register_span(values: Floats, follows: Bools) -> float | None:
    """The span at which a whole count that has not wrapped yet is likeliest to."""
    largest = abs(np.diff(values)[follows]).max()
    fitting = (span for span in _REGISTERS if within(span, values) and largest < span / 16)
    return next(fitting, None) if largest and _whole(values) else None


def _whole(values: Floats) -> bool:
    return bool((values == np.round(values)).all())


def _roundest(low: float, high: float) -> float:
    """The number between two that a designer would most likely have chosen."""
    powers = range(math.ceil(math.log10(high)), -12, -1)
    decimals = [math.ceil(low / 10.0**power) * 10.0**power for power in powers]
    binary = 2.0 ** math.ceil(math.log2(low))
    likely = (math.tau, 2 * math.tau, DEGREES, *decimals[:2], binary, *decimals[2:])
    return next((span for span in likely if low <= span <= high), high)
