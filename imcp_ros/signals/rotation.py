"""Rotations, written once for plain floats (fast for one sample) and for arrays (fast for many).

A quaternion is (x, y, z, w), as in ROS. Roll, pitch and yaw turn about the fixed X, Y and Z axes,
in that order (REP 103).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Number

Vector = Sequence[Number]


@dataclass(frozen=True, slots=True)
class Maths:
    """The functions that differ between floats and arrays."""

    sin: Callable[..., Number]
    cos: Callable[..., Number]
    atan2: Callable[..., Number]
    hypot: Callable[..., Number]
    where: Callable[..., Number]


FLOATS = Maths(math.sin, math.cos, math.atan2, math.hypot, lambda test, a, b: a if test else b)
ARRAYS = Maths(np.sin, np.cos, np.arctan2, np.hypot, np.where)
_TINY = 1e-300
_SHORTEST_QUATERNION = 1e-3


def wrap(angle: Number, turn: float = math.tau) -> Number:
    """The same angle, within half a turn of zero."""
    return (angle + turn / 2) % turn - turn / 2


def euler_angles(quaternion: Vector, maths: Maths) -> Vector:
    """Roll, pitch and yaw, or NaN for a quaternion that is zero or not finite.

    The half-angle form stays accurate at a pitch of 90 degrees, where the usual one does not.
    """
    x, y, z, w = quaternion
    sign = maths.where(w < 0, -1.0, 1.0)
    x, y, z, w = sign * x, sign * y, sign * z, sign * w
    up, down = maths.hypot(w + y, z - x), maths.hypot(w - y, z + x)
    size = up + down
    spoil = maths.where((size > _SHORTEST_QUATERNION) & (size < math.inf), 0.0, math.nan)
    total, difference = maths.atan2(z + x, w - y), maths.atan2(z - x, w + y)
    return (
        wrap(total - difference) + spoil,
        2 * maths.atan2(up, down) - math.pi / 2 + spoil,
        wrap(total + difference) + spoil,
    )


def from_euler(angles: Vector, maths: Maths) -> Vector:
    """The unit quaternion of roll, pitch and yaw."""
    roll, pitch, yaw = angles
    sr, cr = maths.sin(roll / 2), maths.cos(roll / 2)
    sp, cp = maths.sin(pitch / 2), maths.cos(pitch / 2)
    sy, cy = maths.sin(yaw / 2), maths.cos(yaw / 2)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def inverse(quaternion: Vector) -> Vector:
    """The opposite rotation."""
    x, y, z, w = quaternion
    return -x, -y, -z, w


def compose(first: Vector, second: Vector) -> Vector:
    """The rotation `first`, followed by `second` in the turned frame."""
    a, b, c, d = first
    x, y, z, w = second
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )


def rotate(quaternion: Vector, vector: Vector) -> Vector:
    """A body-frame vector in the outer frame."""
    a, b, c, w = quaternion
    x, y, z = vector
    p, q, r = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return x + w * p + b * r - c * q, y + w * q + c * p - a * r, z + w * r + a * q - b * p


def rotation_vector(quaternion: Vector, maths: Maths) -> Vector:
    """Axis times angle, the short way round."""
    x, y, z, w = quaternion
    sine = maths.hypot(maths.hypot(x, y), z) + _TINY
    factor = maths.where(w < 0, -2.0, 2.0) * maths.atan2(sine, abs(w)) / sine
    return factor * x, factor * y, factor * z


def from_rotation_vector(vector: Vector, maths: Maths) -> Vector:
    """The unit quaternion of axis times angle."""
    x, y, z = vector
    angle = maths.hypot(maths.hypot(x, y), z) + _TINY
    factor = maths.sin(angle / 2) / angle
    return factor * x, factor * y, factor * z, maths.cos(angle / 2)
