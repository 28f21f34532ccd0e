"""Reading a few numbers from a serialized message, without building the message.

The first message of each shape is walked field by field. That yields one `struct` format, which
then reads every message with the same string lengths, sequence lengths and joint names.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import itemgetter
from struct import Struct, calcsize
from typing import Any, NamedTuple, TypeAlias

from imcp_ros.errors import ImcpError
from imcp_ros.signals import names
from imcp_ros.signals.cdr.routes import Frames, Route, follow, leaves, route_to, string_arrays
from imcp_ros.signals.cdr.schema import HEADER, TIME, TWISTS, Member, Schema, full_name, gather
from imcp_ros.signals.cdr.walk import Raw, Slot, Walk
from imcp_ros.signals.frames import FrameTurns
from imcp_ros.signals.time_units import TIME_UNITS, unit_since_1970
from imcp_ros.signals.validity import validity_of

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
    frames_of: Callable[[_Row], _Row]
    stamp_at: int
    """Where the seconds are in the row, with the nanoseconds next."""
    stamp_of: Callable[[_Row], float] | None
    """Takes its place where the stamp is one number, or absent."""


def _stamp_route(members: tuple[Member, ...]) -> Route | None:
    if Member("header", HEADER) in members:
        return ("header", "stamp")
    kinds = {"stamp": (TIME,), "timestamp": (TIME, "uint64", "int64", "float64")}
    found = (m.name for m in members if m.type in kinds.get(m.name, ()) and m.length is None)
    return next(zip(found), None)


def _frame_routes(members: tuple[Member, ...]) -> list[Route]:
    """The frames that tell publishers apart. Those of named joints may well share a topic."""
    if Member("header", HEADER) not in members or string_arrays(members):
        return []
    has_child = Member("child_frame_id", "string") in members
    return [("header", "frame_id"), ("child_frame_id",)] if has_child else [("header", "frame_id")]


def _picker(indices: list[int | None]) -> Callable[[_Row], _Row]:
    if len(indices) > 1 and None not in indices:
        return itemgetter(*indices)
    if not indices:
        return itemgetter(slice(0))
    if len(indices) == 1 and indices[0] is not None:
        return itemgetter(slice(indices[0], indices[0] + 1))
    return lambda row: tuple([None if index is None else row[index] for index in indices])


def _no_stamp(row: _Row) -> float:
    return 0.0


def _valid_values(
    values_of: Callable[[_Row], Values], checks: list[tuple[int, int, int]], row: _Row
) -> Values:
    """Each check is a value's place, its flag's place in the row, and the least valid flag."""
    values = list(values_of(row))
    for index, flag, least in checks:
        if row[flag] < least:
            values[index] = math.nan
    return tuple(values)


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
        self._type_name, self._ros1 = full_name(type_name), ros1
        self._schema = gather(self._type_name, schema.get)
        self._routes = [self._route(field) for field in fields]
        self._checks = [
            (index, self._route(validity.flag), validity.least)
            for index, field in enumerate(fields)
            if (validity := validity_of(field, partial(route_to, schema, self._type_name)))
        ]
        members = schema[self._type_name]
        self._stamp_route = _stamp_route(members)
        if self._routes and isinstance(self._routes[0][0], Frames):
            self._stamp_route = (self._routes[0][0], "header", "stamp")
        self._is_px4 = "px4" in self._type_name or Member("timestamp_sample", "uint64") in members
        self._frame_routes = _frame_routes(members)
        self._turns = FrameTurns()
        self._layouts: dict[int, list[_Layout]] = {}
        self._cached_slots = 0

    def read(self, raw: Raw) -> tuple[float, Values]:
        """The stamp or 0.0, and the fields: None where lacking, NaN where marked as invalid."""
        layouts = self._layouts.get(len(raw), ())
        for unpack, shape_of, shape, values_of, frames_of, at, stamp_of in layouts:
            row = unpack(raw)
            if shape_of(row) == shape:
                if frames_of(row) != self._turns.current:
                    self._turns.change_to(frames_of(row))
                if stamp_of:
                    return stamp_of(row), values_of(row)
                return row[at] + row[at + 1] * 1e-9, values_of(row)
        self._learn(raw, self._walk(raw))
        return self.read(raw)

    @property
    def mixed_frames(self) -> tuple[str, ...]:
        """The frames that have kept taking turns in the messages read, or none."""
        return self._turns.mixed

    def frame_id(self, raw: Raw) -> str:
        """The frame in the header, or the empty string."""
        if self._stamp_route is None or "header" not in self._stamp_route:
            return ""
        walk = self._walk(raw)
        slot = follow(walk, (*self._stamp_route[:-1], "frame_id"))
        return "" if slot is None else walk.text(slot)

    def new_leaves(self, raw: Raw) -> dict[str, str]:
        """The `leaves` of a message, or none if one of its shape was just seen."""
        for layout in self._layouts.get(len(raw), ()):
            if layout.shape_of(layout.unpack(raw)) == layout.shape:
                return {}
        walk = self._walk(raw)
        found = dict(leaves(self._schema, self._type_name, walk))
        self._learn(raw, walk)
        return found

    def spare_bytes(self, raw: Raw) -> int:
        """How many bytes follow the last field. More than padding hints at another definition."""
        return len(raw) - self._walk(raw).end

    def _route(self, field: str) -> Route:
        route = route_to(self._schema, self._type_name, field)
        if not route and self._type_name in TWISTS:
            route = route_to(self._schema, self._type_name, names.other_twist(field))
        if not route:
            raise ImcpError(
                f"{self._type_name} has no number called '{field}'. "
                "`imcp inspect` lists the signals of a recording."
            )
        return route

    def _seconds(self, at: int, row: _Row) -> float:
        """PX4 counts microseconds. Of another `timestamp`, only a date shows its unit."""
        unit = "us" if self._is_px4 else unit_since_1970(row[at])
        return float(row[at] * TIME_UNITS[unit]) if unit else 0.0

    def _walk(self, raw: Raw) -> Walk:
        return Walk(self._schema, self._type_name, raw, self._ros1)

    def _layout(self, raw: Raw, walk: Walk) -> _Layout:
        values: list[Slot | None] = [follow(walk, route) for route in self._routes]
        flags = [(index, follow(walk, route), least) for index, route, least in self._checks]
        time = follow(walk, self._stamp_route) if self._stamp_route else None
        stamp: list[Slot] = [*time.values()] if isinstance(time, dict) else [time] if time else []
        # An empty string shares its offset with what follows, and its length says it all.
        shape, frames = (
            sorted(slot for slot in each if slot.code != "0s")
            for each in (walk.shape, [follow(walk, route) for route in self._frame_routes])
        )
        slots = sorted({*shape, *stamp, *frames, *filter(None, values + [f[1] for f in flags])})
        place: dict[Slot | None, int] = {slot: index for index, slot in enumerate(slots)}
        unpack = _format(walk.order, slots).unpack_from
        shape_of, values_of, frames_of = (
            _picker([place.get(slot) for slot in each]) for each in (shape, values, frames)
        )
        if checks := [(index, place[flag], least) for index, flag, least in flags if flag]:
            values_of = partial(_valid_values, values_of, checks)
        at = place[stamp[0]] if stamp else 0
        stamp_of = None if len(stamp) == 2 else partial(self._seconds, at) if stamp else _no_stamp
        return _Layout(unpack, shape_of, shape_of(unpack(raw)), values_of, frames_of, at, stamp_of)

    def _learn(self, raw: Raw, walk: Walk) -> None:
        layout = self._layout(raw, walk)
        if len(self._layouts) >= _MAX_SIZES or self._cached_slots > _MAX_CACHED_SLOTS:
            self._layouts.clear()
            self._cached_slots = 0
        layouts = self._layouts.setdefault(len(raw), [])
        layouts.insert(0, layout)
        del layouts[_MAX_LAYOUTS_OF_A_SIZE:]
        self._cached_slots += len(layout.shape) + len(self._routes)
