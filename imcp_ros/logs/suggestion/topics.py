"""The suggestion for a log of topics: the parts of the robot that move, and their commands."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from imcp_ros import limits
from imcp_ros.logs.base import Log
from imcp_ros.logs.suggestion.activity import Activity
from imcp_ros.logs.suggestion.parts import Part, parts_of
from imcp_ros.signals import names
from imcp_ros.signals.records import Topic
from imcp_ros.signals.selection import words_for
from imcp_ros.signals.topics import namespaces
from imcp_ros.text import listed

_BODY = ("odometry", "transform", "pose", "imu", "twist", "fix")
"""The kinds of parts that follow the robot's body, from the most telling to the least."""
_JOINTS = ("joints", "feedback", "values")
_JOINT = re.compile(r"([^/]+)/(?:position|velocity|effort)$|\[(\D.*)\]$")
_MOTORS = re.compile(r"motor|rotor|actuator|thruster")
_SLOWER, _FAST_ENOUGH = 4.0, 9.0
"""A further state may come so many times more slowly than the first, or at so many hertz."""
_SILENCE, _STEADY = 1.0, 0.9
"""A further topic must be there for this share of the time, less silences of so many seconds."""


def _kinship(part: Part, near: Part | None) -> int:
    spaces = set(near.topic.name.split("/")[:-1] if near else ())
    return len(spaces.intersection(part.topic.name.split("/")[:-1]))


def _best(parts: Sequence[Part], *kinds: str, near: Part | None = None) -> list[Part]:
    """One part of the first kind that there is: the nearest, a busy one, with the shortest name."""
    own = next(filter(None, ([part for part in parts if part.kind == k] for k in kinds)), [])
    most = max((part.topic.count for part in own), default=0)
    own.sort(key=lambda p: (-_kinship(p, near), 2 * p.topic.count <= most, len(p.topic.name)))
    return own[:1]


def _distinct(parts: Sequence[Part], *kinds: str) -> list[Part]:
    """The parts of these kinds, less those that only repeat the joints of another."""
    taken, seen = [], set[str]()
    own = [part for part in parts if part.kind in kinds]
    for part in sorted(own, key=lambda part: (kinds.index(part.kind), -len(part.signals))):
        joints = {m[1] or m[2] if (m := _JOINT.search(s)) else s for s in part.signals}
        if not joints <= seen:
            taken.append(part)
            seen |= joints
    return taken


def _one_robot(parts: Sequence[Part]) -> list[Part]:
    """Less the namespaces in which another robot has the same topic as the first one found."""
    measured = [part for part in parts if not part.is_command]
    own = _best(measured, *_BODY) or _distinct(measured, *_JOINTS)
    rivals = [part for part in measured if part not in own]
    others = tuple(
        theirs + "/"
        for lead in own
        for ours, theirs in (
            namespaces(lead.topic.name, part.topic.name)
            for part in rivals
            if part.kind == lead.kind
        )
        if theirs and ours != lead.topic.name
    )
    return [part for part in parts if part in own or not part.topic.name.startswith(others)]


def _is_heading(part: Part) -> bool:
    return all(map(names.is_heading, part.signals))


def _body(parts: Sequence[Part]) -> list[Part]:
    """The best account of the body's motion, with a localiser and an IMU."""
    body = _best(parts, *_BODY)
    for lead in body[:1]:
        for kind in ("pose", "imu", "fix") if lead.kind in ("imu", "twist") else ("pose", "imu"):
            body += [part for part in _best(parts, kind, near=lead) if part is not lead]
    if any(part.kind == "fix" for part in body):  # a fix has no heading
        body += list(filter(_is_heading, parts))[:1]
    return body


def _states(parts: Sequence[Part], activity: Activity) -> list[Part]:
    """The body and the joints, or only those of the two that move, and the efforts."""
    body, joints = _body(parts), _distinct(parts, "joints", "feedback") or _best(parts, "values")
    working = [part for part in joints if activity.moves(part.signals)]
    wheels = [signal for part in working for signal in part.signals if names.is_wheel(signal)]
    signals = body[0].signals if body else []
    # A parked robot's pose drifts, so its velocities tell, where it has them.
    speeds = [signal for signal in signals if names.is_velocity(signal) and activity.varies(signal)]
    if activity.moves((speeds or signals) + wheels):
        joints = working
    elif working:
        body, joints = [], working
    found = joints + body if body and body[0].kind in ("imu", "fix") else body + joints
    found += [p for p in parts if p.kind == "efforts" and any(map(activity.varies, p.efforts))]
    return found or [max(parts, key=lambda p: (activity.moves(p.signals), p.topic.count))]


