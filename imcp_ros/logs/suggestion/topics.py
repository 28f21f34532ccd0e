"""The suggestion for a log of topics: the parts of the robot that move, and their commands."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from imcp_ros import limits
from imcp_ros.logs.base import Log
from imcp_ros.logs.suggestion.activity import Activity
from imcp_ros.signals import names
from imcp_ros.signals.records import Topic, signal_name
from imcp_ros.signals.selection import default_fields, words_for
from imcp_ros.signals.topics import namespaces
from imcp_ros.text import listed

# A topic is of the first kind that one of its fields fits. The more telling kinds come first.
_KINDS = {
    "odometry": r"twist/twist/.+",
    "pose": r"(pose/)*position/x|theta",
    "joints": r".+/(position|velocity|effort)|.*positions?\[.+\]|positions?_0",
    "imu": r"(angular_velocity|linear_acceleration)/[xyz]|(gyro|w)_?x",
    "twist": r"(twist/)?(linear|angular)/[xyz]|(drive/)?speed",
    "fix": r"latitude",
    "values": r".*values\[.+\]",
}
_BODY = ("odometry", "transform", "pose", "imu", "twist", "fix")
_CONTROLLERS = (("feedback/", "reference/"), ("actual/", "desired/"))
_FRAMES = (r"odom\w*/.*base", r"(map|world|odom)\w*/.*base", r"(map|world|odom)\w*/", "/")
_JOINT = re.compile(r"([^/]+)/(?:position|velocity|effort)$|\[(\D.*)\]$")
_NO_MEASUREMENT = re.compile(r"goal|waypoint|initial|batter|power|charg|bms")
_MOST_PLAIN = 64
"""Signals. A topic of more numbers without names is no command."""
_SLOWER, _FAST_ENOUGH = 4.0, 9.0
"""A further state may come so many times more slowly than the first, or at so many hertz."""
_SILENCE, _STEADY = 1.0, 0.9
"""Less its silences of so many seconds, it must last for this share of the first one's time."""


class _Part(NamedTuple):
    """Signals of one topic that are taken or left together."""

    kind: str
    topic: Topic
    signals: list[str]
    word: str = ""
    """What selects them all, unless that is the topic's name."""


def efforts(topic: Topic) -> list[str]:
    """The fields that are efforts. A battery's current also feeds what does not move."""
    own = () if _NO_MEASUREMENT.search(topic.name) else topic.fields
    return [field for field in own if names.is_effort(signal_name(topic.name, field))]


def _under(kind: str, topic: Topic, start: str) -> _Part:
    signals = [f"{topic.name}/{f}" for f in default_fields(topic) if f.startswith(start)]
    return _Part(kind, topic, signals, f"{topic.name}/{start}".rstrip("/"))


def _parts(topic: Topic) -> Iterator[tuple[bool, _Part]]:
    """What a topic offers, and whether that is a command."""
    fields, starts = (
        default_fields(topic),
        {field.partition("/")[0] + "/" for field in topic.fields},
    )
    pairs = [f.removesuffix("translation/x") for f in fields if f.endswith("/translation/x")]
    if pair := next((pair for sign in _FRAMES for pair in pairs if re.search(sign, pair)), None):
        yield False, _under("transform", topic, pair)
        return
    for measured, wanted in _CONTROLLERS:
        if measured in starts and wanted in starts:
            yield False, _under("feedback", topic, measured)
            yield True, _under("reference", topic, wanted)
            return
    if len(fields) > limits.MAX_CHANNELS or _NO_MEASUREMENT.search(topic.name):
        return
    fits = (k for k, pattern in _KINDS.items() if any(re.fullmatch(pattern, f) for f in fields))
    kind = next(fits, "efforts" if efforts(topic) else "other")
    signals = [signal_name(topic.name, field) for field in fields]
    command = (
        names.is_command(topic.name) if kind != "efforts" else all(map(names.is_command, signals))
    )
    if not any(field.startswith("points[1]") for field in fields):  # a plan is no setpoint
        yield command and kind != "odometry", _Part(kind, topic, signals)


