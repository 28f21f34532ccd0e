"""Self-triggered sampling: when the next state is needed, and how to judge it when it comes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.alarm.flags import Watch, unexplained_fault
from imcp_ros.conformal.tube import Tube, checked_limits, checked_tolerance
from imcp_ros.monitor.track import Track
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
    """For `triggered` sampling: judges the sample after a wait of h steps by step h of the tube.

    Misses in a row are a fault, which it raises on the monitor's `watch`.
    """

    def __init__(self, calibration: Calibration, track: Track, watch: Watch) -> None:
        self._calibration, self._track, self._watch = calibration, track, watch
        self._latch = watch.latched
        space = calibration.dynamics.space
        self._angles = [
            *space.angles,
            *((a, pose.turn) for pose in space.poses for a in pose.angles),
        ]
        allowed = min(calibration.false_alarms_per_hour * calibration.period / 3600, 0.5)
        risk = min(calibration.tube_alpha, 0.9)
        self._needed = max(2, math.ceil(math.log(allowed) / math.log(risk)))
        self._misses = self._steps = 0
        self._onset = math.nan
        self._suspects: tuple[str, ...] = ()

    def reset(self) -> None:
        """Forget the misses."""
        self._misses = 0

    def follow(self, t: float, ratio: float, tube: Tube | None) -> float:
        """The ratio of the track's last sample: its own if it has one, or else by the `tube`."""
        track = self._track
        if ratio == ratio:
            # After a horizon of samples that needed no wait, the alarm alone decides.
            self._steps += 1
            self._misses *= self._steps < self._calibration.horizon
        elif tube and track.state is not None:
            ratio = self._judge(tube, t, track.state)
            if ratio == ratio:
                self._flag(ratio)
            if track.cause == "rate" and (ratio == ratio or t > tube.times[-1]):
                track.cause = "gap"  # the waits were scheduled, and say nothing of the rate
        self._watch.latched = self._latch or self._misses >= self._needed
        return ratio

    def _flag(self, ratio: float) -> None:
        watch = self._watch
        if not watch.flags.fault:
            # The steps between waits are those near the limits, which is no fair sample of a run.
            watch.forget()
            if self._misses >= self._needed:
                watch.flags = unexplained_fault(self._suspects, self._onset, watch.flags.notice)
        elif ratio <= 1 and not self._latch:
            watch.reset()

    def _judge(self, tube: Tube, t: float, state: list[float]) -> float:
        """The error over the half-width on the worst channel, or NaN if `t` is off the tube."""
        if not 0.5 <= (t - tube._t) / self._calibration.period < len(tube.centers) + 0.5:
            return math.nan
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
        self._onset = self._onset if self._misses else t
        self._misses += 1
        ranked = np.argsort(-ratios, kind="stable")
        self._suspects = tuple(self._calibration.channels[c] for c in ranked if ratios[c] > 1)
        return ratio
