"""Poses, whose motion is taken in the body frame.

The methods take a state as a sequence of channels, each a float or an array, and write their own
channels of `out`.
"""

import math
from collections.abc import MutableSequence
from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Floats, Number
from imcp_ros.signals import rotation
from imcp_ros.signals.rotation import ARRAYS, Maths, Vector, wrap

Out = MutableSequence[Number] | Floats

_TILT_SLACK = 1.25
"""The bound by tilt takes over only where it is this much tighter, as a large yaw makes it."""


def _put(out: Out, channels: tuple[int, ...], values: Vector) -> None:
    for channel, value in zip(channels, values, strict=False):
        out[channel] = value


@dataclass(frozen=True)
class PlanarPose:
    """x, y and a heading."""

    position: tuple[int, ...]
    angles: tuple[int, ...]
    turn: float = math.tau

    def _heading(self, state: Vector | Floats, maths: Maths) -> tuple[Number, Number]:
        radians = state[self.angles[0]] * (math.tau / self.turn)
        return maths.cos(radians), maths.sin(radians)

    def motion(self, before: Vector, after: Vector, out: Out, maths: Maths) -> None:
        """`after` as seen from `before`."""
        (x, y), (yaw,) = self.position, self.angles
        cos, sin = self._heading(before, maths)
        east, north = after[x] - before[x], after[y] - before[y]
        out[x], out[y] = cos * east + sin * north, cos * north - sin * east
        out[yaw] = wrap(after[yaw] - before[yaw], self.turn)

    def turn_by(self, angle: Floats, path: Floats) -> None:
        """Turn the position of `path` about its start."""
        x, y = self.position
        radians = angle * (math.tau / self.turn)
        cos, sin = np.cos(radians), np.sin(radians)
        path[x], path[y] = cos * path[x] - sin * path[y], sin * path[x] + cos * path[y]

    def advance(self, state: Floats, motion: Floats, out: Floats) -> None:
        """The pose that `motion` leads to."""
        (x, y), (yaw,) = self.position, self.angles
        cos, sin = self._heading(state, ARRAYS)
        out[x] = state[x] + cos * motion[x] - sin * motion[y]
        out[y] = state[y] + sin * motion[x] + cos * motion[y]
        out[yaw] = state[yaw] + motion[yaw]

    def accumulate(self, motions: Floats, out: Floats) -> None:
        """Successive motions, along the second axis, as seen from their start."""
        (x, y), (yaw,) = self.position, self.angles
        out[yaw] = np.cumsum(motions[yaw], axis=0)
        cos, sin = self._heading(out - motions, ARRAYS)
        out[x] = np.cumsum(cos * motions[x] - sin * motions[y], axis=0)
        out[y] = np.cumsum(sin * motions[x] + cos * motions[y], axis=0)

    def error(self, predicted: Floats, actual: Floats, out: Floats) -> None:
        """Correct the plain difference in `out` where it is an angle."""
        out[self.angles[0]] = wrap(out[self.angles[0]], self.turn)

    def enclose(self, state: Floats, centers: Floats, half: Floats, out: Floats) -> None:
        """The half-widths of the outer-frame box around a box in the frame of `state`."""
        x, y = self.position
        cos, sin = map(abs, self._heading(state, ARRAYS))
        out[x], out[y] = cos * half[x] + sin * half[y], sin * half[x] + cos * half[y]

    def place(self, state: list[float], path: Floats, half: Floats, *, bent: bool) -> None:
        """Take one tube from the frame of `state` to the outer frame, with few array operations."""
        (x, y), (yaw,) = self.position, self.angles
        unit, east, north, turns = math.tau / self.turn, path[x], path[y], path[yaw]
        heading, moved = state[yaw] * unit, np.empty(len(turns), complex)
        cos, sin = math.cos(heading), math.sin(heading)
        moved.real, moved.imag = east, north
        moved *= np.exp(turns * (0.5j * unit) + 1j * heading) if bent else complex(cos, sin)
        moved += complex(state[x], state[y])
        east[:], north[:] = moved.real, moved.imag
        turns += state[yaw]
        sides = half[x :: y - x][:2]  # a view of both rows
        sides[:] = np.array([[abs(cos), abs(sin)], [abs(sin), abs(cos)]]).dot(sides)


