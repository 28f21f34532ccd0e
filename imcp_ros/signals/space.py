"""The map between states and their motion, which is the part that is stationary.

A channel's motion is its level, its increment, its wrapped increment, or its part of a pose's step
in the body frame. Arrays have the channels on their first axis and the steps of a path, if any,
on their second, so that each operation runs over contiguous samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.signals.poses import PlanarPose, Pose
from imcp_ros.signals.rotation import ARRAYS, FLOATS, wrap


@dataclass(frozen=True)
class Space:
    """What kind each channel is. One that is named nowhere is a level."""

    size: int
    increments: tuple[int, ...] = ()
    angles: tuple[tuple[int, float], ...] = ()
    """Each with the size of a full turn."""
    poses: tuple[Pose, ...] = ()

    @cached_property
    def relative(self) -> list[int]:
        """The channels whose motion needs the state before."""
        in_poses = [channel for pose in self.poses for channel in pose.position + pose.angles]
        return sorted([*self._scalars, *in_poses])

    @cached_property
    def _scalars(self) -> list[int]:
        return [*self.increments, *(channel for channel, _ in self.angles)]

    @cached_property
    def _carried(self) -> Floats:
        return np.isin(range(self.size), self._scalars).astype(float)

    def step(self, before: list[float], after: list[float]) -> list[float]:
        """`motion` for one sample, in plain floats."""
        out = after.copy()
        for channel in self.increments:
            out[channel] -= before[channel]
        for channel, turn in self.angles:
            out[channel] = wrap(after[channel] - before[channel], turn)
        for pose in self.poses:
            pose.motion(before, after, out, FLOATS)
        return out

    def motion(self, before: Floats, after: Floats) -> Floats:
        """`after` as seen from `before`."""
        if not self.relative:
            return after
        out = after.copy()
        for channel in self._scalars:
            out[channel] -= before[channel]
        self._wrap(out)
        for pose in self.poses:
            pose.motion([*before], [*after], out, ARRAYS)
        return out

    def advance(self, state: Floats, motion: Floats) -> Floats:
        """The inverse of `motion`. Angles continue from `state`, and are not wrapped."""
        if not self.relative:
            return motion
        out = motion.copy()
        for channel in self._scalars:
            out[channel] += state[channel]
        for pose in self.poses:
            pose.advance(state, motion, out)
        return out

    def accumulate(self, motions: Floats) -> Floats:
        """A path of one-step motions as motions from its start."""
        if not self.relative:
            return motions
        out = motions.copy()
        out[self._scalars] = np.cumsum(motions[self._scalars], axis=1)
        for pose in self.poses:
            pose.accumulate(motions, out)
        return out

    def holding(self, horizon: int) -> Floats:
        """(channels, horizon): the factor on a one-step motion that is held for a whole path."""
        factors = np.ones((self.size, horizon))
        factors[self.relative] = np.arange(1, horizon + 1)
        return factors

    def bend(self, path: Floats, sign: int = 1) -> Floats:
        """Turn each planar position by half of its heading, in place. The `sign` -1 undoes it.

        The chord of an arc points half way through its turn. Without that turn, the way along an
        arc is nearly linear in the speeds.
        """
        for pose in self.poses:
            if isinstance(pose, PlanarPose):
                pose.turn_by(sign / 2 * path[pose.angles[0]], path)
        return path

    def error(self, predicted: Floats, actual: Floats) -> Floats:
        """How far one motion is from another."""
        out = actual - predicted
        self._wrap(out)
        for pose in self.poses:
            pose.error(predicted, actual, out)
        return out

    def enclose(self, state: Floats, centers: Floats, half_widths: Floats) -> Floats:
        """Half-widths in the state's own frame, around a box of errors in the body frame."""
        if not self.poses:
            return half_widths
        out = half_widths.copy()
        for pose in self.poses:
            pose.enclose(state, centers, half_widths, out)
        return out

    def place(self, state: list[float], path: Floats, half: Floats, *, bent: bool) -> None:
        """`bend` if `bent`, `advance` and `enclose`, in place, for one tube with a row a step."""
        for pose in self.poses:
            pose.place(state, path.T, half.T, bent=bent)
        if self._scalars:
            path += self._carried * state

    def _wrap(self, values: Floats) -> None:
        for channel, turn in self.angles:
            values[channel] = wrap(values[channel], turn)
