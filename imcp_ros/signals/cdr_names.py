"""The names of a message's numeric leaves, and the way from a name to its place.

Members are joined by slashes and elements are counted in brackets: `pose/covariance[0]`. Where a
message names its own elements, the name takes the place of the count, since the order may change
from one message to the next: `elbow/position` in a JointState, and
`odom/base_link/translation/x` in a TFMessage.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from imcp_ros.signals.cdr_walk import Node, Run, Slot, Walk
from imcp_ros.signals.schema import HEADER, NUMBERS, SEQUENCE, TIME, Member, Schema

TF_MESSAGES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
TRANSFORM = "geometry_msgs/msg/Transform"
MAX_LISTED = 2048
"""Only so many elements of an array are listed."""
MAX_LISTED_BYTES = 256
"""A longer array of bytes is an image, a map or a cloud, and is not listed."""

_LABELS = ("name", "names", "joint_name", "joint_names")
_STEP = re.compile(r"(\w+)(?:\[(\d{1,9})\])?")


class Named(NamedTuple):
    """The element of `member` that stands where `label` stands in `labels`."""

    labels: str
    label: str
    member: str


class Frames(NamedTuple):
    """The transform between two frames, given as `parent/child`."""

    pair: str


Route: TypeAlias = tuple[str | int | Named | Frames, ...]


def labelled(members: tuple[Member, ...]) -> tuple[str, list[Member]]:
    """The member that names elements, and the sequences whose elements it names."""
    sequences = [member for member in members if member.length == SEQUENCE]
    for labels in sequences:
        if labels.type == "string" and labels.name in _LABELS:
            # Beside `joint_names`, a sequence of messages is as a rule a trajectory over time.
            nested = labels.name == "name"
            return labels.name, [
                member
                for member in sequences
                if member.type in NUMBERS or (nested and "/" in member.type)
            ]
    return "", []


def stamp_route(members: tuple[Member, ...]) -> Route | None:
    """The way to a message's own time stamp."""
    if Member("header", HEADER) in members:
        return ("header", "stamp")
    return ("stamp",) if Member("stamp", TIME) in members else None


def route_to(schema: Schema, type_name: str, parts: list[str]) -> Route | None:
    """The way to the number that `parts` name, or None if the type can hold no such number."""
    if not parts or type_name not in schema:
        return () if not parts and type_name in NUMBERS else None
    if type_name in TF_MESSAGES and len(parts) >= 4:
        rest = route_to(schema, TRANSFORM, parts[-2:])
        if rest is not None and "[" not in parts[0]:
            return (Frames("/".join(parts[:-2])), "transform", *rest)
    if step := _STEP.fullmatch(parts[0]):
        index = () if step[2] is None else (int(step[2]),)
        for member in schema[type_name]:
            if member.name == step[1] and _has_element(member, index):
                rest = route_to(schema, member.type, parts[1:])
                if rest is not None:
                    return (member.name, *index, *rest)
    labels, named = labelled(schema[type_name])
    for member in named:
        for cut in range(1, len(parts)):  # a joint's name may hold slashes
            if parts[cut] == member.name:
                rest = route_to(schema, member.type, parts[cut + 1 :])
                if rest is not None:
                    return (Named(labels, "/".join(parts[:cut]), member.name), *rest)
    return None


def _has_element(member: Member, index: tuple[int, ...]) -> bool:
    if member.length is None or not index:
        return member.length is None and not index
    return member.length == SEQUENCE or index[0] < member.length


def follow(walk: Walk, route: Route) -> Node:
    """The node at the end of a route, or None if this message lacks it."""
    node: Node = walk.root
    for step in route:
        if isinstance(step, Named):
            labels = [walk.label(slot) for slot in node[step.labels]]
            found = step.label in labels
            node = _element(node[step.member], labels.index(step.label)) if found else None
        elif isinstance(step, Frames):
            node = _transforms(walk, node).get(step.pair)
        else:
            node = node[step] if isinstance(step, str) else _element(node, step)
        if node is None:
            break
    return node


def _element(node: Node, index: int) -> Node:
    if isinstance(node, Run):
        return node.slot(index) if index < node.length else None
    return node[index] if index < len(node) else None


def _transforms(walk: Walk, message: Node) -> dict[str, Node]:
    def frame(slot: Slot) -> str:
        return walk.label(slot).strip("/")

    return {
        f"{frame(each['header']['frame_id'])}/{frame(each['child_frame_id'])}": each
        for each in message["transforms"]
    }


def leaves(schema: Schema, type_name: str, walk: Walk) -> Iterator[str]:
    """The names of the numbers in one message, less headers."""

    def below(kind: str, node: Node, name: str) -> Iterator[str]:
        if kind in NUMBERS and node is not None:
            yield name
        elif kind in schema and kind != HEADER and node is not None:
            yield from members_of(kind, node, name + "/")

    def members_of(kind: str, node: Node, prefix: str) -> Iterator[str]:
        if kind in TF_MESSAGES:
            for pair, each in _transforms(walk, node).items():
                yield from below(TRANSFORM, each["transform"], prefix + pair)
            return
        labels, named = labelled(schema[kind])
        names = [walk.label(slot) for slot in node[labels][:MAX_LISTED]] if named else []
        for index, label in enumerate(names):
            for member in named:
                element = _element(node[member.name], index)
                yield from below(member.type, element, f"{prefix}{label}/{member.name}")
        for member in schema[kind]:
            child, name = node[member.name], prefix + member.name
            if member.length is None:
                if (name, member.type) != ("stamp", TIME):
                    yield from below(member.type, child, name)
            elif not (names and member in named):
                for index in range(_listed(child)):
                    yield from below(member.type, _element(child, index), f"{name}[{index}]")

    return members_of(type_name, walk.root, "")


def _listed(node: Node) -> int:
    if not isinstance(node, Run):
        return min(len(node), MAX_LISTED_BYTES)
    if node.type in ("uint8", "int8") and node.length > MAX_LISTED_BYTES:
        return 0
    return min(node.length, MAX_LISTED)
