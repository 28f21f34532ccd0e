"""A plain description of message types, which needs neither ROS nor a bag library."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import starmap
from typing import TypeAlias

from imcp_ros.errors import ImcpError

NUMBERS = {
    "bool": "?",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
"""The numeric types, with their `struct` codes."""
STRINGS = ("string", "wstring")
HEADER = "std_msgs/msg/Header"
TIME = "builtin_interfaces/msg/Time"
TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
"""These stand in for each other."""
SEQUENCE = -1
MAX_DEPTH = 50

_SYNONYMS = {
    "boolean": "bool",
    "byte": "uint8",
    "char": "uint8",
    "octet": "uint8",
    "float": "float32",
    "double": "float64",
}
_DECLARATION = re.compile(
    r"(?P<sequence>sequence<)?(?P<type>[\w/]+)(<=?\d+>?)?"
    r"(?(sequence)(, *\d+)?>|(\[(?P<length>\d+)\])?)"
)


@dataclass(frozen=True)
class Member:
    """One field of a message type. Bounds do not show on the wire, and are left out."""

    name: str
    type: str
    """One of NUMBERS or STRINGS, or a message type such as `geometry_msgs/msg/Point`."""
    length: int | None = None
    """None for a single value, SEQUENCE, or the length of a fixed array."""


Schema: TypeAlias = Mapping[str, tuple[Member, ...]]
"""The members of each message type."""


def full_name(type_name: str) -> str:
    """The one spelling of a type: `float64` for `double`, `pkg/msg/Name` for `pkg/Name`."""
    if type_name.count("/") == 1:
        return type_name.replace("/", "/msg/")
    return _SYNONYMS.get(type_name, type_name)


def parse_member(name: str, declaration: str) -> Member:
    """Read a type as rclpy spells it: `double[36]`, `sequence<string<8>, 3>`, `std_msgs/Header`."""
    match = _DECLARATION.fullmatch(declaration)
    if not match:
        raise ImcpError(f"The field {name} has the type '{declaration}', which cannot be read.")
    length = int(match["length"]) if match["length"] else None
    return Member(name, full_name(match["type"]), SEQUENCE if match["sequence"] else length)


def build_schema(type_name: str, describe: Callable[[str], Mapping[str, str]]) -> Schema:
    """The schema of a type and all that it holds.

    `describe` takes a name such as `nav_msgs/msg/Odometry`, and returns what that class's
    `get_fields_and_field_types()` returns.
    """
    return gather(
        full_name(type_name), lambda name: tuple(starmap(parse_member, describe(name).items()))
    )


def gather(type_name: str, members_of: Callable[[str], tuple[Member, ...] | None]) -> Schema:
    """A message type and those that it holds. Refuses one that is incomplete or holds itself."""
    schema: dict[str, tuple[Member, ...]] = {}
    level = {type_name}
    for _ in range(MAX_DEPTH):
        for name in sorted(level - schema.keys()):
            if (members := members_of(name)) is None:
                raise ImcpError(f"The definition of {name} is missing.")
            schema[name] = members
        level = {member.type for name in level for member in schema[name]} - {*NUMBERS, *STRINGS}
        if not level:
            return schema
    raise ImcpError(f"The type {type_name} holds itself, so it cannot be read.")
