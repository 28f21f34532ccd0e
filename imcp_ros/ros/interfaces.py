"""From a message type's name to its class, its definition, and a reader of its fields."""

import re
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message

from imcp_ros.errors import ImcpError
from imcp_ros.signals.cdr.reader import FieldReader
from imcp_ros.signals.cdr.schema import SEQUENCE, Member, Schema, build_schema, full_name

PLAIN_CDR = (b"\0\1", b"\0\0")
"""How a message begins that the field reader can read."""
_TYPE_NAME = re.compile(r"([a-z]\w*)/msg/([A-Z]\w*)", re.ASCII)


def _is_interface_package(package: str) -> bool:
    """Told without an import, since the name may come from a quantile file, which is only data."""
    try:
        spec = find_spec(package)
    except ValueError:
        return False
    folders = (spec and spec.submodule_search_locations) or ()
    return any(any(Path(folder).glob(f"{package}_s__rosidl_typesupport*")) for folder in folders)


def message_class(type_name: str) -> Any:
    """The rclpy class of a type such as `nav_msgs/msg/Odometry`."""
    match = _TYPE_NAME.fullmatch(full_name(type_name))
    try:
        if match and _is_interface_package(match[1]):
            return getattr(import_module(f"{match[1]}.msg"), match[2])
    except (ImportError, AttributeError):
        pass
    raise ImcpError(
        f"The message type {type_name} is not installed. Build its package, and source that "
        "workspace before starting the node."
    )


@cache
def _schema(type_name: str) -> Schema:
    return build_schema(type_name, lambda name: message_class(name).get_fields_and_field_types())


def field_reader(type_name: str, fields: Sequence[str]) -> FieldReader:
    """A reader of these fields. Refuses a type that lacks one of them."""
    return FieldReader(_schema(type_name), type_name, fields)


def definition(type_name: str) -> str:
    """The type and all that it holds, in the form that a rosbag2 keeps."""

    def line(member: Member) -> str:
        size = "" if member.length is None else f"[{member.length}]".replace(str(SEQUENCE), "")
        return f"{member.type.replace('/msg/', '/')}{size} {member.name}\n"

    text = ""
    for name, members in _schema(type_name).items():  # the type itself is the first
        heading = f"{'=' * 80}\nMSG: {name.replace('/msg/', '/')}\n" if text else ""
        text += heading + "".join(map(line, members))
    return text


def as_plain_cdr(raw: bytes, message_type: Any) -> bytes:
    """A message in an encoding that the field reader lacks, rewritten by the middleware."""
    try:
        return bytes(serialize_message(deserialize_message(raw, message_type)))
    except (RuntimeError, ValueError, MemoryError) as error:
        raise ImcpError(f"The middleware cannot decode a message: {error}") from error