@dataclass(frozen=True)
class SpatialPose:
    """Roll, pitch and yaw, with x, y and z or without. A turn is a rotation vector in radians."""

    position: tuple[int, ...]
    angles: tuple[int, ...]
    turn: float = math.tau

    def _attitude(self, state: Vector | Floats, maths: Maths) -> Vector:
        unit = math.tau / self.turn
        return rotation.from_euler([state[angle] * unit for angle in self.angles], maths)

    def _turned(self, motion: Floats) -> Vector:
        return rotation.from_rotation_vector([motion[angle] for angle in self.angles], ARRAYS)

    def motion(self, before: Vector, after: Vector, out: Out, maths: Maths) -> None:
        """`after` as seen from `before`."""
        back = rotation.inverse(self._attitude(before, maths))
        turned = rotation.compose(back, self._attitude(after, maths))
        _put(out, self.angles, rotation.rotation_vector(turned, maths))
        if self.position:
            moved = [after[axis] - before[axis] for axis in self.position]
            _put(out, self.position, rotation.rotate(back, moved))

    def advance(self, state: Floats, motion: Floats, out: Floats) -> None:
        """The pose that `motion` leads to."""
        attitude = self._attitude(state, ARRAYS)
        angles = rotation.euler_angles(rotation.compose(attitude, self._turned(motion)), ARRAYS)
        for channel, angle in zip(self.angles, angles, strict=True):
            change = wrap(angle * (self.turn / math.tau) - state[channel], self.turn)
            out[channel] = state[channel] + change
        if self.position:
            moved = rotation.rotate(attitude, [motion[axis] for axis in self.position])
            for axis, distance in zip(self.position, moved, strict=True):
                out[axis] = state[axis] + distance

    def accumulate(self, motions: Floats, out: Floats) -> None:
        """Successive motions, along the second axis, as seen from their start."""
        turns = np.array(self._turned(motions))
        attitudes = np.zeros((4, turns.shape[1] + 1, *turns.shape[2:]))
        attitudes[3, 0] = 1
        for step in range(turns.shape[1]):
            attitudes[:, step + 1] = rotation.compose([*attitudes[:, step]], [*turns[:, step]])
        _put(out, self.angles, rotation.rotation_vector([*attitudes[:, 1:]], ARRAYS))
        if self.position:
            moved = rotation.rotate([*attitudes[:, :-1]], [motions[i] for i in self.position])
            _put(out, self.position, [np.cumsum(distance, axis=0) for distance in moved])

    def error(self, predicted: Floats, actual: Floats, out: Floats) -> None:
        """Correct the plain difference in `out` where it is a rotation."""
        turned = rotation.compose(rotation.inverse(self._turned(predicted)), self._turned(actual))
        _put(out, self.angles, rotation.rotation_vector(turned, ARRAYS))

    def enclose(self, state: Floats, centers: Floats, half: Floats, out: Floats) -> None:
        """The half-widths of the outer-frame box around a box in the frame of `state`.

        The angles' bounds integrate the largest Euler rates that such a turn can cause.
        """
        if self.position:
            attitude = self._attitude(state, ARRAYS)
            edges = [
                [abs(part) * half[axis] for part in rotation.rotate(attitude, unit)]
                for axis, unit in zip(self.position, np.eye(3).tolist(), strict=True)
            ]
            _put(out, self.position, [sum(parts) for parts in zip(*edges, strict=True)])
        unit = math.tau / self.turn
        p, q, r = (half[angle] for angle in self.angles)
        roll, pitch = (centers[angle] * unit for angle in self.angles[:2])
        # Roll and pitch say where the vertical lies in the body, and a turn v moves it by at most
        # |v x vertical|. So a level robot's uncertain yaw does not widen them.
        level = abs(np.cos(pitch))
        x, y, z = abs(np.sin(pitch)), level * abs(np.sin(roll)), level * abs(np.cos(roll))
        tilt = np.sqrt((q * z + r * y) ** 2 + (p * z + r * x) ** 2 + (p * y + q * x) ** 2)
        tilt, off_axis = _TILT_SLACK * tilt, np.hypot(q, r)
        steepest = np.minimum(abs(wrap(pitch)) + np.minimum(off_axis, tilt), math.pi / 2)
        roll_bound = np.minimum(p + off_axis * np.tan(steepest), tilt / np.cos(steepest))
        sin, cos = (np.minimum(abs(f(roll)) + roll_bound, 1) for f in (np.sin, np.cos))
        pitch_bound = np.minimum(tilt, q * cos + r * sin)
        bounds = (roll_bound, pitch_bound, (q * sin + r * cos) / np.cos(steepest))
        _put(out, self.angles, [np.minimum(angle, math.pi) / unit for angle in bounds])

    def place(self, state: list[float], path: Floats, half: Floats, *, bent: bool) -> None:
        """Take one tube from the frame of `state` to the outer frame."""
        start = np.array(state)
        self.advance(start, path.copy(), path)
        self.enclose(start, path, half.copy(), half)


Pose = PlanarPose | SpatialPose