def _inputs(parts: Sequence[Part], states: Sequence[Part], activity: Activity) -> list[Part]:
    """The commands of the body and of the joints, where those are watched, and of the motors."""
    parts = [part for part in parts if any(map(activity.is_used, part.signals))]
    parts = [part for part in parts if not names.is_bookkeeping(part.topic.name)]
    lead, jointed = states[0], [part for part in states if part.kind in _JOINTS]
    arms = [part for part in jointed if not all(map(names.is_wheel, part.signals))]
    drives = any(part.kind in _BODY for part in states) or not arms
    body = _best(parts, "twist", "pose", near=lead)
    joints = _distinct(parts, "joints", "reference") if jointed else []
    found = (body if drives else []) + joints
    plain = [part for part in parts if part.kind == "other"]
    found += [p for p in parts if p.kind == "efforts" or (p in plain and _MOTORS.search(p.word))]
    if not found or (arms and not joints):
        # Bare numbers command what is nearest. Lights and sounds have named fields, and are rare.
        busy = lead.topic.count / _SLOWER
        plain = [p for p in plain if p.topic.fields[-1].startswith("data") or p.topic.count > busy]
        nearest = max((_kinship(part, lead) for part in plain), default=0)
        found += [part for part in plain if _kinship(part, lead) == nearest and part not in found]
    return found or body


def _holds_up(part: Part, lead: Part, activity: Activity) -> bool:
    """No step is judged before a first command, nor faster or longer than any state comes."""
    own, led = (activity.arrivals.get(each.topic.name, np.zeros(1)) for each in (part, lead))
    if part.is_command:
        return bool(own[0] - led[0] > max((1 - _STEADY) * np.ptp(led), _SILENCE))
    lasts, leads = (d[(d > 0) & (d < _SILENCE)].sum() for d in (np.diff(own), np.diff(led)))
    hertz = _FAST_ENOUGH / 2 if part.efforts else _FAST_ENOUGH  # efforts are worth slower steps
    least = min(lead.topic.count / _SLOWER, hertz * leads or np.inf)
    return bool(part.topic.count < least or lasts < _STEADY * leads)


def _words(part: Part, activity: Activity) -> list[str]:
    live = list(filter(activity.varies, part.efforts))
    if part.is_command:  # NaN marks what is not commanded
        filled = list(filter(activity.is_filled, part.signals))
        return [part.word] if filled == part.signals else words_for(part.topic, filled)
    if part.kind == "efforts":
        speeds = [s for s in part.signals if names.is_velocity(" ".join(names.words(s)))]
        return words_for(part.topic, live + speeds or part.signals)
    ends = [end for end in ("/effort", "[effort]") if any(s.endswith(end) for s in live)]
    return [part.word, *(f"{part.word}/*{end}" for end in ends)]


def suggest_topics(
    log: Log, topics: Sequence[Topic], note: Callable[[str], object]
) -> tuple[list[str], list[str]] | None:
    """The words for --state and for --input, or None if no topic looks like a state."""
    parts = _one_robot([part for topic in topics for part in parts_of(topic)])
    commands = [part for part in parts if part.is_command]
    measured = [part for part in parts if not part.is_command]
    if any(part.kind != "other" for part in measured):  # the rest is not worth reading
        measured = [part for part in measured if part.kind != "other" or _is_heading(part)]
    activity = Activity(
        log, [s for part in measured + commands for s in part.signals + part.efforts]
    )
    measured = [part for part in measured if not log.mixed_frames(part.topic.name)] or measured
    if not measured:
        measured, commands = [part._replace(is_command=False) for part in commands], []
    if not measured:
        return None
    lead, *further = _states(measured, activity)
    late = [part for part in further if _holds_up(part, lead, activity)]
    further = [part for part in further if part not in late]
    inputs = _inputs(commands, [lead, *further], activity)
    late += [part for part in inputs[1:] if _holds_up(part, lead, activity)]
    if late:
        note(
            f"{log.path}: {listed([part.word for part in late])} would slow or interrupt the steps "
            f"of {lead.word}, so the suggestion leaves that out. You can still name it."
        )
    words: tuple[list[str], list[str]] = [], []
    room = limits.MAX_CHANNELS
    for part in [lead, *inputs, *further]:
        size = len({*part.signals, *filter(activity.varies, part.efforts)})
        if part is lead or (size <= room and part not in late):
            room -= size
            words[part.is_command].extend(_words(part, activity))
    return words