def _kinship(first: Topic, second: Topic) -> int:
    return len(set(first.name.split("/")[:-1]) & set(second.name.split("/")[:-1]))


def _of_kind(parts: Sequence[_Part], *kinds: str) -> list[_Part]:
    """Those of the first of the kinds that there is."""
    return next(filter(None, ([part for part in parts if part.kind == k] for k in kinds)), [])


def _best(parts: Sequence[_Part], *kinds: str, near: _Part | None = None) -> list[_Part]:
    """One part: the nearest, and among the busy ones that with the shortest name."""
    own = _of_kind(parts, *kinds)
    most = max((part.topic.count for part in own), default=0)

    def merit(part: _Part) -> tuple[int, bool, int]:
        kinship = _kinship(part.topic, near.topic) if near else 0
        return kinship, 2 * part.topic.count > most, -len(part.topic.name)

    return [max(own, key=merit)] if own else []


def _distinct(parts: Sequence[_Part], *kinds: str) -> list[_Part]:
    """The parts of these kinds, less those that only repeat the joints of another."""
    taken, seen = [], set[str]()
    own = [part for part in parts if part.kind in kinds]
    for part in sorted(own, key=lambda part: (kinds.index(part.kind), -len(part.signals))):
        joints = {m[1] or m[2] if (m := _JOINT.search(s)) else s for s in part.signals}
        if not joints <= seen:
            taken.append(part)
            seen |= joints
    return taken


def _one_robot(parts: Sequence[_Part], lead: _Part) -> list[_Part]:
    """Less the namespaces in which another robot has a topic like the lead's."""
    moves = [
        namespaces(lead.topic.name, part.topic.name) for part in parts if part.kind == lead.kind
    ]
    others = tuple(theirs + "/" for ours, theirs in moves if theirs and ours != lead.topic.name)
    return [part for part in parts if part is lead or not part.topic.name.startswith(others)]


def _states(parts: Sequence[_Part], activity: Activity) -> list[_Part]:
    """The body's sensors and the joints, or only those of the two that move, and the efforts."""
    body, driven = _best(parts, *_BODY), False
    if body:
        parts, lead = _one_robot(parts, body[0]), body[0]
        for kinds in (("pose",), ("imu",), ("fix",) if lead.kind in ("imu", "twist") else ()):
            body += [part for part in _best(parts, *kinds, near=lead) if part is not lead]
        if any(part.kind == "fix" for part in body):  # a fix has no heading
            body += [part for part in parts if all(map(names.is_heading, part.signals))][:1]
        # A parked robot's pose drifts, so its velocities tell where it has them.
        speeds = [s for s in lead.signals if names.is_velocity(s) and activity.varies(s)]
        driven = activity.moves(speeds or lead.signals)
    joints = _distinct(parts, "joints", "feedback") or _best(parts, "values")
    working = [part for part in joints if activity.moves(part.signals)]
    driven |= activity.moves([s for part in working for s in part.signals if names.is_wheel(s)])
    if working or driven:
        body, joints = body if driven else [], working
    loads = [p for p in parts if p.kind == "efforts" and any(map(activity.varies, _efforts(p)))]
    found = joints + body if body and body[0].kind in ("imu", "fix") else body + joints
    others = sorted(parts, key=lambda part: (not activity.moves(part.signals), -part.topic.count))
    return found + loads or others[:1]


def _efforts(part: _Part) -> list[str]:
    return [signal_name(part.topic.name, field) for field in efforts(part.topic)]


