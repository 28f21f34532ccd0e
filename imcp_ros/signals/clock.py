"""Which samples follow the one before closely enough to be judged."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.arrays import Bools, Floats, Ints

CAUSES = (
    *("warmup", "gap", "early", "repeated", "jump", "rate"),
    *("invalid", "model", "paused", "no_command"),
)
"""Why a step was not judged."""
EARLY, LATE = 0.5, 1.5
"""Periods. A spacing between these is nearer to one step than to none or to two."""
_KEPT = 31 / 32
"""Of the EWMA of the spacing, which so spans several bursts."""
_LEAST_WEIGHT = 7.0
"""That of eight spacings. Fewer may all be of one burst, and say nothing of the rate."""
_MISFITS = 5
"""So many gaps or early samples in a row are a wrong rate."""
_TOO_MANY = 0.9
"""Periods. Below this mean spacing, samples come in excess, and not just in bursts."""
_BRIDGED = 1.0
"""Seconds. After a shorter gap, refilling the history would cost as much as the gap did."""
_SLIP = 0.05
"""Seconds. A stamp that steps back by less is a poor stamp. A loop or a reset goes farther."""
_FORGIVEN = 0.1
"""Periods a step. Stamps that stepped back and do not catch up were set back for good."""


def slip(period: float) -> float:
    """The seconds by which time may step back, and the run still go on."""
    return max(_SLIP, LATE * period)


class Spacings(NamedTuple):
    """The spacings that are judged, in periods: of one step, and of the recent mean."""

    shortest: float
    longest: float
    shortest_mean: float
    longest_mean: float

    def bridged(self, period: float) -> float:
        """The longest step that keeps the history. A fast topic's may be up to twice `longest`."""
        if self.longest <= LATE:
            return self.longest
        return min(max(self.longest, _BRIDGED / period), 2 * self.longest)


STEADY = Spacings(EARLY, LATE, 0.9, 1.1)
"""For a calibration that knows nothing of irregular steps."""
IRREGULAR = Spacings(math.ulp(0), 15.5, 0.22, 4.5)
"""The rate may move fourfold either way. With half of the samples lost, one step in 30,000 is
longer than 15 periods."""


def awaits_command(states: ArrayLike, silence: ArrayLike) -> Bools:
    """Whether a sample, or each row of them, lacks nothing but an input that was never sent."""
    return np.asarray(np.isinf(silence).any(axis=-1) & np.isfinite(states).all(axis=-1))


class Clock:
    """Classifies one sample at a time."""

    def __init__(self, period: float, limits: Spacings) -> None:
        self._period = period
        self._shortest, _, self._shortest_mean, self._longest_mean = limits
        self._longest = limits.bridged(period)
        self.spacing = math.nan
        """Periods from the sample before to the last one."""
        self._last = math.nan
        self._total = self._weight = self._misfit = 0.0
        self._misfits = 0
        self._still = False
        self._behind = 0.0
        """Periods by which the stamps lag, since they stepped back."""

    @property
    def observed_period(self) -> float | None:
        """The recent mean spacing, in seconds."""
        if self._misfits >= _MISFITS:
            return self._misfit * self._period
        return self._total / self._weight * self._period if self._weight else None

    def tick(self, t: float, unchanged: bool) -> str | None:
        """None for a step that can be judged, or the cause."""
        spacing = (t - self._last) / self._period
        if spacing < EARLY or self._behind:
            if self._passed_over(spacing, unchanged):
                return "repeated"
            spacing = self._mended(spacing)
        self._last, self._still, self.spacing = t, unchanged, spacing
        if self._shortest <= spacing <= self._longest:
            self._misfits = 0
            self._total = total = _KEPT * self._total + spacing
            self._weight = weight = _KEPT * self._weight + 1.0
            usual = self._shortest_mean * weight <= total <= self._longest_mean * weight
            return None if usual else "rate" if weight > _LEAST_WEIGHT else "warmup"
        if not math.isfinite(spacing):
            return "warmup"
        if spacing <= 0:
            return "jump"
        self._misfits += 1
        self._misfit += (spacing - self._misfit) / min(self._misfits, 32)
        mean = self._total / self._weight if self._weight else 1.0
        if self._misfits >= _MISFITS or not self._shortest_mean <= mean <= self._longest_mean:
            return "rate"
        return "gap" if spacing > 1 else "early"

    def _passed_over(self, spacing: float, unchanged: bool) -> bool:
        """Whether a sample was overtaken by the last one, or is a doubled message.

        An early one whose state is `unchanged` is doubled, unless the robot stands still and the
        rate has room for it.
        """
        if spacing <= 0:
            return not spacing or EARLY <= -spacing <= min(self.spacing - EARLY, LATE)
        excess = not self._still or self._total < _TOO_MANY * self._weight
        return unchanged and spacing < EARLY and excess

    def _mended(self, spacing: float) -> float:
        """A small step back counts as one period, and so do the steps that make up for it."""
        if spacing > 0:
            made_up = min(max(spacing - 1, 0.0), self._behind)
            self._behind = max(self._behind - max(made_up, _FORGIVEN), 0.0)
            return spacing - made_up
        limit = slip(self._period) / self._period
        if self.spacing < 0 or not (-spacing <= limit and self._behind <= 2 * limit):
            self._behind = 0.0
            return spacing
        self._behind += 1 - spacing
        return 1.0


def tick_all(t: Floats, states: Floats, period: float, limits: Spacings) -> tuple[Ints, Floats]:
    """A fresh `Clock` over a run: each sample's index in CAUSES or -1, and its spacing."""
    with np.errstate(invalid="ignore", over="ignore"):
        spacings = np.diff(t, prepend=np.nan) / period
    causes = np.full(len(t), -1)
    causes[:1] = CAUSES.index("warmup")
    low, high = max(EARLY, limits.shortest_mean), min(LATE, limits.longest_mean)
    if ((low < spacings[1:]) & (spacings[1:] < high)).all():
        return causes, spacings
    clock, unchanged = Clock(period, limits), (states[1:] == states[:-1]).all(axis=1)
    for k, sample in enumerate(zip(t.tolist(), [False, *unchanged.tolist()], strict=True)):
        if cause := clock.tick(*sample):
            causes[k] = CAUSES.index(cause)
        spacings[k] = clock.spacing
    return causes, spacings
