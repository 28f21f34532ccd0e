"""Finding where each field lies in the bytes of one serialized message.

ROS 2 writes plain CDR: four bytes that give the byte order, then the fields, each number aligned
to its own size. ROS 1 writes the same fields little-endian, with no prefix and no padding.
"""

from struct import calcsize, unpack_from
from typing import Any, NamedTuple, TypeAlias

from imcp_ros.errors import ImcpError
from imcp_ros.signals.cdr.schema import NUMBERS, SEQUENCE, STRINGS, Member, Schema

Raw: TypeAlias = bytes | bytearray | memoryview
Node: TypeAlias = Any
"""A Slot, a Run, a list of nodes, or a message as a dictionary of nodes by member name."""

_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
_PREFIX = 4
_SIZES = {name: calcsize("<" + code) for name, code in NUMBERS.items()}


class Slot(NamedTuple):
    """One number or string: its offset and its `struct` code."""

    offset: int
    code: str


class Run(NamedTuple):
    """Numbers side by side. They are never listed, so a long run costs nothing."""

    offset: int
    type: str
    length: int

    def slot(self, index: int) -> Slot:
        """The slot of one element."""
        return Slot(self.offset + index * _SIZES[self.type], NUMBERS[self.type])


class Walk:
    """One pass over a message, which checks every length against the bytes that are there."""

    def __init__(self, schema: Schema, type_name: str, raw: Raw, ros1: bool) -> None:
        self._schema, self._type_name, self._raw, self._ros1 = schema, type_name, raw, ros1
        self.order = "<"
        self.end = 0
        self.shape: set[Slot] = set()
        """The slots that decide where all the others lie, and what they are called."""
        if not ros1:
            self._read_prefix()
        self.root: dict[str, Node] = self._message(type_name)

    def text(self, slot: Slot) -> str:
        """The string in a slot."""
        data: bytes = unpack_from(slot.code, self._raw, slot.offset)[0]
        return data.rstrip(b"\0").decode(errors="replace")

    def label(self, slot: Slot) -> str:
        """A string that names other fields, and so is part of the message's shape."""
        self.shape.add(slot)
        return self.text(slot)

    def _refuse(self, cause: str) -> ImcpError:
        return ImcpError(
            f"A message of {len(self._raw)} bytes is not a whole {self._type_name}: {cause}. "
            "It is damaged, or its writer has another definition of the type."
        )

    def _read_prefix(self) -> None:
        order = _BYTE_ORDERS.get(bytes(self._raw[:2]))
        if order is None or len(self._raw) < _PREFIX:
            raise self._refuse("it does not start as plain CDR")
        self.order, self.end = order, _PREFIX
        self.shape.add(Slot(0, "2s"))

    def _take(self, size: int, count: int, member: Member) -> int:
        start = self.end
        if count and not self._ros1:  # an empty sequence is not padded
            start += (_PREFIX - start) % size
        self.end = start + size * count
        if self.end > len(self._raw):
            raise self._refuse(f"it ends within '{member.name}'")
        return start

    def _length(self, member: Member) -> int:
        offset = self._take(4, 1, member)
        self.shape.add(Slot(offset, "I"))
        length: int = unpack_from(self.order + "I", self._raw, offset)[0]
        return length

    def _message(self, type_name: str) -> dict[str, Node]:
        members = self._schema[type_name]
        if not members and not self._ros1:  # ROS 2 gives an empty type one byte
            self._take(1, 1, Member(type_name, "uint8"))
        return {member.name: self._member(member) for member in members}

    def _member(self, member: Member) -> Node:
        if member.length is None:
            return self._single(member)
        count = self._length(member) if member.length == SEQUENCE else member.length
        if member.type in NUMBERS:
            return Run(self._take(_SIZES[member.type], count, member), member.type, count)
        if count > len(self._raw):
            raise self._refuse(f"it ends within '{member.name}'")
        return [self._single(member) for _ in range(count)]

    def _single(self, member: Member) -> Node:
        if member.type in NUMBERS:
            return Slot(self._take(_SIZES[member.type], 1, member), NUMBERS[member.type])
        if member.type in STRINGS:
            # Fast DDS writes four bytes for each character of a wide string.
            size = self._length(member) * (4 if member.type == "wstring" else 1)
            return Slot(self._take(1, size, member), f"{size}s")
        return self._message(member.type)
