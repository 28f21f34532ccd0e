"""What a signal's name says about it."""

import difflib
import re
from collections.abc import Iterable, Sequence

EULER = ("roll", "pitch", "yaw")

_QUATERNION_STEM = re.compile(r"(^|[\W_])(q|quat|quaternion|orientation|rotation)[\W_]?$", re.I)
_RATE = re.compile(
    r"twist|velocit|speed|gyro|cmd_vel|(^|[\W_])(linear|angular|vel|v[xyz]?|omega)([\W_]|$)",
    re.I,
)
_HEADING = re.compile(r"(^|[\W_])(yaw|heading)$", re.I)
_COORDINATE = re.compile(r"(position|translation)[/.][xyz]$")
_VELOCITY_COMMAND = re.compile(r"(^|/)(linear|angular)/[xyz]$")
_JOINT = re.compile(r"/(position|velocity|effort)$")
_ORIENTATION_STEM = re.compile(r"(q|quat|quaternion|orientation|rotation)[\W_]?$", re.I)
_POSITION_STEMS = ("position/", "translation/", "position.", "position_", "pos_", "p", "t", "")


def _tail(name: str, parts: int) -> str:
    """A topic such as /velocity_controller/odom says nothing of its fields."""
    return "/".join(name.lower().split("/")[-parts:])


def is_rate(name: str) -> bool:
    """A velocity or an acceleration, which never drifts."""
    return bool(_RATE.search(_tail(name, 2))) or "accel" in _tail(name, 3)


def is_velocity(name: str) -> bool:
    """It is zero at rest."""
    return is_rate(name) and "accel" not in _tail(name, 3)


def is_heading(name: str) -> bool:
    """An angle that wraps."""
    return bool(_HEADING.search(name))


def is_coordinate(name: str) -> bool:
    """A position, whose origin is arbitrary."""
    return bool(_COORDINATE.search(name))


def is_velocity_command(field: str) -> bool:
    """A field of a Twist, which is zero until someone sends one."""
    return bool(_VELOCITY_COMMAND.search(field))


def is_joint(field: str) -> bool:
    """A field of a JointState, which may come in a message of its own."""
    return bool(_JOINT.search(field))


def quaternions(fields: Sequence[str], topic: str) -> dict[str, tuple[str, ...]]:
    """The x, y, z and w fields of each quaternion, by the stem of its angles' names."""
    known, found = set(fields), {}
    for field in fields:
        if field.endswith("w"):
            stem, parts = field[:-1], tuple(field[:-1] + axis for axis in "xyzw")
        elif field.endswith("[0]") and f"{field[:-3]}[4]" not in known:  # PX4 puts w first
            stem, parts = field[:-3], tuple(f"{field[:-3]}[{index}]" for index in (1, 2, 3, 0))
        else:
            continue
        if known.issuperset(parts) and (_QUATERNION_STEM.search(stem) if stem else topic):
            found[angle_stem(stem)] = parts
    return found


def angle_stem(stem: str) -> str:
    """The start of the angles' names, for a quaternion whose fields start with `stem`."""
    return stem + "/" if stem[-1:].isalnum() else stem


def poses(names: Sequence[str]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """The position and angle channels of each pose that the names spell out."""
    index = {name: channel for channel, name in enumerate(names)}
    found = []
    for name in names:
        heading = re.search(r"(?:^|(?<=[\W_]))(yaw|theta|heading)$", name)
        if not heading:
            continue
        stem = name[: heading.start()]
        base = _ORIENTATION_STEM.sub("", stem)
        angles = [index[stem + angle] for angle in EULER if stem + angle in index]
        position: list[int] = []
        for start in _POSITION_STEMS:
            if not position and base + start + "x" in index and base + start + "y" in index:
                position = [index.pop(n) for n in (base + start + a for a in "xyz") if n in index]
        if len(angles) == 3 and len(position) != 2 and (position or base != stem):
            found.append((tuple(position), tuple(angles)))
        elif position:
            found.append((tuple(position[:2]), (index[name],)))
    return found


def position(names: Sequence[str]) -> tuple[int, int, int | None] | None:
    """The channels of the first x, y and perhaps z that can be drawn as a place."""
    index = {name: channel for channel, name in enumerate(names)}
    for name in names:
        stem = name[:-1]
        place = re.search(r"(^|/|(position|translation|point|pos)[\W_]|^[pt])x$", name)
        other = is_rate(name) or re.search(r"force|torque|vector", name)
        if place and stem + "y" in index and not other:
            return index[name], index[stem + "y"], index.get(stem + "z")
    return None


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the names closest to a misspelt one."""
    close = difflib.get_close_matches(name, list(known), n=3, cutoff=0)
    return f"The nearest names are {', '.join(close)}." if close else "There are no signals."
