"""The names of a message's numeric leaves, and the way from a name to its place.

Members are joined by slashes and elements are counted in brackets: `pose/covariance[0]`. Where a
message names its own elements, the name takes the place of the count, since the order may change
from one message to the next: `elbow/position` in a JointState,
`odom/base_link/translation/x` in a TFMessage, and `feedback/positions[elbow]` wherever else the
names stand beside the array, above it or in its elements.
"""

import re
from collections.abc import Iterator
from itertools import filterfalse
from typing import NamedTuple, TypeAlias

from imcp_ros.signals.cdr.schema import HEADER, NUMBERS, SEQUENCE, STRINGS, TIME, Member, Schema
from imcp_ros.signals.cdr.walk import Node, Run, Slot, Walk

TF_MESSAGES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
TRANSFORM = "geometry_msgs/msg/Transform"
MAX_LISTED = 2048
"""Only so many elements of an array are listed."""
MAX_LISTED_BYTES = 256
"""A longer array of bytes is an image, a map or a cloud, and is not listed."""

_LABELS = ("name", "names", "joint_name", "joint_names")
_NAME = re.compile(r"(\w+_)?names?")
_PROSE = re.compile(r"unit|error|warning|message|text|description|comment|status|value")
"""Arrays of strings that say something about elements, and do not name them."""
_STEP = re.compile(r"(\w+)(?:\[(?:(\d{1,9})|'(\d+)'|([^\[\]]+))\])?")


class Named(NamedTuple):
    """The element of `member` that stands where `label` stands in `labels`."""

    labels: str
    label: str
    member: str


class Naming(NamedTuple):
    """Where the names of an array's elements may stand."""

    inside: str | None
    """A string in each element."""
    beside: tuple[str, ...]
    """Arrays of strings in the array's own message, or in one that holds it."""


class Element(NamedTuple):
    """The element of an array that has this name."""

    label: str
    naming: Naming


class Frames(NamedTuple):
    """The transform between two frames, given as `parent/child`."""

    pair: str


Route: TypeAlias = tuple[str | int | Named | Element | Frames, ...]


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


def string_arrays(members: tuple[Member, ...]) -> tuple[str, ...]:
    """The members that may name the elements of arrays, the likeliest first."""
    arrays = [each.name for each in members if each.type == "string" and each.length is not None]
    return tuple(filter(_NAME.fullmatch, arrays)) or tuple(filterfalse(_PROSE.search, arrays))


def _naming(schema: Schema, kind: str, array: Member, outer: tuple[str, ...]) -> Naming:
    inner = schema.get(array.type, ())
    inside = (m.name for m in inner if (m.type, m.length) == ("string", None))
    # Names pass through the points of a trajectory, to the arrays in each.
    passes = any(member.length == SEQUENCE for member in inner) and not string_arrays(inner)
    beside = string_arrays(schema[kind]) + (outer if array.length == SEQUENCE else ())
    return Naming(next(filter(_NAME.fullmatch, inside), None), () if passes else beside)


def route_to(schema: Schema, type_name: str, field: str) -> Route | None:
    """The way to the number of this name, or None if the type can hold no such number."""
    return _route(schema, type_name, re.split(r"/(?![^\[]*\])", field), ())


def _route(schema: Schema, kind: str, parts: list[str], outer: tuple[str, ...]) -> Route | None:
    if not parts or kind not in schema:
        return () if not parts and kind in NUMBERS else None
    for start, inner, used in _first_steps(schema, kind, parts, outer):
        rest = _route(schema, inner, parts[used:], string_arrays(schema[kind]) + outer)
        if rest is not None:
            return (*start, *rest)
    return None


def _first_steps(
    schema: Schema, kind: str, parts: list[str], outer: tuple[str, ...]
) -> Iterator[tuple[Route, str, int]]:
    """Each way to read the first parts: its steps, the type it ends in, and how many it uses."""
    if kind in TF_MESSAGES and len(parts) >= 4 and "[" not in parts[0]:
        yield (Frames("/".join(parts[:-2])), "transform"), TRANSFORM, len(parts) - 2
    step = _STEP.fullmatch(parts[0])
    for member in schema[kind]:
        if not step or member.name != step[1] or (member.length is None) != (step[1] == step[0]):
            continue
        if member.length is None:
            yield (member.name,), member.type, 1
        elif step[2] is None:
            if any(naming := _naming(schema, kind, member, outer)):
                yield (member.name, Element(step[3] or step[4], naming)), member.type, 1
        elif member.length == SEQUENCE or int(step[2]) < member.length:
            yield (member.name, int(step[2])), member.type, 1
    labels, named = labelled(schema[kind])
    for member in named:
        for cut in range(1, len(parts)):  # a joint's name may hold slashes
            if parts[cut] == member.name:
                yield (Named(labels, "/".join(parts[:cut]), member.name),), member.type, cut + 1


