"""Deciding which channels are levels, increments, angles and poses."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.calibration.options import Options
from imcp_ros.conformal.dependence import drifts
from imcp_ros.conformal.regression import is_constant
from imcp_ros.errors import ImcpError
from imcp_ros.monitor.samples import Samples
from imcp_ros.signals import names
from imcp_ros.signals.poses import PlanarPose, Pose, SpatialPose
from imcp_ros.signals.space import Space
from imcp_ros.signals.wiring import Channel
from imcp_ros.signals.wrapping import DEGREES, find_span, register_span, within, wraps_at

_Places = tuple[tuple[int, ...], tuple[int, ...]]
"""The channels of a pose's position, and those of its angles."""
_DECISIVE = 0.7
"""The right unit of a heading leaves at most this share of the other's body-frame scatter."""
_JOINT_LIMIT = 1.05 * math.tau
"""Radians. An arm's joints stay within a turn of zero, give or take an offset."""


def _unit(angles: Sequence[int], samples: Samples, channels: Sequence[Channel]) -> float | None:
    """The full turn of these angles, where their names or their values settle it."""
    last, follows = channels[angles[-1]], samples.age[1:] > 0
    if last.angle or names.angle_unit(last.name):
        return DEGREES if names.angle_unit(last.name) == "deg" else math.tau
    for turn in (math.tau, DEGREES):
        if any(wraps_at(turn, samples.states[angle], follows) for angle in angles):
            return turn
    # Roll and pitch share the unit of the yaw beside them, and never count whole turns.
    tilts = [re.sub("yaw|heading", tilt, last.name.lower()) for tilt in ("roll", "pitch")]
    for index, channel in enumerate(channels):
        beside = channel is not last and channel.name.lower() in tilts
        if beside and not within(math.tau, samples.states[index]):
            return DEGREES
    return None


def _turn(angle: int, samples: Samples, channels: Sequence[Channel]) -> float:
    """Degrees, if radians would not fit. Radians that are never wrapped lose nothing by that."""
    fits = within(math.tau, samples.states[angle])
    return _unit([angle], samples, channels) or (math.tau if fits else DEGREES)


def _unit_by_motion(pose: Pose, samples: Samples) -> float | None:
    """In the right unit, the motion keeps its direction in the body frame."""
    states, follows = samples.states, samples.age[1:] > 0
    if not pose.position:
        return None

    def scatter(turn: float) -> float:
        space = Space(len(states), poses=(replace(pose, turn=turn),))
        motion = space.motion(states[:, :-1], states[:, 1:])
        return float(motion[list(pose.position[:2])][:, follows].var(axis=1).sum())

    radians, degrees = scatter(math.tau), scatter(DEGREES)
    if not within(math.tau, states[list(pose.angles)]):
        return math.tau if radians <= degrees else DEGREES
    return math.tau if radians < _DECISIVE * degrees else None


def _pose(places: _Places, samples: Samples, channels: Sequence[Channel]) -> Pose:
    states, (position, angles) = samples.states, places
    if len(angles) == 3 and position:
        level = abs(states[list(angles[:2])]).max() < 1e-6
        if level and is_constant(states[[position[2], *angles[:2]]]).all():
            position, angles = position[:2], angles[2:]
    pose = (PlanarPose if len(angles) == 1 else SpatialPose)(position, angles)
    turn = _unit(angles, samples, channels) or _unit_by_motion(pose, samples)
    return replace(pose, turn=turn or max(_turn(angle, samples, channels) for angle in angles))


def _declared_poses(options: Options, channels: Sequence[str]) -> list[_Places]:
    poses = []
    for pose in options.poses:
        if len(pose) not in (3, 6):
            raise ImcpError(
                f"The pose {', '.join(channels[c] for c in pose)} has {len(pose)} channels. Give "
                "x,y,yaw or x,y,z,roll,pitch,yaw, or a quaternion's x,y,z,w for the angles."
            )
        turned = len(pose) == 3 and channels[pose[0]].endswith("roll")
        split = 3 if len(pose) == 6 else 0 if turned else 2
        poses.append((pose[:split], pose[split:]))
    return poses


def pieces(values: Floats, samples: Samples) -> list[Floats]:
    """A signal cut at the starts of its runs."""
    return np.split(values, samples.starts[1:])