def _inputs(parts: Sequence[_Part], states: Sequence[_Part], activity: Activity) -> list[_Part]:
    """A command for the body and those for the joints, where they are watched, and the motors'."""
    parts = [part for part in parts if any(map(activity.is_used, part.signals))]
    parts = [part for part in parts if not names.is_bookkeeping(part.topic.name)]
    kinds, lead = {part.kind for part in states}, states[0]
    jointed = bool(kinds & {"joints", "feedback", "values"})
    rolls = any(names.is_wheel(signal) for part in states for signal in part.signals)
    driven = rolls or not jointed or bool(kinds & set(_BODY))
    found = _best(parts, "twist", "pose", near=lead) if driven else []
    found += _distinct(parts, "joints", "reference") if jointed else []
    found += [part for part in parts if part.kind == "efforts"]
    plain = [part for part in parts if part.kind == "other" and len(part.signals) <= _MOST_PLAIN]
    if not found or (jointed and not any(p.kind in ("joints", "reference") for p in found)):
        nearest = max((_kinship(part.topic, lead.topic) for part in plain), default=0)
        found += [part for part in plain if _kinship(part.topic, lead.topic) == nearest]
    return found or _best(parts, "pose", "twist", near=lead)


def _keeps_up(part: _Part, lead: _Part, activity: Activity) -> bool:
    """The slowest state sets the rate of the steps, and none is made while a state is silent."""

    def lasts(topic: Topic) -> float:
        steps = np.diff(activity.arrivals.get(topic.name, np.zeros(0)))
        return float(steps[(steps > 0) & (steps < _SILENCE)].sum())

    hertz = _FAST_ENOUGH / 2 if _efforts(part) else _FAST_ENOUGH  # efforts are worth slower steps
    least = min(lead.topic.count / _SLOWER, hertz * lasts(lead.topic) or np.inf)
    return part.topic.count >= least and lasts(part.topic) >= _STEADY * lasts(lead.topic)


def _words(part: _Part, activity: Activity, command: bool) -> list[str]:
    loads = list(filter(activity.varies, _efforts(part)))
    if part.kind == "efforts":
        speeds = [s for s in part.signals if names.is_velocity(" ".join(names.words(s)))]
        return words_for(part.topic, loads + speeds * (not command) or part.signals)
    filled = list(filter(activity.is_filled, part.signals)) if command else part.signals
    if filled != part.signals:
        return words_for(part.topic, filled)
    # A bare topic leaves out its joints' efforts.
    ends = [end for end in ("/effort", "[effort]") if any(s.endswith(end) for s in loads)]
    return [part.word or part.topic.name, *(f"{part.topic.name}/*{end}" for end in ends)]


def suggest_topics(
    log: Log, topics: Sequence[Topic], note: Callable[[str], object]
) -> tuple[list[str], list[str]] | None:
    """The words for --state and for --input, or None if no topic looks like a state."""
    offered = [each for topic in topics for each in _parts(topic)]
    commands = [part for command, part in offered if command]
    measured = [part for command, part in offered if not command]
    if any(part.kind != "other" for part in measured):  # the rest is not worth reading
        measured = [
            p for p in measured if p.kind != "other" or all(map(names.is_heading, p.signals))
        ]
    activity = Activity(log, [s for p in measured + commands for s in p.signals + _efforts(p)])
    measured = [part for part in measured if not log.mixed_frames(part.topic.name)] or measured
    if not measured:
        measured, commands = commands, []
    if not measured:
        return None
    lead, *further = _states(measured, activity)
    states = [lead, *(part for part in further if _keeps_up(part, lead, activity))]
    if slow := [part.topic.name for part in further if part not in states]:
        note(
            f"{log.path}: {listed(slow)} would slow or interrupt the steps of {lead.topic.name}, "
            "so the suggestion leaves that out. Add it with --state to watch it all the same."
        )
    own = _one_robot(measured + commands, lead)
    inputs = _inputs([part for part in commands if part in own], states, activity)
    words: tuple[list[str], list[str]] = [], []
    room = limits.MAX_CHANNELS
    for part in [lead, *inputs, *states[1:]]:
        size = len({*part.signals, *filter(activity.varies, _efforts(part))})
        if size <= room or part is lead:
            room -= size
            words[part in inputs].extend(_words(part, activity, part in inputs))
    return words