def follow(walk: Walk, route: Route) -> Node:
    """The node at the end of a route, or None if this message lacks it."""
    node: Node = walk.root
    around: list[Node] = []
    for step in route:
        if isinstance(node, dict):
            around.insert(0, node)
        if isinstance(step, Named):
            labels = [walk.label(slot) for slot in node[step.labels]]
            node = _labelled_element(node[step.member], labels, step.label)
        elif isinstance(step, Element):
            node = _labelled_element(node, _labels(walk, node, step.naming, around), step.label)
        elif isinstance(step, Frames):
            node = _transforms(walk, node).get(step.pair)
        else:
            node = node[step] if isinstance(step, str) else _element(node, step)
        if node is None:
            break
    return node


def _labels(walk: Walk, array: Node, naming: Naming, around: list[Node]) -> list[str]:
    """A different name for each element, or none. `around` are the messages that hold the array."""
    length = array.length if isinstance(array, Run) else len(array)
    offers = [[element[naming.inside] for element in array]] if naming.inside else []
    offers += [message.get(name) for message in around for name in naming.beside]
    for slots in offers:
        if isinstance(slots, list) and len(slots) == length:
            labels = [walk.label(slot) for slot in slots if isinstance(slot, Slot)]
            if len(set(labels) - {""}) == length and not set("[]") & set("".join(labels)):
                return labels
    return []


def _labelled_element(array: Node, labels: list[str], label: str) -> Node:
    return _element(array, labels.index(label)) if label in labels else None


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


def leaves(schema: Schema, type_name: str, walk: Walk) -> Iterator[tuple[str, str]]:
    """The name of each number in one message, less headers, and that name with plain counts."""

    def below(
        kind: str, node: Node, around: list[Node], outer: tuple[str, ...]
    ) -> Iterator[tuple[str, str]]:
        if kind in NUMBERS and node is not None:
            yield "", ""
        elif kind in schema and (kind != HEADER or not around) and node is not None:
            around, inner = [node, *around], string_arrays(schema[kind]) + outer
            for name, counted, child_kind, child in children(kind, around, outer):
                for rest, counted_rest in below(child_kind, child, around, inner):
                    yield f"/{name}{rest}", f"/{counted}{counted_rest}"

    def children(
        kind: str, around: list[Node], outer: tuple[str, ...]
    ) -> Iterator[tuple[str, str, str, Node]]:
        node = around[0]
        if kind in TF_MESSAGES:
            for pair, each in _transforms(walk, node).items():
                yield pair, pair, TRANSFORM, each["transform"]
            return
        labels, named = labelled(schema[kind])
        joints = [walk.label(slot) for slot in node[labels][:MAX_LISTED]] if named else []
        for index, joint in enumerate(joints):
            for member in named:
                name = f"{joint}/{member.name}"
                yield name, name, member.type, _element(node[member.name], index)
        for member in schema[kind]:
            child, name = node[member.name], member.name
            if member.length is None:
                if (name, member.type, len(around)) != ("stamp", TIME, 1):
                    yield name, name, member.type, child
            elif not (joints and member in named) and member.type not in STRINGS:
                keys = _labels(walk, child, _naming(schema, kind, member, outer), around)
                keys = [f"'{key}'" if re.fullmatch(r"\d+", key) else key for key in keys]
                for index in range(_listed(child)):
                    key = keys[index] if keys else index
                    yield f"{name}[{key}]", f"{name}[{index}]", member.type, _element(child, index)

    return ((name[1:], counted[1:]) for name, counted in below(type_name, walk.root, [], ()))


def _listed(node: Node) -> int:
    if not isinstance(node, Run):
        return min(len(node), MAX_LISTED_BYTES)
    if node.type in ("uint8", "int8") and node.length > MAX_LISTED_BYTES:
        return 0
    return min(node.length, MAX_LISTED)
