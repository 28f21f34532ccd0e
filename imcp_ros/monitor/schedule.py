"""Self-triggered sampling: when the next state is needed, and how to judge it when it comes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.conformal.tube import Tube, checked_limits, checked_tolerance
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.signals.rotation import wrap


class Schedule:
    """The longest wait for which a tube keeps to limits, to a tolerance, or to both."""

    def __init__(
        self,
        calibration: Calibration,
        lower: ArrayLike | None,
        upper: ArrayLike | None,
        tolerance: ArrayLike | None,
    ) -> None:
        channels = len(calibration.channels)
        self._period = calibration.period
        self._limits = checked_limits(lower, upper, channels)
        self._tolerance = checked_tolerance(tolerance, channels)

    def wait(self, tube: Tube | None) -> float:
        """Seconds. Without a tube, the predictor needs the very next sample."""
        if tube is None:
            return self._period
        steps = min(tube._steps_between(*self._limits), tube._steps_narrower(self._tolerance))
        return steps * self._period


class Waits:
    """Judges the sample that ends a wait of h steps against step h of the tube."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        space = calibration.dynamics.space
        self._angles = [
            *space.angles,
            *((a, pose.turn) for pose in space.poses for a in pose.angles),
        ]
        allowed = min(calibration.false_alarms_per_hour * calibration.period / 3600, 0.5)
        risk = min(calibration.tube_alpha, 0.9)
        self._needed = max(2, math.ceil(math.log(allowed) / math.log(risk)))
        self._misses = self._steps = 0
        self.onset = math.nan
        self.suspects: tuple[str, ...] = ()

    @property
    def confirmed(self) -> bool:
        """Whether more samples in a row have missed their tubes than chance would explain."""
        return self._misses >= self._needed

    def reset(self) -> None:
        """Forget the misses."""
        self._misses = 0

    def step(self) -> None:
        """Note a sample that needed no wait. After a horizon of them, the alarm alone decides."""
        self._steps += 1
        if self._steps >= self._calibration.horizon:
            self.reset()

    def judge(self, tube: Tube, t: float, state: list[float]) -> float | None:
        """The error over the half-width on the worst channel, or None if `t` is off the tube."""
        if not 0.5 <= (t - tube._t) / self._calibration.period < len(tube.centers) + 0.5:
            return None
        self._steps = 0
        center, half_widths = tube.at(t)
        error = state - center
        for channel, turn in self._angles:
            error[channel] = wrap(error[channel], turn)
        ratios = abs(error) / half_widths
        ratio = float(ratios.max())
        if ratio <= 1:
            self._misses = 0
            return ratio
        self.onset = self.onset if self._misses else t
        self._misses += 1
        ranked = np.argsort(-ratios, kind="stable")
        self.suspects = tuple(self._calibration.channels[c] for c in ranked if ratios[c] > 1)
        return ratio
