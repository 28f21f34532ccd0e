"""How long an irregular step really lasted, and how much less is known after it.

Stamps can be true, or can be set on receipt, with jitter or in bursts. The motion tells which:
under true stamps, a step that is twice as long goes twice as far. Each step's motion is then
expressed per calibrated period, so that all that follows sees the rows of a steady rate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

import numpy as np

from imcp_ros.arrays import Floats, Number
from imcp_ros.signals import rotation
from imcp_ros.signals.clock import EARLY, LATE
from imcp_ros.signals.rotation import Maths
from imcp_ros.signals.space import Space

EVEN = 0.02
"""Periods. A spacing this close to one period is one period, and less irregularity is none."""
_IRREGULARITY_KEPT = 0.8
"""A step. The predictor leans most on its newest rows."""
_EVIDENCE_KEPT, _MOST_EVIDENCE = 0.9, 0.5
"""Evidence is bounded below log 2, so that one lost sample or one burst overturns it."""
_DISTRUST = -0.02
"""The evidence below which the stamps are not believed."""
_SHORTEST = 1 / 16
"""Periods. No sensor samples so much faster for one step."""
_BEAT_GAIN, _BEAT_SLACK = 1 / 16, 0.06
"""The EWMA of the regular spacings, and how far jitter alone moves it from one period."""
_JUMP = 5.0
"""Times the calibration's top speed. New work is not that much faster."""
_CALM_STEPS = 8
"""So many even steps in a row are no chance of jitter."""
_AT_REST = 0.5
"""The least distance, in units of its noise. Less says nothing of an interval."""


@dataclass(frozen=True)
class Timing:
    """What a calibration knows of irregular steps."""

    weights: tuple[float, ...]
    """They put each channel's motion in units of its noise. Zero for a level."""
    top_speed: float = math.inf
    """How far the fastest steps of the calibration went in one period."""
    usual_irregularity: float = 0.0
    """The irregularity that the quantile and the tube allow for as they are."""
    gain: float = 0.0
    """By how much they widen for each unit of irregularity beyond that."""

    def distance(self, motion: list[float]) -> float:
        """How far a step went."""
        return math.hypot(_AT_REST, *map(mul, self.weights, motion))

    def distances(self, motions: Floats) -> Floats:
        """The same for many steps."""
        distances: Floats = np.sqrt(_AT_REST**2 + np.square(self.weights) @ np.square(motions))
        return distances

    def jumped(self, distance: Number, before: Number, spacing: Number) -> Number:
        """Whether a step went farther than the robot can, as when a driver resets its pose."""
        return (distance > _JUMP * spacing * self.top_speed) & (distance > _JUMP * before)

    def reset(self, names: Sequence[str], before: list[float], after: list[float]) -> str:
        """A sentence on such a step, which names the channel that went farthest."""
        worst = int(np.argmax(abs(np.subtract(after, before)) * self.weights))
        jump = f"{names[worst]} jumped from {before[worst]:.4g} to {after[worst]:.4g}"
        return f"{jump}, as if the pose was reset"

    def widening(self, irregularity: Number) -> Number:
        """The factor on the quantile and on the tube."""
        return 1 + self.gain * (irregularity - self.usual_irregularity) * (
            irregularity > self.usual_irregularity
        )


class Pace:
    """Follows the steps of one run. While it is `even`, an even step need not be shown to it."""

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.irregularity = 0.0
        """How far the recent steps were from one period, as a share of it."""
        self.even = True
        self._moves = any(timing.weights)
        self._spacing = self._beat = 1.0
        self._evidence = 0.0
        self._calm = 0

    def restart(self) -> None:
        """The history begins anew. What is known of the stamps stays."""
        self.irregularity, self._spacing = 0.0, 1.0

    def interval(self, spacing: float, farther: float) -> float:
        """The periods that a step lasted, which went `farther` times as far as the one before.

        `farther` is NaN for the first step of a history.
        """
        longer, self._spacing = spacing / self._spacing, spacing
        if farther == farther:
            # The log-likelihood ratio of true stamps to a steady beat, under Laplace noise.
            evidence = abs(math.log(farther)) - abs(math.log(farther / longer))
            evidence += _EVIDENCE_KEPT * self._evidence
            self._evidence = max(-_MOST_EVIDENCE, min(evidence, _MOST_EVIDENCE))
        if 1 / LATE < longer < LATE and spacing > EARLY / 2:
            self._beat += _BEAT_GAIN * (spacing - self._beat)
        interval = spacing
        if self._moves and (self._evidence < _DISTRUST or spacing < _SHORTEST):
            interval = self._beat if abs(self._beat - 1) > _BEAT_SLACK else 1.0
        if abs(interval - 1) <= EVEN:
            interval = 1.0
        # Dividing a motion by a short interval magnifies its noise.
        irregularity = abs(interval - 1) / (min(interval, 1) if self._moves else 1)
        if not EARLY < spacing / interval < LATE:
            irregularity = max(irregularity, abs(spacing - 1))
        self.irregularity = max(irregularity, _IRREGULARITY_KEPT * self.irregularity)
        self._calm = self._calm + 1 if abs(spacing - 1) <= EVEN else 0
        self.even = self.irregularity <= EVEN and self._calm >= _CALM_STEPS
        if self.even:
            self.restart()
            self._beat, self._evidence = 1.0, 0.0
        return interval


def share_of(space: Space, motion: list[Number], share: Number, maths: Maths) -> list[Number]:
    """The motion in `share` of a step's time, at the step's own velocities. Levels stay."""
    out = motion.copy()
    for channel in space.relative:
        out[channel] = motion[channel] * share
    for pose in space.poses:
        if not pose.position:
            continue
        # The chord of an arc points half way through its turn.
        turn = [(out[angle] - motion[angle]) / 2 for angle in pose.angles]
        if len(turn) == 1:
            turn = [0.0, 0.0, turn[0] * (math.tau / pose.turn)]
        chord = [*(out[axis] for axis in pose.position), 0.0][:3]
        turned = rotation.rotate(rotation.from_rotation_vector(turn, maths), chord)
        for axis, distance in zip(pose.position, turned, strict=False):
            out[axis] = distance
    return out