def _drifting(values: Floats, samples: Samples) -> bool:
    """A signal that follows a wandering input does not drift: it is where it was sent."""
    if is_constant(values[None])[0] or not drifts(pieces(values, samples)):
        return False
    regressors = np.vstack([samples.inputs, np.ones(len(values))]).T
    left = values - regressors @ np.linalg.lstsq(regressors, values, rcond=None)[0]
    return bool(left.std() > 0.3 * values.std() and drifts(pieces(left, samples)))


def _rolls(channel: Channel, values: Floats, follows: Bools) -> bool:
    """Whether a signal is a wheel's angle or count, which no drive back and forth makes a level."""
    field = channel.name if channel.fields[0] == "data" else channel.fields[0]
    if names.is_position(field) and names.is_wheel(field):
        return True
    if names.is_joint(field) and names.is_position(field):
        return not within(_JOINT_LIMIT, values)
    if not (names.counts_ticks(field) and (names.is_wheel(field) or "tick" in field.lower())):
        return False
    steps = np.diff(values)[follows]  # those of a count per message undo each other
    return bool(steps[1:] @ steps[:-1] >= steps @ steps / 4)


def choose_space(
    samples: Samples, channels: Sequence[Channel], options: Options, independent: bool
) -> Space:
    """What the user declared, then what the names say, then what the data shows."""
    labels = [channel.name for channel in channels]
    found = _declared_poses(options, labels)
    declared = [*options.angles, *options.increments, *options.levels]
    taken = declared + [c for pose in found for part in pose for c in part]
    if twice := [labels[c] for c in taken if taken.count(c) > 1]:
        raise ImcpError(f"{twice[0]} is declared as two kinds of channel. Keep one of them.")
    if found and options.tube != "joint":
        raise ImcpError(
            f"The {options.tube} tube does not apply to a pose, whose motion is not linear in "
            "the state. Use --tube joint, or leave --pose out."
        )
    guess = not independent and options.recipe != "paper"
    if guess and options.tube == "joint":
        found += [p for p in names.poses(labels) if not set(p[0] + p[1]) & set(taken)]
    poses = tuple(_pose(places, samples, channels) for places in found)
    placed = {c for pose in poses for c in pose.position + pose.angles}
    flat = {c for position, angles in found for c in position + angles} - placed
    increments = {*options.increments, *flat}
    follows = samples.age[1:] > 0
    angles = {
        c: find_span(samples.states[c], follows) or _turn(c, samples, channels)
        for c in options.angles
    }
    for index, channel in enumerate(channels if guess else ()):
        level = names.is_rate(channel.name) or names.is_effort(channel.name)
        if level or index in {*placed, *flat, *declared}:
            continue
        values = samples.states[index]
        if channel.angle:
            angles[index] = math.tau
        elif names.is_coordinate(channel.name):
            increments.add(index)
        elif span := find_span(values, follows):
            angles[index] = span
        elif names.is_heading(channel.name):
            angles[index] = _turn(index, samples, channels)
        elif _rolls(channel, values, follows):
            if span := register_span(values, follows):
                angles[index] = span
            else:
                increments.add(index)
        elif _drifting(values, samples):
            increments.add(index)
    return Space(len(channels), tuple(sorted(increments)), tuple(sorted(angles.items())), poses)


def unit_warnings(space: Space, samples: Samples, channels: Sequence[Channel]) -> list[str]:
    """A warning for each heading that is taken as radians only because it stayed small."""
    headings: list[tuple[int, ...]] = [(angle,) for angle, turn in space.angles if turn == math.tau]
    headings += [
        pose.angles
        for pose in space.poses
        if pose.turn == math.tau and not _unit_by_motion(pose, samples)
    ]
    return [
        f"{channels[angles[-1]].name} is taken as radians, but it stays too small to tell. If it "
        "is in degrees, end its name with _deg, or add a log in which the robot turns further."
        for angles in headings
        if names.is_heading(channels[angles[-1]].name) and not _unit(angles, samples, channels)
    ]


def describe(space: Space) -> list[str]:
    """Each channel's kind, in a word or two."""
    kinds = ["increment" if c in space.increments else "level" for c in range(space.size)]
    named = {math.tau: "angle", DEGREES: "angle (degrees)"}
    for channel, turn in space.angles:
        kinds[channel] = named.get(turn, f"counter (modulo {turn:.10g})")
    for pose in space.poses:
        for channel in pose.position + pose.angles:
            degrees = pose.turn != math.tau and channel in pose.angles
            kinds[channel] = "planar pose" if len(pose.angles) == 1 else "3-D pose"
            kinds[channel] += " (degrees)" * degrees
    return kinds
