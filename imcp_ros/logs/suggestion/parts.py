"""What a topic is, by its name and its fields: odometry, joints, a command and so on."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from imcp_ros import limits
from imcp_ros.signals import names
from imcp_ros.signals.records import Topic
from imcp_ros.signals.selection import default_fields

# A topic is of the first kind that one of its fields fits, and else of `efforts` or `other`.
_KINDS = {
    "odometry": r"twist/twist/.+",
    "pose": r"(pose/)*position/x|theta",
    "joints": r".+/(position|velocity|effort)|.*positions?\[.+\]|positions?_0",
    "imu": r"(angular_velocity|linear_acceleration)/[xyz]|(gyro|w)_?x",
    "twist": r"(twist/)?(linear|angular)/[xyz]|(drive/)?speed",
    "fix": r"latitude",
    "values": r".*values\[.+\]",
}
_CONTROLLERS = (("feedback/", "reference/"), ("actual/", "desired/"))
_FRAMES = (r"odom\w*/.*base", r"(map|world|odom)\w*/.*base", r"(map|world|odom)\w*/", "/")
_SUPPLY = re.compile(r"batter|\bpower\b|charg|bms")
_GOAL = re.compile(r"goal|waypoint|initial")


class Part(NamedTuple):
    """Signals of one topic that are taken or left together."""

    kind: str
    is_command: bool
    topic: Topic
    word: str
    """What selects the signals."""
    signals: list[str]
    efforts: list[str]
    """These may lie beside the signals, since a bare topic leaves out its joints' efforts."""


def efforts_of(topic: Topic) -> list[str]:
    """A topic's efforts. A battery's current is none, since it also feeds what does not move."""
    supply = _SUPPLY.search(" ".join(names.words(topic.name)))
    return [] if supply else list(filter(names.is_effort, topic.signals))


def parts_of(topic: Topic) -> Iterator[Part]:
    """One part, or two of a controller's state, or none of a scan, a goal or a plan."""
    fields, efforts = default_fields(topic), efforts_of(topic)

    def part(kind: str, is_command: bool, start: str = "") -> Part:
        stem = f"{topic.name}/{start}"
        signals = [f"{topic.name}/{field}" for field in fields if field.startswith(start)]
        own = [effort for effort in efforts if effort.startswith(stem)]
        return Part(kind, is_command, topic, stem.rstrip("/"), signals, own)

    pairs = [f.removesuffix("translation/x") for f in fields if f.endswith("/translation/x")]
    if pair := next((pair for sign in _FRAMES for pair in pairs if re.search(sign, pair)), None):
        yield part("transform", False, pair)
        return
    for measured, wanted in _CONTROLLERS:
        both = part("feedback", False, measured), part("reference", True, wanted)
        if all(each.signals for each in both):
            yield from both
            return
    is_plan = _GOAL.search(topic.name) or any(field.startswith("points[1]") for field in fields)
    if len(fields) <= limits.MAX_CHANNELS and not is_plan:
        fits = (k for k, pattern in _KINDS.items() if any(re.fullmatch(pattern, f) for f in fields))
        kind = next(fits, "efforts" if efforts else "other")
        said = part(kind, False).signals if kind == "efforts" else [topic.name]
        yield part(kind, kind != "odometry" and all(map(names.is_command, said)))
