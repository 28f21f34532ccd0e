"""Message definitions: those in a bag, those that the user names, and the standard ones."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)

from imcp_ros.errors import ImcpError
from imcp_ros.logs.bags.storage import Channel
from imcp_ros.signals.cdr.reader import FieldReader
from imcp_ros.signals.cdr.schema import SEQUENCE, TIME, Member, Schema, full_name, gather

_ROS1_TIMES = {
    TIME: (Member("sec", "uint32"), Member("nanosec", "uint32")),
    "builtin_interfaces/msg/Duration": (Member("sec", "int32"), Member("nanosec", "int32")),
}
_IDL_DIVIDER = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
_PARSER_ERRORS = (TypesysError, AssertionError, ValueError, KeyError, RecursionError)


def _member(name: str, description: Any, ros1: bool) -> Member:
    node, detail = description
    length = None
    if node in (Nodetype.ARRAY, Nodetype.SEQUENCE):
        length = detail[1] if node == Nodetype.ARRAY else SEQUENCE
        node, detail = detail[0]
    kind: str = detail[0] if node == Nodetype.BASE else detail
    if kind.endswith("/wstring"):  # the parser takes it for a message type
        kind = "wstring"
    return Member(name, "int8" if ros1 and kind == "byte" else full_name(kind), length)


def schema_from(fielddefs: Any, ros1: bool = False) -> Schema:
    """The schema for the `fielddefs` of a rosbags typestore."""
    return {
        type_name: tuple(_member(name, description, ros1) for name, description in fields)
        for type_name, (_, fields) in fielddefs.items()
    }


@cache
def _standard(ros1: bool) -> Schema:
    # Bags carry their definitions from Iron on, so Humble's are the likeliest for one without.
    found: dict[str, tuple[Member, ...]] = {}
    for store in [Stores.ROS1_NOETIC] if ros1 else [Stores.LATEST, Stores.ROS2_HUMBLE]:
        found.update(schema_from(get_typestore(store).fielddefs, ros1))
    return found


@lru_cache(maxsize=256)
def _parse(text: str, type_name: str, ros1: bool) -> Schema:
    """The types in a definition, or none if it cannot be parsed."""
    text = text.replace("\r\n", "\n")
    try:
        if not re.search(r"^\s*module \w+\s*\{", text, re.MULTILINE):
            # A bound on a wide string does not show on the wire, and the parser rejects it.
            text = re.sub(r"\bwstring<=\d+", "wstring", text)
            return schema_from(get_types_from_msg(text, type_name), ros1)
        text = re.sub(r"(?m)^\s*#\s*(include|ifndef|define|endif|pragma)\b.*", "", text)
        parts = [get_types_from_idl(part) for part in _IDL_DIVIDER.split(text) if part.strip()]
        return schema_from({name: fields for part in parts for name, fields in part.items()})
    except _PARSER_ERRORS:
        return {}


class Definitions:
    """Finds each type in the bag first, then in the user's files, then among the standard ones."""

    def __init__(self, paths: Sequence[str | Path]) -> None:
        self._files: list[Path] = []
        for path in map(Path, paths):
            files = sorted(path.rglob("*.msg")) if path.is_dir() else [path]
            if not files or not all(file.is_file() and file.suffix == ".msg" for file in files):
                raise ImcpError(f"--msg {path} is neither a .msg file nor a folder that holds one.")
            self._files += files

    def reader(self, channel: Channel, fields: Sequence[str]) -> FieldReader:
        """A reader for the channel's messages."""
        return FieldReader(
            self.schema(channel), channel.type, fields, ros1=channel.encoding == "ros1"
        )

    def schema(self, channel: Channel) -> Schema:
        """The channel's type and all that it holds."""
        if channel.encoding not in ("cdr", "ros1"):
            raise ImcpError(
                f"Its messages are serialized as '{channel.encoding}'. Only ROS messages can be "
                "read: export the topic as a table."
            )
        ros1 = channel.encoding == "ros1"
        embedded: dict[str, tuple[Member, ...]] = dict(_ROS1_TIMES) if ros1 else {}
        if channel.definition.strip():
            embedded.update(_parse(channel.definition, channel.type, ros1))
        return gather(channel.type, lambda n: embedded[n] if n in embedded else self._find(n, ros1))

    def _find(self, type_name: str, ros1: bool) -> tuple[Member, ...]:
        package, stem = type_name.partition("/")[0], type_name.rpartition("/")[2]
        standard = _standard(ros1)
        files = [file for file in self._files if file.stem == stem]
        in_package = [file for file in files if package in file.resolve().parts[-3:-1]]
        loose = [file for file in files if file.parent.name != "msg"]
        if not in_package and not loose and type_name in standard:
            return standard[type_name]
        if not files:
            raise ImcpError(
                f"The bag has no usable definition of {type_name or 'its type'}. "
                "Name the .msg file, or the folder of its package, with --msg."
            )
        if not in_package and len(files) > 1:
            raise ImcpError(f"Both {files[0]} and {files[1]} may define {type_name}. Name one.")
        file = (in_package or files)[0]
        parsed = _parse(file.read_text("utf-8-sig", errors="replace"), type_name, ros1)
        if type_name not in parsed:
            raise ImcpError(f"{file} is not a valid message definition. Check its syntax.")
        return parsed[type_name]
