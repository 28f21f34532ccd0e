"""Reading a few numbers from a serialized message, without building the message.

The first message of each shape is walked field by field. That yields one `struct` format, which
then reads every message with the same string lengths, sequence lengths and joint names.
"""

from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from struct import Struct, calcsize
from typing import Any, NamedTuple, TypeAlias

from imcp_ros.errors import ImcpError
from imcp_ros.signals.cdr_names import Frames, Route, follow, leaves, route_to, stamp_route
from imcp_ros.signals.cdr_walk import Raw, Slot, Walk
from imcp_ros.signals.schema import Schema, full_name, types_within

Values: TypeAlias = tuple[float | None, ...]
_Row: TypeAlias = tuple[Any, ...]

_MAX_SIZES = 256
_MAX_LAYOUTS_OF_A_SIZE = 32
_MAX_CACHED_SLOTS = 20_000


class _Layout(NamedTuple):
    unpack: Callable[[Raw], _Row]
    shape_of: Callable[[_Row], _Row]
    shape: _Row
    values_of: Callable[[_Row], Values]
    stamp_at: int
    """Where the seconds are in the row, with the nanoseconds next. Negative without a stamp."""


def _picker(indices: list[int | None]) -> Callable[[_Row], _Row]:
    if len(indices) > 1 and None not in indices:
        return itemgetter(*indices)
    if len(indices) == 1 and indices[0] is not None:
        return itemgetter(slice(indices[0], indices[0] + 1))
    return lambda row: tuple([None if index is None else row[index] for index in indices])


def _format(order: str, slots: Iterable[Slot]) -> Struct:
    codes, end = [order], 0
    for offset, code in slots:
        codes.append(f"{offset - end}x{code}")
        end = offset + calcsize(order + code)
    return Struct("".join(codes))


class FieldReader:
    """Reads the given fields from messages of one type, as ROS 2 or ROS 1 serializes them."""

    def __init__(
        self, schema: Schema, type_name: str, fields: Sequence[str], *, ros1: bool = False
    ) -> None:
        self._schema, self._type_name, self._ros1 = schema, full_name(type_name), ros1
        types_within(schema, self._type_name)
        self._routes = [self._route(field) for field in fields]
        self._stamp_route = stamp_route(schema[self._type_name])
        if self._routes and isinstance(self._routes[0][0], Frames):
            self._stamp_route = (self._routes[0][0], "header", "stamp")
        self._layouts: dict[int, list[_Layout]] = {}
        self._cached_slots = 0

    def read(self, raw: Raw) -> tuple[float, Values]:
        """The header stamp or 0.0, and the fields, with None for those that the message lacks."""
        for unpack, shape_of, shape, values_of, at in self._layouts.get(len(raw), ()):
            row = unpack(raw)
            if shape_of(row) == shape:
                return (row[at] + row[at + 1] * 1e-9 if at >= 0 else 0.0), values_of(row)
        self._learn(raw, self._walk(raw))
        return self.read(raw)

    def frame_id(self, raw: Raw) -> str:
        """The frame in the header, or the empty string."""
        if self._stamp_route is None or "header" not in self._stamp_route:
            return ""
        walk = self._walk(raw)
        slot = follow(walk, (*self._stamp_route[:-1], "frame_id"))
        return "" if slot is None else walk.text(slot)

    def new_leaves(self, raw: Raw) -> list[str]:
        """The names of the numbers in a message, or none if one of its shape was just seen."""
        for layout in self._layouts.get(len(raw), ()):
            if layout.shape_of(layout.unpack(raw)) == layout.shape:
                return []
        walk = self._walk(raw)
        names = list(leaves(self._schema, self._type_name, walk))
        self._learn(raw, walk)
        return names

    def spare_bytes(self, raw: Raw) -> int:
        """How many bytes follow the last field. More than padding hints at another definition."""
        return len(raw) - self._walk(raw).end

    def _route(self, field: str) -> Route:
        route = route_to(self._schema, self._type_name, field.split("/"))
        if not route:
            raise ImcpError(
                f"{self._type_name} has no number called '{field}'. "
                "`imcp inspect` lists the signals of a recording."
            )
        return route

    def _walk(self, raw: Raw) -> Walk:
        return Walk(self._schema, self._type_name, raw, self._ros1)

    def _learn(self, raw: Raw, walk: Walk) -> None:
        values: list[Slot | None] = [follow(walk, route) for route in self._routes]
        time = follow(walk, self._stamp_route) if self._stamp_route else None
        stamp: list[Slot] = list(time.values()) if time else []
        # An empty string shares its offset with what follows, and its length says it all.
        shape = sorted(slot for slot in walk.shape if slot.code != "0s")
        slots = sorted({*shape, *stamp, *filter(None, values)})
        place: dict[Slot | None, int] = {slot: index for index, slot in enumerate(slots)}
        unpack = _format(walk.order, slots).unpack_from
        shape_of = _picker([place[slot] for slot in shape])
        values_of = _picker([place.get(slot) for slot in values])
        at = place[stamp[0]] if stamp else -1

        if len(self._layouts) >= _MAX_SIZES or self._cached_slots > _MAX_CACHED_SLOTS:
            self._layouts.clear()
            self._cached_slots = 0
        layouts = self._layouts.setdefault(len(raw), [])
        layouts.insert(0, _Layout(unpack, shape_of, shape_of(unpack(raw)), values_of, at))
        del layouts[_MAX_LAYOUTS_OF_A_SIZE:]
        self._cached_slots += len(slots)
